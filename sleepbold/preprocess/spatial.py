"""Where the template's points lie in a person's EPI, and how well they fit there."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.errors import warn
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.registration import Warp, grid_points, sample
from sleepbold.preprocess.anatomy import USUAL_SIZE, Anatomy, normalise_t1w, template_mask
from sleepbold.preprocess.brightness import VOXEL, brain_mask, flattened, working_copy
from sleepbold.preprocess.matching import TURNS, Masked, Match, placements
from sleepbold.types import Array

__all__ = ["VOXEL", "Anatomy", "normalise_t1w", "template_mask"]  # they lie here for callers too

# The limits lie between what ten real series reach, and what they reach when turned over,
# mirrored, or given another person's T1w.
GOOD_OVERLAP, GOOD_LIKENESS = 0.88, 0.35
GOOD_OFFSET, GOOD_DIRECT_OFFSET = 2.0, 3.0  # mm; no brain has just the template's shape
_CLEARLY = 1.1  # a brain is 1.3 to 1.45 times as like itself as its mirror image; others, 1.05
_RIM = 4.1  # mm of each brain that do not count: EPI is bright there where a T1w is dark
# mm from the middle of the EPI's brain to that of the whole one, of which it may be a slab
_PLACES = (range(-10, 11, 10), range(-20, 21, 10), range(-40, 41, 10))
_GREY_BRIGHTEST = ((0.25, 0.6, 0.9), (0.8, 1.0, 0.8))  # fluid, grey and white, in a T1w and in EPI
_LEVELS = ((6.0, 40.0), (4.0, 24.0))  # mm, with no T1w: the detail, and the knots' spacing
_STIFFNESS = 8.0  # the closest to the way through the T1w, in four real series


@dataclass(frozen=True, order=True)
class Fit:
    """How well an EPI's brain lies on the T1w's or, with none, on the template's."""

    overlap: float
    """Dice with the template's brain, within the field of view."""
    likeness: float
    """The size of their local correlation inside the brain."""
    offset: float = 0.0
    """How far (mm) twelve parts of the brain would each move to fit best; the median."""
    mirrored: float | None = None
    """The likeness that is reached with left and right swapped, where that was tried."""
    direct: bool = False
    """Whether it is the template's brain."""

    @property
    def swapped(self) -> bool:
        """Whether the T1w's folds are found on the EPI's other side."""
        return self.mirrored is not None and self.mirrored > max(
            _CLEARLY * self.likeness, GOOD_LIKENESS
        )

    @property
    def recognised(self) -> bool:
        """Whether the T1w's own folds are found, which no other brain and no mirror image has."""
        return self.mirrored is not None and self.likeness > _CLEARLY * self.mirrored

    @property
    def strangers(self) -> bool:
        """Whether the two seem to be different brains."""
        undecided = self.mirrored is not None and not (self.recognised or self.swapped)
        return undecided and self.offset > 0.75 * GOOD_OFFSET

    @property
    def doubts(self) -> int:
        """How many of the three figures are poor."""
        apart = self.offset > (GOOD_DIRECT_OFFSET if self.direct else GOOD_OFFSET)
        # Faint contrast alone is no doubt, where the person's own folds are found in place.
        unlike = self.likeness < GOOD_LIKENESS and (apart or not self.recognised)
        return (self.overlap < GOOD_OVERLAP) + unlike + apart

    def __str__(self) -> str:
        return (
            f"overlap {self.overlap:.2f}, likeness {self.likeness:.2f}, offset {self.offset:.1f} mm"
        )


def epi_brain(reference: nib.Nifti1Image, folder: Path | None = None) -> nib.Nifti1Image:
    """Return an EPI volume without its bias, and zero outside the brain.

    ``folder`` is not used.
    """
    flat = flattened(working_copy(reference))
    return nib.Nifti1Image(np.where(brain_mask(flat), flat.dataobj.clip(0.05), 0), flat.affine)


