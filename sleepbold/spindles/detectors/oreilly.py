"""The relative power, sigma index and Teager detectors (O'Reilly and Nielsen 2015)."""

from collections.abc import Iterator

import numpy as np

from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import Trace, bursts, filter_bank, gaussian
from sleepbold.types import Array

_STEP = 0.5  # Hz


def _s_transform(trace: Trace, low: float, high: float) -> Iterator[Array]:
    """Yield the S-transform's modulus at each frequency from ``low`` to ``high``."""
    gains = (gaussian(f, f / (2 * np.pi)) for f in np.arange(low, high + _STEP / 2, _STEP))
    return map(np.abs, filter_bank(trace.band(0.3, None), gains))


def _mean(rows: Iterator[Array]) -> Array:
    total, count = next(rows), 1
    for row in rows:
        total, count = total + row, count + 1
    return total / count


def _largest(rows: Iterator[Array]) -> Array:
    largest = next(rows)
    for row in rows:
        np.maximum(largest, row, out=largest)
    return largest


def sigma_index(trace: Trace, sigma: Array) -> Array:
    """Return ``sigma`` over the mean of the bands below and above it."""
    return (
        2 * sigma / (_mean(_s_transform(trace, 4, 10)) + _mean(_s_transform(trace, 20, 40)) + 1e-12)
    )


def _rsp(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    low, high = detector.band
    sigma, whole = (
        _mean(_s_transform(trace, *band)) * (band[1] - band[0]) for band in ((low, high), (0.5, 40))
    )
    return bursts(sigma / (whole + 1e-12), detector.threshold)


def _sigma(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    sigma = _largest(_s_transform(trace, *detector.band))
    index = sigma_index(trace, sigma) * (sigma >= _largest(_s_transform(trace, 7.5, 10)))
    return bursts(index, detector.threshold, join=0.1)


def _teager(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    wave = trace.band(*detector.band, order=16)
    energy = np.pad(wave[1:-1] ** 2 - wave[:-2] * wave[2:], 1)
    return bursts(energy, detector.threshold * energy[trace.searched].mean())


RSP = Detector(_rsp, 0.3, (0.1, 0.5), max_duration=2.0, below=1, costly=True)
SIGMA_INDEX = Detector(_sigma, 4.0, (1.0, 8.0), max_duration=2.0, costly=True)
TEAGER = Detector(_teager, 3.0, (0.5, 8.0), max_duration=2.0)
