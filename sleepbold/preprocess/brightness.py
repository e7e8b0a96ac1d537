"""Evening out the brightness that a coil gives a head, and finding the brain in an EPI."""

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.errors import BadDataError
from sleepbold.fmri.images import reading
from sleepbold.fmri.registration import coarsened, grid_points, sample
from sleepbold.types import Array

VOXEL = 2.0
"""mm, of the grid that registration works on."""
_BIAS_SD, _FINE_BIAS_SD = 15.0, 11.0  # mm; the finer follows a 32-channel coil near its loops


def working_copy(image: nib.Nifti1Image) -> nib.Nifti1Image:
    """Return a volume with no voxels much finer than `VOXEL`, and nothing below zero."""
    with reading(image.get_filename()):
        plain = nib.as_closest_canonical(coarsened(image, VOXEL))
    sizes = nib.affines.voxel_sizes(plain.affine)
    steps = np.where(sizes < 0.9 * VOXEL, VOXEL / sizes, 1)
    shape = tuple(((np.array(plain.shape) - 1) / steps).astype(int) + 1)
    affine, data = plain.affine @ np.diag([*steps, 1]), np.asarray(plain.dataobj)
    if steps.max() > 1:
        data = sample(plain, grid_points(shape, affine))
    if not np.ptp(data.clip(0)):
        raise BadDataError("the image is blank. Convert it again.")
    return nib.Nifti1Image(data.clip(0), affine)


def _level(data: Array, share: float) -> float:
    """Return ``share`` of the median of what lies above it, whatever the background."""
    level = data.mean()
    for _ in range(10):
        level = share * np.median(data[data >= level])
    return float(level)


def flattened(image: nib.Nifti1Image) -> nib.Nifti1Image:
    """Divide a volume by the smooth brightness of its tissue, which thus comes to about 1."""
    data = np.asarray(image.dataobj, dtype=np.float32)
    sd = _BIAS_SD / nib.affines.voxel_sizes(image.affine)
    usual = _level(data, 0.3) / 0.3
    flat = data / usual
    for _ in range(3):  # each round finds more of the tissue that lay in the dark
        tissue = (flat > 0.45).astype(np.float32)
        total, weight = (ndimage.gaussian_filter(x, sd) for x in (data * tissue, tissue))
        flat = data * (weight + 1e-3) / (total + 1e-3 * usual)
    return nib.Nifti1Image(flat.clip(0, 3), image.affine)


def evened_like(image: nib.Nifti1Image, model: nib.Nifti1Image) -> nib.Nifti1Image:
    """Give a T1w the smooth brightness of ``model``, a template's brain on the same grid."""
    data, expected = (np.asarray(x.dataobj, dtype=np.float32) for x in (image, model))
    tissue = (expected > 0.5) & (data > 0)
    if not tissue.any():
        raise BadDataError("no brain was found in it. Check that it is a T1w of the whole head.")
    excess = np.log(np.where(tissue, data, 1) / np.where(tissue, expected, 1))
    sd = _FINE_BIAS_SD / nib.affines.voxel_sizes(image.affine)
    weight = ndimage.gaussian_filter(tissue.astype(np.float32), sd) + 1e-3
    bias = np.full_like(data, np.median(excess[tissue]))
    for limit in (1.0, 0.5, 0.3, 0.3, 0.3):  # fluid and fat, in the place of tissue, are no bias
        bias += ndimage.gaussian_filter((excess - bias).clip(-limit, limit) * tissue, sd) / weight
    return nib.Nifti1Image((data / np.exp(bias)).clip(0, 1.3), image.affine)


def brain_mask(flat: nib.Nifti1Image) -> Array:
    """Mark the brain in a `flattened` EPI or field map's magnitude: its one thick, bright body."""
    sizes = nib.affines.voxel_sizes(flat.affine)
    bright = np.pad(np.asarray(flat.dataobj) > 0.5, 4, "edge")
    core = ndimage.distance_transform_edt(bright, sizes) > 6  # the scalp is thinner
    labels, count = ndimage.label(core)
    if not count or bright.all():
        raise BadDataError("the volumes show no brain. Check that this is the magnitude image.")
    core = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    mask = bright & (ndimage.distance_transform_edt(~core, sizes) <= 8)
    return ndimage.binary_fill_holes(mask[4:-4, 4:-4, 4:-4])
