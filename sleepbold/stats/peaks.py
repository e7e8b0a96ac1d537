"""Tables of clusters and their peaks, named, and set beside published ones."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sleepbold.errors import BadDataError
from sleepbold.fmri.atlas import FSL_SPACE, move_points, named_regions
from sleepbold.fmri.images import Grid, stack_maps
from sleepbold.fmri.naming import is_grey, locate
from sleepbold.fmri.registration import sample
from sleepbold.stats.clusters import find_clusters, neighbours_in
from sleepbold.tables import read_table
from sleepbold.types import Array

UNCORRECTED_Z = 3.29
"""Two-sided p of 0.001."""
_SMALLEST = 250.0  # mm³, of a cluster in a person's table
_AXES = ["x", "y", "z"]
_REPLICATED = 10.0  # mm (Jegou 2018)


def cluster_table(
    z: Array, labels: Array, grid: Grid, space: str, logp: Array | None = None
) -> pd.DataFrame:
    """Return a row for each cluster, with the region of its peak; the most significant first."""
    voxels = pd.DataFrame({"label": labels, "height": np.abs(z)})[labels > 0].groupby("label")
    peaks = voxels["height"].idxmax().to_numpy(dtype=int)
    places = _places(grid)[peaks]
    table = pd.DataFrame(places.round(1), columns=_AXES).assign(
        peak_z=z[peaks].round(2),
        volume_mm3=np.round(voxels.size().to_numpy() * abs(np.linalg.det(grid.affine))),
    )
    if logp is not None:
        table["p_fwe"] = pd.Series(10**-logp).groupby(labels).min().drop(0, errors="ignore").array
    named = locate(move_points(places, space, FSL_SPACE), *named_regions())
    table = table.assign(region=named["nearest"], region_mm=named["nearest_mm"])
    table = table.sort_values("volume_mm3", ascending=False, kind="stable")
    table = table.sort_values("p_fwe", kind="stable") if logp is not None else table
    table.insert(0, "cluster", np.arange(1, len(table) + 1))
    return table.reset_index(drop=True)


def uncorrected_clusters(image: nib.Nifti1Image, space: str) -> pd.DataFrame:
    """Return the `cluster_table` of a person's z map, without the specks."""
    (z,), grid = stack_maps([image])
    labels = find_clusters(z.astype(float), neighbours_in(grid.mask), UNCORRECTED_Z)[0]
    large = np.bincount(labels) * abs(np.linalg.det(grid.affine)) >= _SMALLEST
    return cluster_table(z.astype(float), labels * large[labels], grid, space)


def region_means(image: nib.Nifti1Image, space: str) -> pd.DataFrame:
    """Return a map's mean ``effect`` in each named ``region`` of grey matter."""
    (values,), grid = stack_maps([image])
    atlas, names = named_regions()
    labels = sample(atlas, move_points(_places(grid), space, FSL_SPACE), order=0).astype(int)
    means = pd.Series(values, dtype=float).groupby(labels).mean().round(4)
    rows = [(name, means[key]) for key, name in names.items() if key in means and is_grey(name)]
    return pd.DataFrame(rows, columns=["region", "effect"])


def _places(grid: Grid) -> Array:
    return nib.affines.apply_affine(grid.affine, np.argwhere(grid.mask))


def read_peaks(path: Path) -> pd.DataFrame:
    """Read ``name x y z``."""
    table = read_table(path, _AXES)
    if not all(map(table.find, _AXES)) or table.cells.empty:
        raise BadDataError(f"{path} needs rows under the columns x, y and z, in mm. Add them.")
    peaks = pd.DataFrame({axis: table.numbers(axis) for axis in _AXES})
    for line in table.cells.index[~(peaks.abs() < 150).all(axis=1)]:
        raise table.error(line, "a peak needs x, y and z in mm, in MNI space.")
    column = table.find("name", "region", "label")
    names = table.cells[column].array if column else [f"peak {n + 1}" for n in range(len(peaks))]
    return peaks.assign(name=names)[["name", *_AXES]]


def with_published(clusters: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Add to each cluster the published peak nearest to its own."""
    distance, row = KDTree(published[_AXES]).query(clusters[_AXES].to_numpy(dtype=float))
    return clusters.assign(published=published["name"].array[row], published_mm=distance.round(1))


def replication(published: pd.DataFrame, z: Array, significant: Array, grid: Grid) -> pd.DataFrame:
    """Return for each published peak the distance to the nearest significant local maximum."""
    height = np.abs(z)
    tops = significant & (height >= np.append(height, 0)[neighbours_in(grid.mask)].max(axis=1))
    if not tops.any():
        return published.assign(distance_mm=np.nan, peak_z=np.nan, replicated=0)
    distance, row = KDTree(_places(grid)[tops]).query(published[_AXES])
    return published.assign(
        distance_mm=distance.round(1),
        peak_z=z[tops][row].round(2),
        replicated=((distance <= _REPLICATED) & (z[tops][row] > 0)).astype(int),
    )
