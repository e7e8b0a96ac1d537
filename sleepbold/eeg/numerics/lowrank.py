"""Telling structure from chance in whitened data."""

import numpy as np
from scipy import linalg

from sleepbold.types import Array


def wiener_gain(ratio: Array, degrees: float) -> Array:
    """Return the share to keep of a term whose power is ``ratio`` times that of its noise.

    ``degrees`` is the number of squares averaged into ``ratio``. The gain is zero until the ratio
    exceeds what chance readily gives, and approaches ``1 - 1 / ratio``.
    """
    chance = 1 + 3 * np.sqrt(2 / degrees)
    ratio = np.maximum(ratio, 1e-12)
    return np.maximum(0, 1 - (1 + (chance - 1) * chance / ratio) / ratio).astype(np.float32)


def strong_components(
    rows: Array, most: int, margin: float = 1.15, iterations: int = 2
) -> tuple[Array, Array, Array]:
    """Return the principal components of ``rows`` that unit noise would not give.

    Returns scores of unit variance (rows, k), orthonormal axes (k, columns) and the variances.
    The bound is ``margin`` times the edge of the Marchenko–Pastur law.
    """
    count, size = rows.shape
    most = min(most, count // 2, size // 2)
    rng = np.random.default_rng(0)
    basis = rows @ rng.standard_normal((size, min(most + 16, count, size)), dtype=np.float32)
    for _ in range(iterations):
        basis = rows @ (rows.T @ linalg.qr(basis, mode="economic", check_finite=False)[0])
    basis = linalg.qr(basis, mode="economic", check_finite=False)[0]
    left, singular, axes = linalg.svd(basis.T @ rows, full_matrices=False, check_finite=False)
    variance = singular**2 / count
    kept = min(most, int(np.sum(variance > margin * (1 + np.sqrt(size / count)) ** 2)))
    return basis @ left[:, :kept] * count**0.5, axes[:kept], variance[:kept]


def contrast_filters(signal: Array, noise: Array) -> tuple[Array, Array]:
    """Return spatial filters as rows, by falling ratio of ``signal`` to ``noise``, and the ratios.

    Each filter gives ``noise`` unit power. Both arrays are (channels, observations).
    """
    covariances = [(x @ x.T).astype(float) / x.shape[1] for x in (signal, noise)]
    covariances[1] += np.eye(len(noise)) * (1e-5 * np.trace(covariances[1]) / len(noise) + 1e-20)
    ratio, filters = linalg.eigh(*covariances)
    return filters.T[::-1].astype(np.float32), ratio[::-1]
