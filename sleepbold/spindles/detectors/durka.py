"""Spindles as atoms of a matching pursuit (Durka et al. 2015)."""

import numpy as np

from sleepbold.events import overlap_labels
from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.pursuit import decompose
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace, windows_of
from sleepbold.types import Array

_EPOCH, _MARGIN = 20.0, 2.0  # seconds
_ATOMS = 60  # 50 for the epoch, and as many per second for its margins


def _find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    levels = np.sqrt(np.mean(windows_of(trace.band(*detector.band, order=2), 0.2) ** 2, axis=1))
    least = np.sqrt(2) * np.quantile(
        levels[windows_of(trace.searched, 0.2).any(axis=1)], detector.threshold
    )
    margin, length = int(_MARGIN * RATE), int(_EPOCH * RATE)
    padded = np.pad(trace.band(0.3, None), (margin, margin + length))
    rows = []
    for first in range(0, len(trace.signal), length):
        if trace.searched[first : first + length].any():
            atoms = decompose(padded[first : first + length + 2 * margin], _ATOMS)
            for middle, width, hertz, amplitude in atoms:
                own = 0 <= middle - _MARGIN < _EPOCH and width > 0.5 and amplitude > least
                if own and detector.band[0] <= hertz <= detector.band[1]:
                    at = first / RATE + middle - _MARGIN
                    rows.append(
                        (at - width / 2, at + width / 2, 1 / (1 + (least / amplitude) ** 2))
                    )
    found = np.reshape(sorted(rows, key=lambda row: -row[2]), (-1, 3))
    found[:, :2] = found[:, :2].clip(0, (len(trace.signal) - 1) / RATE)
    return found[np.unique(overlap_labels(found[:, :2]), return_index=True)[1]]


DETECTOR = Detector(_find, 0.97, (0.85, 0.995), below=1, costly=True)
