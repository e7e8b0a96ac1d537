"""fMRIPrep's confounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError, warn
from sleepbold.fmri.settings import BoldSettings
from sleepbold.tables import Table, read_table
from sleepbold.types import Array

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
TISSUE = ("white_matter", "csf")
_OLD_NAMES = ("x", "y", "z", "rotx", "roty", "rotz", "whitematter", "csf")
_LARGEST = 1e30  # beyond any image's intensity
_HEAD_RADIUS = 50.0  # mm (Power et al. 2012)


@dataclass(frozen=True)
class Confounds:
    """The nuisance signals of one run."""

    signals: pd.DataFrame
    """One row per volume; the columns `MOTION` (mm, radians) and `TISSUE`, if not empty."""
    censored: Array
    """True for volumes with too much movement, or before the steady state."""
    displacement: Array
    """Framewise, mm."""
    table: Table | None = None
    """The whole file, for the columns that a user names."""
    measured: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Signals from the images, the body and the EEG, by the name of their nuisance."""


def framewise_displacement(motion: Array) -> Array:
    """Return each volume's movement in mm, from rows of three shifts and three angles."""
    step = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return step[:, :3].sum(axis=1) + _HEAD_RADIUS * step[:, 3:].sum(axis=1)


def read_confounds(path: Path, n_volumes: int, settings: BoldSettings) -> Confounds:
    """Read a confounds table, under fMRIPrep's old or new column names."""
    table = read_table(path, (*MOTION, *TISSUE, "rotx"))
    if len(table.cells) != n_volumes:
        raise BadDataError(
            f"{path} has {len(table.cells)} rows for {n_volumes} volumes. Use the table that "
            "fMRIPrep wrote for this image, and remove no volumes from either."
        )
    signals = pd.DataFrame()
    for name, old in zip((*MOTION, *TISSUE), _OLD_NAMES, strict=True):
        column = table.find(name, old)
        if column is None:
            raise BadDataError(f"{path} lacks the column {name}. Use fMRIPrep's complete table.")
        signals[name] = table.numbers(column)
    for name in signals.columns[signals.isna().all()]:
        warn(f"The column {name} of {path.name} is all n/a, and is left out.")
    signals = signals.dropna(axis=1, how="all")
    if signals.empty or signals.abs().max(axis=None) > _LARGEST:
        raise BadDataError(f"{path} holds no usable values. Run fMRIPrep again on this run.")
    censored = signals.isna().any(axis=1).to_numpy(copy=True)
    empty = ", ".join(signals.columns[signals.isna().any()])
    if censored.mean() > 0.5:
        raise BadDataError(f"{path} lacks most values of {empty}. Run fMRIPrep again on this run.")
    if censored.any():
        warn(f"{path.name} has n/a under {empty}; those {censored.sum()} volumes are censored.")
    signals = signals.interpolate(limit_direction="both")
    motion = signals.reindex(columns=list(MOTION), fill_value=0.0).to_numpy()
    shift = np.ptp(motion[:, :3], axis=0).max()
    if shift > (settings.max_motion or np.inf):
        raise BadDataError(
            f"{path} shows the head shifting by {shift:.1f} mm, so the run gives no maps. Raise "
            "bold.max_motion to keep it."
        )
    displacement = framewise_displacement(motion)
    if column := table.find("framewise_displacement", "framewisedisplacement"):
        if np.isfinite(given := table.numbers(column)).any():
            displacement = given
        else:
            warn(f"The column {column} of {path.name} is all n/a, so the motion's own is used.")
    censored |= displacement > settings.max_displacement
    for column in table.cells.columns:
        if column.replace("_", "").startswith("nonsteadystate"):
            censored |= table.numbers(column) > 0
    return Confounds(signals, censored, displacement, table)
