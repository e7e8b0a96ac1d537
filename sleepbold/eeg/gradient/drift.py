"""Following the gradient artifact's drift, over as many volumes as the data ask for.

A short window follows a fast drift, and takes more EEG along. So for each channel and harmonic,
every window's error is estimated from the data alone (Stein 1981), and the least is taken. Where
no window does better than chance, nothing is subtracted.
"""

import numpy as np
from scipy import fft

from sleepbold.threads import each
from sleepbold.types import Array

_SHORTEST = 3.0  # volumes
_CHOICES = 9
_FEWEST_VOLUMES = 12
_MOST_DRIFT = 0.1  # of a harmonic's size; more than that is a rhythm of the body


def keep_drift(series: Array, size: Array, longest: int) -> Array:
    """Replace ``series`` (channels, volumes, terms) by its drift, and return the windows chosen.

    ``size`` (channels, terms) is the power of the mean volume. The windows are volumes, by channel
    and harmonic; where nothing drifts, they are all the volumes.
    """
    channels, volumes, terms = series.shape
    if volumes < _FEWEST_VOLUMES:
        series[:] = 0
        return np.full((channels, terms // 2), volumes)
    windows = np.geomspace(min(longest, volumes / 2), _SHORTEST, _CHOICES)
    # Each lets as much noise through as a plain mean of that many volumes, with no side lobes.
    passed = 1 / (1 + (np.arange(volumes) * windows[:, None] / (1.2 * volumes)) ** 4)
    passed = passed.astype(np.float32)

    def measure(row: int) -> tuple[Array, Array, Array]:
        series[row] = fft.dct(series[row], axis=0, norm="ortho")
        power = (series[row, :, ::2] ** 2 + series[row, :, 1::2] ** 2) / 2
        noise = power[volumes // 2 :].mean(axis=0) + 1e-12  # what changes that fast is EEG
        return passed @ power / noise, passed**2 @ power / noise, noise

    shared, fitted, noise = map(np.array, zip(*each(measure, range(channels)), strict=True))
    drift = fitted * noise[:, None] / volumes
    shared, fitted = _with_the_others(shared), _with_the_others(fitted)
    free = passed.sum(axis=1, keepdims=True)
    degrees = free**2 / np.sum(passed**2, axis=1, keepdims=True)
    beyond_chance = shared - free * (1 + 3 * np.sqrt(1 / degrees + 2 / volumes))
    gain = np.clip(beyond_chance / (fitted + 1e-20), 0, 1)
    limit = _MOST_DRIFT**2 * np.maximum(size, size.mean(axis=0))[:, None, ::2]
    gain *= np.minimum(1, limit / (drift + 1e-20)) ** 2
    best = np.argmax(gain * (2 * beyond_chance - gain * fitted), axis=1)
    gain = np.take_along_axis(gain, best[:, None], axis=1)[:, 0]

    def smooth(row: int) -> None:
        weights = np.repeat(passed[best[row]].T * gain[row], 2, axis=1)
        series[row] = fft.idct(series[row] * weights, axis=0, norm="ortho")

    each(smooth, range(channels))
    return np.where(gain > 0, windows[best], volumes)


def _with_the_others(evidence: Array) -> Array:
    """Draw each channel's evidence halfway to the median channel's, as leads drift together."""
    return np.minimum((evidence + np.median(evidence, axis=0)) / 2, 2 * evidence)
