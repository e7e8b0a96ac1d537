"""Finding a BOLD run in fMRIPrep's output."""

import glob
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from sleepbold.bidsapp.dataset.listing import some
from sleepbold.bidsapp.dataset.sidecars import entities, metadata
from sleepbold.bidsapp.dataset.versions import echo_of, is_magnitude
from sleepbold.errors import BadDataError, MissingInputError, pass_over, warn
from sleepbold.files import require_file
from sleepbold.fmri.atlas import FSL_SPACE, SPACE
from sleepbold.fmri.images import load_image
from sleepbold.workflows.records import BoldSource

SPACES = (SPACE, FSL_SPACE)
_DERIVED = {"space", "cohort", "res", "resolution", "den", "hash", "description", "echo", "part"}
_TABLES = ("timeseries", "regressors")  # the second before version 20.2
_BRAIN_SHARE = 0.3  # of a template's bounding box


def acquisition(path: Path) -> dict[str, str]:
    """Return the entities that tell one acquisition from another."""
    return {key: value for key, value in entities(path).items() if key not in _DERIVED}


def output_root(folder: Path) -> Path:
    """Return the folder with the people. Before version 21, it lay within the one given."""
    legacy = (folder / "fmriprep").is_dir() and not any(folder.glob("sub-*/"))
    return folder / "fmriprep" if legacy else folder


def _outputs(folder: Path, raw: Path, endings: Sequence[str], desc: str) -> list[Path]:
    """Return what was made of the magnitude of ``raw``.

    Entities decide, not names: versions differ in their order, and in keeping `echo` and `part`.
    """
    return [
        path
        for path in sorted(folder.glob(f"sub-*_desc-{desc}_*"))
        if path.name.endswith(tuple(endings))
        and acquisition(path) == acquisition(raw)
        and is_magnitude(path)
    ]


def find_preprocessed(roots: Sequence[Path], folder: Path, raw: Path) -> tuple[Path, Path]:
    """Return the root and the preprocessed image of ``raw``, whose folder is ``folder``.

    Of several, the combination of echoes is taken, and 2 mm.
    """
    roots = list(dict.fromkeys(where for root in roots for where in (root, root / "fmriprep")))
    endings = ("_bold.nii.gz", "_bold.nii")
    found = {
        path: root for root in roots for path in _outputs(root / folder, raw, endings, "preproc")
    }

    def drawbacks(path: Path) -> tuple[int | bool, ...]:
        named, echo = entities(path), echo_of(path)
        other_size = named.get("res", "").lstrip("0") != "2"
        return (
            SPACES.index(named["space"]),
            roots.index(found[path]),
            bool(echo),
            echo != echo_of(raw),
            other_size,
        )

    usable = sorted(
        (path for path in found if entities(path).get("space") in SPACES), key=drawbacks
    )
    if not usable:
        raise MissingInputError(_what_is_lacking(roots, folder, raw, list(found)))
    first, *rest = usable
    if rest:
        others = [path.name if found[path] == found[first] else str(path) for path in rest]
        pass_over(", ".join(others), f"{first.name} is used.")
    return found[first], first


def _what_is_lacking(roots: Sequence[Path], folder: Path, raw: Path, others: list[Path]) -> str:
    root = next((root for root in roots if (root / folder.parts[0]).is_dir()), None)
    lacking = (
        f"{(root or roots[0]) / folder} holds no preprocessed image of {raw.name} in "
        f"{' or '.join(SPACES)}"
    )
    if not root:
        return f"{lacking}. Give -d the folder that holds {folder.parts[0]}, or run fMRIPrep."
    task = f"sub-*_task-{glob.escape(entities(raw).get('task', ''))}_*desc-preproc*_bold.nii*"
    runs = sorted({path.name.partition("_space-")[0] for path in (root / folder).glob(task)})
    if runs and not others:
        return f"{lacking}, but of {some(runs, 4)}. Run fMRIPrep on it, or give both one filter."
    spaces = sorted({entities(path).get("space", "its own space") for path in others})
    lacking += f", only in {' and '.join(spaces)}" if spaces else ""
    return f"{lacking}. Run fMRIPrep on it with --output-spaces {SPACES[0]}, at its full level."


def _beside(image: Path, endings: Sequence[str], desc: str, same: Sequence[str]) -> Path | None:
    """Return the output that agrees with ``image`` in the entities ``same``, and in any echo."""
    own = entities(image)
    fitting = [
        path
        for path in _outputs(image.parent, image, endings, desc)
        if all(entities(path).get(key) == own.get(key) for key in (*same, "hash"))
        and (echo_of(path) in (0, echo_of(image)) or not echo_of(image))
    ]

    def drawbacks(path: Path) -> tuple[bool, list[bool]]:
        return echo_of(path) != echo_of(image), [not path.name.endswith(end) for end in endings]

    return min(fitting, key=drawbacks, default=None)


def _mask(image: Path) -> Path:
    usual = image.name.replace("-preproc", "-brain").replace("_bold.", "_mask.")
    found = _beside(image, ("_mask.nii.gz", "_mask.nii"), "brain", ("space", "cohort", "res"))
    require_file(mask := found or image.with_name(usual))
    return mask


def _confounds(image: Path) -> Path:
    stem = image.name.partition("_space-")[0]
    oldest = image.with_name(f"{stem}_bold_confounds.tsv")
    usual = oldest if oldest.exists() else image.with_name(f"{stem}_desc-confounds_timeseries.tsv")
    found = _beside(image, [f"_{name}.tsv" for name in _TABLES], "confounds", ())
    require_file(table := found or usual)
    return table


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
    mask, confounds = _mask(image), _confounds(image)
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
    except (TypeError, ValueError, KeyError):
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
