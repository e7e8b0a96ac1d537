"""Choosing a run's way to the template: by which field map, and whether through the T1w."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nib

from sleepbold.errors import BadDataError, MissingInputError, warn
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.registration import Warp, grid_points, sample
from sleepbold.preprocess.anatomy import Anatomy
from sleepbold.preprocess.brightness import VOXEL
from sleepbold.preprocess.distortion import place_field
from sleepbold.preprocess.fieldmaps import FieldMap, measure_field
from sleepbold.preprocess.run import Realigned
from sleepbold.preprocess.spatial import Fit, epi_brain, locate_template
from sleepbold.types import Array

# On a real session, a field of the wrong sign lowers the likeness by 7% and adds 0.8 mm.
_WORSE_LIKENESS, _WORSE_OFFSET = 0.9, 0.3


@dataclass(frozen=True)
class Route:
    """A run, and the warp from the template to it."""

    run: Realigned
    anatomy: Anatomy | None
    warp: Warp
    fit: Fit
    fieldmap: FieldMap | None = None

    def reference(self) -> nib.Nifti1Image:
        """Return the run's mean volume in the template's space."""
        fixed = template_at(VOXEL)
        points = self.warp(grid_points(fixed.shape, fixed.affine))
        return nib.Nifti1Image(sample(self.run.reference, points), fixed.affine)

    def shifts(self) -> nib.Nifti1Image:
        """Return how far (mm) distortion moved each of the template's points."""
        fixed = template_at(VOXEL)
        points = self.warp(grid_points(fixed.shape, fixed.affine))
        bent = self.run.distortion.bent(points) if self.run.distortion else points
        return nib.Nifti1Image((((bent - points) ** 2).sum(-1) ** 0.5).astype("f4"), fixed.affine)


def find_route(
    run: Realigned,
    anatomy: Anatomy | None,
    fieldmaps: Sequence[FieldMap],
    per_hertz: Array,
    folder: Path,
) -> tuple[Route, Route]:
    """Return the run registered as it is, and as corrected; the same twice with no usable map.

    ``per_hertz`` is the move (mm) that 1 Hz gives in the run, and ``folder`` is for scratch.
    """
    plain = Route(run, anatomy, *locate_template(run.brain, anatomy))
    route = _first_that_serves(plain, fieldmaps, per_hertz, folder)
    if anatomy and route.fit.strangers:
        direct = _without_t1w(route)
        if not direct.fit.doubts and direct.fit.likeness > route.fit.likeness:
            warn(
                "The T1w does not show the BOLD's folds (likeness "
                f"{route.fit.likeness:.2f}, and {route.fit.mirrored:.2f} when mirrored), so the "
                "BOLD is registered to the template directly. Check that both are of one person."
            )
            return _without_t1w(plain) if route.fieldmap else direct, direct
    return plain, route


def _without_t1w(route: Route) -> Route:
    return Route(route.run, None, *locate_template(route.run.brain, None), route.fieldmap)


def _first_that_serves(
    plain: Route, fieldmaps: Sequence[FieldMap], per_hertz: Array, folder: Path
) -> Route:
    """Correct the distortion by the first field map that serves; with none, return ``plain``."""
    for index, fieldmap in enumerate(fieldmaps):
        try:
            route = _corrected(plain, fieldmap, per_hertz, folder)
        except (BadDataError, MissingInputError) as error:
            warn(f"The field map {fieldmap.name} cannot be used: {error}")
            continue
        if spare := [other.name for other in fieldmaps[index + 1 :]]:
            warn(f"Distortion is corrected by {fieldmap.name}; not by {', '.join(spare)} too.")
        return route
    return plain


def _corrected(plain: Route, fieldmap: FieldMap, per_hertz: Array, folder: Path) -> Route:
    bent = plain.run.reference
    distortion = place_field(measure_field(fieldmap, folder, (bent, per_hertz)), bent, per_hertz)
    reference = distortion.corrected(bent)
    run = replace(plain.run, reference=reference, brain=epi_brain(reference), distortion=distortion)
    warp, fit = locate_template(run.brain, plain.anatomy)
    before = plain.fit
    apart = fit.offset > before.offset + _WORSE_OFFSET
    if fit.likeness < before.likeness * (1 if apart else _WORSE_LIKENESS):
        raise BadDataError(
            f"it makes the BOLD fit the anatomy worse (likeness {before.likeness:.2f} to "
            f"{fit.likeness:.2f}, offset {before.offset:.1f} to {fit.offset:.1f} mm). Check the "
            "sign of PhaseEncodingDirection, the readout time and the map's units."
        )
    return Route(run, plain.anatomy, warp, fit, fieldmap)
