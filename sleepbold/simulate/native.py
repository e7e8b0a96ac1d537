"""Simulated images as a scanner stores them: in a person's own space, moving, slice by slice."""

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import interpolate, ndimage
from scipy.spatial.transform import Rotation

from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.nuisance.confounds import MOTION
from sleepbold.fmri.registration import grid_points, sample
from sleepbold.simulate.bold import Bold
from sleepbold.types import Array

_UNSTEADY = (1.25, 1.08)  # how much brighter the first volumes are


def _grid(voxel: float) -> tuple[tuple[int, ...], Array]:
    """Return a field of view that is tilted, and stored from right to left."""
    shape = tuple(round(size / voxel) for size in (184, 216, 184))
    axes = Rotation.from_euler("x", 12, degrees=True).as_matrix() * [-voxel, voxel, voxel]
    return shape, nib.affines.from_matvec(axes, [0, -15, 5] - axes @ (np.array(shape) - 1) / 2)


class Head:
    """A person's shape: the template shrunk, turned, shifted and bent."""

    def __init__(self, rng: np.random.Generator) -> None:
        turn = Rotation.from_rotvec(rng.normal(0, 0.08, 3)).as_matrix()
        self.matrix = nib.affines.from_matvec(
            turn / rng.uniform(0.88, 0.98, 3), rng.normal(0, 4, 3)
        )
        self.waves, self.phases = rng.normal(0, 1 / 50, (3, 3)), rng.uniform(0, 7, 3)

    def to_template(self, points: Array) -> Array:
        """Return where points of the head lie in the template."""
        points = nib.affines.apply_affine(self.matrix, points)
        return points + 2.5 * np.sin(points @ self.waves + self.phases)

    def t1w(self, rng: np.random.Generator) -> nib.Nifti1Image:
        """Return the brain, noisy and unevenly lit, within a dark skull and a bright scalp."""
        shape, affine = _grid(2.0)
        points = grid_points(shape, affine)
        brain = sample(template_at(2.0), self.to_template(points))
        away = 2 * ndimage.distance_transform_edt(~ndimage.binary_fill_holes(brain > 0.15))
        head = (brain + 0.9 * ((away > 7) & (away < 13))) * (1 + points[..., 1] / 600)
        return _stored(800 * np.abs(head + rng.normal(0, 0.015, shape)), affine)


def _stored(data: Array, affine: Array) -> nib.Nifti1Image:
    image = nib.Nifti1Image(np.rint(data).astype(np.int16), affine)
    image.set_qform(affine, "scanner")
    image.header.set_xyzt_units("mm", "sec")
    return image


def acquire(
    bold: Bold, head: Head, tr: float, reference: float, rng: np.random.Generator
) -> tuple[nib.Nifti1Image, pd.DataFrame, Array]:
    """Return the raw run of ``bold``, whose volumes stand for the time ``reference``.

    Also returns its true motion, about the scanner's origin, and its interleaved slices' times.
    """
    aligned = np.asarray(bold.image.dataobj, dtype=np.float32)
    shape, affine = _grid(float(bold.image.header.get_zooms()[0]))
    points, motion = grid_points(shape, affine), bold.confounds[list(MOTION)]
    data = np.empty((*shape, aligned.shape[3]), dtype=np.float32)
    for index, row in enumerate(motion.to_numpy()):
        at_rest = (points - row[:3]) @ Rotation.from_euler("xyz", row[3:]).as_matrix()
        volume = nib.Nifti1Image(aligned[..., index], bold.image.affine)
        data[..., index] = sample(volume, head.to_template(at_rest))
    order = np.r_[0 : shape[2] : 2, 1 : shape[2] : 2]
    times = np.linspace(0, 2 * reference, shape[2])[np.argsort(order)].round(4)
    starts = tr * np.arange(data.shape[3])
    for level, time in enumerate(times):
        spline = interpolate.CubicSpline(starts + reference, data[:, :, level], axis=-1)
        data[:, :, level] = spline((starts + time).clip(reference, starts[-1] + reference))
    data[..., : len(_UNSTEADY)] *= _UNSTEADY
    image = _stored(np.abs(data + 4 * rng.standard_normal(data.shape, np.float32)), affine)
    image.header.set_zooms((*image.header.get_zooms()[:3], tr))
    return image, motion, times
