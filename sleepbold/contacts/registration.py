"""The rigid fit of a CT to a T1w, whatever their headers say of the head's place."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage
from scipy.spatial.transform import Rotation

from sleepbold.contacts.information import Information
from sleepbold.contacts.levels import Levels
from sleepbold.errors import BadDataError, warn
from sleepbold.fmri.registration import coarsened, sample
from sleepbold.preprocess.brightness import flattened, working_copy
from sleepbold.preprocess.matching import grown, translation
from sleepbold.types import Array

_TISSUE, _BRIGHTEST = 0.4, 1.6  # of the tissue around, in the T1w
_AROUND = 10.0  # mm of air around the T1w's tissue that count
_PAD = 12  # voxels around a bare brain, for the skull to lie in
_TURNS = 1500  # tried at first; one lies within some 15° of any
_BRAIN_WINDOW = 0.03  # of bone's brightness above soft tissue: some 40 Hounsfield units
# On CTs simulated from three real heads, right fits had a misfit of up to 0.9 mm, and another
# person's head 5 mm or more. A bare brain's outline shared over 0.4 nats with the right skull, and
# under 0.25 with a wrong one.
_DOUBTFUL, _FAILED = 1.2, 2.5
_LEAST_SHARED = {"head": 0.1, "brain": 0.03, "outline": 0.3}
_MIRROR_BETTER = 1.05


class _Stage(NamedTuple):
    blur: float  # FWHM in mm
    points: int
    bins: int
    starts: int
    shell: float  # mm around a bare brain that count


_STAGES = (_Stage(12, 2500, 10, 40, 24), _Stage(6, 12_000, 16, 5, 14), _Stage(2, 200_000, 32, 1, 8))


@dataclass(frozen=True)
class Fit:
    """Where the CT lies, and how well it fits there."""

    matrix: Array
    """From the T1w's millimetres to the CT's."""
    by: Literal["head", "brain", "outline"]
    """What was compared: the whole head; or, for a T1w without skull, the brain's inside if the
    CT shows it, and else its outline."""
    information: float
    """Mutual, in nats."""
    misfit: float | None
    """See `Information.misfit`. An outline has none, since its parts can slide along the skull."""


def register(
    ct: nib.Nifti1Image, levels: Levels, t1w: nib.Nifti1Image, brain: nib.Nifti1Image
) -> Fit:
    """Fit a CT to a T1w, whose ``brain`` is above zero. Refuse if no fit is good."""
    fixed, small = flattened(working_copy(t1w)), _shrunk(ct, levels)
    moving = _mapped(small, levels.air, levels.soft, levels.bone)
    if bare := _is_bare(fixed, brain):
        fixed = nib.Nifti1Image(
            np.pad(fixed.dataobj, _PAD), fixed.affine @ translation(np.full(3, -_PAD))
        )
    (tissue, middle), there = _head(fixed, _TISSUE), _head(moving, 0.25)[1]
    away = _signed_distance(tissue, voxel_sizes(fixed.affine), closed=bare)
    if bare:  # with no skull to compare, the CT's must lie at an even distance from the brain
        matches = [_by_outline(away, fixed.affine, moving, stage) for stage in _STAGES]
    else:
        matches = [_by_values(fixed, away <= _AROUND, moving, stage) for stage in _STAGES]

    turns = [np.eye(3), *Rotation.random(_TURNS, np.random.default_rng(0)).as_matrix()]
    upright, *turned = (from_matvec(turn, there - turn @ middle) for turn in turns)
    starts = [np.eye(4), upright, *_best(matches[0], turned, _STAGES[0].starts)]
    rough = [matches[0].refine(start) for start in starts]
    if bare:
        width = _BRAIN_WINDOW * (levels.bone - levels.soft)
        window = _mapped(small, levels.soft - width, levels.soft, levels.soft + width)
        inner = [_by_values(fixed, away < -3, window, stage) for stage in _STAGES[1:]]
        matrix = _finished(inner, _best(matches[1], rough, 10))
        fit = Fit(matrix, "brain", inner[1].gain(matrix), inner[1].misfit(matrix))
        if fit.information > _LEAST_SHARED["brain"] and (fit.misfit or 0) < _FAILED:
            return _judged(fit, inner, middle)
    matrix = _finished(matches[1:], rough)
    misfit = None if bare else matches[-1].misfit(matrix)
    fit = Fit(matrix, "outline" if bare else "head", matches[-1].gain(matrix), misfit)
    return _judged(fit, matches[1:], middle)


def _best(match: Information, matrices: list[Array], count: int) -> list[Array]:
    return sorted(matrices, key=match.gain, reverse=True)[:count]


def _finished(matches: list[Information], matrices: list[Array]) -> Array:
    """Take rough ``matrices`` through the stages after the first, and return the best."""
    for match, stage in zip(matches, _STAGES[1:], strict=True):
        matrices = [match.refine(start) for start in _best(match, matrices, stage.starts)]
    return matches[-1].refine(matrices[0])


def _judged(fit: Fit, matches: list[Information], middle: Array) -> Fit:
    mirrored = _finished(
        matches, [fit.matrix @ from_matvec(np.diag([-1.0, 1, 1]), [2 * middle[0], 0, 0])]
    )
    better = matches[-1].gain(mirrored) > _MIRROR_BETTER * max(
        fit.information, _LEAST_SHARED[fit.by]
    )
    if better and (fit.misfit is None or matches[-1].misfit(mirrored) < _DOUBTFUL):
        raise BadDataError(
            "the CT fits the T1w better as its mirror image, so one of their headers has left and "
            "right swapped. Convert both again from the scanner's files."
        )
    if fit.information < _LEAST_SHARED[fit.by] or (fit.misfit or 0) > _FAILED:
        how = f" (parts of the head are {fit.misfit:.1f} mm off)" if fit.misfit else ""
        remedy = "" if fit.by == "head" else " Give the T1w with its skull."
        raise BadDataError(
            f"the CT could not be registered to the T1w{how}. Check that both show the same "
            f"person's whole head, and that their voxel sizes are right.{remedy}"
        )
    if fit.by == "outline":
        warn(
            "The T1w has no skull, so the CT was fitted to the brain's outline, and all contacts "
            "may be some millimetres off. Give the T1w with its skull if you can."
        )
    elif (fit.misfit or 0) > _DOUBTFUL:
        warn(f"Parts of the CT lie {fit.misfit:.1f} mm off the T1w. Check the skull in the figure.")
    return fit


def _by_values(
    t1w: nib.Nifti1Image, counts: Array, ct: nib.Nifti1Image, stage: _Stage
) -> Information:
    values = np.asarray(coarsened(t1w, stage.blur).dataobj) / _BRIGHTEST
    return _match(values, counts, t1w.affine, ct, stage)


def _by_outline(away: Array, affine: Array, ct: nib.Nifti1Image, stage: _Stage) -> Information:
    values = (away / stage.shell + 0.5) / 1.5
    return _match(values, (values > 0) & (values < 1), affine, ct, stage)


def _match(
    values: Array, counts: Array, affine: Array, ct: nib.Nifti1Image, stage: _Stage
) -> Information:
    chosen = counts & (np.random.default_rng(0).random(counts.shape) < stage.points / counts.sum())
    points = apply_affine(affine, np.argwhere(chosen))
    return Information(points, values[chosen], coarsened(ct, stage.blur), stage.bins)


def _is_bare(t1w: nib.Nifti1Image, brain: nib.Nifti1Image) -> bool:
    near = grown(np.asarray(brain.dataobj) > 0, brain.affine, 6.0).astype(np.float32)
    tissue = apply_affine(t1w.affine, np.argwhere(np.asarray(t1w.dataobj) > _TISSUE))
    return bool(sample(nib.Nifti1Image(near, brain.affine), tissue, order=0).mean() > 0.9)


def _signed_distance(tissue: Array, sizes: Array, closed: bool) -> Array:
    """Return the mm to the tissue's surface, negative within; ``closed`` bridges its furrows."""
    if closed:
        tissue = ndimage.binary_fill_holes(ndimage.binary_closing(tissue, iterations=3))
    outside, inside = (ndimage.distance_transform_edt(mask, sizes) for mask in (~tissue, tissue))
    return ndimage.gaussian_filter(outside - inside, 0.7)


