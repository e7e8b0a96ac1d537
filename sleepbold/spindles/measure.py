"""Measures of single spindles."""

import numba
import numpy as np
import pandas as pd
from scipy import fft

from sleepbold.spindles.trace import RATE, Trace
from sleepbold.types import Array

MEASURING_BAND = (9.5, 18.0, 12)
"""Hz, and the filter's order."""
_SLOW_BAND = (0.3, 1.5)
_AROUND = 512  # samples on either side that the slow oscillation's phase is read from


def measure(trace: Trace, spans: Array) -> pd.DataFrame:
    """Return ``frequency amplitude chirp symmetry`` and the ``peak`` time of each span."""
    samples = np.rint(spans[:, :2] * RATE).astype(np.int64)
    values = _measure(trace.band(*MEASURING_BAND), samples)
    return pd.DataFrame(values, columns=["frequency", "amplitude", "chirp", "symmetry", "peak"])


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _measure(wave: Array, spans: Array) -> Array:
    """Work from the extrema: each swing between two gives a size, a time and a frequency."""
    values = np.full((len(spans), 5), np.nan)
    for row in range(len(spans)):
        start, stop = spans[row]
        last_time = last_height = np.nan
        largest = peak = 0.0
        w = t = tt = p = tp = 0.0  # weighted sums of time and half period
        for i in range(max(1, start), min(stop, len(wave) - 1)):
            before, at, after = wave[i - 1], wave[i], wave[i + 1]
            if (at - before) * (at - after) <= 0:
                continue
            shift = 0.5 * (before - after) / (before - 2 * at + after)
            time, height = (i + shift - start) / RATE, at - 0.25 * (before - after) * shift
            if not np.isnan(last_time):
                size, middle, half = (
                    abs(height - last_height),
                    (time + last_time) / 2,
                    time - last_time,
                )
                weight = size**2
                w, t, tt = w + weight, t + weight * middle, tt + weight * middle**2
                p, tp = p + weight * half, tp + weight * middle * half
                if size > largest:
                    largest, peak = size, middle
            last_time, last_height = time, height
        if w > 0:
            half, spread = p / w, tt / w - (t / w) ** 2
            slope = (tp / w - t / w * half) / spread if spread > 1e-9 else np.nan
            values[row, 0], values[row, 1] = 0.5 / half, largest
            values[row, 2] = -0.5 * slope / half**2
            values[row, 3], values[row, 4] = peak * RATE / (stop - start), start / RATE + peak
    return values


def slow_phase(trace: Trace, times: Array) -> Array:
    """Return the slow oscillation's phase at ``times``: 0 at its crest, ±π at its trough."""
    offsets = np.arange(-_AROUND, _AROUND)
    frequency = np.maximum(fft.rfftfreq(len(offsets), 1 / RATE), 1e-9)
    gain = 1 / (1 + (_SLOW_BAND[0] / frequency) ** 8) / (1 + (frequency / _SLOW_BAND[1]) ** 8)
    kernel = fft.ifft(gain, len(offsets))[-offsets] * np.hanning(len(offsets))
    kernel -= kernel.mean()
    at = np.rint(np.nan_to_num(times) * RATE).astype(int)
    pieces = trace.signal[(at[:, None] + offsets).clip(0, len(trace.signal) - 1)]
    phase = np.arctan2(pieces @ kernel.imag.astype("f4"), pieces @ kernel.real.astype("f4"))
    return np.where(np.isnan(times), np.nan, phase)
