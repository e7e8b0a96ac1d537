"""How an uneven field bends EPI, and how that is undone.

A field of f Hz moves a point's signal by f × the readout time, in voxels, along the phase
encoding: towards higher indices for ``j``, and lower ones for ``j-``.
"""

from dataclasses import dataclass

import nibabel as nib
import numpy as np

from sleepbold.errors import BadDataError
from sleepbold.fmri.registration import grid_points
from sleepbold.preprocess.brightness import brain_mask, flattened, working_copy
from sleepbold.preprocess.matching import Masked, Match, grown, placements
from sleepbold.preprocess.splines import linear_with_slopes
from sleepbold.preprocess.volumes import interpolate
from sleepbold.types import Array

_STRETCH = (0.2, 3.0)  # beyond these, signal is piled up or lost past mending
_LEAST_LIKENESS = 0.35  # real maps reach 0.6 to 0.75
_LEAST_COVERAGE = 0.5


@dataclass(frozen=True)
class Encoding:
    """An EPI's phase encoding."""

    axis: int
    """Of the image as it is stored."""
    readout: float
    """The total readout time in seconds; negative for ``i-``, ``j-`` and ``k-``."""

    @property
    def name(self) -> str:
        """The direction as BIDS writes it."""
        return "ijk"[self.axis] + "-" * (self.readout < 0)

    def per_hertz(self, affine: Array) -> Array:
        """Return the move (mm) that 1 Hz gives in an image with this ``affine``."""
        return affine[:3, self.axis] * self.readout


@dataclass(frozen=True)
class Field:
    """A measured field, and the unbent head that it was measured in."""

    hertz: nib.Nifti1Image
    head: nib.Nifti1Image


@dataclass(frozen=True)
class Distortion:
    """Where an EPI shows each point of the head."""

    hertz: nib.Nifti1Image
    per_hertz: Array
    """mm, in the scanner's axes."""

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the field at ``points``, and by how much the EPI is stretched there."""
        inverse = np.linalg.inv(self.hertz.affine)
        hertz = np.asarray(self.hertz.dataobj, dtype=np.float32)
        stretch = 1 + np.tensordot(inverse[:3, :3] @ self.per_hertz, np.gradient(hertz), 1)
        listed = np.ascontiguousarray(points.reshape(-1, 3), dtype=float)
        field, factor = (
            linear_with_slopes(np.ascontiguousarray(x, "f4"), inverse, listed)[0]
            for x in (hertz, stretch.clip(*_STRETCH))
        )
        return field.reshape(points.shape[:-1]), factor.reshape(points.shape[:-1])

    def bent(self, points: Array) -> Array:
        """Return where the EPI shows ``points``."""
        return points + self.at(points)[0][..., None] * self.per_hertz

    def corrected(self, image: nib.Nifti1Image) -> nib.Nifti1Image:
        """Return a volume with its signal back in place, and as bright as it was there."""
        points = grid_points(image.shape, image.affine).reshape(-1, 3)
        hertz, stretch = self.at(points)
        values = interpolate(
            np.asarray(image.dataobj, dtype=np.float32),
            np.linalg.inv(image.affine),
            (points + hertz[:, None] * self.per_hertz).astype(np.float32),
        )
        return nib.Nifti1Image((values.clip(0) * stretch).reshape(image.shape), image.affine)


def place_field(field: Field, epi: nib.Nifti1Image, per_hertz: Array) -> Distortion:
    """Return the distortion of the volume ``epi``, whose head may have moved since the map."""
    head = flattened(working_copy(field.head))
    fixed = Masked(head, grown(brain_mask(head), head.affine, 5.0))
    matrix = np.eye(4)  # from the map's points to the EPI's

    def placed() -> Distortion:
        moved = nib.Nifti1Image(field.hertz.dataobj, matrix @ field.hertz.affine)
        return Distortion(moved, per_hertz)

    # The first round is on the bent EPI, since a field in the wrong place would bend it further.
    for detail in (8.0, 4.0, 3.0):
        flat = flattened(working_copy(epi if detail == 8 else placed().corrected(epi)))
        match = Match(fixed, Masked.whole(flat), detail, 1 if detail == 8 else 0)
        brain = grid_points(flat.shape, flat.affine)[brain_mask(flat)]
        starts = [matrix]
        if detail == 8:
            starts += placements(match.centre, brain.mean(axis=0, keepdims=True))
        (matrix,) = match.best((match.refine(start, "rigid") for start in starts), 1)
    voxels = nib.affines.apply_affine(np.linalg.inv(matrix @ head.affine), brain)
    covered = ((voxels > -1) & (voxels < head.shape)).all(axis=1).mean()
    if covered < _LEAST_COVERAGE:
        raise BadDataError(f"it covers only {covered:.0%} of the run's brain.")
    if (likeness := match.likeness(matrix)) < _LEAST_LIKENESS:
        raise BadDataError(
            f"the head in it does not match the run's (likeness {likeness:.2f}). Check that it is "
            "this person's, its units, and the PhaseEncodingDirection."
        )
    return placed()
