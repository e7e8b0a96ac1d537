"""Spindles in the EEG's oscillatory part, and K-complexes in its transients (Lajnef 2015)."""

from functools import reduce

import numpy as np
import pandas as pd

from sleepbold.events import make_events
from sleepbold.signals import bandpass, robust_sd
from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.resonance import split_resonance
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace, bursts, filter_bank, gaussian
from sleepbold.types import Array

_TROUGH, _APART = -70.0, 2.0  # µV, seconds


def _parts(trace: Trace) -> Array:
    background = float(robust_sd(trace.band(11, 16)[trace.searched]))
    return split_resonance(trace.band(0.2, 40), trace.searched, background + 1e-9)


def _find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    gains = (gaussian(f, 1.5) for f in np.arange(detector.band[0], detector.band[1] + 0.1, 0.5))
    power = reduce(np.maximum, map(np.abs, filter_bank(_parts(trace)[0], gains))) ** 2
    return bursts(power, detector.threshold, detector.threshold / 4)


def find_k_complexes(trace: Trace) -> pd.DataFrame:
    """Return the deep troughs of the transient part, each with the second around it."""
    from scipy.signal import find_peaks  # slow to import

    wave = bandpass(_parts(trace)[1], RATE, 0.5, 5)
    at = find_peaks(-wave, -_TROUGH, distance=_APART * RATE)[0]
    at = at[trace.searched[at]]
    measures = {"trough": wave[at].astype(float).round(1), "peak": at / RATE}
    return make_events((at / RATE - 0.5).clip(0), 1.0, "k_complex", **measures)


DETECTOR = Detector(_find, 100.0, (20.0, 420.0), min_duration=0.4, costly=True)
