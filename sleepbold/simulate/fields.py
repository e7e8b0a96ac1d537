"""A simulated head in an uneven field: bent EPI, and the phases that measure the field."""

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.registration import grid_points, sample
from sleepbold.simulate.native import Head
from sleepbold.types import Array

# The sinuses and the ears: their places in the template (mm), their widths (mm) and their Hz.
_CAVITIES = (((0, 35, -28), 20, 150), ((-50, -22, -36), 18, -90), ((50, -22, -36), 18, -70))
_PIECES = 5  # that a voxel is cut into along the phase encoding


def field_in(head: Head, points: Array) -> Array:
    """Return the field (Hz) at points of the head."""
    places = head.to_template(points)
    hertz = 0.15 * places[..., 2] - 0.1 * places[..., 0]  # what the shim leaves
    for centre, width, peak in _CAVITIES:
        hertz += peak * np.exp(-0.5 * np.square((places - centre) / width).sum(axis=-1))
    return hertz


def unbent_epi(head: Head, points: Array) -> Array:
    """Return the brain at ``points`` as EPI shows it, lit by a coil."""
    template = template_at(2.0)
    t1 = np.asarray(template.dataobj)
    epi = ndimage.gaussian_filter(ndimage.binary_fill_holes(t1 > 0.15) * (1300 - 700 * t1), 0.5)
    light = np.exp(np.square(points / 110).sum(axis=-1) - points[..., 1] / 250)
    return light * sample(nib.Nifti1Image(epi, template.affine), head.to_template(points))


def bent_epi(
    head: Head,
    shape: tuple[int, ...],
    affine: Array,
    direction: str,
    readout: float,
    moved: Array | None = None,
) -> Array:
    """Return a volume whose signal the field has pushed along ``direction``, such as ``j-``.

    ``moved`` takes the points of the head at rest to where they lie now.
    """
    axis, sign = "ijk".index(direction[0]), -1 if direction.endswith("-") else 1
    at_rest = affine if moved is None else np.linalg.inv(moved) @ affine
    volume, voxels = np.zeros(shape), np.indices(shape)
    for piece in (np.arange(_PIECES) + 0.5) / _PIECES - 0.5:
        points = grid_points(shape, at_rest) + piece * at_rest[:3, axis]
        signal = unbent_epi(head, points) / _PIECES
        lands = voxels[axis] + piece + sign * readout * field_in(head, points)
        for neighbour in (np.floor(lands), np.floor(lands) + 1):
            where = list(voxels)
            where[axis] = neighbour.astype(int) % shape[axis]
            np.add.at(volume, tuple(where), signal * (1 - np.abs(lands - neighbour)))
    return volume


def gradient_echo(
    head: Head, shape: tuple[int, ...], affine: Array, echo: float, rng: np.random.Generator
) -> Array:
    """Return the complex, noisy image at the time ``echo`` (s), with a coil's own phase."""
    points = grid_points(shape, affine)
    phase = 2 * np.pi * echo * field_in(head, points) + 1 + points[..., 0] / 40
    noise = 12 * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
    return unbent_epi(head, points) * np.exp(1j * phase) + noise
