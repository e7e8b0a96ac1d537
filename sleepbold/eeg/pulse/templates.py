"""The published template methods. Each works on one channel at a time, in place."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from sleepbold.eeg.numerics.epochs import Epochs, sliding_mean
from sleepbold.eeg.numerics.lowrank import strong_components
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.settings import PulseSettings
from sleepbold.signals import bandpass
from sleepbold.threads import each
from sleepbold.types import Array

_LEAD = 8  # samples that an epoch extends beyond what it corrects
_SPLIT = 4.0  # Hz


def _subtract_fits(data: Array, beats: Array, fit: Callable[[Array], Array], low: float) -> None:
    """Subtract ``fit`` of each channel's beats, above ``low`` Hz.

    A beat owns the samples from its R peak to the next; the fits are blended across that edge.
    """
    intervals = np.diff(beats)
    longest = min(float(np.quantile(intervals, 0.95)), 1.5 * RATE)
    epochs = Epochs(beats - _LEAD, round(longest) + 2 * _LEAD, reach=4)
    owned = np.minimum(np.append(intervals, longest), longest)[:, None]
    time = np.arange(epochs.length) - _LEAD
    share = (np.minimum(time, owned - time) / (2 * _LEAD) + 0.5).clip(0, 1).astype(np.float32)

    def clear(row: int) -> None:
        signal = bandpass(data[row : row + 1], RATE, low, None)
        epochs.subtract(data[row : row + 1], (fit(epochs.cut(signal)[0]) * share)[None])

    each(clear, range(len(data)))


def mean_template(data: Array, beats: Array, settings: PulseSettings) -> None:
    """Subtract the mean of neighbouring beats (Allen et al. 1998)."""
    _subtract_fits(data, beats, lambda epochs: sliding_mean(epochs, settings.window), 0.3)


def gaussian_template(data: Array, beats: Array, settings: PulseSettings) -> None:
    """Subtract a Gaussian-weighted mean; ``window`` beats are four standard deviations."""

    def fit(epochs: Array) -> Array:
        return ndimage.gaussian_filter1d(epochs, settings.window / 4, axis=0, truncate=3)

    _subtract_fits(data, beats, fit, 0.3)


def _basis_fit(components: int) -> Callable[[Array], Array]:
    def fit(epochs: Array) -> Array:
        mean = epochs.mean(axis=0)
        basis = np.vstack([mean, strong_components(epochs - mean, components, margin=0)[1]])
        return epochs @ np.linalg.pinv(basis) @ basis

    return fit


def optimal_basis(data: Array, beats: Array, settings: PulseSettings) -> None:
    """Fit the mean beat and its principal components to each beat (Niazy et al. 2005)."""
    _subtract_fits(data, beats, _basis_fit(settings.components), 0.9)


def mean_then_basis(data: Array, beats: Array, settings: PulseSettings) -> None:
    """Use the sliding mean below 4 Hz, where components would eat slow waves, and them above."""
    fast = bandpass(data, RATE, _SPLIT, None)
    data -= fast
    mean_template(data, beats, settings)
    _subtract_fits(fast, beats, _basis_fit(settings.components), 0)
    data += fast
