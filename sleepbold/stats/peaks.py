"""Tables of clusters and their peaks, named, and set beside published ones."""

import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.image import threshold_img
from nilearn.regions import img_to_signals_labels
from scipy import ndimage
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
_APART = 8.0  # mm between the maxima that are listed, as in SPM
_SLIVER = 100.0  # mm³
_AXES = ["x", "y", "z"]
_REPLICATED = 10.0  # mm (Jegou 2018)


def cluster_table(
    z: Array, labels: Array, grid: Grid, space: str, logp: Array | None = None
) -> pd.DataFrame:
    """Return a row for each local maximum, by cluster; the most significant cluster first.

    ``peak`` is 1 for a cluster's highest, whose row also lists the ``regions`` that it covers.
    """
    inside = np.flatnonzero(labels)
    places, volume = _places(grid)[inside], abs(np.linalg.det(grid.affine))
    voxels = pd.DataFrame(places.round(1), columns=_AXES).assign(
        label=labels[inside],
        peak_z=z[inside],
        p_fwe=1.0 if logp is None else 10 ** -logp[inside],
        region=_grey_names(places, space),
        summit=_summits(np.abs(z) * (labels > 0), grid)[inside],
    )
    clusters = voxels.groupby("label")["p_fwe"].agg(["min", "size"])
    clusters = clusters.sort_values(["min", "size"], ascending=[True, False], kind="stable")
    by_label, rows = voxels.groupby("label"), []
    for number, label in enumerate(clusters.index, 1):
        own = by_label.get_group(label)
        for peak, row in enumerate(_maxima(own), 1):
            regions = _covered(own["region"], volume) if peak == 1 else None
            rows.append((row, number, round(len(own) * volume), peak, regions))
    found = pd.DataFrame(rows, columns=["row", "cluster", "volume_mm3", "peak", "regions"])
    table = found.join(voxels, on="row").round({"peak_z": 2}).assign(region_mm=0.0)
    if (astray := table["region"].isna()).any():
        points = move_points(table.loc[astray, _AXES].to_numpy(dtype=float), space, FSL_SPACE)
        nearest = locate(points, *named_regions())[["nearest", "nearest_mm"]]
        table.loc[astray, "region"] = nearest["nearest"].to_numpy(dtype=object)
        table.loc[astray, "region_mm"] = nearest["nearest_mm"].to_numpy(dtype=float)
    columns = ["cluster", *_AXES, "peak_z", "volume_mm3", *["p_fwe"] * (logp is not None)]
    return table[[*columns, "region", "region_mm", "peak", "regions"]]


def _grey_names(places: Array, space: str) -> pd.Series:
    """Return the region at each place; missing outside the grey matter."""
    atlas, names = named_regions()
    labels = np.zeros(0)
    if len(places):
        labels = sample(atlas, move_points(places, space, FSL_SPACE), order=0)
    grey = {key: name for key, name in names.items() if is_grey(name)}
    return pd.Series(labels.astype(int)).map(grey).astype(object)


def _summits(height: Array, grid: Grid) -> Array:
    """Mark the voxels that none of the 26 around them exceeds."""
    volume = np.zeros(grid.mask.shape)
    volume[grid.mask] = height
    return height >= ndimage.maximum_filter(volume, 3, mode="constant")[grid.mask]


def _maxima(cluster: pd.DataFrame) -> list[int]:
    """Return the rows of a cluster's local maxima, from the highest; none near a higher one."""
    # nilearn's table stops at four a cluster, and searches the whole volume for each cluster.
    ranked = cluster.sort_values("peak_z", key=np.abs, ascending=False, kind="stable")
    summits = ranked[ranked["summit"] | (ranked.index == ranked.index[0])]
    places, kept = summits[_AXES].to_numpy(), [0]
    for index in range(1, len(places)):
        if np.linalg.norm(places[kept] - places[index], axis=1).min() > _APART:
            kept.append(index)
    return summits.index[kept].tolist()


def _covered(regions: pd.Series, voxel: float) -> str | None:
    """Name the regions in a cluster with its volume in each, from the largest; not the slivers."""
    volumes = regions.value_counts() * voxel
    listed = volumes[(volumes >= _SLIVER) | (volumes >= 0.1 * voxel * len(regions))]
    return "; ".join(f"{name} ({size:.0f} mm³)" for name, size in listed.items()) or None


def uncorrected_clusters(image: nib.Nifti1Image, space: str) -> pd.DataFrame:
    """Return the `cluster_table` of a person's z map, without the specks."""
    (z,), grid = stack_maps([image])
    fewest = int(np.ceil(_SMALLEST / abs(np.linalg.det(grid.affine))))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given float value")  # no voxel is that high
        kept = threshold_img(grid.image(z), UNCORRECTED_Z, cluster_threshold=fewest, two_sided=True)
    labels = find_clusters(kept.get_fdata()[grid.mask], neighbours_in(grid.mask), 0.0)[0]
    return cluster_table(z.astype(float), labels, grid, space)


def region_means(image: nib.Nifti1Image, space: str) -> pd.DataFrame:
    """Return a map's mean ``effect`` in each named ``region`` of grey matter."""
    (values,), grid = stack_maps([image])
    atlas, names = named_regions()
    labels = sample(atlas, move_points(_places(grid), space, FSL_SPACE), order=0)
    signals, found, _ = img_to_signals_labels([grid.image(values, "f8")], grid.image(labels, "i4"))
    means = dict(zip(found, signals[0].round(4), strict=True))
    rows = [(name, means[key]) for key, name in names.items() if key in means and is_grey(name)]
    return pd.DataFrame(rows, columns=["region", "effect"])


def highest_peak(z: Array, logp: Array, inside: Array, grid: Grid) -> dict[str, float]:
    """Return the place, z and corrected p of the most significant voxel ``inside``."""
    voxels = np.flatnonzero(inside)
    best = voxels[np.lexsort((np.abs(z[voxels]), logp[voxels]))[-1]]
    place = dict(zip(_AXES, _places(grid)[best].round(1).tolist(), strict=True))
    return place | {"peak_z": round(float(z[best]), 2), "p_corrected": float(10 ** -logp[best])}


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
    """Add to each local maximum the published peak nearest to it."""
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
