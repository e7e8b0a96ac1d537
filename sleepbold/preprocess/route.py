"""Choosing a run's way to the template: by which field map, and whether through the T1w."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nib
import numpy as np

from sleepbold.errors import BadDataError, MissingInputError, warn
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.registration import Warp, grid_points, sample
from sleepbold.preprocess.anatomy import Anatomy
from sleepbold.preprocess.brightness import VOXEL, brain_mask, flattened, working_copy
from sleepbold.preprocess.distortion import place_field
from sleepbold.preprocess.fieldmaps import FieldMap, measure_field
from sleepbold.preprocess.matching import Masked, Match, grown
from sleepbold.preprocess.run import Realigned
from sleepbold.preprocess.spatial import Fit, epi_brain, locate_through, unless_strangers
from sleepbold.preprocess.volumes import interpolate
from sleepbold.types import Array

# On a real session, a field of the wrong sign lowers the likeness by 7% and adds 0.8 mm.
_WORSE_LIKENESS, _WORSE_OFFSET = 0.9, 0.3
_LEAST_SBREF = 0.5


@dataclass(frozen=True)
class Route:
    """A run, and the warp from the template to it."""

    run: Realigned
    anatomy: Anatomy | None
    warp: Warp
    fit: Fit
    fieldmap: FieldMap | None = None

    def reference(self) -> nib.Nifti1Image:
        """Return the run's mean volume, evenly lit, in the template's space."""
        fixed = template_at(VOXEL)
        points = self.warp(grid_points(fixed.shape, fixed.affine))
        return nib.Nifti1Image(sample(flattened(self.run.reference), points), fixed.affine)

    def shifts(self) -> nib.Nifti1Image:
        """Return how far (mm) distortion moved each of the template's points."""
        fixed = template_at(VOXEL)
        points = self.warp(grid_points(fixed.shape, fixed.affine))
        bent = self.run.distortion.bent(points) if self.run.distortion else points
        return nib.Nifti1Image((((bent - points) ** 2).sum(-1) ** 0.5).astype("f4"), fixed.affine)


def with_sbref(run: Realigned, sbref: nib.Nifti1Image) -> Realigned:
    """Return the run with its single-band image, whose contrast is better, as the reference."""
    mean, flat = run.reference, flattened(working_copy(sbref))
    fixed = Masked(flat, grown(brain_mask(flat), flat.affine, 8.0))
    moving, matrix = Masked.whole(flattened(mean)), np.eye(4)
    for detail in (6.0, 3.0):
        matrix = (match := Match(fixed, moving, detail, 0)).refine(matrix, "rigid")
    if (likeness := match.likeness(matrix)) < _LEAST_SBREF:
        raise BadDataError(f"it does not match the run (likeness {likeness:.2f}).")
    points = grid_points(mean.shape, mean.affine).reshape(-1, 3).astype(np.float32)
    data = interpolate(sbref.dataobj, np.linalg.inv(matrix @ sbref.affine), points).clip(0)
    data *= np.max(mean.dataobj) / data.max()
    reference = nib.Nifti1Image(data.reshape(mean.shape), mean.affine)
    return replace(run, reference=reference, brain=epi_brain(reference))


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
    plain = Route(run, anatomy, *locate_through(run.brain, anatomy))
    route = _first_that_serves(plain, fieldmaps, per_hertz, folder)
    warp, fit = unless_strangers(route.run.brain, route.warp, route.fit)
    if fit.direct == route.fit.direct:
        return plain, route
    direct = Route(route.run, None, warp, fit, route.fieldmap)
    return Route(run, None, *locate_through(run.brain, None)) if route.fieldmap else direct, direct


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
            warn(f"Distortion is corrected by {fieldmap.name}. Left unused: {', '.join(spare)}.")
        return route
    return plain


def _corrected(plain: Route, fieldmap: FieldMap, per_hertz: Array, folder: Path) -> Route:
    bent = plain.run.reference
    distortion = place_field(measure_field(fieldmap, folder, (bent, per_hertz)), bent, per_hertz)
    reference = distortion.corrected(bent)
    run = replace(plain.run, reference=reference, brain=epi_brain(reference), distortion=distortion)
    warp, fit = locate_through(run.brain, plain.anatomy)
    before = plain.fit
    apart = fit.offset > before.offset + _WORSE_OFFSET
    if fit.likeness < before.likeness * (1 if apart else _WORSE_LIKENESS):
        raise BadDataError(
            f"it makes the BOLD fit the anatomy worse (likeness {before.likeness:.2f} to "
            f"{fit.likeness:.2f}, offset {before.offset:.1f} to {fit.offset:.1f} mm). Check the "
            "sign of PhaseEncodingDirection, the readout time and the map's units."
        )
    return Route(run, plain.anatomy, warp, fit, fieldmap)
