"""A BOLD run read and smoothed once, for every analysis that follows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import nibabel as nib
import numpy as np
from nilearn.image import smooth_img
from scipy import ndimage

from sleepbold.errors import BadDataError, warn
from sleepbold.fmri.atlas import (
    SPACE,
    deep_region,
    hippocampal_regions,
    region_weights,
    template_at,
)
from sleepbold.fmri.connectivity.subregions import shares_noise
from sleepbold.fmri.images import Grid, mask_voxels, reading, same_grid
from sleepbold.fmri.registration import grid_points, sample
from sleepbold.fmri.settings import SUBREGIONS
from sleepbold.types import Array

_VOLUMES_AT_ONCE = 32
_LEAST_SEED_COVERAGE = 0.5
_OPTIONAL = ("near_subregions", "tissue")
_TISSUE_VOXELS = 2000


@dataclass(frozen=True)
class Series:
    """The time courses of one run."""

    data: Array
    """Smoothed, shape (volumes, voxels)."""
    grid: Grid
    seeds: dict[str, Array]
    """Each seed's mean, from the unsmoothed data."""
    near_subregions: Array | None = None
    """True for the voxels that share the noise of a hippocampal subregion."""
    tissue: Array | None = None
    """Unsmoothed voxels of deep white matter and the ventricles, shape (volumes, voxels)."""

    def save(self, path: Path | BinaryIO) -> None:
        """Write an ``.npz`` file."""
        optional = {name: getattr(self, name) for name in _OPTIONAL}
        np.savez(
            path,
            data=self.data,
            mask=self.grid.mask,
            affine=self.grid.affine,
            names=np.array(list(self.seeds), dtype=str),
            seeds=np.array(list(self.seeds.values())),
            **{name: value for name, value in optional.items() if value is not None},
        )

    @classmethod
    def load(cls, path: Path) -> "Series":
        """Read what `save` wrote."""
        with np.load(path) as saved:
            seeds = dict(zip(saved["names"].tolist(), saved["seeds"], strict=True))
            optional = {name: saved.get(name) for name in _OPTIONAL}
            return cls(saved["data"], Grid(saved["mask"], saved["affine"]), seeds, **optional)


def extract_series(
    bold: nib.Nifti1Image,
    mask: nib.Nifti1Image,
    smoothing: float,
    space: str = SPACE,
    masks: Mapping[str, nib.Nifti1Image] | None = None,
) -> Series:
    """Smooth ``bold`` by ``smoothing`` mm FWHM, and take the brain and the seeds.

    The seeds are the hippocampal regions, their sides, the thalamus, and the ``masks``, which lie
    in the same template ``space`` on any grid.
    """
    if not same_grid(bold, mask):
        raise BadDataError(
            f"the brain mask {mask.get_filename()} lies on another grid. Use the mask that "
            "fMRIPrep wrote beside this image."
        )
    with reading(mask.get_filename()):
        inside = np.asarray(mask.dataobj) > 0
    weights = _seed_weights(inside, bold.affine, space, masks or {})
    data = np.empty((bold.shape[3], inside.sum()), dtype=np.float32)
    seeds = {name: np.empty(len(data)) for name in weights}
    deep = _deep_tissue(inside, bold.affine, space)
    tissue = np.empty((len(data), len(deep[0])), dtype=np.float32)
    for first in range(0, len(data), _VOLUMES_AT_ONCE):
        part = slice(first, first + _VOLUMES_AT_ONCE)
        with reading(bold.get_filename()):
            volumes = np.nan_to_num(np.asarray(bold.dataobj[..., part], "f4"), posinf=0, neginf=0)
        for name, (voxels, weight) in weights.items():
            seeds[name][part] = weight @ volumes[voxels]
        tissue[part] = volumes[deep].T
        if smoothing:
            volumes = smooth_img(nib.Nifti1Image(volumes, bold.affine), smoothing).dataobj
        data[part] = volumes[inside].T
    alive = (data.min(axis=0) > 0) & (np.ptp(data, axis=0) > 0)
    if alive.sum() < max(1, 0.5 * len(alive)):
        raise BadDataError(
            "most voxels in the brain mask are constant or not positive. Give preprocessed BOLD "
            "that has not been demeaned or denoised."
        )
    inside[inside] = alive
    parts = [
        region_weights(hippocampal_regions(space)[name], inside.shape, bold.affine)
        for name in SUBREGIONS
        if name in weights
    ]
    near = shares_noise(parts, bold.affine, smoothing)[inside] if parts else None
    return Series(
        data if alive.all() else data[:, alive], Grid(inside, bold.affine), seeds, near, tissue
    )


