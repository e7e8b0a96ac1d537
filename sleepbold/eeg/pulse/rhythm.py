"""Following a heart's rhythm through the peaks of a signal."""

import numba
import numpy as np
from scipy import fft, ndimage

from sleepbold.signals import moving_mean, moving_quantile, robust_sd, vertex
from sleepbold.types import Array

_SHORTEST, _LONGEST = 0.33, 2.0  # seconds between beats


def typical_interval(evidence: Array, sfreq: float) -> float:
    """Return the first strong peak of the autocorrelation, in samples."""
    smooth = moving_mean(np.minimum(evidence, np.quantile(evidence, 0.99)), round(0.1 * sfreq))
    smooth -= moving_mean(smooth, round(2 * _LONGEST * sfreq))
    size = fft.next_fast_len(len(smooth) + int(_LONGEST * sfreq), real=True)
    lags = fft.irfft(np.abs(fft.rfft(smooth, size)) ** 2, size)
    first, last = int(1.3 * _SHORTEST * sfreq), int(_LONGEST * sfreq)
    peaks = first + _peaks(lags[first:last])
    if not len(peaks) or lags[peaks].max() <= 0:
        return sfreq
    return float(peaks[lags[peaks] >= 0.7 * lags[peaks].max()][0])


def local_interval(beats: Array, times: Array) -> Array:
    """Return the usual interval between ``beats`` around each of ``times``."""
    return np.interp(times, beats[1:], moving_quantile(np.diff(beats), 15))


def track(evidence: Array, rhythm: Array | float, sfreq: float, trust: float) -> Array:
    """Return the most heart-like sequence of the peaks of ``evidence``, in fractional samples.

    ``rhythm`` is a typical interval, or an earlier estimate of the beats. With more ``trust``,
    the peaks' heights count for more against the rhythm.
    """
    peaks = _peaks(evidence)
    peaks = peaks[evidence[peaks] > 0]
    if len(peaks) < 3:
        return np.empty(0)
    if isinstance(rhythm, np.ndarray):
        interval = local_interval(rhythm, peaks)
    else:
        interval = np.full(len(peaks), rhythm)
    tallest = ndimage.maximum_filter1d(evidence, round(1.2 * float(np.median(interval))))
    typical = np.median(tallest[::16])
    reward = trust * (np.minimum(evidence[peaks] / max(typical, 1e-20), 1.2) - 0.4)
    path = _best_path(peaks, reward.astype(np.float64), interval, _SHORTEST * sfreq)
    return vertex(evidence, peaks[path])


def clarity(match: Array, beats: Array) -> float:
    """Return how many standard deviations of ``match`` its values at the beats reach."""
    if len(beats) < 3:
        return 0.0
    height = np.median(match[np.rint(beats).astype(int).clip(0, len(match) - 1)])
    return float(height / (robust_sd(match[::4]) + 1e-20))


def irregularity(beats: Array) -> float:
    """Return the median change from one interval to the next, as a share of the interval."""
    intervals = np.diff(beats)
    return float(np.median(np.abs(np.diff(intervals))) / np.median(intervals))


def _peaks(signal: Array) -> Array:
    return 1 + np.flatnonzero((signal[1:-1] > signal[:-2]) & (signal[1:-1] >= signal[2:]))


@numba.njit(cache=True, nogil=True)
def _best_path(times: Array, reward: Array, interval: Array, shortest: float) -> Array:
    """Choose the peaks with the most reward, less a cost for intervals unlike ``interval``."""
    dropout = 1.0  # the cost of any gap, however long
    total = reward.copy()
    previous = np.full(len(times), -1)
    leader = np.zeros(len(times), dtype=np.int64)  # the best end of a path so far
    for i in range(len(times)):
        best = -dropout * min(1.0, max(0.0, times[i] / interval[i] - 1.2))
        for j in range(i - 1, -1, -1):
            gap = times[i] - times[j]
            if gap > 2.5 * interval[i]:
                if total[leader[j]] - dropout > best:
                    best, previous[i] = total[leader[j]] - dropout, leader[j]
                break
            if gap >= shortest and total[j] > best:
                value = total[j] - min(dropout, 1.5 * np.log(gap / interval[i]) ** 2)
                if value > best:
                    best, previous[i] = value, j
        total[i] += best
        leader[i] = i if i == 0 or total[i] > total[leader[i - 1]] else leader[i - 1]
    path = np.empty(len(times), dtype=np.int64)
    count, at = 0, leader[-1]
    while at >= 0:
        path[count], at, count = at, previous[at], count + 1
    return path[:count][::-1]
