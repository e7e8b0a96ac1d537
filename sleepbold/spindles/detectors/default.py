"""The default detector: sigma bursts that stand out both in time and in frequency.

The evidence joins two ratios to their usual value: of sigma power, and of sigma's share of the
2–22 Hz power. So it depends neither on the amplifier's gain nor on the sampling rate, and is low
for muscle and for sharp waves, which are broad.
"""

import numpy as np
from scipy import fft

from sleepbold.signals import moving_quantile
from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace, bursts, smooth
from sleepbold.types import Array

WINDOW = 0.3  # seconds
BROAD = (2.0, 22.0)
SHARE_WEIGHT = 2 / 3
EDGE = 0.55  # of the threshold
_ALPHA_FROM = 7.5  # Hz
_ABOVE_MUSCLE = 8.0
_PHASE_STEP = 5  # samples
_STEADY = 20.0  # seconds; a spindle is over long before
_THINNED = 10  # baselines are taken from every tenth sample


def _find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
    sigma = smooth(trace.band(*detector.band, order=8) ** 2, WINDOW)
    broad = smooth(trace.band(*BROAD) ** 2, WINDOW)
    broad += 1e-9 * np.mean(broad)
    counted = trace.searched[::_THINNED]
    usual = float(np.median(sigma[::_THINNED][counted]))
    if usual <= 0:
        return np.empty((0, 3))
    share = float(np.median((sigma[::_THINNED] / broad[::_THINNED])[counted]))
    # sigma / usual and sigma / broad / share, weighted and multiplied
    evidence = sigma / broad**SHARE_WEIGHT / (usual ** (1 - SHARE_WEIGHT) * share**SHARE_WEIGHT)
    evidence /= _steady_excess(evidence, counted)
    if len(trace.beats):
        evidence /= _beat_locked_excess(sigma, trace)
    found = bursts(evidence, detector.threshold, EDGE * detector.threshold, join=0.1)
    found = found[found[:, 1] - found[:, 0] >= detector.min_duration - 1e-6]
    return found[~_is_mimic(trace, found, detector.band)]


def _steady_excess(evidence: Array, counted: Array) -> Array | float:
    """Return how far lasting sigma, such as a slice harmonic's residue, raises the baseline.

    Trains of spindles raise it too, so the first doubling is let pass.
    """
    coarse = moving_quantile(evidence[:: int(RATE / 2)], int(2 * _STEADY), 0.3)
    excess = np.maximum(1, coarse / (2 * np.quantile(evidence[::_THINNED][counted], 0.3) + 1e-20))
    return np.repeat(excess, int(RATE / 2))[: len(evidence)] if excess.max() > 1 else 1.0


def _beat_locked_excess(sigma: Array, trace: Trace) -> Array:
    """Return how far the pulse artifact's residue raises sigma at each phase of the heartbeat."""
    samples = np.arange(len(sigma))
    beats = np.r_[-np.inf, trace.beats * RATE]
    since = samples - beats[np.searchsorted(beats, samples, side="right") - 1]
    phase = (np.minimum(since, 1.2 * RATE) // _PHASE_STEP).astype(int)
    levels = np.full(phase.max() + 1, np.nan)
    for step in range(len(levels)):
        if (chosen := trace.searched & (phase == step)).sum() > 50 * _PHASE_STEP:
            levels[step] = np.median(sigma[chosen])
    if np.isnan(levels).all():
        return np.ones(1)
    return np.fmax(1, levels / (1.2 * np.nanmin(levels) + 1e-20))[phase]


def _is_mimic(trace: Trace, found: Array, band: tuple[float, float]) -> Array:
    """Mark alpha that spills into the band, and muscle, which is nearly as strong above it."""
    if not len(found):
        return np.zeros(0, dtype=bool)
    middle = np.rint(found[:, :2].mean(axis=1) * RATE).astype(int)
    samples = (middle[:, None] + np.arange(-50, 50)).clip(0, len(trace.signal) - 1)
    power = np.abs(fft.rfft(trace.band(*BROAD)[samples] * np.hanning(100), 400)) ** 2
    frequency = fft.rfftfreq(400, 1 / RATE)
    # Weighting by frequency levels the EEG's falling spectrum.
    peak = frequency[np.argmax(power * frequency**2 * (frequency > _ALPHA_FROM), axis=1)]
    sigma, beta = (
        power[:, (frequency >= low) & (frequency <= high)].mean(axis=1)
        for low, high in (band, (band[1] + 1.5, band[1] + 6))
    )
    return (peak < band[0] - 0.25) | (sigma < _ABOVE_MUSCLE * beta)


# `alone` was chosen on simulated local spindles: see benchmarks/local_spindles.py.
DETECTOR = Detector(_find, threshold=7.0, sweep=(3.0, 16.0), leniency=0.85, alone=1.5)
