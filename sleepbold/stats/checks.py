"""Signs in people's maps that a test's presumptions fail."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from sleepbold.stats.regression import Regression
from sleepbold.types import Array

_VOXELS = 4000
_OUTLYING = 5.0  # times the median person's distance from the rest
_SKEWED = 0.1  # in the residuals, which show some two thirds of the true skewness
_FEWEST_FOR_A_SKEW = 6


def doubts(values: Array, design: Array, people: Sequence[str]) -> Iterator[str]:
    """Yield what a user should know of ``values`` (people, voxels), NaN where a person has none."""
    values = values[:, :: -(-values.shape[1] // _VOXELS)]
    alike = defaultdict(list)
    for person, own in zip(people, values, strict=True):
        if not np.isnan(own).all():
            alike[own.tobytes()].append(person)
    for names in (names for names in alike.values() if len(names) > 1):
        yield (
            f"{' and '.join(names)} have the very same maps, and count as several people. Check "
            "whether one person's files were copied, and name the copy in group.exclude."
        )
    distance = np.ma.median(np.abs(np.ma.masked_invalid(values - np.nanmedian(values, axis=0))), 1)
    far = np.flatnonzero((distance > _OUTLYING * np.ma.median(distance)).filled(False))
    # The median of three people is one of them, so distances from it say little.
    for person in far if len(people) > 4 else ():
        yield (
            f"{people[person]} has maps that lie over {_OUTLYING:g} times as far from the group's "
            "median as is usual, which can hide an effect. Look at that person's report."
        )
    if len(people) >= _FEWEST_FOR_A_SKEW and _is_skewed(values, design):
        yield (
            "People's values are skewed throughout the brain. Sign flips presume symmetry, so "
            "corrected p values may be too small, above all on the side away from the long tail."
        )


def _is_skewed(values: Array, design: Array) -> bool:
    """Tell whether the residuals lean to one side, over the voxels and in person after person."""
    has = ~np.isnan(values)
    rest = Regression(design, has.astype(float)).residuals(np.nan_to_num(values))
    # A person's brain-wide offset is one draw, however many voxels show it.
    rest -= has * (rest.sum(axis=1) / has.sum(axis=1).clip(1))[:, None]
    spread = np.sqrt(np.sum(rest**2, axis=0) / has.sum(axis=0)).clip(1e-100)
    own = np.sum((rest / spread) ** 3, axis=1) / has.sum(axis=1).clip(1)
    limit = special.stdtrit(len(own) - 1, 0.9995) * own.std(ddof=1) / np.sqrt(len(own))
    return bool(abs(own.mean()) > max(_SKEWED, limit))
