"""Series of volumes, read, resampled and written one volume at a time."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import nibabel as nib
import numba
import numpy as np
from scipy import ndimage

from sleepbold.errors import BadDataError
from sleepbold.files import require_file
from sleepbold.fmri.images import load_image, reading
from sleepbold.types import Array

_PADDING = 3  # voxels
_MOST_VOLUMES = 9  # the head moves during more


def read_volumes(image: nib.Nifti1Image) -> Iterator[Array]:
    """Yield each volume in 32 bits, with zero for what is no number."""
    for index in range(image.shape[3]):
        with reading(image.get_filename()):
            volume = np.asarray(image.dataobj[..., index], dtype=np.float32)
        yield np.nan_to_num(volume, posinf=0, neginf=0)


def open_volumes(path: Path) -> nib.Nifti1Image:
    """Open an image of one volume or several."""
    require_file(path)
    with reading(path):
        dimensions = nib.load(path).ndim
    image = load_image(path, 4 if dimensions > 3 else 3)
    if min(image.shape[:3]) < 5:
        raise BadDataError(f"{path} has the shape {image.shape}, too small to show a head.")
    if not (image.header["sform_code"] or image.header["qform_code"]):
        raise BadDataError(f"{path} has no orientation in its header. Convert the DICOMs again.")
    return image


def read_volume(path: Path, several: bool = False) -> nib.Nifti1Image:
    """Read an image's one volume or, if it may have ``several``, the median of its first."""
    image = open_volumes(path)
    if image.ndim == 3:
        with reading(path):
            data = np.nan_to_num(image.get_fdata(dtype="f4"), posinf=0, neginf=0)
    elif several or image.shape[3] == 1:
        data = np.median(list(itertools.islice(read_volumes(image), _MOST_VOLUMES)), axis=0)
    else:
        raise BadDataError(f"{path} has {image.shape[3]} volumes, where one is expected.")
    if not np.ptp(data):
        raise BadDataError(f"{path} is blank. Convert it again.")
    return nib.Nifti1Image(data, image.affine)


def write_volumes(
    path: Path,
    volumes: Iterable[Array],
    shape: tuple[int, ...],
    affine: Array,
    tr: float,
    step: float | None = None,
) -> None:
    """Write NIfTI in 32 bits, or in template space as 16-bit multiples of ``step``."""
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_dtype("i2" if step else "f4")
    header.set_qform(affine, "mni" if step else "scanner")
    header.set_sform(affine, "mni" if step else "scanner")
    header.set_zooms((*nib.affines.voxel_sizes(affine), tr))
    header.set_xyzt_units("mm", "sec")
    header.set_slope_inter(step or 1, 0)
    header.set_data_offset(352)
    with nib.openers.Opener(path, "wb") as file:
        header.write_to(file)
        for volume in volumes:
            stored = np.rint(volume / step).clip(-32767, 32767) if step else volume
            file.write(stored.astype(header.get_data_dtype()).tobytes("F"))


def interpolate(volume: Array, matrix: Array, points: Array) -> Array:
    """Return the cubic spline of ``volume`` at the voxels ``matrix`` takes ``points`` to.

    Outside the volume, the nearest edge counts.
    """
    spline = ndimage.spline_filter(np.pad(volume, _PADDING, "edge"), output=np.float32)
    return _cubic(np.ascontiguousarray(spline), matrix, points)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _cubic(spline: Array, matrix: Array, points: Array) -> Array:
    """Do what `ndimage.map_coordinates` does, in a tenth of its time."""
    values = np.empty(len(points), dtype=np.float32)
    weights, first = np.empty((3, 4), dtype=np.float32), np.empty(3, dtype=np.int64)
    for n in range(len(points)):
        for axis in range(3):
            at = matrix[axis, 3] + _PADDING
            for other in range(3):
                at += matrix[axis, other] * points[n, other]
            at = min(max(at, _PADDING), spline.shape[axis] - _PADDING - 1)
            first[axis] = int(at) - 1
            t = at - int(at)
            weights[axis, 0], weights[axis, 3] = (1 - t) ** 3 / 6, t**3 / 6
            weights[axis, 1] = 2 / 3 - t * t * (1 - t / 2)
            weights[axis, 2] = 1 - weights[axis, 0] - weights[axis, 1] - weights[axis, 3]
        total = np.float32(0)
        for i in range(4):
            for j in range(4):
                line = np.float32(0)
                for k in range(4):
                    line += weights[2, k] * spline[first[0] + i, first[1] + j, first[2] + k]
                total += weights[0, i] * weights[1, j] * line
        values[n] = total
    return values
