"""A7 (Lacourse et al. 2019): four features of 0.3 s windows, which must all pass at once."""

import numpy as np

from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace, bursts, per_span, smooth
from sleepbold.types import Array

_WINDOW, _BASELINE = 0.3, 30.0  # seconds
_RELATIVE_POWER, _COVARIANCE, _CORRELATION = 1.6, 1.3, 0.69  # z, z, r


def _z(values: Array) -> Array:
    """Standardise by the middle 80% of the values within the baseline around each second."""
    step, half = int(RATE), int(_BASELINE * RATE / 2)
    padded = np.pad(values, half, "symmetric")[::10]
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * half // 10)[:: step // 10]
    trimmed = np.sort(windows, axis=1)[:, windows.shape[1] // 10 : -(windows.shape[1] // 10)]
    mean, spread = (
        np.interp(np.arange(len(values)), step * np.arange(len(trimmed)), x)
        for x in (trimmed.mean(axis=1), trimmed.std(axis=1))
    )
    return (values - mean) / (spread + 1e-12)


def _find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    sigma, broad = trace.band(*detector.band, order=10), trace.band(0.3, 30)
    power, total = (smooth(x**2, _WINDOW).clip(1e-12) for x in (sigma, trace.band(4.5, 30)))
    level = smooth(broad, _WINDOW)
    covariance = smooth(sigma * broad, _WINDOW) - smooth(sigma, _WINDOW) * level
    variance = (smooth(broad**2, _WINDOW) - level**2).clip(1e-12)
    lasting = _z(np.log10(1 + covariance.clip(0))) > _COVARIANCE
    core = (_z(np.log10(power / total)) > _RELATIVE_POWER) & (
        covariance > _CORRELATION * np.sqrt(power * variance)
    )
    found = bursts(power * lasting, 10**detector.threshold)
    return found[per_span(core, found) > 0]


DETECTOR = Detector(_find, 1.25, (0.75, 2.25), min_duration=0.3, max_duration=2.5)