def middle_of(image: nib.Nifti1Image) -> Array:
    """Return the centre (mm) of what is not zero."""
    return nib.affines.apply_affine(image.affine, np.argwhere(image.dataobj).mean(axis=0))


def locate_template(brain: nib.Nifti1Image, anatomy: Anatomy | None) -> tuple[Warp, Fit]:
    """Return the warp from the template to an `epi_brain`, and how well it fits.

    A T1w that shows another brain is left out, with a note.
    """
    return unless_strangers(brain, *locate_through(brain, anatomy))


def unless_strangers(brain: nib.Nifti1Image, warp: Warp, fit: Fit) -> tuple[Warp, Fit]:
    """Return a fit through the T1w, or a direct one if that T1w is not of this brain."""
    if not fit.strangers:
        return warp, fit
    direct_warp, direct = _locate_directly(brain)
    if direct.doubts or direct.likeness < fit.likeness:
        return warp, fit
    warn(
        f"The T1w does not show the BOLD's folds (likeness {fit.likeness:.2f}, and "
        f"{fit.mirrored:.2f} when mirrored), so the BOLD is registered to the template directly. "
        "Check that both are of one person."
    )
    return direct_warp, direct


def locate_through(brain: nib.Nifti1Image, anatomy: Anatomy | None) -> tuple[Warp, Fit]:
    """Do as `locate_template`, but through the T1w whatever it shows."""
    if anatomy is None:
        return _locate_directly(brain)
    matrix, match = _onto_t1w(brain, anatomy.brain)
    # Swapped about the template's midline, which is where the search for the mirror image starts.
    middle = anatomy.warp.after
    swap = middle @ np.diag([-1.0, 1, 1, 1]) @ np.linalg.inv(middle)
    left, _, right = np.linalg.svd(swap[:3, :3])
    swap[:3, 3] += (swap[:3, :3] - left @ right) @ match.centre
    swap[:3, :3] = left @ right
    mirrored = match.likeness(match.refine(matrix @ swap, "rigid"))
    warp = anatomy.warp.then(matrix)
    return warp, Fit(_overlap(brain, warp), *_interior(match, matrix), round(mirrored, 3))


def judge(brain: nib.Nifti1Image, anatomy: Anatomy, matrix: Array) -> Fit:
    """Score any rigid ``matrix`` from the T1w's points to those of an `epi_brain`."""
    moving = Masked.interior(brain, _RIM)
    matches = (Match(fixed, moving, VOXEL, sign) for fixed, sign in _contrasts(anatomy.brain))
    match = max(matches, key=lambda match: match.gain(matrix))
    return Fit(_overlap(brain, anatomy.warp.then(matrix)), *_interior(match, matrix))


def _contrasts(t1w: nib.Nifti1Image) -> list[tuple[Masked, int]]:
    """Return a T1w's interior in each way that EPI may show it, with the sign of the likeness.

    Fluid is brightest as a rule. As the TR shortens it darkens, first below grey matter, and at
    last below white.
    """
    plain = Masked.interior(t1w, _RIM)
    grey = np.interp(t1w.dataobj, *_GREY_BRIGHTEST).astype(np.float32)
    return [(plain, -1), (Masked(nib.Nifti1Image(grey, t1w.affine), plain.mask), 1), (plain, 1)]


def _as_epi(t1w: nib.Nifti1Image) -> Masked:
    """Return a T1w's bare brain as EPI shows it, fluid brightest, with the dark around it."""
    data = np.asarray(t1w.dataobj)
    inside = ndimage.binary_fill_holes(data > 0.15)
    image = nib.Nifti1Image(inside * (1.8 - data), t1w.affine)
    return Masked(image, ndimage.binary_dilation(inside, iterations=4))


def _roughly(outline: Match, brain: nib.Nifti1Image, size: float) -> Array:
    """Find the brain by its outline, whatever its header says of its place."""
    places = middle_of(brain) + np.array(list(itertools.product(*_PLACES)))
    starts = outline.best(placements(outline.centre, places, size), 8)
    starts += outline.best(placements(outline.centre, middle_of(brain)[None], size, TURNS), 4)
    return outline.best((outline.refine(start, "rigid") for start in starts), 1)[0]


