"""Statistics of directions, in radians."""

import numpy as np

from sleepbold.types import Array


def wrapped(angles: Array | float) -> Array:
    """Return the same directions between −π and π."""
    return np.angle(np.exp(1j * np.asarray(angles)))


def mean_vector(angles: Array) -> tuple[float, float]:
    """Return the mean direction, and the length of the mean of unit vectors."""
    mean = np.mean(np.exp(1j * np.asarray(angles)))
    return float(np.angle(mean)), float(np.abs(mean))


def rayleigh(angles: Array) -> tuple[float, float]:
    """Return Rayleigh's z, and the p of directions that cluster this much if none is preferred.

    The p is Zar's approximation.
    """
    n = len(angles)
    resultant = n * mean_vector(angles)[1]
    p = np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - resultant**2)) - (1 + 2 * n))
    return resultant**2 / n, float(min(p, 1.0))


def pseudo_values(angles: Array) -> Array:
    """Return numbers on a line that stand for ``angles`` in a t test of their mean direction.

    Their mean is that direction, and their standard error is its jackknife's. So groups need not
    be equally concentrated, as they must for Watson and Williams's test. It takes angles that have
    a mean direction: see `rayleigh`.
    """
    vectors = np.exp(1j * np.asarray(angles))
    direction = np.angle(vectors.sum())
    without = wrapped(np.angle(vectors.sum() - vectors) - direction)
    return direction - (len(vectors) - 1) * (without - without.mean())
