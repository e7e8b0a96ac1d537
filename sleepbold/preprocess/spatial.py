"""Where the template's points lie in a person's images."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.errors import BadDataError
from sleepbold.files import read_json
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.images import reading
from sleepbold.fmri.registration import (
    Warp,
    coarsened,
    grid_points,
    register_linear,
    register_nonlinear,
    sample,
)
from sleepbold.preprocess.niimath import run_niimath
from sleepbold.types import Array

VOXEL = 2.0
"""mm, of the grid that registration works on."""
_GOOD_OVERLAP, _GOOD_LIKENESS = 0.9, 0.2


@dataclass(frozen=True, order=True)
class Fit:
    """How well an EPI's brain lies on the template's."""

    overlap: float
    """Dice, within the field of view."""
    likeness: float
    """The size of their correlation inside the brain. A brain back to front has a fair overlap,
    but none of this."""

    @property
    def doubts(self) -> int:
        """How many of the two figures are low."""
        return (self.overlap < _GOOD_OVERLAP) + (self.likeness < _GOOD_LIKENESS)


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


def _unbiased(image: nib.Nifti1Image, folder: Path, *first: str) -> nib.Nifti1Image:
    """Return a volume with its smooth bias of brightness removed (N4)."""
    with reading(image.get_filename()):
        plain = nib.as_closest_canonical(coarsened(image, VOXEL))
    if not np.ptp(plain.dataobj):
        raise BadDataError("the image is blank. Convert it again.")
    nib.Nifti1Image(plain.dataobj.clip(0), plain.affine).to_filename(folder / "plain.nii")
    shrink = max(1, round(6 / nib.affines.voxel_sizes(plain.affine).mean()))
    options = ("-n4", "-shrink", shrink, "-iter", "30x20x10")
    run_niimath(folder / "plain.nii", *first, *options, folder / "unbiased.nii")
    result = nib.load(folder / "unbiased.nii")
    return nib.Nifti1Image(np.nan_to_num(result.get_fdata(dtype="f4")), result.affine)


def normalise_t1w(t1w: nib.Nifti1Image, folder: Path) -> Anatomy:
    """Register a T1w, with or without its skull, to the template. ``folder`` is for scratch."""
    fixed, inside = template_at(VOXEL), template_mask(VOXEL)
    head = _unbiased(t1w, folder, "-robustfov")
    # niimath's affine is made for a whole head against a bare brain, which misleads that of ANTs.
    nib.Nifti1Image(np.pad(fixed.dataobj * inside, 8), fixed.affine @ _shift(-8)).to_filename(
        base := folder / "template.nii"
    )
    saved = folder / "affine.json"
    run_niimath(
        folder / "unbiased.nii", "-allineate", base, "-savemat", saved, folder / "moved.nii"
    )
    start = np.array(read_json(saved)["fixed_to_moving"])
    own = grid_points(head.shape, np.linalg.inv(start) @ head.affine)
    roughly = sample(nib.Nifti1Image(inside.astype("f4"), fixed.affine), own)
    stripped = nib.Nifti1Image(head.dataobj * roughly, head.affine)
    warp, back = register_nonlinear(fixed, stripped, start)
    points = grid_points(fixed.shape, fixed.affine)
    normalised = sample(head, warp(points))
    # The brain on a grid of its own, which is the template's turned and shifted but not scaled.
    left, _, right = np.linalg.svd(start[:3, :3])
    grid = nib.affines.from_matvec(left @ right, start[:3, 3]) @ fixed.affine @ _shift(-4)
    own = grid_points(tuple(np.add(fixed.shape, 8)), grid)
    in_template = back(nib.affines.apply_affine(np.linalg.inv(start), own))
    brain = sample(head, own) * sample(
        nib.Nifti1Image(inside.astype("f4"), fixed.affine), in_template
    )
    return Anatomy(
        nib.Nifti1Image(brain, grid),
        warp,
        nib.Nifti1Image(normalised, fixed.affine),
        _correlation(normalised[inside], fixed.dataobj[inside]),
    )


def _shift(voxels: int) -> Array:
    return nib.affines.from_matvec(np.eye(3), [voxels] * 3)


def epi_brain(reference: nib.Nifti1Image, folder: Path) -> nib.Nifti1Image:
    """Return an EPI volume without its bias, and zero outside the brain."""
    image = _unbiased(reference, folder)
    data, sizes = np.asarray(image.dataobj), nib.affines.voxel_sizes(image.affine)
    level = data.mean()
    for _ in range(10):  # settles at a share of the brain's median, whatever the background
        level = 0.45 * np.median(data[data > level])
    bright = np.pad(data > level, 4, "edge")
    core = ndimage.distance_transform_edt(bright, sizes) > 6  # the scalp is thinner
    labels, count = ndimage.label(core)
    if not count:
        raise BadDataError("the volumes show no brain. Check that this is the magnitude image.")
    core = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    mask = bright & (ndimage.distance_transform_edt(~core, sizes) <= 8)
    mask = ndimage.binary_fill_holes(mask[4:-4, 4:-4, 4:-4])
    return nib.Nifti1Image(np.where(mask, data.clip(0.1 * level, 5 * level), 0), image.affine)


def middle_of(image: nib.Nifti1Image) -> Array:
    """Return the centre (mm) of what is not zero."""
    return nib.affines.apply_affine(image.affine, np.argwhere(image.dataobj).mean(axis=0))


def _judge(brain: nib.Nifti1Image, warp: Warp) -> Fit:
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
    deep = ndimage.binary_erosion(found & expected, iterations=2)
    likeness = _correlation(sample(coarsened(brain, 4.0), points)[deep], fixed.dataobj[deep])
    return Fit(round(float(dice), 3), abs(likeness))


def _correlation(first: Array, second: Array) -> float:
    varied = len(first) > 1 and np.ptp(first) > 0
    return round(float(np.corrcoef(first, second)[0, 1]), 3) if varied else 0.0


def locate_template(brain: nib.Nifti1Image, anatomy: Anatomy | None) -> tuple[Warp, Fit]:
    """Return the warp from the template to an `epi_brain`, and how well it fits."""
    fixed = anatomy.brain if anatomy else template_at(VOXEL)
    centred = nib.affines.from_matvec(np.eye(3), middle_of(brain) - middle_of(fixed))
    # The headers are right if the head lay still between the scans, also for part of a brain.
    starts = [np.eye(4), centred] if anatomy and np.linalg.norm(centred[:3, 3]) < 30 else [centred]
    found = []
    for start in starts:
        matrix = register_linear(fixed, brain, start, "Rigid")
        if anatomy:
            warp = Warp(anatomy.warp.shifts, anatomy.warp.grid, matrix @ anatomy.warp.after)
        else:
            matrix = register_linear(fixed, brain, matrix, "Affine")
            linear = Warp(np.zeros((2, 2, 2, 3), "f4"), np.eye(4), matrix)
            if not 0.4 < np.linalg.det(matrix) < 1.4:  # no head is that size
                return linear, Fit(0.0, 0.0)
            warp = register_nonlinear(fixed, brain, matrix, stiffness=3.0)[0]
        # A warp can make any outline fit, so without a T1w the affine is what is judged.
        found.append((warp, _judge(brain, warp if anatomy else linear)))
        if not found[-1][1].doubts:
            break
    return max(found, key=lambda candidate: candidate[1])
