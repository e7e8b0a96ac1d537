"""One BOLD run, from the scanner's image to the template."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from sleepbold.errors import BadDataError, warn
from sleepbold.fmri.atlas import deep_region, region_weights, template_at
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.confounds import MOTION, framewise_displacement
from sleepbold.fmri.registration import Warp, grid_points, sample
from sleepbold.preprocess import motion, spatial
from sleepbold.preprocess.distortion import Distortion
from sleepbold.preprocess.settings import PreprocessSettings
from sleepbold.preprocess.volumes import interpolate, read_volumes, write_volumes
from sleepbold.types import Array

_AVERAGED = 24  # volumes in the reference
_MARGIN = 10.0  # mm kept around the brain, for smoothing to draw on
_LEAST_COVERAGE = 0.8
_GOOD_T1W = 0.65


@dataclass(frozen=True)
class Realigned:
    """A run that is ready to be resampled."""

    series: nib.Nifti1Image
    """In its own space, with the slices shifted in time if they were to be."""
    tr: float
    matrices: Array
    """For each volume, from the reference's points to its own."""
    unsteady: int
    reference: nib.Nifti1Image
    brain: nib.Nifti1Image
    distortion: Distortion | None = None
    """Where ``series`` shows the points of ``reference`` and ``brain``, if those are corrected."""


def realign(
    bold: nib.Nifti1Image,
    tr: float,
    slices: tuple[int, Sequence[float]] | None,
    settings: PreprocessSettings,
    folder: Path,
) -> Realigned:
    """Estimate the motion, and shift ``slices`` (their axis and times) to their middle time."""
    if min(bold.shape[:3]) < 10 or bold.shape[3] < 10:
        raise BadDataError(f"the shape {bold.shape} is too small to realign. Give a whole run.")
    if not (bold.header["sform_code"] or bold.header["qform_code"]):
        raise BadDataError("the header does not tell left from right. Convert the DICOMs again.")
    order = [axis for axis in range(3) if axis != (slices[0] if slices else 2)]
    order += [3 - sum(order)]
    shape = (*(bold.shape[axis] for axis in order), bold.shape[3])
    affine, means = bold.affine[:, [*order, 3]], []

    def turned() -> Iterator[Array]:
        for volume in read_volumes(bold):
            means.append(volume.mean())
            yield volume.transpose(order)

    write_volumes(path := folder / "series.nii", turned(), shape, affine, tr)
    unsteady = settings.dummy_volumes
    if unsteady is None:
        unsteady = motion.count_unsteady(np.array(means))
    if unsteady > shape[3] - 5:
        raise BadDataError(f"the run has {shape[3]} volumes. Lower preprocess.dummy_volumes.")
    data = np.memmap(path, "f4", "r+", 352, shape, "F")
    picked = np.unique(np.linspace(unsteady, shape[3] - 1, _AVERAGED).astype(int))
    usual = np.median(data[..., picked], axis=-1)
    typical = min(picked, key=lambda index: np.abs(data[..., index] - usual).mean())
    matrices = motion.estimate_motion(path, int(typical))
    voxels = np.indices(shape[:3]).reshape(3, -1).T.astype(np.float32)
    mean = sum(
        interpolate(data[..., index], np.linalg.inv(affine) @ matrices[index] @ affine, voxels)
        for index in picked
    )
    reference = nib.Nifti1Image(np.reshape(mean, shape[:3]) / np.float32(len(picked)), affine)
    if slices:
        # Their excess would ring through the interpolation; they are censored in any case.
        data[..., :unsteady] = data[..., [unsteady]]
        data.flush()
        path = motion.shift_slices(path, slices[1], (min(slices[1]) + max(slices[1])) / 2)
    brain = spatial.epi_brain(reference)
    return Realigned(nib.load(path, mmap=False), tr, matrices, unsteady, reference, brain)


def check_registration(
    fit: spatial.Fit, anatomy: spatial.Anatomy | None, settings: PreprocessSettings
) -> None:
    """Stop at a registration that failed, and warn of a doubtful one."""
    remedy = "See its figure in the report. Check the images' orientation, or use fMRIPrep (-d)."
    if anatomy and anatomy.score < 0.7 * settings.min_score:
        raise BadDataError(
            f"the T1w's registration to the template failed (correlation {anatomy.score:.2f}). "
            f"{remedy} With preprocess.use_t1w = false, the T1w is not needed."
        )
    if anatomy and anatomy.score < _GOOD_T1W:
        warn(f"The T1w's registration is doubtful (correlation {anatomy.score:.2f}). {remedy}")
    if fit.swapped and settings.min_score:
        raise BadDataError(
            f"the BOLD is like the T1w's mirror image ({fit.mirrored:.2f}, against "
            f"{fit.likeness:.2f} as it is), so one of their headers swaps left and right. Convert "
            "both from DICOM again."
        )
    offset = spatial.GOOD_DIRECT_OFFSET if fit.direct else spatial.GOOD_OFFSET
    scores = (
        f"{fit}; good are {spatial.GOOD_OVERLAP} and {spatial.GOOD_LIKENESS} or more, and "
        f"{offset:g} mm or less"
    )
    if fit.overlap < settings.min_score or (fit.doubts >= 2 and settings.min_score):
        raise BadDataError(
            f"the registration to the template failed ({scores}): {_cause(fit)} {remedy}"
        )
    if fit.doubts:
        warn(f"The registration is doubtful ({scores}). {remedy}")


