"""Filters that several steps share. Time is the last axis."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from sleepbold.types import Array

_SAMPLES_AT_ONCE = 150_000  # short rows are transformed together, several to an instruction


def bandpass(
    data: Array, sfreq: float, low: float | None, high: float | None, order: int = 4
) -> Array:
    """Filter without phase shift, with the gain of a Butterworth run forwards and backwards.

    ``low`` and ``high`` are the half-amplitude frequencies in Hz; None leaves that side open.
    The ends are mirrored, so offsets and drifts cause no ringing.
    """
    n = data.shape[-1]
    padded = fft.next_fast_len(n, real=True)
    filtered = np.empty(data.shape, dtype=np.result_type(data, np.float32))
    gain = _gain(padded, sfreq, low, high, order)
    rows, out, step = data.reshape(-1, n), filtered.reshape(-1, n), max(1, _SAMPLES_AT_ONCE // n)
    for first in range(0, len(rows), step):
        terms = fft.dct(np.pad(rows[first : first + step], [(0, 0), (0, padded - n)], "symmetric"))
        out[first : first + step] = fft.idct(terms * gain, overwrite_x=True)[:, :n]
    return filtered


@lru_cache(maxsize=4)
def _gain(size: int, sfreq: float, low: float | None, high: float | None, order: int) -> Array:
    frequency = np.arange(size) * (sfreq / 2 / size)
    gain = np.ones(size)
    if low:
        gain -= 1 / (1 + (frequency / low) ** (2 * order))
    if high:
        gain /= 1 + (frequency / high) ** (2 * order)
    return np.where(gain > 1e-12, gain, 0).astype(np.float32)  # subnormal numbers are slow


def moving_mean(data: Array, width: int) -> Array:
    """Return the centred mean over ``width`` samples (made odd), with mirrored ends."""
    half = width // 2
    padded = np.pad(data, [(0, 0)] * (data.ndim - 1) + [(half + 1, half)], "symmetric")
    total = np.cumsum(padded, axis=-1, dtype=np.float64)
    return (total[..., 2 * half + 1 :] - total[..., : -2 * half - 1]) / (2 * half + 1)


def moving_quantile(values: Array, width: int, share: float = 0.5) -> Array:
    """Return the centred median, or another quantile, of ``width`` values, with mirrored ends.

    Fewer values than that all get the quantile of the whole. Use this and not scipy's rank
    filters, which return zeros for an array shorter than half their window.
    """
    if len(values) <= width:
        return np.full_like(values, np.quantile(values, share) if len(values) else 0)
    return ndimage.percentile_filter(values, 100 * share, width, mode="mirror")  # noqa: TID251


def rate_ratio(sfreq: float, target: float) -> tuple[int, int]:
    """Return whole numbers ``up, down`` with ``sfreq * up / down == target``."""
    ratio = Fraction(target / sfreq).limit_denominator(100_000)
    return ratio.numerator, ratio.denominator


def resample(samples: Array, sfreq: float, target: float) -> Array:
    """Return one channel at the rate ``target``, in 32 bits and with its timing kept."""
    from scipy.signal import resample_poly  # slow to import

    if sfreq == target:
        return samples.astype(np.float32)
    level = samples.mean()
    centred = (samples - level).astype(np.float32)
    return resample_poly(centred, *rate_ratio(sfreq, target), padtype="edge") + np.float32(level)


def vertex(signal: Array, peaks: Array) -> Array:
    """Return the fractional samples of ``peaks``, from the parabola through their neighbours."""
    before, at, after = (signal[peaks + shift].astype(float) for shift in (-1, 0, 1))
    return peaks + np.clip(
        0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-30), -1, 1
    )


def is_mains(frequency: Array) -> Array:
    """Mark the frequencies within 1 Hz of a multiple of 50 or 60 Hz."""
    return (frequency > 40) & (np.minimum((frequency + 1) % 50, (frequency + 1) % 60) < 2)


def robust_sd(data: Array, axis: int | None = None) -> Array:
    """Return the standard deviation as the median absolute deviation estimates it."""
    return 1.4826 * np.median(np.abs(data - np.median(data, axis=axis, keepdims=True)), axis=axis)
