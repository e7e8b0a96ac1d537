"""Measures of single spindles."""

import numpy as np
from scipy import fft

from sleepbold.spindles.trace import RATE
from sleepbold.types import Array

MEASURING_BAND = (9.5, 17.0)


def measure(wave: Array) -> tuple[float, float]:
    """Return the frequency (Hz) and the peak-to-peak amplitude of one band-passed spindle."""
    size = fft.next_fast_len(max(2048, len(wave)))
    frequency = fft.rfftfreq(size, 1 / RATE)[np.argmax(np.abs(fft.rfft(wave, size)))]
    # At 100 Hz the samples miss the crests by up to a tenth, so the wave is interpolated.
    padded = np.pad(wave, 8)
    fine = 8 * fft.irfft(fft.rfft(padded), 8 * len(padded))
    return float(frequency), float(np.ptp(fine))
