"""A person's T1w, and where the template's points lie in it."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.registration import Warp, grid_points, sample
from sleepbold.preprocess.brightness import VOXEL, evened_like, flattened, working_copy
from sleepbold.preprocess.matching import TURNS, Masked, Match, placements, resampled, translation
from sleepbold.types import Array

USUAL_SIZE = 0.92
"""Of an adult's brain, in each direction, against the template's."""
_BRIGHTEST = 1.6  # of the tissue around; fat is brighter, and would outweigh the brain
# mm from the middle of all tissue, which a long neck draws down and a face forward
_PLACES = (range(-10, 11, 10), range(-40, 21, 10), range(-20, 101, 10))
_WIDER_PLACES = (range(-30, 31, 15), range(-45, 31, 15), range(-15, 91, 15))
_FOUND = 0.5  # four real T1w gain 0.56 or more in the right place, and 0.35 or less in others
_LEVELS = ((6.0, 30.0), (4.0, 16.0), (2.0, 10.0))  # mm: the detail, and the knots' spacing
_STIFFNESS = 2.0  # the least at which the warps of three real heads did not fold


@dataclass(frozen=True)
class Anatomy:
    """A T1w, registered to the template."""

    brain: nib.Nifti1Image
    """In the person's own space, without the skull."""
    warp: Warp
    normalised: nib.Nifti1Image
    """The whole head in the template's space."""
    score: float
    """Its correlation with the template, within the brain."""

    def save(self, path: Path) -> None:
        """Write an ``.npz`` file."""
        np.savez(
            path,
            brain=self.brain.dataobj,
            affine=self.brain.affine,
            normalised=self.normalised.dataobj,
            score=self.score,
            **vars(self.warp),
        )

    @classmethod
    def load(cls, path: Path) -> "Anatomy":
        """Read what `save` wrote."""
        with np.load(path) as saved:
            return cls(
                nib.Nifti1Image(saved["brain"], saved["affine"]),
                Warp(saved["shifts"], saved["grid"], saved["after"]),
                nib.Nifti1Image(saved["normalised"], saved["grid"]),
                float(saved["score"]),
            )


def template_mask(voxel: float) -> Array:
    """Mark the brain in `template_at`."""
    return ndimage.binary_fill_holes(np.asarray(template_at(voxel).dataobj) > 0.15)


def normalise_t1w(t1w: nib.Nifti1Image, folder: Path | None = None) -> Anatomy:
    """Register a T1w, with or without its skull, neck and bias, to the template.

    ``folder`` is not used.
    """
    template, inside = template_at(VOXEL), template_mask(VOXEL)
    # The dark around the template's brain stands for the skull.
    fixed = Masked(template, ndimage.binary_dilation(inside, iterations=2))
    plain = working_copy(t1w)
    start = _find_brain(fixed, plain)
    head = evened_like(plain, resampled(template, plain, np.linalg.inv(start)))
    start = Match(fixed, Masked.whole(head), 4.0, 1).refine(start, "affine")
    matches = [Match(fixed, Masked.whole(head), detail, 1) for detail, _ in _LEVELS]
    for stiffness in _STIFFNESS * 2.0 ** np.arange(4):
        warp = Warp.linear(start)
        for match, (_, spacing) in zip(matches, _LEVELS, strict=True):
            warp = match.bend(warp, spacing, stiffness)
        if warp.volume_change()[inside].min() > 0.05:
            break
    points = warp(grid_points(template.shape, template.affine))
    normalised = evened_like(nib.Nifti1Image(sample(head, points), template.affine), template)
    # The brain on a grid of its own, which is the template's turned and shifted but not scaled.
    left, _, right = np.linalg.svd(start[:3, :3])
    grid = nib.affines.from_matvec(left @ right, start[:3, 3]) @ template.affine
    grid = grid @ translation(np.full(3, -4))
    own = grid_points(tuple(np.add(template.shape, 8)), grid)
    within = sample(nib.Nifti1Image(inside.astype("f4"), template.affine), warp.back(own)) > 0.5
    return Anatomy(
        nib.Nifti1Image(sample(head, own) * within, grid),
        warp,
        normalised,
        _correlation(normalised.dataobj[inside], template.dataobj[inside]),
    )


def _find_brain(fixed: Masked, head: nib.Nifti1Image) -> Array:
    """Return the affine from the template to a head, wherever in the image its brain lies."""
    flat = np.asarray(flattened(head).dataobj).clip(0, _BRIGHTEST)
    moving = Masked.whole(nib.Nifti1Image(flat, head.affine))
    middle = nib.affines.apply_affine(head.affine, np.argwhere(flat > 0.5).mean(axis=0))
    coarse = Match(fixed, moving, 8.0, 1)
    places = middle + np.array(list(itertools.product(*_PLACES)))
    starts = coarse.best(placements(coarse.centre, places, USUAL_SIZE), 20)
    (start,) = coarse.best((coarse.refine(start, "sized") for start in starts), 1)
    if coarse.gain(start) < _FOUND:
        places = middle + np.array(list(itertools.product(*_WIDER_PLACES)))
        starts = coarse.best(placements(coarse.centre, places, USUAL_SIZE, TURNS), 40)
        (start,) = coarse.best([start, *(coarse.refine(other, "sized") for other in starts)], 1)
    return Match(fixed, moving, 4.0, 1).refine(start, "affine")


def _correlation(first: Array, second: Array) -> float:
    return round(float(np.corrcoef(first, second)[0, 1]), 3) if np.ptp(first) > 0 else 0.0
