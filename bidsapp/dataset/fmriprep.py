"""Finding a BOLD run in fMRIPrep's output."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from sleepbold.bidsapp.dataset.sidecars import entities, metadata
from sleepbold.errors import BadDataError, MissingInputError, warn
from sleepbold.files import require_file
from sleepbold.fmri.atlas import FSL_SPACE, SPACE
from sleepbold.fmri.images import load_image
from sleepbold.workflows.records import BoldSource

SPACES = (SPACE, FSL_SPACE)
_DERIVED = {"space", "res", "resolution", "description", "echo", "part"}
_BRAIN_SHARE = 0.3  # of a template's bounding box


def acquisition(path: Path) -> dict[str, str]:
    """Return the entities that tell one acquisition from another."""
    return {key: value for key, value in entities(path).items() if key not in _DERIVED}


def find_preprocessed(roots: Sequence[Path], folder: Path, raw: Path) -> tuple[Path, Path]:
    """Return the root and the preprocessed image of ``raw``, whose folder is ``folder``.

    Of several resolutions, 2 mm is taken.
    """
    roots = [where for root in roots for where in (root, root / "fmriprep")]
    for space in SPACES:
        for root in roots:
            images = (root / folder).glob(f"sub-*_space-{space}*_desc-preproc_bold.nii*")
            for image in sorted(
                images, key=lambda path: (not re.search("_res-0?2_", path.name), path)
            ):
                if acquisition(image) == acquisition(raw):
                    return root, image
    raise MissingInputError(
        f"{roots[0] / folder} holds no preprocessed image of {raw.name} in {' or '.join(SPACES)}. "
        f"Run fMRIPrep on it with --output-spaces {SPACES[0]}."
    )


def bold_source(
    root: Path, image: Path, raw_metadata: dict[str, Any], tr: float, raw: nib.Nifti1Image | None
) -> tuple[BoldSource, int]:
    """Describe a preprocessed image; also return its number of volumes."""
    opened = load_image(image, 4)
    shape, raw_volumes = opened.shape, raw.shape[3] if raw else None
    if raw_volumes not in (None, shape[3]):
        raise BadDataError(
            f"{image} has {shape[3]} volumes and the raw run {raw_volumes}, so its timing is "
            "unknown. Use fMRIPrep's output with no volumes removed."
        )
    own = metadata(root, image, "bold")
    if abs(repetition_time(image, {"RepetitionTime": tr} | own) - tr) > 1e-3:
        raise BadDataError(
            f"{image} has the RepetitionTime {own['RepetitionTime']} and the raw run {tr}. "
            "Mend the wrong sidecar."
        )
    mask = image.with_name(image.name.replace("_desc-preproc_bold", "_desc-brain_mask"))
    mask = next(image.parent.glob(mask.name.partition(".")[0] + ".nii*"), mask)
    require_file(mask)
    stem = image.name.partition("_space-")[0]
    tables = [
        image.with_name(f"{stem}_desc-confounds_{n}.tsv") for n in ("timeseries", "regressors")
    ]
    tables.append(image.with_name(f"{stem}_bold_confounds.tsv"))
    confounds = next((table for table in tables if table.exists()), tables[0])
    require_file(confounds)
    reference = reference_time(image, own, raw_metadata, tr)
    gigabytes = round(_BRAIN_SHARE * 4 * float(np.prod(shape, dtype=float)) / 2**30, 2)
    voxel = max(voxel_of(opened), voxel_of(raw or opened))
    space = entities(image)["space"]
    described = sidecar if (sidecar := confounds.with_suffix(".json")).is_file() else None
    source = BoldSource(image, mask, confounds, space, reference, gigabytes, voxel, described)
    return source, shape[3]


def voxel_of(image: nib.Nifti1Image) -> float:
    """Return the longest side of a voxel, mm."""
    return round(float(nib.affines.voxel_sizes(image.affine).max()), 2)


def repetition_time(image: Path, sidecar: dict[str, Any]) -> float:
    """Return the TR in seconds."""
    tr = sidecar.get("RepetitionTime")
    if not isinstance(tr, int | float) or not 0.05 <= tr <= 30:
        raise BadDataError(
            f"The RepetitionTime of {image} is {tr!r}. Give it in the JSON sidecar, as a number "
            "of seconds."
        )
    return float(tr)


def reference_time(image: Path, own: dict[str, Any], raw: dict[str, Any], tr: float) -> float:
    """Return the seconds from a volume's start to the moment that its slices stand for.

    Slices that were not shifted in time stand, on average, for the middle of the acquisition.
    """
    try:
        if "StartTime" in own:
            time = float(own["StartTime"])
        elif slices := raw.get("SliceTiming"):
            time = (min(slices) + max(slices)) / 2
        else:
            time = (tr - own.get("DelayTime", raw.get("DelayTime", 0))) / 2
    except (TypeError, ValueError):
        time = np.nan
    if not 0 <= time < tr:
        raise BadDataError(
            f"The StartTime, SliceTiming or DelayTime of {image} lies outside its TR of {tr:g} s. "
            "Give them in seconds."
        )
    if "StartTime" not in own and own.get("SliceTimingCorrected") is not False:
        warn(
            f"{image.name} has no StartTime in its sidecar, so its slices are taken to stand for "
            f"the middle of the acquisition ({time:.3g} s), as with fMRIPrep's defaults."
        )
    return time