def _shrunk(ct: nib.Nifti1Image, levels: Levels) -> nib.Nifti1Image:
    """Return the CT in voxels of about 1.5 mm or more, with metal no brighter than bone."""
    steps = np.ceil(1.4 / voxel_sizes(ct.affine) - 0.1).astype(int).clip(1)
    data = np.asarray(ct.dataobj, dtype=np.float32).clip(levels.air, levels.bone)
    for axis, step in enumerate(steps):
        data = np.moveaxis(data, axis, 0)
        whole = len(data) // step * step
        data = np.moveaxis(sum(data[first:whole:step] for first in range(step)) / step, 0, axis)
    grid = ct.affine @ from_matvec(np.diag(steps * 1.0), (steps - 1) / 2)
    return nib.Nifti1Image(data, grid)


def _mapped(image: nib.Nifti1Image, low: float, middle: float, high: float) -> nib.Nifti1Image:
    values = np.interp(image.dataobj, (low, middle, high), (0, 0.5, 1))
    return nib.Nifti1Image(values.astype(np.float32), image.affine)


def _head(image: nib.Nifti1Image, level: float) -> tuple[Array, Array]:
    """Mark what lies above ``level``; return that, and the middle (mm) of its thickest part."""
    tissue, sizes = np.asarray(image.dataobj) > level, voxel_sizes(image.affine)
    solid = ndimage.gaussian_filter(np.float32(tissue[::2, ::2, ::2]), 2 / sizes) > 0.3
    depth = ndimage.distance_transform_edt(np.pad(ndimage.binary_fill_holes(solid), 1), 2 * sizes)
    middle = 2 * (np.argwhere(depth >= 0.7 * depth.max()).mean(axis=0) - 1)
    return tissue, apply_affine(image.affine, middle)
