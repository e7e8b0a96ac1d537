"""Complex demodulation (Ray et al. 2015)."""

import numpy as np

from sleepbold.signals import bandpass
from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace, bursts, smooth
from sleepbold.types import Array

_BASELINE = 60.0  # seconds
_EDGE = 0.5  # z


def _find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    low, high = detector.band
    angle = np.pi * (low + high) * np.arange(len(trace.signal)) / RATE
    shifted = trace.band(0.3, 35) * np.array([np.cos(angle), np.sin(angle)])
    power = np.sum(bandpass(shifted, RATE, None, (high - low) / 2) ** 2, axis=0)
    power[trace.bad] = np.median(power)
    power -= smooth(power, _BASELINE)
    return bursts(
        power / (smooth(power**2, _BASELINE).clip(1e-30) ** 0.5), detector.threshold, _EDGE
    )


DETECTOR = Detector(_find, 2.33, (1.5, 8.0), min_duration=0.5)
