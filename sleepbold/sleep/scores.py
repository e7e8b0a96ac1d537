"""Reading sleep scores from tables."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError, about
from sleepbold.sleep.labels import decode_stages, is_plainly_a_stage, parse_label
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import majority, make_hypnogram
from sleepbold.tables import MISSING, Table, read_table
from sleepbold.types import Array

# ds003768's column: 30 s epochs, with 1, 2 and 3 for N1, N2 and N3.
_EPOCH_COLUMN = "30-sec_epoch_sleep_stage"
_STAGE_COLUMNS = ("stage", "sleep_stage", "sleepstage", "hypnogram", "[hypnogram]", _EPOCH_COLUMN)
_EVENT_COLUMNS = ("trial_type", "value", "description", "label", "event_type")
_ONSET_COLUMNS = ("onset", "epoch_start_time_sec", "start", "time")
_VOLUME_COLUMNS = ("num_scan", "scan", "volume", "volume_number")
_SHORTEST_EPOCH = 1.0
_SHORTEST_AROUSAL = 3.0


def read_scores(
    path: Path | str,
    settings: ScoreSettings | None = None,
    *,
    run: str | None = None,
    tr: float | None = None,
) -> pd.DataFrame:
    """Read sleep scores from a table.

    Parameters
    ----------
    path
        A table with a ``stage`` column, or an events table that names stages in ``trial_type``.
    settings
        What numeric codes mean, and the epoch length, where the file does not say.
    run
        For a table of several runs: the value of its ``session`` column to keep.
    tr
        Seconds per volume, for a table with a row for each.

    Returns
    -------
    pandas.DataFrame
        ``onset``, ``duration`` (seconds on the file's own clock) and ``stage``. It is empty if
        the table holds no scores.
    """
    settings = settings or ScoreSettings()
    table = _open(Path(path))
    table, column = _stage_rows(_rows_of_run(table, run))
    if column is None or table.cells.empty:
        return make_hypnogram(np.empty(0), np.empty(0), np.empty(0))
    if is_per_volume(table, settings):
        settings = settings.model_copy(update={"epoch": _volume_epoch(table, tr)})
    if not table.find("scorer"):
        return _one_scorer(table, column, settings)
    scorers = table.cells["scorer"].str.lower()
    chosen = scorers.unique() if settings.scorer is None else [settings.scorer.lower()]
    if chosen[0] not in scorers.to_numpy():
        names = ", ".join(table.cells["scorer"].unique())
        raise BadDataError(
            f"{path} has no scorer {settings.scorer!r}. Set scores.scorer to one of: {names}."
        )
    return majority([_one_scorer(table.rows(scorers == name), column, settings) for name in chosen])


def is_per_volume(source: Table | Path, settings: ScoreSettings) -> bool:
    """Tell whether a table has one row for each volume."""
    table = source if isinstance(source, Table) else _open(source)
    return not table.find(*_ONSET_COLUMNS) and (
        settings.epoch == "volume" or bool(table.find(*_VOLUME_COLUMNS))
    )


def _open(path: Path) -> Table:
    return read_table(path, (*_ONSET_COLUMNS, *_STAGE_COLUMNS))


def _volume_epoch(table: Table, tr: float | None) -> float:
    if tr is None:
        raise BadDataError(f"{table.path} has a row per volume, and there is no TR. Add onsets.")
    if column := table.find(*_VOLUME_COLUMNS):
        numbers = table.numbers(column)
        for line in table.cells.index[numbers != np.arange(len(numbers)) + (numbers[0] != 0)]:
            raise table.error(line, "a volume is skipped or repeated. Give each one a row.")
    return tr


def read_arousals(path: Path) -> Array:
    """Return the onsets of the events that are named arousals."""
    return read_arousal_spans(path)[:, 0]


def read_arousal_spans(path: Path, run: str | None = None) -> Array:
    """Return start and stop of the events that are named arousals; 3 s where no length is given."""
    table = _open(path)
    onset, labels = table.find(*_ONSET_COLUMNS), list(filter(table.find, _EVENT_COLUMNS))
    if not onset or not labels:
        return np.empty((0, 2))
    table = _rows_of_run(table, run) if run else table
    named = [table.cells[label].str.contains("arousal", case=False) for label in labels]
    table = table.rows(np.any(named, axis=0))
    start = _onsets(table, None)
    length = table.numbers("duration") if table.find("duration") else np.zeros(len(start))
    return np.column_stack([start, start + np.where(length > 0, length, _SHORTEST_AROUSAL)])


def _one_scorer(table: Table, column: str, settings: ScoreSettings) -> pd.DataFrame:
    parsed = []
    for line, label in table.cells[column].items():
        stage = parse_label(label)
        if stage is None:
            raise table.error(line, f"{label!r} is no sleep stage. Write W, N1, N2, N3, R or n/a.")
        parsed.append(stage)
    codes, epoch = settings.codes, None if settings.epoch == "volume" else settings.epoch
    if column == _EPOCH_COLUMN:
        codes, epoch = "rk" if codes == "auto" else codes, epoch or 30.0
    with about(table.path):
        stages = np.array(decode_stages(parsed, codes))
    onset = _onsets(table, epoch)
    return make_hypnogram(onset, _durations(table, onset, stages, epoch), stages)


def _rows_of_run(table: Table, run: str | None) -> Table:
    if not table.find("session"):
        return table
    names = table.cells["session"].map(_run_key)
    if run is not None:
        return table.rows(names == _run_key(run))
    if names.nunique() > 1:
        raise BadDataError(
            f"{table.path} holds scores of {names.nunique()} runs (column 'session'). "
            "Save the rows of this recording as a table of their own."
        )
    return table


def _run_key(name: str) -> str:
    return re.sub(r"run-0+(?=\d)", "run-", name.lower())


def _stage_rows(table: Table) -> tuple[Table, str | None]:
    """Find the column that holds stages, and drop the rows that are other events."""
    shared = [name for name in _EVENT_COLUMNS if table.find(name)]
    if column := table.find(*_STAGE_COLUMNS):
        missing = table.cells[column].str.lower().isin(MISSING)
        if not missing.all():
            return (table.rows(~missing) if shared else table), column
    for column in shared:
        labels = table.cells[column]
        plain = labels.map(is_plainly_a_stage).to_numpy(dtype=bool)
        named = np.array([isinstance(parse_label(label), str) for label in labels], dtype=bool)
        named &= ~labels.str.lower().isin(MISSING).to_numpy()
        lasting = np.zeros(len(labels), dtype=bool)
        if table.find("duration"):
            lasting = table.numbers("duration") >= _SHORTEST_EPOCH
        wake = labels.str.lower().eq("w").to_numpy()
        if plain.any() or (wake & lasting).any():
            if not (plain & lasting).any():  # one row per change: durations tell nothing
                lasting = lasting | wake | _is_sparse_rem(table, labels)
            staged = np.array([parse_label(label) != "n/a" for label in labels], dtype=bool)
            return table.rows(plain | (named & staged & lasting)), column
    return table, None


def _is_sparse_rem(table: Table, labels: pd.Series) -> Array:
    """Tell the stage R from R peaks, which come about once a second."""
    rem = labels.str.lower().eq("r").to_numpy()
    onset = table.find(*_ONSET_COLUMNS)
    if onset and rem.sum() > 1 and np.median(np.diff(table.numbers(onset)[rem])) < 2:
        return np.zeros_like(rem)
    return rem


def _onsets(table: Table, epoch: float | None) -> Array:
    if column := table.find(*_ONSET_COLUMNS):
        onset = table.numbers(column)
        for line in table.cells.index[np.isnan(onset)]:
            raise table.error(line, "this score has no onset. Give it in seconds.")
        return onset
    if epoch is None:
        raise BadDataError(
            f"{table.path} has no onset column. Add one in seconds, or set scores.epoch to the "
            'seconds that each row stands for, or to "volume".'
        )
    return epoch * np.arange(len(table.cells))


def _durations(table: Table, onset: Array, stages: Array, epoch: float | None) -> Array:
    """Fill in missing durations, and refuse scores that contradict each other."""
    order = np.argsort(onset, kind="stable")
    step = np.diff(onset[order])
    duration = table.numbers("duration")[order] if table.find("duration") else onset * np.nan
    for line in table.cells.index[order][duration < 0]:
        raise table.error(line, "the duration is negative. Give it in seconds.")
    if epoch is None:
        # Each row lasts until the next; the last one an epoch, or to the end after a change.
        regular = len(step) > 0 and np.ptp(step) < 0.01
        fallback = np.append(step, step[0] if regular else np.inf)
    else:
        fallback = np.full(len(onset), epoch)
    duration = np.where(duration > 0, duration, fallback)
    clash = ((duration[:-1] > step + 0.05) | (step == 0)) & (
        stages[order][:-1] != stages[order][1:]
    )
    for line in table.cells.index[order][1:][clash]:
        raise table.error(
            line,
            "this score overlaps an earlier one with another stage. Name each row's `scorer`, "
            "and give onsets and durations in seconds.",
        )
    duration[:-1] = np.minimum(duration[:-1], step)
    return duration[np.argsort(order)]