def _cause(fit: spatial.Fit) -> str:
    if not fit.likeness:
        return "its brain has no human size, as when the header's voxel sizes are wrong."
    if fit.overlap < spatial.GOOD_OVERLAP:
        return "the brain's outline does not fit, as when the header's orientation is wrong."
    return (
        "the outline fits and the interior does not, as with strong distortion or too little "
        "contrast. A field map or an sbref image may mend that."
    )


def write_normalised(
    run: Realigned, warp: Warp, anatomy: spatial.Anatomy | None, voxel: float, path: Path
) -> tuple[nib.Nifti1Image, nib.Nifti1Image, pd.DataFrame]:
    """Resample each volume once, through its motion, its distortion and ``warp``, to ``path``.

    Returns the brain mask, the tissues (1 grey matter and the rest, 2 deep white matter,
    3 ventricles) and the confounds.
    """
    fixed, expected = template_at(voxel), spatial.template_mask(voxel)
    places = grid_points(fixed.shape, fixed.affine)
    points, inverse = warp(places), np.linalg.inv(run.series.affine)
    own = nib.Nifti1Image((run.brain.dataobj > 0).astype("f4"), run.brain.affine)
    mask = expected & (sample(own, points) > 0.5)
    kept = ndimage.distance_transform_edt(~expected) * voxel <= _MARGIN
    middle = spatial.middle_of(run.brain)
    parameters = motion.motion_parameters(run.matrices, run.unsteady, middle)
    hertz, stretch = np.zeros(fixed.shape, "f4"), np.ones(fixed.shape, "f4")
    per_hertz = np.zeros(3)
    if run.distortion:
        (hertz, stretch), per_hertz = run.distortion.at(points), run.distortion.per_hertz
    for matrix in run.matrices[[*parameters.argmin(axis=0), *parameters.argmax(axis=0)]]:
        shown = nib.affines.apply_affine(matrix, points) + hertz[..., None] * per_hertz
        voxels = nib.affines.apply_affine(inverse, shown)
        mask &= ((voxels > -0.5) & (voxels < np.array(run.series.shape[:3]) - 0.5)).all(axis=-1)
    if (coverage := mask.sum() / expected.sum()) < _LEAST_COVERAGE:
        warn(f"The run covers {coverage:.0%} of the brain, which also limits the group's maps.")
    tissues = _tissues(mask, places, voxel, anatomy)
    wanted, rows = points[kept].astype(np.float32), []
    hertz, stretch = hertz[kept, None], stretch[kept]

    def resampled() -> Iterator[Array]:
        previous = None
        for volume, matrix in zip(read_volumes(run.series), run.matrices, strict=True):
            result = np.zeros(fixed.shape, dtype=np.float32)
            # The field moves with the head, but its pull keeps to the scanner's axes.
            pull = np.linalg.solve(matrix[:3, :3], per_hertz).astype(np.float32)
            values = interpolate(volume, inverse @ matrix, wanted + hertz * pull)
            result[kept] = values.clip(0) * stretch
            brain = result[mask]
            change = np.nan if previous is None else np.sqrt(np.mean((brain - previous) ** 2))
            rows.append((brain.mean(), *(result[tissues == n].mean() for n in (2, 3)), change))
            previous = brain
            yield result

    step = 2 * float(np.max(run.reference.dataobj)) / 32767
    shape = (*fixed.shape, len(run.matrices))
    write_volumes(path, resampled(), shape, fixed.affine, run.tr, step)
    table = pd.DataFrame(
        rows, columns=["global_signal", "white_matter", "csf", "dvars"], dtype=float
    )
    table["dvars"] *= 1000 / table["global_signal"].median()
    table["framewise_displacement"] = [np.nan, *framewise_displacement(parameters)[1:]]
    table[list(MOTION)] = parameters
    for index in range(run.unsteady):
        table[f"non_steady_state_outlier{index:02}"] = (table.index == index).astype(int)
    grid = Grid(mask, fixed.affine)
    return grid.image(1, "u1"), grid.image(tissues[mask], "u1"), table


def _tissues(mask: Array, places: Array, voxel: float, anatomy: spatial.Anatomy | None) -> Array:
    """Take the template's deep white matter and ventricles, where the person's T1w agrees."""
    fine = template_at(spatial.VOXEL)
    inside = spatial.template_mask(spatial.VOXEL)
    white = fine.dataobj > np.quantile(fine.dataobj[inside], 0.72)
    white = ndimage.binary_erosion(white, iterations=2).astype("f4")
    shares = [
        sample(nib.Nifti1Image(white, fine.affine), places),
        region_weights(deep_region("Ventric"), mask.shape, template_at(voxel).affine) / voxel**3,
    ]
    tissues = mask.astype(np.uint8)
    for label, (share, sign) in enumerate(zip(shares, (1, -1), strict=True), start=2):
        region = mask & (share >= min(0.9, 0.9 * share.max()))
        if not region.any():
            raise BadDataError("the run misses the ventricles or the white matter. Use fMRIPrep.")
        if anatomy:
            brightness = sign * sample(anatomy.normalised, places)
            region &= brightness >= np.quantile(brightness[region], 0.25 if sign > 0 else 0.5)
        tissues[region] = label
    return tissues
