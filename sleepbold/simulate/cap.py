"""The simulated cap."""

import numpy as np

from sleepbold.types import Array

# Degrees from the vertex, and degrees from the nose towards the right ear.
_ANGLES = {
    "Fp1": (90, -18), "Fp2": (90, 18), "F7": (90, -54), "F3": (60, -39), "Fz": (45, 0),
    "F4": (60, 39), "F8": (90, 54), "T7": (90, -90), "C3": (45, -90), "Cz": (0, 0),
    "C4": (45, 90), "T8": (90, 90), "P7": (90, -126), "P3": (60, -141), "Pz": (45, 180),
    "P4": (60, 141), "P8": (90, 126), "O1": (90, -162), "O2": (90, 162), "TP9": (113, -108),
    "TP10": (113, 108), "FCz": (23, 0),
}  # fmt: skip
REFERENCE = "FCz"
CHANNELS = tuple(name for name in _ANGLES if name != REFERENCE)


def positions(names: tuple[str, ...]) -> Array:
    """Return points on the unit sphere: x right, y forward, z up."""
    polar, azimuth = np.radians([_ANGLES[name] for name in names]).T
    return np.column_stack(
        [np.sin(polar) * np.sin(azimuth), np.sin(polar) * np.cos(azimuth), np.cos(polar)]
    )


def random_directions(count: int, rng: np.random.Generator) -> Array:
    """Return unit vectors spread over the part of the head that a cap covers."""
    height, azimuth = rng.uniform(-0.4, 1, count), rng.uniform(0, 2 * np.pi, count)
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.sin(azimuth), radius * np.cos(azimuth), height])


def patch(sites: Array, centres: Array, width: float) -> Array:
    """Return how strongly sources under ``centres`` reach ``sites``; ``width`` is in radians."""
    return np.exp((sites @ np.transpose(centres) - 1) / width**2)
