"""Setting EEG aside by its own covariance in space and time."""

import numpy as np
from scipy import fft, linalg

from sleepbold.eeg.numerics.lowrank import contrast_filters
from sleepbold.signals import moving_mean, moving_quantile
from sleepbold.threads import each, slices
from sleepbold.types import Array

_SAMPLES_AT_ONCE = 4096


def whiten(data: Array, eeg: Array, weights: Array, order: int) -> Array:
    """Filter ``data`` with the `whitening_filter` of ``eeg``."""
    return apply_filter(whitening_filter(eeg, weights, order), data)


def _history(signal: Array, order: int, part: slice, step: int = 1) -> Array:
    """Stack the samples with their past, the earliest first."""
    lags = range(order + 1)
    return np.concatenate([signal[:, part.start + k : part.stop + k : step] for k in lags])


def whitening_filter(eeg: Array, weights: Array, order: int) -> Array:
    """Return the vector autoregressive filter that makes ``eeg`` unit white noise.

    It is fitted by least squares, each sample counting by its weight.
    """
    channels, length = eeg.shape
    order = max(1, min(order, length // (60 * channels)))
    size = channels * (order + 1)
    step = max(1, length // (100 * size))
    parts = slices(length - order, _SAMPLES_AT_ONCE)

    def products(part: slice) -> tuple[Array, float]:
        weight = weights[part.start + order : part.stop + order : step]
        stacked = (_history(eeg, order, part, step) * np.sqrt(weight)).astype(np.float64)
        return stacked @ stacked.T, float(weight.sum())

    sums, totals = zip(*each(products, parts), strict=True)
    gram = np.sum(sums, axis=0) / sum(totals)
    gram += np.eye(size) * (1e-8 * np.trace(gram) / size + 1e-20)
    # The last rows of the inverse Cholesky factor give what the past does not predict.
    root = linalg.cholesky(gram, lower=True)
    taps = linalg.solve_triangular(root, np.eye(size)[:, -channels:], lower=True, trans="T")
    return taps.T.astype(np.float32)


def apply_filter(taps: Array, data: Array) -> Array:
    """Apply a `whitening_filter`. The first samples of the result, which lack a past, are zero."""
    white, order = np.zeros_like(data), taps.shape[1] // len(taps) - 1

    def fill(part: slice) -> None:
        white[:, part.start + order : part.stop + order] = taps @ _history(data, order, part)

    each(fill, slices(data.shape[1] - order, _SAMPLES_AT_ONCE))
    return white


def source_filters(artifact: Array, eeg: Array, length: int) -> tuple[Array, Array]:
    """Return `contrast_filters` of two signals, within the band where the ``artifact`` counts."""
    pieces = [spectra(signal, length) for signal in (artifact, eeg)]
    ours, theirs = (np.mean(piece**2, axis=(0, 1)) + 1e-20 for piece in pieces)
    band = np.sqrt(np.minimum(ours / theirs, 1) / theirs)
    return contrast_filters(*((piece * band).reshape(len(piece), -1) for piece in pieces))


def trust(eeg: Array, width: int) -> Array:
    """Return a weight for each sample: 1, falling where ``eeg`` leaves its usual size or places.

    Sizes are taken over ``width`` samples, and compared with the sixty such stretches around.
    """
    chosen = eeg[:: -(-len(eeg) // 64)]
    steps = np.diff(chosen, prepend=chosen[:, :1])
    weights = np.ones(eeg.shape[1], dtype=np.float32)
    for _ in range(2):  # outliers hide in a covariance that they are part of
        white = contrast_filters(steps[:, :1], steps[:, ::3] * np.sqrt(weights[::3]))[0] @ steps
        level = moving_mean(np.einsum("ct,ct->t", white, white), width)
        usual = moving_quantile(level[:: 4 * width], 61)
        usual = np.clip(usual, np.median(usual), 4 * np.median(usual))
        limit = 2 * (1 + 2 / len(steps)) * np.repeat(usual, 4 * width)[: len(level)] + 1e-20
        weights = (limit / np.maximum(level, limit)).astype(np.float32) ** 2
    return weights


def spectra(data: Array, length: int, most: int = 400) -> Array:
    """Return the cosine transforms of up to ``most`` pieces, shape (channels, pieces, length)."""
    count = data.shape[1] // length
    pieces = data[:, : count * length].reshape(len(data), count, length)
    return fft.dct(pieces[:, :: -(-count // most)], norm="ortho")


def __getattr__(name: str) -> object:
    """Keep the import of `denoise`, which release 0.1.0 had here."""
    if name != "denoise":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sleepbold.eeg.pulse.shrinkage import denoise  # it imports this module

    return denoise
