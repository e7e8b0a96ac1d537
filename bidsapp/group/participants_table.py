"""What participants.tsv and sessions.tsv say of people."""

from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError
from sleepbold.stats.settings import GroupSettings
from sleepbold.tables import MISSING, Table, read_table


def _keyed(path: Path, key: str, prefix: str, columns: dict[str, str]) -> tuple[Table, pd.Series]:
    """Open a table; return it, and its rows' labels. ``columns`` are settings by column name."""
    table = read_table(path, (key,))
    for column, setting in columns.items():
        if not table.find(column_key(column)):
            raise BadDataError(
                f"{path} has no column {column!r}. Set {setting} to one of: "
                f"{', '.join(table.cells.columns)}."
            )
    labels = table.cells[key].str.replace(f"(?i)^{prefix}", "", regex=True)
    for line in labels.index[labels.duplicated()]:
        raise table.error(line, f"{prefix}{labels[line]} is listed twice. Keep one row.")
    return table, labels


def column_key(name: str) -> str:
    """Return the name under which a table holds a column."""
    return "_".join(name.lower().split())


def _levels(cells: pd.Series) -> pd.Series:
    """Return text as lower-case labels that are fit for file names; NaN where missing."""
    plain = cells.str.normalize("NFKC").str.lower()
    return plain.str.replace(r"[\W_]", "", regex=True).mask(plain.isin(MISSING))


def read_people(root: Path, settings: GroupSettings) -> tuple[pd.Series | None, pd.DataFrame]:
    """Return the groups and the covariates, by label. Of two levels, the later one counts 1."""
    wanted = dict.fromkeys(settings.covariates, "group.covariates")
    wanted |= {settings.groups: "group.groups"} if settings.groups else {}
    if not wanted:
        return None, pd.DataFrame()
    table, labels = _keyed(root / "participants.tsv", "participant_id", "sub-", wanted)
    covariates = pd.DataFrame(index=labels.array)
    for name in settings.covariates:
        cells = table.cells[column_key(name)]
        levels = sorted((coded := _levels(cells)).dropna().unique())
        if len(levels) == 2 and not cells.str.fullmatch(r"[-+−\d.,eE]+").any():
            covariates[name] = np.where(coded.isna(), np.nan, coded == levels[1])
        else:
            covariates[name] = table.numbers(column_key(name))
    if not settings.groups:
        return None, covariates
    return _levels(table.cells[column_key(settings.groups)]).set_axis(labels.array), covariates


def read_conditions(root: Path, label: str, column: str) -> dict[str, str]:
    """Return the condition of each of a person's sessions that has one."""
    path = root / f"sub-{label}" / f"sub-{label}_sessions.tsv"
    table, sessions = _keyed(path, "session_id", "ses-", {column: "group.session_column"})
    conditions = _levels(table.cells[column_key(column)]).dropna()
    for line in conditions.index[conditions.duplicated()]:
        raise table.error(
            line, "two sessions have this condition. Choose one with --session-label."
        )
    return dict(zip(sessions[conditions.index], conditions, strict=True))
