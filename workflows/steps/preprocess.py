"""The steps of the built-in preprocessing."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from sleepbold.errors import BadDataError, about, collect_notes, warn
from sleepbold.fmri.atlas import SPACE
from sleepbold.fmri.images import load_image
from sleepbold.preprocess.anatomy import Anatomy, normalise_t1w, template_mask
from sleepbold.preprocess.brightness import VOXEL
from sleepbold.preprocess.route import Route, find_route, with_sbref
from sleepbold.preprocess.run import check_registration, realign, write_normalised
from sleepbold.preprocess.settings import PreprocessSettings
from sleepbold.preprocess.volumes import read_volume
from sleepbold.tables import write_tsv
from sleepbold.viz.slices import plot_distortion, plot_registration
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import FAILURE_FIGURE, StepContext
from sleepbold.workflows.records import BoldSource, RawBold
from sleepbold.workflows.results import (
    RegisteredT1w,
)


def anatomy(context: StepContext, t1w: Path) -> RegisteredT1w:
    """Register a T1w to the template."""
    with about(t1w), collect_notes() as notes:  # they belong to the runs that use it
        normalise_t1w(load_image(t1w, 3)).save(path := context.folder / "anatomy.npz")
    return RegisteredT1w(path, tuple(notes))


def gigabytes(volumes: int, settings: PreprocessSettings) -> float:
    """Return the size in memory of a preprocessed run's brain, which holds two litres at most."""
    return round(volumes * 4 * 2e6 / settings.voxel**3 / 2**30, 2)


def note_what_is_lacking(bold: RawBold, has_t1w: bool, settings: PreprocessSettings) -> None:
    """Tell what the settings ask for and the run does not allow."""
    if settings.slice_timing and not bold.slices:
        warn(f"{bold.image.name} has no SliceTiming, so its slices are not shifted in time.")
    if settings.use_t1w and not has_t1w:
        warn(
            "There is no T1w, so the BOLD is registered to the template directly, which is coarser."
        )


def preprocess(
    context: StepContext,
    bold: RawBold,
    tr: float,
    t1w: RegisteredT1w | None,
    settings: PreprocessSettings,
) -> BoldSource:
    """Take one run to the template."""
    person = Anatomy.load(t1w.anatomy) if t1w else None
    for text in t1w.notes if t1w else ():
        warn(text)
    slices = bold.slices if settings.slice_timing else None
    note_what_is_lacking(bold, person is not None, settings)
    with about(bold.image), tempfile.TemporaryDirectory(dir=context.folder, prefix=".") as folder:
        raw = load_image(bold.image, 4)
        run = realign(raw, tr, slices, settings, Path(folder))
        sbref = bold.sbref
        if sbref:
            try:
                run = with_sbref(run, read_volume(sbref, several=True))
            except BadDataError as error:
                warn(f"{sbref.name} is not used: {error}")
                sbref = None
        per_hertz = bold.encoding.per_hertz(raw.affine) if bold.encoding else np.zeros(3)
        plain, route = find_route(run, person, bold.fieldmaps, per_hertz, Path(folder))
        run, fit = route.run, route.fit
        shown = {f"BOLD: {fit}": route.reference()}
        if person:
            shown[f"T1w: correlation {person.score:.2f}"] = person.normalised
        save(plot_registration(shown), context.product("run_figure", ".png", desc=FAILURE_FIGURE))
        check_registration(fit, route.anatomy, settings)
        facts = {
            "RepetitionTime": tr,
            "SkullStripped": False,
            "SliceTimingCorrected": bool(slices),
            "StartTime": bold.reference_time,
            "NonSteadyStateVolumes": run.unsteady,
            "Registration": {
                "Reference": sbref.name if sbref else "mean",
                "Overlap": fit.overlap,
                "Likeness": fit.likeness,
                "Offset": fit.offset,
                "MirroredLikeness": fit.mirrored,
                "T1wCorrelation": route.anatomy.score if route.anatomy else None,
            },
            "DistortionCorrection": _distortion(context, plain, route, bold),
            "Settings": settings.model_dump(mode="json"),
        }
        image = context.product("preprocessed", ".nii.gz", facts, space=SPACE)
        mask, tissues, confounds = write_normalised(
            run, route.warp, route.anatomy, settings.voxel, image
        )
    mask.to_filename(brain := context.product("mask", ".nii.gz", {"Type": "Brain"}, space=SPACE))
    labels = {"Labels": {"1": "other brain", "2": "deep white matter", "3": "lateral ventricles"}}
    tissues.to_filename(context.product("tissues", ".nii.gz", labels, space=SPACE))
    write_tsv(table := context.product("confounds", ".tsv", {"SamplingFrequency": "TR"}), confounds)
    return BoldSource(
        image,
        brain,
        table,
        SPACE,
        bold.reference_time,
        gigabytes(raw.shape[3], settings),
        bold.voxel,
    )


def _distortion(
    context: StepContext, before: Route, after: Route, bold: RawBold
) -> dict[str, Any] | None:
    """Draw what the correction did, and return it for the sidecar."""
    if not after.fieldmap or not bold.encoding:
        return None
    shifts, brain = after.shifts(), after.reference().dataobj > 0
    brain &= template_mask(VOXEL)
    rows = {f"Before: {before.fit}": before.reference(), f"After: {after.fit}": after.reference()}
    t1w = after.anatomy.normalised if after.anatomy else None
    save(
        plot_distortion(rows, shifts, t1w), context.product("run_figure", ".png", desc="distortion")
    )
    median, high = np.quantile(shifts.dataobj[brain], [0.5, 0.99])
    return {
        "Method": after.fieldmap.kind,
        "FieldMap": [path.name for path in after.fieldmap.images],
        "PhaseEncodingDirection": bold.encoding.name,
        "TotalReadoutTime": round(abs(bold.encoding.readout), 6),
        "MedianShift": round(float(median), 2),
        "Shift99thPercentile": round(float(high), 2),
        "LikenessBefore": before.fit.likeness,
        "OffsetBefore": before.fit.offset,
    }
