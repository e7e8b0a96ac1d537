"""The individual adjustment method (Bódizs et al. 2009; Ujma et al. 2015)."""

import numpy as np
from scipy import fft

from sleepbold.events import overlap_labels, stretches
from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace, bursts, filter_bank, gaussian, windows_of
from sleepbold.types import Array

_PADDED = 1600  # samples, for bins of 1/16 Hz
_BIN = RATE / _PADDED
_USUAL = ((10.96, 11.9), (13.06, 14.36))  # Hz, the mean bands of Ujma's 161 adults
_SLOW_BELOW = 12.5


def individual_bands(spectrum: Array, low: float, high: float) -> list[tuple[float, float]]:
    """Return the slow and the fast band: where the amplitude spectrum is most concave.

    A band with no peak to show is the usual one.
    """
    coarse = np.convolve(spectrum, np.hanning(11) / 5, "same")
    bend = np.pad(2 * coarse[4:-4] - coarse[8:] - coarse[:-8], 4)  # over steps of 0.25 Hz
    peaks = [
        (bend[start:stop].max(), start * _BIN, stop * _BIN)
        for start, stop in stretches(bend > 0)
        if low <= (start + stop) / 2 * _BIN <= high and (stop - start) * _BIN >= 0.6
    ]
    sides = (
        [p for p in peaks if (p[1] + p[2] < 2 * _SLOW_BELOW) == slow] for slow in (True, False)
    )
    return [max(side)[1:] if side else usual for side, usual in zip(sides, _USUAL, strict=True)]


def _find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    from scipy.signal.windows import tukey  # slow to import

    segments = windows_of(trace.band(4, None), 4)[windows_of(trace.searched, 4).all(axis=1)]
    if not len(segments):
        return np.empty((0, 3))
    spectrum = (
        2
        / _PADDED
        * np.abs(fft.rfft(segments * tukey(400, 0.5).astype("f4"), _PADDED)).mean(axis=0)
    )
    found = []
    for low, high in individual_bands(spectrum, *detector.band):
        edges = spectrum[[round(low / _BIN), round(high / _BIN)]]
        (wave,) = filter_bank(trace.signal, [gaussian((low + high) / 2, (high - low) / 8**0.5)])
        level = np.pi / 2 * np.convolve(np.abs(wave.real), np.hanning(11) / 5, "same")
        found.append(bursts(level, detector.threshold * (high - low) / _BIN * edges.mean()))
    both = np.concatenate(found)
    both = both[both[:, 1] - both[:, 0] >= detector.min_duration]
    both = both[np.argsort(-both[:, 2], kind="stable")]  # of two at one time, the stronger stays
    return both[np.unique(overlap_labels(both[:, :2]), return_index=True)[1]]


DETECTOR = Detector(_find, 1.0, (0.5, 2.5), (9.0, 16.0), max_duration=5.0)
