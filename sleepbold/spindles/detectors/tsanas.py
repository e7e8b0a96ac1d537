"""Spindles as the time in which the strongest wavelet scales lie in their band (Tsanas 2015)."""

import numpy as np

from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace, bursts, filter_bank, gaussian, per_span, smooth
from sleepbold.threads import slices
from sleepbold.types import Array

_SCALES = np.arange(20, 151) / 10
_HERTZ = 0.8125 * RATE / _SCALES
_WEIGHTS = 1 / np.arange(1, 11) / np.sum(1 / np.arange(1, 11))
_AT_ONCE, _MARGIN = 20_000, 100  # samples
_JOINED = ((0.7, 0.1), (0.6, 0.3))  # the mean probability and the seconds that both must have


def _probability(signal: Array, band: tuple[float, float]) -> Array:
    inside = (band[0] - 0.05 <= _HERTZ) & (band[1] >= _HERTZ)
    gains = [gaussian(5 * RATE / (2 * np.pi * a), RATE / (2 * np.pi * a)) for a in _SCALES]
    parts = []
    for part in slices(len(signal), _AT_ONCE):
        first = max(0, part.start - _MARGIN)
        rows = filter_bank(signal[first : part.stop + _MARGIN], gains)
        power = np.array(
            [np.float32(a) * row.real**2 for a, row in zip(_SCALES, rows, strict=True)]
        ).T
        ranked = np.argsort(-power[part.start - first : part.stop - first], axis=1)[:, :10]
        parts.append(inside[ranked] @ _WEIGHTS)
    return np.concatenate(parts)


def _find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    chance = _probability(trace.band(0.3, None), detector.band)
    found = bursts(np.maximum(chance, smooth(chance, 0.1)), detector.threshold)
    found[:, 2] = per_span(chance, found)
    joined: list[Array] = []
    for event in found:
        if (
            joined
            and event[0] - joined[-1][1] < 0.3
            and any(
                all(e[2] > least and e[1] - e[0] >= seconds for e in (joined[-1], event))
                for least, seconds in _JOINED
            )
        ):
            joined[-1] = np.array([joined[-1][0], event[1], (joined[-1][2] + event[2]) / 2])
        else:
            joined.append(event)
    return np.reshape(joined, (-1, 3))


DETECTOR = Detector(_find, 0.3, (0.1, 0.8), max_duration=1.5, below=1, costly=True)
