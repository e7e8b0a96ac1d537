"""Which people have each voxel, and which voxels can therefore be tested."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError
from sleepbold.fmri.atlas import region_weights
from sleepbold.fmri.images import Grid
from sleepbold.stats.models import FEWEST_IN_A_GROUP, variance_groups
from sleepbold.stats.settings import GroupSettings
from sleepbold.types import Array

_SHORT = 0.8  # of what the median person has; masks differ by less than this at their rims


@dataclass(frozen=True)
class Scores:
    """People's values over the voxels that any of them has; NaN where a person lacks one."""

    values: Array
    """Shape (people, scores, voxels)."""
    variances: Array | None
    """Of the first score at the first level, shape (people, voxels)."""
    grid: Grid

    @property
    def has(self) -> Array:
        """Shape (people, voxels)."""
        return ~np.isnan(self.values[:, 0])

    def within(self, chosen: Array) -> "Scores":
        """Return the ``chosen`` voxels alone."""
        mask = self.grid.mask.copy()
        mask[self.grid.mask] = chosen
        variances = None if self.variances is None else self.variances[:, chosen]
        return Scores(self.values[..., chosen], variances, Grid(mask, self.grid.affine))


def combine_maps(maps: Array, weights: Array, variances: Array | None) -> tuple[Array, Array]:
    """Return a person's scores and the first one's variance, from maps that are zero where absent.

    ``maps`` and ``variances`` are (maps, voxels), and ``weights`` is (scores, maps).
    """
    scores, has = weights @ maps, np.all(maps != 0, axis=0)
    variance = np.ones(maps.shape[1])
    if variances is not None:
        variance, has = weights[0] ** 2 @ variances, has & np.all(variances > 0, axis=0)
    return np.where(has, scores, np.nan), variance


def _fewest(people: int, terms: int, settings: GroupSettings) -> float:
    return max(settings.min_coverage * people - 1e-9, settings.min_participants, terms + 2)


def enough_people(has: Array, design: Array | None, terms: int, settings: GroupSettings) -> Array:
    """Mark the columns of ``has`` (people, voxels) on whose people the ``design`` can be fitted."""
    enough = has.sum(axis=0) >= _fewest(len(has), terms, settings)
    if design is not None:
        group = variance_groups(design)
        for own in np.unique(group):
            enough &= has[group == own].sum(axis=0) >= FEWEST_IN_A_GROUP
        partial = enough & ~has.all(axis=0)
        basis = np.linalg.qr(design)[0]
        products = np.einsum("pv,pi,pj->vij", has[:, partial], basis, basis, optimize=True)
        enough[partial] = np.linalg.eigvalsh(products)[:, 0] > 1e-6
    return enough


def testable(scores: Scores, design: Array | None, settings: GroupSettings) -> Array:
    """Mark the voxels that enough people have, and on whom the ``design`` can be fitted."""
    has = scores.has
    terms = scores.values.shape[1] if design is None else design.shape[1]
    if not (enough := enough_people(has, design, terms, settings)).any():
        raise BadDataError(
            f"no voxel is in the maps of {np.ceil(_fewest(len(has), terms, settings)):.0f} of the "
            f"{len(has)} people. Check each run's registration, or lower group.min_coverage."
        )
    return enough


def region_coverage(
    scores: Scores, tested: Array, regions: Mapping[str, Array], people: Sequence[str]
) -> pd.DataFrame:
    """Return the share of each region (1 mm voxels) that is ``tested``, and that ``everyone`` has.

    ``short`` names the people who have much less of it than the others, each with their share.
    """
    grid, has, rows = scores.grid, scores.has, []
    for name, points in regions.items():
        share = region_weights(points, grid.mask.shape, grid.affine)[grid.mask] / len(points)
        own = has[:, share > 0] @ share[share > 0]
        short = [
            f"{person} ({part:.0%})"
            for person, part in zip(people, own, strict=True)
            if part < _SHORT * np.median(own)
        ]
        rows.append((name, share @ tested, share @ has.all(axis=0), ", ".join(short) or None))
    return pd.DataFrame(rows, columns=["region", "tested", "everyone", "short"]).round(3)
