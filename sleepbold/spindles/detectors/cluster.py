"""Candidates clustered by frequency and place, chosen by marks (O'Reilly, Godbout 2015)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sleepbold.errors import warn
from sleepbold.events import covered
from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.detectors.oreilly import sigma_index
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace, filter_bank
from sleepbold.types import Array

_GAMMA, _BETA = 20, 10  # of the Morse wavelet
_LEAST_REM = 120.0  # seconds
_BALANCE, _COVERED = 0.6, 0.8
_MOST_CLUSTERED = 4000  # the linkage's memory grows with the square


def _morse(centre: float) -> Callable[[Array], Array]:
    def gain(frequency: Array) -> Array:
        ratio = (frequency / centre).clip(max=1.3)
        return ratio**_BETA * np.exp(_BETA / _GAMMA * (1 - ratio**_GAMMA))

    return gain


def _candidates(mean: Trace, detector: Detector) -> tuple[Array, Array, Array]:
    """Return the events as the width at half height of each peak, their peaks and frequencies."""
    from scipy.signal import find_peaks, peak_widths  # slow to import

    centres = np.arange(detector.band[0], detector.band[1] + 0.05, 0.1).tolist()
    level, hertz = np.zeros((2, len(mean.signal)), dtype=np.float32)
    for centre, row in zip(
        centres, filter_bank(mean.band(4, None), map(_morse, centres)), strict=True
    ):
        size = np.abs(row)
        hertz[size > level] = centre
        np.maximum(level, size, out=level)
    peaks = find_peaks(level)[0]
    null = peaks[(mean.rem if mean.rem.sum() >= _LEAST_REM * RATE else mean.searched)[peaks]]
    measures = np.array([level, sigma_index(mean, level)])
    limits = np.quantile(measures[:, null], detector.threshold, axis=1)
    chosen = find_peaks(level, distance=RATE)[0]
    chosen = chosen[(measures[:, chosen] >= limits[:, None]).all(axis=0) & mean.searched[chosen]]
    reach = (np.maximum(chosen - 150, 0), np.minimum(chosen + 150, len(level) - 1))
    start, stop = peak_widths(level, chosen, 0.5, (level[chosen].astype(float), *reach))[2:]
    confidence = 1 / (1 + (limits[0] / level[chosen]) ** 2)
    return np.column_stack([start / RATE, stop / RATE, confidence]), chosen, hertz[chosen]


def _places(traces: list[Trace], peaks: Array) -> Array:
    """Return where each peak's first principal component is strongest: 0 behind, 1 in front."""
    samples = (peaks[:, None] + np.arange(-25, 25)).clip(0, len(traces[0].signal) - 1)
    pieces = np.stack([trace.band(10, 16)[samples] for trace in traces], axis=1)
    strongest = np.abs(np.linalg.svd(pieces, full_matrices=False)[0][..., 0]).argmax(axis=1)
    return (np.array([trace.row or 0 for trace in traces])[strongest] + 1) / 2


def _clusters(features: Array) -> Array:
    """Split until the second largest cluster is comparable with the largest."""
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import
    from scipy.spatial import KDTree

    some = features[:: -(-len(features) // _MOST_CLUSTERED)]
    tree = linkage(some, "average")
    for count in range(2, 40):
        labels = fcluster(tree, count, "maxclust")
        sizes = np.sort(np.bincount(labels))
        if sizes[-2] >= _BALANCE * sizes[-1]:
            break
    return labels[KDTree(some).query(features)[1]]


def _jointly(traces: list[Trace], detector: Detector) -> Array:
    mean = replace(traces[0], signal=np.mean([trace.signal for trace in traces], axis=0), _bands={})
    found, peaks, hertz = _candidates(mean, detector)
    marked = covered(mean.examples, peaks / RATE)
    if marked.sum() < 5:
        warn(
            f"{marked.sum()} candidates were marked, too few for the detector cluster to learn "
            "from, so all are kept. Give some 20 spindles with spindles.examples."
        )
        return found
    labels = _clusters(np.column_stack([(hertz - 10) / 6, _places(traces, peaks)]))
    counts = np.bincount(labels[marked])
    order = np.argsort(-counts, kind="stable")
    enough = np.searchsorted(np.cumsum(counts[order]), _COVERED * marked.sum()) + 1
    return found[np.isin(labels, order[:enough])]


def _find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    return _jointly([trace], detector)


DETECTOR = Detector(
    _find, 0.9, (0.7, 0.995), (10.0, 16.0), min_duration=0.2, below=1, jointly=_jointly, costly=True
)
