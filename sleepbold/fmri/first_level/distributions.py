"""The z that has the same tail probability as a statistic."""

import numpy as np
from scipy import special

from sleepbold.types import Array


def z_of_t(t: Array, dof: float) -> Array:
    """Keep the sign."""
    return np.sign(t) * -special.ndtri(np.maximum(special.stdtr(dof, -np.abs(t)), 1e-300))


def z_of_f(f: Array, rank: int, dof: float) -> Array:
    """Of the upper tail, so that a small F gives a negative z."""
    return -special.ndtri(special.fdtrc(rank, dof, f).clip(1e-300, 1 - 1e-12))
