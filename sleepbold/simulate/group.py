"""Simulated first-level maps of a group, with the noise of each person known."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sleepbold.types import Array

_SMOOTHNESS = 1.0  # voxels, the Gaussian's SD; about 7 mm FWHM at 3 mm
_FIRST_LEVEL_DOF = 300


@dataclass(frozen=True)
class PeoplesMaps:
    """Shape (people, x, y, z)."""

    effects: Array
    variances: Array
    """As a first level would estimate them: of its own noise alone."""


def smooth_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Return noise of unit variance that is smooth along the last three axes."""
    noise = ndimage.gaussian_filter(
        rng.normal(size=shape), _SMOOTHNESS, axes=(-3, -2, -1), mode="wrap"
    )
    return noise / noise.std()


def simulate_maps(
    truth: Array, within: Array | float, between: Array | float, rng: np.random.Generator
) -> PeoplesMaps:
    """Add noise to ``truth`` (people, x, y, z); each SD is one number, or one a person.

    ``within`` is the first level's error, and ``between`` how far people really differ.
    """
    own, shared = (np.reshape(sd, (-1, 1, 1, 1)) for sd in (within, between))
    effects = truth + np.hypot(own, shared) * smooth_noise(truth.shape, rng)
    estimated = rng.chisquare(_FIRST_LEVEL_DOF, truth.shape) / _FIRST_LEVEL_DOF
    return PeoplesMaps(effects, own**2 * estimated)
