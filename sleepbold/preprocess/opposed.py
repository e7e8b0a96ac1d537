"""The field from EPIs that it bends in different directions (after Andersson et al. 2003).

It is the smooth field under which they come out most alike, each moved back and with its
brightness restored.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.errors import BadDataError
from sleepbold.fmri.registration import grid_points
from sleepbold.preprocess.brightness import brain_mask, flattened
from sleepbold.preprocess.distortion import Distortion, Field
from sleepbold.preprocess.matching import Masked, Match, grown
from sleepbold.preprocess.splines import Spline, linear_with_slopes
from sleepbold.types import Array

# mm: the images' smoothing (standard deviation), the grid's spacing, and the knots'
_LEVELS = ((8.0, 6.0, 40.0), (5.0, 6.0, 24.0), (3.0, 4.0, 16.0), (2.0, 3.0, 12.0), (1.0, 3.0, 8.0))
_STIFFNESS = 0.015  # at which the field of a real pair has the size of its phase difference's
_UNLIKE_STIFFNESS = 0.2  # or the field would explain the contrast of spin against gradient echo
_STEPS = 30
_REACH = 20.0  # mm around the brain, which the others may be bent into


@dataclass
class _Epi:
    """A volume in the place where the first one's head lies."""

    data: Array
    affine: Array
    per_hertz: Array

    def corrected(self, hertz: nib.Nifti1Image) -> nib.Nifti1Image:
        return Distortion(hertz, self.per_hertz).corrected(nib.Nifti1Image(self.data, self.affine))


def field_from_opposed(
    volumes: Sequence[tuple[nib.Nifti1Image, Array]], alike: bool = True
) -> Field:
    """Return the field in the first of ``volumes``, each given with its move (mm) per Hz.

    Unless they are ``alike`` in contrast, only a coarser field can be told.
    """
    epis = [_Epi(np.asarray(x.dataobj, "f4").clip(0), x.affine, move) for x, move in volumes]
    first = nib.Nifti1Image(epis[0].data, epis[0].affine)
    flat = flattened(first)
    brain = brain_mask(flat)
    near = nib.Nifti1Image(grown(brain, first.affine, _REACH).astype("f4"), first.affine)
    # Differences count against the brightness around them, or the coil's bias would weigh in.
    light = nib.Nifti1Image(Masked(first, brain).blurred(15.0), first.affine)
    for epi in epis[1:]:
        own = brain_mask(flattened(nib.Nifti1Image(epi.data, epi.affine)))
        epi.data = epi.data * (np.median(epis[0].data[brain]) / np.median(epi.data[own]))
    hertz = nib.Nifti1Image(np.zeros(first.shape, "f4"), first.affine)
    stiffness = _STIFFNESS if alike else _UNLIKE_STIFFNESS
    for level in _LEVELS:
        hertz = _improved(hertz, epis, near, light, stiffness, *level)
        if level != _LEVELS[-1]:
            fixed = Masked(epis[0].corrected(hertz), grown(brain, first.affine, 6.0))
            for epi in epis[1:]:
                _follow_head(epi, fixed, hertz, max(4.0, level[0]))
    points = grid_points(first.shape, first.affine)
    head = np.mean([_at(epi.corrected(hertz), points) for epi in epis], axis=0)
    return Field(hertz, nib.Nifti1Image(head, first.affine))


def _at(image: nib.Nifti1Image, points: Array) -> Array:
    data, inverse = np.ascontiguousarray(image.dataobj, "f4"), np.linalg.inv(image.affine)
    return linear_with_slopes(data, inverse, points.reshape(-1, 3))[0].reshape(points.shape[:-1])


def _follow_head(epi: _Epi, fixed: Masked, hertz: nib.Nifti1Image, detail: float) -> None:
    """Take out the head's movement since the first volume."""
    match = Match(fixed, Masked.whole(epi.corrected(hertz)), detail, 1)
    back = np.linalg.inv(match.refine(np.eye(4), "rigid"))
    epi.affine, epi.per_hertz = back @ epi.affine, back[:3, :3] @ epi.per_hertz


def _improved(
    hertz: nib.Nifti1Image,
    epis: Sequence[_Epi],
    near: nib.Nifti1Image,
    light: nib.Nifti1Image,
    stiffness: float,
    smoothing: float,
    spacing: float,
    knots: float,
) -> nib.Nifti1Image:
    steps = spacing / nib.affines.voxel_sizes(near.affine)
    shape = tuple(np.ceil((np.array(near.shape) - 1) / steps).astype(int) + 1)
    grid = near.affine @ np.diag([*steps, 1])
    places = grid_points(shape, grid)
    inside = _at(near, places) > 0.5
    for epi in epis:
        voxels = nib.affines.apply_affine(np.linalg.inv(epi.affine), places)
        inside &= ((voxels > -0.5) & (voxels < np.array(epi.data.shape) - 0.5)).all(axis=-1)
    if inside.sum() * spacing**3 < 1e5:
        raise BadDataError("its volumes do not show the same part of the head.")
    points, weight = places[inside], 1 / _at(light, places)[inside].clip(1e-6)
    # The field is fitted as the largest move that it gives, in mm.
    scale = max(float(np.linalg.norm(epi.per_hertz)) for epi in epis)
    moves = [epi.per_hertz / scale for epi in epis]
    along = np.array([np.linalg.solve(grid[:3, :3], move) for move in moves], dtype="f4")
    blurred = [
        ndimage.gaussian_filter(epi.data, smoothing / nib.affines.voxel_sizes(epi.affine))
        for epi in epis
    ]
    blurred = [np.ascontiguousarray(data) for data in blurred]

    def cost(fields: Array) -> tuple[float, Array]:
        shift = fields[0][inside]
        rises = np.array([_rise(fields[0], axis)[inside] for axis in range(3)])
        stretches = 1 + along @ rises
        values, slopes = np.empty((2, *stretches.shape), dtype=np.float32)
        for n, (epi, data, move) in enumerate(zip(epis, blurred, moves, strict=True)):
            inverse = np.linalg.inv(epi.affine)
            value, slope = linear_with_slopes(data, inverse, points + shift[:, None] * move)
            values[n], slopes[n] = value * weight, slope @ move * weight
        errors = values * stretches
        errors -= errors.mean(axis=0)
        pull = 2 * errors / errors.size
        total, part = np.zeros_like(fields), np.zeros_like(fields[0])
        total[0][inside] = (pull * slopes * stretches).sum(axis=0)
        for axis, own in enumerate(along.T @ (pull * values)):
            part[inside] = own
            total[0] -= _rise(part, axis)  # the transpose of a central difference is its negative
        return float(np.square(errors).mean(dtype=float)), total

    start = scale * _at(hertz, places)[None]
    (found,) = Spline(shape, grid, knots).fit(cost, start, stiffness, _STEPS)
    return nib.Nifti1Image(found / np.float32(scale), grid)


def _rise(values: Array, axis: int) -> Array:
    """Return the central difference. EPI folds over at its edges, and so does this."""
    return (np.roll(values, -1, axis) - np.roll(values, 1, axis)) / 2
