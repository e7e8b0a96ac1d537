"""The signals that the names in `glm.nuisance` and `connectivity.nuisance` stand for."""

import difflib
import fnmatch
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError, warn
from sleepbold.files import read_json
from sleepbold.fmri.nuisance.confounds import TISSUE, Confounds
from sleepbold.fmri.settings import FROM_THE_EEG, NUISANCES
from sleepbold.tables import Table
from sleepbold.types import Array

COMPONENTS = 6
"""Of CompCor."""
_COMPCOR = re.compile(r"a_?comp_?cor_?\d+")


def nuisance_signals(
    confounds: Confounds, names: Sequence[str], derivatives: bool = False
) -> dict[str, Array]:
    """Return the signals of ``names``, less those that only the first level builds from the EEG.

    With ``derivatives``, motion, tissue and the global signal come with theirs.
    """
    signals: dict[str, Array] = {}
    for name in (name for name in names if name not in FROM_THE_EEG):
        table = _signals_of(name, confounds)
        if name == "motion24":
            signals |= (linear := with_derivatives(table))
            signals |= {f"{column}_power2": values**2 for column, values in linear.items()}
        elif derivatives and name in ("motion", "tissue", "global"):
            signals |= with_derivatives(table)
        else:
            signals |= {str(column): table[column].to_numpy() for column in table}
    return signals


def with_derivatives(table: pd.DataFrame) -> dict[str, Array]:
    """Return each column, and its change since the volume before."""
    both = pd.concat([table, table.diff().fillna(0).add_suffix("_derivative1")], axis=1)
    return {str(column): both[column].to_numpy() for column in both}


def tabled_components(confounds: Confounds) -> list[str]:
    """Return the table's columns of anatomical CompCor, if they have values."""
    if not (table := confounds.table):
        return []
    columns = [column for column in table.cells if _COMPCOR.fullmatch(column)]
    if columns and table.path.with_suffix(".json").is_file():
        columns = _of_both_tissues(table.path, columns) or columns
    columns = columns[:COMPONENTS]
    return columns if any(np.isfinite(table.numbers(column)).any() for column in columns) else []


def _of_both_tissues(path: Path, columns: Sequence[str]) -> list[str]:
    """Return the components that the sidecar of the table ``path`` gives to the combined mask.

    Before version 21, fMRIPrep numbers those of CSF, of white matter and of both in one series.
    nilearn's `load_confounds` finds no sidecar under a folder with "tsv" in its name, and no
    table with `part` after `desc`.
    """
    try:
        facts = read_json(path.with_suffix(".json"))
    except BadDataError:
        facts = {}
    masks = {name: own.get("Mask") for name, own in facts.items() if isinstance(own, dict)}
    if not (chosen := [column for column in columns if masks.get(column) == "combined"]):
        warn(
            f"The sidecar of {path.name} does not tell which CompCor components are of the "
            "combined mask, so the table's first are used. Use the sidecar that fMRIPrep wrote."
        )
    return chosen


def _signals_of(name: str, confounds: Confounds) -> pd.DataFrame:
    if name == "tissue":
        return confounds.signals.filter(TISSUE)
    if name in ("motion", "motion24"):
        return confounds.signals.drop(columns=list(TISSUE), errors="ignore")
    if name in confounds.measured:
        return confounds.measured[name]
    table = confounds.table
    if table and name == "global" and (column := table.find("global_signal", "globalsignal")):
        return _columns(table, [column]).rename(columns={column: "global_signal"})
    if table and name == "compcor" and (columns := tabled_components(confounds)):
        return _columns(table, columns)
    if table is None or name in NUISANCES:
        raise BadDataError(
            f"the nuisance {name} was not measured. Add it to MEASURES in "
            "workflows/steps/nuisances.py, or to Confounds.measured."
        )
    return _columns(table, _matching(table, name))


def _matching(table: Table, name: str) -> list[str]:
    """Return the columns that a user's ``name`` stands for; it may hold ``*`` and ``?``."""
    columns, wanted = list(table.cells), re.sub(r"\s+", "_", name.strip().lower())
    if found := [wanted] if wanted in columns else fnmatch.filter(columns, wanted):
        return found
    if "*" in name:  # such as motion_outlier*, of which a quiet run has none
        warn(f"No column of {table.path.name} matches the nuisance {name}, so it adds nothing.")
        return []
    close = difflib.get_close_matches(wanted, [*NUISANCES, *columns], 1)
    raise BadDataError(
        f"{table.path} has no column {name}, and no nuisance has that name. "
        + (f"Did you mean {close[0]}?" if close else "Take it out of the settings.")
    )


def _columns(table: Table, columns: Sequence[str]) -> pd.DataFrame:
    """Read columns; a missing value becomes the column's mean, so that it explains nothing."""
    values = pd.DataFrame({column: table.numbers(column) for column in columns})
    for column, missing in values.isna().sum().items():
        if missing == len(values):
            warn(f"The column {column} of {table.path.name} is all n/a, and is left out.")
        elif missing > 1:  # a derivative has no first value
            warn(f"{missing} n/a in the column {column} of {table.path.name} count as its mean.")
    return values.fillna(values.mean()).dropna(axis=1)
