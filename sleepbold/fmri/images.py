"""Reading images, and going between images and vectors of voxels."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from sleepbold.errors import BadDataError
from sleepbold.files import require_file
from sleepbold.types import Array


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn the errors of a damaged image into one that says so."""
    try:
        yield
    except (OSError, EOFError, ValueError, zlib.error, nib.filebasedimages.ImageFileError) as error:
        raise BadDataError(f"{path} cannot be read as NIfTI ({error}). Copy it again.") from error


def load_image(path: Path, dimensions: int) -> nib.Nifti1Image:
    """Open an image without reading its voxels."""
    require_file(path)
    with reading(path):
        image = nib.load(path, keep_file_open=True)
    if len(image.shape) != dimensions:
        raise BadDataError(
            f"{path} has the shape {image.shape}, where {dimensions} dimensions are expected. "
            "Check that it is the right file."
        )
    return image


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

    def image(self, values: Array) -> nib.Nifti1Image:
        """Return one value per voxel as an image in template space, zero outside the mask."""
        volume = np.zeros(self.mask.shape, dtype=np.float32)
        volume[self.mask] = values
        image = nib.Nifti1Image(volume, self.affine)
        image.header.set_xyzt_units("mm")
        image.set_qform(self.affine, "mni")
        image.set_sform(self.affine, "mni")
        return image


def stack_maps(images: Sequence[nib.Nifti1Image]) -> tuple[Array, Grid]:
    """Return maps as rows, over the voxels where all of them have a value other than zero."""
    for image in images:
        if not same_grid(image, images[0]):
            raise BadDataError(
                f"{image.get_filename()} and {images[0].get_filename()} lie on different grids. "
                "Preprocess all runs with one --output-spaces, resolution included."
            )
    volumes = []
    for image in images:
        with reading(image.get_filename()):
            volumes.append(np.asarray(image.dataobj, dtype=np.float32))
    mask = np.all([np.isfinite(volume) & (volume != 0) for volume in volumes], axis=0)
    if not mask.any():
        raise BadDataError("the maps have no voxel in common. Check each run's registration.")
    return np.array([volume[mask] for volume in volumes]), Grid(mask, images[0].affine)
