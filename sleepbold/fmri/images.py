"""Reading images, and going between images and vectors of voxels."""

import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from sleepbold.errors import BadDataError
from sleepbold.files import require_file
from sleepbold.fmri.registration import grid_points, sample
from sleepbold.types import Array

_WIDEST, _LONGEST, _TIGHTEST_GZIP = 1024, 20_000, 1032
_MOSTLY_LEVEL = 0.6  # the share of voxels that equal their neighbour
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, ImageFileError, HeaderDataError)


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn the errors of a damaged image into one that says so."""
    try:
        yield
    except _DAMAGE as error:
        raise BadDataError(f"{path} cannot be read as NIfTI ({error}). Copy it again.") from error


def load_image(path: Path, dimensions: int) -> nib.Nifti1Image:
    """Open an image without reading its voxels."""
    require_file(path)
    with reading(path):
        image = nib.load(path, keep_file_open=True)
    if dimensions == 3 and image.shape[3:] == (1,):
        image = image.slicer[..., 0]
    if len(image.shape) != dimensions:
        raise BadDataError(
            f"{path} has the shape {image.shape}, where {dimensions} dimensions are expected. "
            "Check that it is the right file."
        )
    stored = np.prod(image.shape, dtype=float) * image.get_data_dtype().itemsize
    room = path.stat().st_size * (_TIGHTEST_GZIP if path.suffix in (".gz", ".mgz") else 1)
    if max(image.shape[:3]) > _WIDEST or max(image.shape) > _LONGEST or not 0 < stored <= room:
        raise BadDataError(
            f"{path} claims the shape {image.shape}, which its size or the limits ({_WIDEST} "
            f"voxels a side, {_LONGEST} volumes) rule out. Copy or convert it again."
        )
    if not np.isfinite(image.affine).all() or abs(np.linalg.det(image.affine)) < 1e-4:
        raise BadDataError(f"{path} has no usable voxel size or position. Convert it again.")
    return image


def mask_voxels(mask: nib.Nifti1Image) -> Array:
    """Mark where a user's mask, of ones or of probabilities, reaches half of its largest value."""
    with reading(mask.get_filename()):
        values = np.nan_to_num(np.asarray(mask.dataobj, dtype=np.float32), posinf=0, neginf=0)
    if values.max() <= 0 or _holds_labels(values):
        raise BadDataError(
            f"the mask {mask.get_filename()} is empty, or holds several labels. Save one region "
            "as ones and zeros."
        )
    return values >= values.max() / 2


def _holds_labels(values: Array) -> bool:
    """Tell labels from probabilities in per cent, which are many and change from voxel to voxel."""
    levels = np.unique(values[values != 0])
    if len(levels) < 2 or np.any(levels % 1):
        return False
    between = (values[1:] > 0) & (values[1:] < levels[-1])
    return len(levels) < 19 or np.mean((values[1:] == values[:-1])[between]) > _MOSTLY_LEVEL


def same_grid(first: nib.Nifti1Image, second: nib.Nifti1Image) -> bool:
    """Tell whether two images have the same voxels."""
    return first.shape[:3] == second.shape[:3] and np.allclose(
        first.affine, second.affine, atol=1e-3
    )


@dataclass(frozen=True)
class Grid:
    """The voxels under analysis."""

    mask: Array
    affine: Array

    def image(self, values: Array | float, dtype: str = "f4") -> nib.Nifti1Image:
        """Return one value per voxel as an image in template space, zero outside the mask."""
        volume = np.zeros(self.mask.shape, dtype=dtype)
        volume[self.mask] = values
        image = nib.Nifti1Image(volume, self.affine)
        image.header.set_xyzt_units("mm")
        image.set_qform(self.affine, "mni")
        image.set_sform(self.affine, "mni")
        return image


def stack_maps(images: Sequence[nib.Nifti1Image], union: bool = False) -> tuple[Array, Grid]:
    """Return maps as rows, over the voxels where all of them have a value other than zero.

    With ``union``, over those where any has one. Maps on other grids than the commonest are
    interpolated onto that.
    """
    grids = [(image.shape, image.affine.round(3).tobytes()) for image in images]
    common = images[grids.index(Counter(grids).most_common(1)[0][0])]
    volumes = []
    for image in images:
        with reading(image.get_filename()):
            volume = np.nan_to_num(np.asarray(image.dataobj, dtype=np.float32), posinf=0, neginf=0)
        if not same_grid(image, common):
            points = grid_points(common.shape, common.affine)
            total, weight = (
                sample(nib.Nifti1Image(x, image.affine), points)
                for x in (volume, np.float32(volume != 0))
            )
            volume = np.where(weight > 0.5, total / weight.clip(0.5), 0)
        volumes.append(volume)
    mask = (np.any if union else np.all)([volume != 0 for volume in volumes], axis=0)
    if not mask.any():
        raise BadDataError("the maps have no voxel in common. Check each run's registration.")
    return np.array([volume[mask] for volume in volumes]), Grid(mask, common.affine)
