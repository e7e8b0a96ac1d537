"""Finding R peaks in an ECG recorded inside the magnet.

Blood flow in the field can make the T wave taller than R, but not steeper. So beats are sought
in the QRS band, matched to their own mean shape, and chained by the regularity of the rhythm.
"""

import numba
import numpy as np
from scipy import fft

from sleepbold.eeg import epochs
from sleepbold.signals import bandpass, moving_mean
from sleepbold.types import Array

_SHORTEST, _LONGEST = 0.33, 2.0  # seconds between beats


def find_heartbeats(ecg: Array, sfreq: float) -> Array:
    """Return the times of the R peaks, in seconds from the first sample; either polarity."""
    qrs = bandpass(np.atleast_2d(ecg).astype(np.float32), sfreq, 10, 35, order=2)
    qrs /= np.maximum(qrs.std(axis=1, keepdims=True), 1e-12)
    evidence = np.sqrt(moving_mean((qrs**2).sum(axis=0), round(0.06 * sfreq)).clip(0))
    interval = _typical_interval(evidence, sfreq)
    beats = _track(evidence - np.median(evidence), interval, sfreq)
    half = round(0.1 * sfreq)
    for _ in range(2):
        if len(beats) < 3:
            return np.empty(0)
        shape = np.median(epochs.cut(qrs, beats - half, 2 * half + 1), axis=1)
        match = sum(np.correlate(row, form, "same") for row, form in zip(qrs, shape, strict=True))
        beats = _track(np.asarray(match), float(np.median(np.diff(beats))), sfreq)
    if len(beats) < 3:
        return np.empty(0)
    beats = beats + _offset_of_r(np.atleast_2d(ecg), beats, half, sfreq)
    return beats[(beats >= 0) & (beats < qrs.shape[1])] / sfreq


def _typical_interval(evidence: Array, sfreq: float) -> float:
    """Return the first strong peak of the autocorrelation, in samples."""
    smooth = moving_mean(np.minimum(evidence, np.quantile(evidence, 0.99)), round(0.1 * sfreq))
    size = fft.next_fast_len(len(smooth) + int(_LONGEST * sfreq), real=True)
    lags = fft.irfft(np.abs(fft.rfft(smooth - smooth.mean(), size)) ** 2, size)
    first, last = int(_SHORTEST * sfreq), int(_LONGEST * sfreq)
    peaks = first + _peaks(lags[first:last])
    if not len(peaks) or lags[peaks].max() <= 0:
        return sfreq
    return float(peaks[lags[peaks] >= 0.7 * lags[peaks].max()][0])


def _peaks(signal: Array) -> Array:
    return 1 + np.flatnonzero((signal[1:-1] > signal[:-2]) & (signal[1:-1] >= signal[2:]))


def _track(evidence: Array, interval: float, sfreq: float) -> Array:
    """Return the most heart-like sequence of the peaks of ``evidence``, in fractional samples."""
    peaks = _peaks(evidence)
    peaks = peaks[evidence[peaks] > 0]
    if len(peaks) < 3:
        return np.empty(0)
    expected = max(1, int(len(evidence) / interval))
    typical = np.median(np.sort(evidence[peaks])[-expected:])
    reward = np.minimum(evidence[peaks] / typical, 1.2) - 0.4
    chosen = peaks[_best_path(peaks, reward.astype(np.float64), interval, _SHORTEST * sfreq)]
    before, at, after = (evidence[chosen + shift] for shift in (-1, 0, 1))
    return chosen + 0.5 * (before - after) / (before - 2 * at + after)


@numba.njit(cache=True)
def _best_path(times: Array, reward: Array, interval: float, shortest: float) -> Array:
    """Choose the peaks with the most reward, less a cost for intervals unlike ``interval``."""
    dropout = 1.0  # the cost of any gap, however long
    total = reward.copy()
    previous = np.full(len(times), -1)
    best_so_far = np.zeros(len(times), dtype=np.int64)
    for i in range(len(times)):
        best = -dropout * min(1.0, max(0.0, times[i] / interval - 1.2))
        for j in range(i - 1, -1, -1):
            gap = times[i] - times[j]
            if gap > 2.5 * interval:
                if total[best_so_far[j]] - dropout > best:
                    best, previous[i] = total[best_so_far[j]] - dropout, best_so_far[j]
                break
            value = total[j] - min(dropout, 1.5 * np.log(gap / interval) ** 2)
            if gap >= shortest and value > best:
                best, previous[i] = value, j
        total[i] += best
        best_so_far[i] = i if i == 0 or total[i] > total[best_so_far[i - 1]] else best_so_far[i - 1]
    path = [best_so_far[-1]]
    while previous[path[-1]] >= 0:
        path.append(previous[path[-1]])
    return np.array(path[::-1])


def _offset_of_r(ecg: Array, beats: Array, half: int, sfreq: float) -> float:
    """Return how far the mean beat's largest sharp deflection lies from ``beats``."""
    sharp = bandpass(ecg.astype(np.float32), sfreq, 5, 40, order=2)
    size = np.abs(np.median(epochs.cut(sharp, beats - half, 2 * half + 1), axis=1))
    size = size[np.argmax(size.max(axis=1))]
    peak = 1 + int(np.argmax(size[1:-1]))
    before, at, after = size[peak - 1 : peak + 2]
    return float(peak - half + 0.5 * (before - after) / min(before - 2 * at + after, -1e-12))
