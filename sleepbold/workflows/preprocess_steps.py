"""The steps of the built-in preprocessing."""

import tempfile
from pathlib import Path
from typing import Any

import nibabel as nib

from sleepbold.errors import about, warn
from sleepbold.fmri.atlas import SPACE, template_at
from sleepbold.fmri.images import load_image
from sleepbold.fmri.registration import grid_points, sample
from sleepbold.preprocess.run import check_registration, realign, write_normalised
from sleepbold.preprocess.settings import PreprocessSettings
from sleepbold.preprocess.spatial import VOXEL, Anatomy, locate_template, normalise_t1w
from sleepbold.tables import write_tsv
from sleepbold.viz.slices import plot_registration
from sleepbold.viz.style import save
from sleepbold.workflows.records import RawBold
from sleepbold.workflows.step import FAILURE_FIGURE, Desk


def anatomy(desk: Desk, t1w: Path) -> dict[str, Any]:
    """Register a T1w to the template."""
    with about(t1w), tempfile.TemporaryDirectory(dir=desk.folder, prefix=".") as folder:
        normalise_t1w(load_image(t1w, 3), Path(folder)).save(path := desk.folder / "anatomy.npz")
    return {"anatomy": str(path)}


def preprocess(
    desk: Desk, bold: RawBold, tr: float, anatomy: str | None, settings: PreprocessSettings
) -> dict[str, Any]:
    """Take one run to the template."""
    person = Anatomy.load(Path(anatomy)) if anatomy else None
    slices = bold.slices if settings.slice_timing else None
    if settings.slice_timing and not slices:
        warn(f"{bold.image.name} has no SliceTiming, so its slices are not shifted in time.")
    if settings.use_t1w and not person:
        warn(
            "There is no T1w, so the BOLD is registered to the template directly, which is coarser."
        )
    with about(bold.image), tempfile.TemporaryDirectory(dir=desk.folder, prefix=".") as folder:
        run = realign(load_image(bold.image, 4), tr, slices, settings, Path(folder))
        warp, fit = locate_template(run.brain, person)
        fixed = template_at(VOXEL)
        mean = sample(run.reference, warp(grid_points(fixed.shape, fixed.affine)))
        shown = {
            f"BOLD: overlap {fit.overlap:.2f}, likeness {fit.likeness:.2f}": nib.Nifti1Image(
                mean, fixed.affine
            )
        }
        if person:
            shown[f"T1w: correlation {person.score:.2f}"] = person.normalised
        save(plot_registration(shown), desk.product("run_figure", ".png", desc=FAILURE_FIGURE))
        check_registration(fit, person, settings)
        facts = {
            "RepetitionTime": tr,
            "SkullStripped": False,
            "SliceTimingCorrected": bool(slices),
            "StartTime": bold.reference_time,
            "NonSteadyStateVolumes": run.unsteady,
            "Registration": {
                "Overlap": fit.overlap,
                "Likeness": fit.likeness,
                "T1wCorrelation": person.score if person else None,
            },
            "Settings": settings.model_dump(mode="json"),
        }
        image = desk.product("preprocessed", ".nii.gz", facts, space=SPACE)
        mask, tissues, confounds = write_normalised(run, warp, person, settings.voxel, image)
    mask.to_filename(brain := desk.product("mask", ".nii.gz", {"Type": "Brain"}, space=SPACE))
    labels = {"Labels": {"1": "other brain", "2": "deep white matter", "3": "lateral ventricles"}}
    tissues.to_filename(desk.product("tissues", ".nii.gz", labels, space=SPACE))
    write_tsv(table := desk.product("confounds", ".tsv", {"SamplingFrequency": "TR"}), confounds)
    return {"preprocessed": [str(image), str(brain), str(table)]}
