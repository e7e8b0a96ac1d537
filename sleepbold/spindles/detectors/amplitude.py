"""The published detectors that threshold the amplitude of the sigma band."""

import numpy as np

from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import Trace, bursts, filter_bank, gaussian, per_span, rms, smooth
from sleepbold.types import Array

_MOST_ALPHA, _MOST_MUSCLE = 1.2, 5.0  # times the sigma RMS; µV RMS


def _fasst(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    """0.1 s RMS above a quantile of N2, with Schimicek's vetoes on request."""
    wave = trace.band(*detector.band)
    level = rms(wave, 0.1)
    found = bursts(level, float(np.quantile(level[trace.baseline], detector.threshold)), join=0.1)
    if settings.vetoes and len(found):
        sigma, alpha, muscle = (
            np.sqrt(per_span(x**2, found)) for x in (wave, trace.band(8, 12), trace.band(30, 40))
        )
        found = found[(alpha <= _MOST_ALPHA * sigma) & (muscle < _MOST_MUSCLE)]
    return found


def _molle(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    """0.2 s RMS above its mean by a multiple of its standard deviation."""
    level = rms(trace.band(*detector.band), 0.2)
    usual = level[trace.searched]
    return bursts(level, usual.mean() + detector.threshold * usual.std())


def _nir(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    """The envelope above its mean by a multiple of its standard deviation; ends at one."""
    level = trace.envelope(*detector.band)
    mean, spread = level[trace.searched].mean(), level[trace.searched].std()
    return bursts(level, mean + detector.threshold * spread, mean + spread)


def _wamsley(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    """Morlet power, smoothed over 0.1 s, above a multiple of its mean in N2."""
    low, high = detector.band
    # The band spans four of the wavelet's standard deviations.
    (wavelet,) = filter_bank(trace.band(4, None), [gaussian((low + high) / 2, (high - low) / 4)])
    level = smooth(np.abs(wavelet) ** 2, 0.1)
    return bursts(level, detector.threshold * level[trace.baseline].mean(), join=0.3)


def _ferrarelli(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    """The peaks of the rectified band above a multiple of its mean; ends at twice the mean."""
    rectified = np.abs(trace.band(*detector.band))
    crests = 1 + np.flatnonzero(
        (rectified[1:-1] > rectified[:-2]) & (rectified[1:-1] >= rectified[2:])
    )
    level = np.interp(np.arange(len(rectified)), crests, rectified[crests])
    mean = rectified[trace.searched].mean()
    return bursts(level, detector.threshold * mean, 2 * mean)


def _rms(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    """0.2 s RMS above a quantile."""
    level = rms(trace.band(*detector.band, order=16), 0.2)
    return bursts(level, float(np.quantile(level[trace.searched], detector.threshold)))


_QUANTILES = (0.75, 0.995)
FASST = Detector(_fasst, 0.95, _QUANTILES, below=1, min_duration=0.4, apart=1.0)
MOLLE = Detector(_molle, 1.5, (0.5, 4.0))
NIR = Detector(_nir, 3.0, (1.5, 7.0), max_duration=2.0)
WAMSLEY = Detector(_wamsley, 4.5, (1.5, 12.0), (10.0, 16.0), min_duration=0.3)
FERRARELLI = Detector(_ferrarelli, 8.0, (3.0, 12.0), (12.0, 15.0), min_duration=0.3)
RMS = Detector(_rms, 0.92, _QUANTILES, below=1, max_duration=2.0)