def _onto_t1w(brain: nib.Nifti1Image, t1w: nib.Nifti1Image) -> tuple[Array, Match]:
    """Return the rigid matrix from the T1w's points to the EPI's, and what measures it."""
    # The headers are right if the head lay still between the scans, also for a thin slab.
    starts = [np.eye(4), _roughly(Match(_as_epi(t1w), Masked.whole(brain), 8.0, 1), brain, 1.0)]
    moving, found = Masked.interior(brain, _RIM), []
    for fixed, sign in _contrasts(t1w):
        coarse, finer = (Match(fixed, moving, detail, sign) for detail in (6.0, 4.0))
        for start in starts:
            for begun in (start, coarse.refine(start, "rigid")):
                matrix = finer.refine(begun, "rigid")
                found.append((finer.gain(matrix), fixed, sign, matrix))
    _, fixed, sign, matrix = max(found, key=lambda candidate: candidate[0])
    match = Match(fixed, moving, VOXEL, sign)
    return match.refine(matrix, "rigid"), match


def _locate_directly(brain: nib.Nifti1Image) -> tuple[Warp, Fit]:
    template = template_at(VOXEL)
    outline, whole = _as_epi(template), Masked.whole(brain)
    coarse = Match(outline, whole, 8.0, 1)
    matrix = coarse.refine(_roughly(coarse, brain, USUAL_SIZE), "sized")
    matrix = Match(outline, whole, 4.0, 1).refine(matrix, "affine")
    if not 0.4 < np.linalg.det(matrix) < 1.4:  # no head is that size
        return Warp.linear(matrix), Fit(0.0, 0.0, direct=True)
    bare = nib.Nifti1Image(template.dataobj * template_mask(VOXEL), template.affine)
    moving = Masked.interior(brain, _RIM)
    matches = ((Match(fixed, moving, 4.0, sign), fixed) for fixed, sign in _contrasts(bare))
    match, fixed = max(matches, key=lambda candidate: candidate[0].gain(matrix))
    matrix = match.refine(matrix, "rigid")
    warp = Warp.linear(matrix)
    # A warp can make any brain fit, so it is the affine that is judged.
    fit = Fit(_overlap(brain, warp), *_interior(match, matrix), direct=True)
    for detail, spacing in _LEVELS:
        warp = Match(fixed, moving, detail, match.sign).bend(warp, spacing, _STIFFNESS)
    return warp, fit


def _overlap(brain: nib.Nifti1Image, warp: Warp) -> float:
    fixed, mask = template_at(4.0), np.asarray(brain.dataobj) > 0
    points = warp(grid_points(fixed.shape, fixed.affine))
    found, seen = (
        sample(nib.Nifti1Image(x.astype("f4"), brain.affine), points) > 0.5
        for x in (mask, np.ones_like(mask))
    )
    expected = template_mask(4.0) & seen
    # By volume, since part of a misplaced brain lies off the template's grid.
    volume = mask.sum() * abs(np.linalg.det(brain.affine) / np.linalg.det(warp.after)) / 4.0**3
    dice = 2 * np.sum(found & expected) / (max(volume, found.sum()) + expected.sum())
    return round(float(dice), 3)


def _interior(match: Match, matrix: Array) -> tuple[float, float]:
    """Return the likeness and the offset."""
    parts = [np.flatnonzero(match.seen(matrix) > 0.5)]
    for axis, count in enumerate((2, 3, 2)):
        ordered = (part[np.argsort(match.points[part, axis], kind="stable")] for part in parts)
        parts = [piece for part in ordered for piece in np.array_split(part, count)]
    offsets = []
    for part in parts:
        within = np.zeros(len(match.points), dtype=bool)
        within[part] = True
        moved = match.refine(matrix, "shift", within, rounds=2)
        offsets.append(np.linalg.norm((moved - matrix)[:3, 3]))
    return round(match.likeness(matrix), 3), round(float(np.median(offsets)), 2)
