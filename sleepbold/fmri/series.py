"""A BOLD run read and smoothed once, for every analysis that follows."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from nilearn.image import smooth_img

from sleepbold.errors import BadDataError, warn
from sleepbold.fmri.atlas import hippocampal_regions, region_weights
from sleepbold.fmri.images import Grid, reading, same_grid
from sleepbold.types import Array

_VOLUMES_AT_ONCE = 32
_LEAST_SEED_COVERAGE = 0.5


@dataclass(frozen=True)
class Series:
    """The time courses of one run."""

    data: Array
    """Smoothed, shape (volumes, voxels)."""
    grid: Grid
    seeds: dict[str, Array]
    """Each seed's mean, from the unsmoothed data."""

    def save(self, path: Path) -> None:
        """Write an ``.npz`` file."""
        np.savez(
            path,
            data=self.data,
            mask=self.grid.mask,
            affine=self.grid.affine,
            names=np.array(list(self.seeds), dtype=str),
            seeds=np.array(list(self.seeds.values())),
        )

    @classmethod
    def load(cls, path: Path) -> "Series":
        """Read what `save` wrote."""
        with np.load(path) as saved:
            seeds = dict(zip(saved["names"].tolist(), saved["seeds"], strict=True))
            return cls(saved["data"], Grid(saved["mask"], saved["affine"]), seeds)


def extract_series(bold: nib.Nifti1Image, mask: nib.Nifti1Image, smoothing: float) -> Series:
    """Smooth ``bold`` (MNI space) by ``smoothing`` mm FWHM, and take the brain and the seeds."""
    if not same_grid(bold, mask):
        raise BadDataError(
            f"the brain mask {mask.get_filename()} lies on another grid. Use the mask that "
            "fMRIPrep wrote beside this image."
        )
    with reading(mask.get_filename()):
        inside = np.asarray(mask.dataobj) > 0
    weights = _seed_weights(inside, bold.affine)
    data = np.empty((bold.shape[3], inside.sum()), dtype=np.float32)
    seeds = {name: np.empty(len(data)) for name in weights}
    for first in range(0, len(data), _VOLUMES_AT_ONCE):
        part = slice(first, first + _VOLUMES_AT_ONCE)
        with reading(bold.get_filename()):
            volumes = np.nan_to_num(np.asarray(bold.dataobj[..., part], "f4"), posinf=0, neginf=0)
        for name, weight in weights.items():
            seeds[name][part] = weight[weight > 0] @ volumes[weight > 0]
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
    return Series(data if alive.all() else data[:, alive], Grid(inside, bold.affine), seeds)


def _seed_weights(inside: Array, affine: Array) -> dict[str, Array]:
    weights = {}
    for name, points in hippocampal_regions().items():
        weight = region_weights(points, inside.shape, affine) * inside
        if weight.sum() < _LEAST_SEED_COVERAGE * len(points):
            warn(f"Under half of the seed {name} lies in the brain mask, so it gets no maps.")
        else:
            weights[name] = weight / weight.sum()
    return weights
