"""Reading each beat's scores from whitened epochs, shape (sources, beats, samples)."""

import numpy as np
from scipy import fft

from sleepbold.eeg.numerics.lowrank import strong_components
from sleepbold.types import Array

_MOST_QUICK, _MOST_SLOW = 48, 24
_SLOW_BEATS = 16  # the steady part changes over no fewer


def as_rows(epochs: Array) -> Array:
    """Return each beat's samples of all sources as one row."""
    return epochs.swapaxes(0, 1).reshape(epochs.shape[1], -1)


def slow_scores(epochs: Array) -> Array:
    """Return scores of unit variance for what changes over many beats, shape (beats, k)."""
    rows = as_rows(epochs)
    coarse = fft.dct(rows / _excess(rows), axis=0, norm="ortho")[
        1 : max(4, len(rows) // _SLOW_BEATS)
    ]
    scores = np.pad(strong_components(coarse, _MOST_SLOW, margin=2)[0], [(1, 0), (0, 0)])
    return fft.idct(scores, n=len(rows), axis=0, norm="ortho") * (len(rows) / len(coarse)) ** 0.5


def quick_scores(epochs: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return the scores as measured, their expectation, and a draw of that one's error."""
    rows = _features(epochs)
    excess = _excess(rows)
    scores, _, strength = strong_components(rows / excess, _MOST_QUICK, margin=1.05 + 3 / len(rows))
    # The true variance behind each observed one, and the best share to keep (Gavish & Donoho).
    aspect = rows.shape[1] / len(rows)
    above = strength - aspect - 1
    root = np.sqrt(above**2 - 4 * aspect)
    signal, kept = (above + root) / 2, root / strength
    scores = scores * excess
    error = rng.standard_normal(scores.shape, dtype=np.float32) * (kept / np.sqrt(1 + signal))
    return scores, scores * kept * (signal + 1) / (signal + excess**2), error


def _features(epochs: Array) -> Array:
    """Return one row per beat, along those axes of space and time that hold more than noise.

    Weak factors are found better among a few hundred such features than among all samples.
    """
    sources, _, length = epochs.shape
    size = np.sqrt(np.mean(epochs**2, axis=(0, 2)))[:, None] + 1e-12
    calm = np.minimum(1, np.quantile(size, 0.9) / size)
    by_time, by_source = (epochs * calm).reshape(-1, length), (epochs * calm).reshape(sources, -1)
    times = np.linalg.eigh(by_time.T @ by_time)[1]
    places = np.linalg.eigh(by_source @ by_source.T)[1]
    rows = as_rows(np.tensordot(places.T, epochs, 1) @ times)
    variance = np.mean((rows * calm) ** 2, axis=0)
    return rows[:, variance >= np.quantile(variance, 0.55)]


def _excess(rows: Array) -> Array:
    """Return how far the noise of each row exceeds the usual, as a factor of 1 or more."""
    unit = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12)
    axes = strong_components(
        unit, min(16, rows.shape[1] // 4, len(rows) // 12), margin=0, iterations=1
    )[1]
    rest = np.sqrt(np.maximum(0, np.sum(rows**2, axis=1) - np.sum((rows @ axes.T) ** 2, axis=1)))
    return np.maximum(1, rest / (np.median(rest) + 1e-12))[:, None]
