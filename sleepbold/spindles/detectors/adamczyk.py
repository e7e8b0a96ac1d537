"""A wavelet detector with thresholds from the person's background (Adamczyk et al. 2015)."""

import numpy as np
from scipy import fft, ndimage

from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import (
    RATE,
    Trace,
    bursts,
    filter_bank,
    gaussian,
    per_span,
    rms,
    windows_of,
)
from sleepbold.types import Array

_PEAK_OVER_ACTIVITY = 80 / 55
_STOP = 9.0  # Hz
_MOST_MUSCLE, _MOST_ALPHA = 5.75, 1.1  # µV; times the 2–4 Hz amplitude


def _spoilt(trace: Trace) -> Array:
    """Mark muscle with 3 s on either side, and 15 s stretches of alpha."""
    muscle = ndimage.maximum_filter1d(rms(trace.band(19.8, 45.5), 1) > _MOST_MUSCLE, int(7 * RATE))
    spectra = np.abs(
        fft.rfft(windows_of(trace.band(1.4, None), 4, 1) * np.hanning(400).astype("f4"))
    )
    alpha, delta = (
        ndimage.convolve1d(spectra[:, 4 * low : 4 * high + 1].mean(axis=1), np.hanning(15))
        for low, high in ((8, 12), (2, 4))
    )
    second = (np.arange(len(muscle)) // int(RATE) - 2).clip(0, len(alpha) - 1)
    return muscle | ndimage.maximum_filter1d(alpha > _MOST_ALPHA * delta, 15)[second]


def _find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    spoilt = _spoilt(trace)
    segments = windows_of(trace.band(5.5, 18.2, 16), 2)[
        windows_of(trace.baseline & ~spoilt, 2).all(axis=1)
    ]
    if not len(segments):
        return np.empty((0, 3))
    taper = np.hanning(200)
    logs = np.log10(np.abs(fft.rfft(segments * taper))[:, 12:37] + 1e-12)
    # The wavelet amplitude that noise of the background's spectral level would have at 13 Hz.
    density = 10 ** np.median(logs, axis=0).mean() * np.sqrt(2 / RATE / np.sum(taper**2))
    background = density * np.sqrt(2 * np.sqrt(np.pi) * _spread(13.0))
    centres = [_STOP, *np.arange(detector.band[0], detector.band[1] + 0.1, 0.25)]
    rows = map(np.abs, filter_bank(trace.band(4, None), (gaussian(f, _spread(f)) for f in centres)))
    stop, level = next(rows), next(rows)
    for row in rows:
        np.maximum(level, row, out=level)
    activity = detector.threshold * background
    found = bursts(level, _PEAK_OVER_ACTIVITY * activity, activity)
    return found[(per_span(spoilt, found) == 0) & (per_span(level - stop, found) > 0)]


def _spread(centre: float) -> float:
    """Of the wavelet exp(4πiu − u²), in Hz."""
    return centre / (8**0.5 * np.pi)


DETECTOR = Detector(_find, 3.0, (1.5, 6.0))