def usable_seeds(series: Series, names: Sequence[str]) -> list[str]:
    """Return those of the seeds that the run covers, and warn of the others."""
    if absent := [name for name in names if name not in series.seeds]:
        warn(f"Under half of {', '.join(absent)} lies in the brain mask, so it gives no result.")
    return [name for name in names if name in series.seeds]


def seed_regions(space: str, masks: Mapping[str, nib.Nifti1Image]) -> dict[str, Array]:
    """Return the 1 mm voxels of the thalamus, the hippocampal regions, their sides, and masks."""
    regions = {"thalamus": deep_region("Thalamus", space)}
    for name, points in hippocampal_regions(space).items():
        left = points[:, 0] < 0
        regions |= {name: points, f"{name}Left": points[left], f"{name}Right": points[~left]}
    return regions | {name: mask_points(image) for name, image in masks.items()}


def _seed_weights(
    inside: Array, affine: Array, space: str, masks: Mapping[str, nib.Nifti1Image]
) -> dict[str, tuple[tuple[Array, ...], Array]]:
    """Return the voxels and weights of the seeds that lie mostly within the brain mask."""
    weights = {}
    for name, points in seed_regions(space, masks).items():
        weight = region_weights(points, inside.shape, affine) * inside
        if weight.sum() >= _LEAST_SEED_COVERAGE * len(points):
            weights[name] = np.nonzero(weight), weight[weight > 0] / weight.sum()
    return weights


def _deep_tissue(inside: Array, affine: Array, space: str) -> tuple[Array, ...]:
    """Return some of the voxels that lie in the template's deep white matter or its ventricles."""
    brain = template_at(2.0, space)
    t1 = np.asarray(brain.dataobj)
    white = ndimage.binary_erosion(t1 > np.quantile(t1[t1 > 0.2], 0.72), iterations=2)
    voxels = np.argwhere(inside)
    places = nib.affines.apply_affine(affine, voxels)
    in_white = sample(nib.Nifti1Image(np.float32(white), brain.affine), places) > 0.9
    fluid = region_weights(deep_region("Ventric", space), inside.shape, affine)[inside]
    chosen = voxels[in_white | (fluid > 0.9 * abs(np.linalg.det(affine)))]
    return tuple(chosen[:: 1 + len(chosen) // _TISSUE_VOXELS].T)


def mask_points(mask: nib.Nifti1Image) -> Array:
    """Return a user's mask as 1 mm voxels: where it reaches half of its largest value."""
    chosen = np.pad(mask_voxels(mask), 1)
    affine = mask.affine @ nib.affines.from_matvec(np.eye(3), [-1, -1, -1])
    centres = nib.affines.apply_affine(affine, np.argwhere(chosen))
    reach = nib.affines.voxel_sizes(affine).max()
    low = np.floor(centres.min(axis=0) - reach) + 0.4  # off the voxels' borders
    box = np.ceil(centres.max(axis=0) + reach - low + 1).astype(int)
    points = grid_points(tuple(box), nib.affines.from_matvec(np.eye(3), low))
    return points[sample(nib.Nifti1Image(np.float32(chosen), affine), points, order=0) > 0]
