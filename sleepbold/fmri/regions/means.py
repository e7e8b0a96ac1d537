"""Means over regions. A voxel counts by its volume in the region, and only if it has a value."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import nibabel as nib
import numpy as np
from scipy import sparse

from sleepbold.fmri.images import Grid
from sleepbold.fmri.regions.definitions import Region
from sleepbold.types import Array


@dataclass(frozen=True)
class RegionMeans:
    """Each of shape (maps, regions)."""

    values: Array
    """NaN where a map has too little of a region."""
    coverage: Array
    """The share of the region in which the map has values."""
    largest_errors: Array | None
    """The mean of the voxels' standard errors. The region's mean has this one if its voxels err
    as one, and a smaller one otherwise."""


def shares_on(grid: Grid, regions: Mapping[str, Region]) -> sparse.csr_array:
    """Return the share of each region in each of the grid's voxels, shape (regions, voxels)."""
    count = int(grid.mask.sum())
    # The rim stands for all that lies beyond the image.
    index = np.full(np.add(grid.mask.shape, 2), count, dtype=np.int32)
    index[1:-1, 1:-1, 1:-1][grid.mask] = np.arange(count)
    inverse, rows = np.linalg.inv(grid.affine), [sparse.csr_array((0, count))]
    for region in regions.values():
        centres = np.array(nib.affines.apply_affine(inverse, region.centres).T + 1, "f4", order="C")
        found = []
        for piece in _pieces(inverse[:3, :3] @ region.edges):
            voxels = tuple(np.rint(centres + piece).astype(int))
            found.append(index.flat[np.ravel_multi_index(voxels, index.shape, mode="clip")])
        pieces = np.bincount(np.concatenate(found), minlength=count + 1)
        rows.append(sparse.csr_array(pieces[None, :count] / max(1, pieces.sum())))
    return sparse.vstack(rows, format="csr")


def _pieces(edges: Array) -> Array:
    """Return the offsets of equal pieces of a voxel, whose ``edges`` are in the grid's voxels."""
    # An even number, since a voxel's centre often lies on a border of the grid's.
    cuts = 2 * np.maximum(1, np.ceil(np.linalg.norm(edges, axis=0) - 1e-3)).astype(int)
    steps = [(np.arange(cut) + 0.5) / cut - 0.5 for cut in cuts]
    return (np.array(list(product(*steps))) @ edges.T).astype("f4")[..., None]


def average(
    shares: sparse.csr_array, values: Array, variances: Array | None, min_coverage: float
) -> RegionMeans:
    """Average ``values`` (maps, voxels), which are NaN where a map has none."""
    has = ~np.isnan(values)
    coverage = (shares @ has.T).T
    total = np.where(coverage >= min_coverage - 1e-9, coverage, np.nan)

    def mean(maps: Array) -> Array:
        return (shares @ np.where(has, maps, 0).T).T / total

    errors = None if variances is None else mean(np.sqrt(variances))
    return RegionMeans(mean(values), coverage, errors)


def voxels_within(grid: Grid, regions: Mapping[str, Region]) -> dict[str, Array]:
    """Mark the grid's voxels that each region fills half as much as the one it fills most."""
    rows = zip(regions, shares_on(grid, regions).toarray(), strict=True)
    return {name: row >= (0.5 - 1e-9) * row.max() for name, row in rows if row.any()}
