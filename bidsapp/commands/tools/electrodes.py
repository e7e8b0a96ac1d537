"""Electrodes' tables: their coordinate system, and reading them for ``sleepbold-tools locate``."""

import re
from pathlib import Path
from typing import Any

import mne
import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold import __version__
from sleepbold.contacts.registration import Fit
from sleepbold.errors import BadDataError, warn
from sleepbold.files import read_json
from sleepbold.fmri.images import load_image, reading
from sleepbold.fmri.naming import locate
from sleepbold.fmri.regions.atlases import read_label_names
from sleepbold.tables import read_table

_MILLIMETRES = {"mm": 1, "cm": 10, "m": 1000}


def coordsystem_of(electrodes: Path) -> Path:
    """Return the name of the JSON that says what an electrodes table's coordinates mean."""
    if electrodes.name.endswith("electrodes.tsv"):
        return electrodes.with_name(electrodes.name.replace("electrodes.tsv", "coordsystem.json"))
    return electrodes.with_name(f"{electrodes.stem}_coordsystem.json")


def describe_contacts(fit: Fit, ct: Path, t1w: Path) -> dict[str, Any]:
    """Return the coordsystem.json of contacts that were found in ``ct``."""
    return {
        "IntendedFor": t1w.name,
        "iEEGCoordinateSystem": "Other",
        "iEEGCoordinateUnits": "mm",
        "iEEGCoordinateSystemDescription": (
            f"The scanner's coordinates of {t1w.name}, as its header gives them: x to the right, "
            "y to the front, z up. Not FreeSurfer's surface RAS."
        ),
        "iEEGCoordinateProcessingDescription": (
            f"Found in {ct.name} by sleepbold {__version__}, after a rigid registration by mutual "
            "information. Not corrected for brain shift."
        ),
        "CTToT1w": np.linalg.inv(fit.matrix).round(6).tolist(),
        "RegisteredBy": fit.by,
        "MutualInformation": round(float(fit.information), 3),
        "Misfit": None if fit.misfit is None else round(fit.misfit, 2),
    }


def locate_electrodes(
    electrodes: Path, labels: Path, names: Path | None, units: str | None, step: float, limit: float
) -> pd.DataFrame:
    """Return the electrodes' table with the columns that `locate` gives."""
    table = read_table(electrodes, ("name",))
    if not all(map(table.find, "xyz")):
        raise BadDataError(f"{electrodes} needs the columns name, x, y and z. Add them.")
    points = np.column_stack([table.numbers(axis) for axis in "xyz"])
    facts = read_json(described) if (described := coordsystem_of(electrodes)).is_file() else {}
    units = units or facts.get("iEEGCoordinateUnits") or facts.get("EEGCoordinateUnits")
    if units not in (None, *_MILLIMETRES) or (
        not units and np.abs(np.nan_to_num(points)).max(initial=0) < 0.3
    ):
        raise BadDataError(f"The coordinates in {electrodes} are not in mm. Give their --units.")
    opened = load_image(labels, 3)
    with reading(labels):
        data = np.asarray(opened.dataobj)
    if np.any(np.abs(data - np.rint(data)) > 1e-3):
        raise BadDataError(
            f"{labels} holds fractions, so it is no label image. Give the parcellation."
        )
    found = locate(
        points * _MILLIMETRES[units or "mm"],
        nib.Nifti1Image(np.rint(data).astype(np.int32), opened.affine),
        _label_names(names, labels),
        step=step,
        limit=limit,
    )
    if found["nearest"].isna().mean() > 0.5:
        warn(
            f"Most electrodes lie over {limit:g} mm from grey matter. Their coordinates must be "
            "the "
            "image's own (scanner RAS), not FreeSurfer's surface RAS, voxels or another space."
        )
    own = table.cells.reset_index(drop=True).drop(columns=found.columns, errors="ignore")
    return own.assign(**dict(zip("xyz", points.T, strict=True))).join(found)


def _label_names(path: Path | None, labels: Path) -> dict[int, str]:
    beside = labels.with_name(re.sub(r"\.(nii(\.gz)?|mg[hz])$", ".tsv", labels.name))
    path = path or (beside if beside != labels and beside.is_file() else None)
    if path is None:
        if not re.search(r"aseg|aparc|wmparc", labels.name):
            warn("With no --names, the labels are taken to be FreeSurfer's.")
        return {index: name for name, index in mne.read_freesurfer_lut()[0].items()}
    return read_label_names(path)
