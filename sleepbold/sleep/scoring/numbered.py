"""When rows begin that have no onset: by their epoch's number, their volume, or their order."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sleepbold.errors import BadDataError, warn
from sleepbold.sleep.scoring.clock_times import Moment, parse_moment
from sleepbold.sleep.scoring.names import (
    EVENT_COLUMNS,
    VOLUME_COLUMNS,
    epoch_column,
    last_epoch_column,
    names_stages,
    time_columns,
)
from sleepbold.sleep.scoring.records import USUAL_EPOCHS, Context, Sheet, Timing
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.tables import Table
from sleepbold.types import Array

_A_TIME = re.compile(r"\d+:\d\d|[\d:.]+ ?[-\u2013] ?[\d:.]+")  # 02:30, or 120-240
_A_COUNT = re.compile(r"count|(n|no\.?|num|number|#)_?(of_)?epochs?")


def by_volume(table: Table, tr: float | None) -> Timing:
    """Time a table that has a row for each volume."""
    if tr is None:
        raise BadDataError(f"{table.path} has a row per volume, and there is no TR. Add onsets.")
    count = len(table.cells)
    if column := table.find(*VOLUME_COLUMNS):
        numbers = table.numbers(column)
        for line in table.cells.index[numbers != np.arange(count) + (numbers[0] != 0)]:
            raise table.error(line, "a volume is skipped or repeated. Give each one a row.")
    columns = (column,) if column else ()
    return Timing(tr * np.arange(count), np.full(count, tr), tr, columns, in_order=True)


def by_epoch(
    sheet: Sheet, duration: Array, epoch: float | None, settings: ScoreSettings, context: Context
) -> Timing:
    """Time rows that have no onset: by their epochs' numbers, or one after the other."""
    table, column = sheet.table, epoch_column(sheet.table)
    lasting = bool(np.all(duration > 1))
    if column:
        index = _epochs_before(table, column, settings)
        epoch = epoch or (float(duration[0]) if lasting and np.ptp(duration) == 0 else None)
    else:
        index = np.arange(len(table.cells), dtype=float)
        _check_order(table)
        if lasting and len(duration) > 3 and np.all(np.diff(duration) > 0):
            raise BadDataError(
                f"{table.path} has no onsets, and durations that only grow. If they are the "
                "times at which the stages end, name their column `end`."
            )
        if lasting:
            _check_lines(table, None, context)
            return Timing(np.cumsum(duration) - duration, duration, epoch, ())
    epoch = epoch or _fitting_epoch(table, np.nanmax(index, initial=0) + 1, context)
    if not column:
        _check_lines(table, epoch, context)
        _check_first_line(table, epoch, context)
        duration = np.where(duration > 1, duration, epoch)
    elif len(index) > 2 and epoch >= 10 and np.all(np.diff(index) == epoch):
        raise BadDataError(
            f"The numbers under {column!r} in {table.path} rise by {epoch:g}, as seconds would. "
            "If they are, name the column `onset`."
        )
    elif last := last_epoch_column(table):
        duration = epoch * (table.numbers(last) - table.numbers(column) + 1)
        return Timing(epoch * index, duration, epoch, (column, last))
    elif len(index) > 2 and np.array_equal(duration[:-1], np.diff(index)):
        duration = epoch * duration  # they count epochs too
    return Timing(epoch * index, duration, epoch, (column,) if column else ())


def by_epoch_for_clock(
    sheet: Sheet,
    moments: Mapping[int, Moment],
    epoch: float | None,
    settings: ScoreSettings,
    context: Context,
) -> Timing:
    """Time by their numbers the epochs whose clock times the recording cannot place."""
    table = sheet.table
    steps = np.diff([moment.seconds for moment in moments.values()]) % 86400
    epoch = epoch or (float(steps.min()) if len(steps) and steps.min() > 0 else None)
    warn(
        f"The recording does not say when it began, so the epochs' numbers in {table.path.name} "
        "count and its clock times are not checked. Set scores.start to use them."
    )
    timing = by_epoch(sheet, np.full(len(table.cells), np.nan), epoch, settings, context)
    return replace(timing, columns=(*timing.columns, time_columns(table, "onset")[0].name))


def _epochs_before(table: Table, column: str, settings: ScoreSettings) -> Array:
    numbers = table.numbers(column)
    for line in table.cells.index[(numbers % 1 > 0) | (numbers < 0) | (numbers > 1e7)]:
        raise table.error(
            line, f"{table.cells[column][line]!r} is no epoch's number. For seconds, write `onset`."
        )
    lowest, first = np.nanmin(numbers, initial=1e7), settings.first_epoch
    if first is None and lowest > 1:
        warn(
            f"The epochs in {table.path.name} begin at {lowest:.0f}, and are taken to count from "
            "1. If they count from 0, set scores.first_epoch = 0."
        )
    if first == 1 and lowest == 0:
        warn(f"{table.path.name} has an epoch 0 and scores.first_epoch is 1; the file counts.")
    return numbers - (0 if lowest == 0 or first == 0 else 1)


def _fitting_epoch(table: Table, count: float, context: Context) -> float:
    """Return the usual length at which so many epochs just fill the recording."""
    for epoch in USUAL_EPOCHS:
        if count > 3 and abs(count * epoch - (context.recording.duration or np.inf)) < epoch:
            warn(
                f"The {count:.0f} epochs of {table.path.name} are taken to last {epoch:g} s, as "
                "they then fill the recording. Set scores.epoch to say so."
            )
            return epoch
    raise BadDataError(
        f"{table.path} has no onset column. Add one in seconds, or set scores.epoch to the "
        'seconds that each row stands for, or to "volume".'
    )


def _check_order(table: Table) -> None:
    """See that nothing speaks against laying the rows one after the other from time zero."""
    for name in table.cells.columns if len(table.cells) > 1 else ():
        cells = table.cells[name]
        other = len(table.cells.columns) > 1 and not (names_stages(name) or name in EVENT_COLUMNS)
        spelt = cells.is_unique and all(map(_A_TIME.fullmatch, cells))
        if other and (spelt or _A_COUNT.fullmatch(name)):
            raise BadDataError(
                f"{table.path} has no onsets, but its column {name!r} seems to say when or how "
                "long. Give `onset` and `duration` in seconds, or remove it."
            )
        try:
            numbers = table.numbers(name)
        except BadDataError:
            numbers = np.arange(len(cells)) + 2.0 if all(map(parse_moment, cells)) else np.zeros(2)
        steps = np.diff(numbers)
        counts_rows = np.all(steps == 1) and numbers[0] in (0, 1)
        # Stage codes may rise too, but stay below 10.
        no_codes = numbers[-1] > 9 or ":" in cells.iloc[0] or (other and len(cells) > 2)
        if np.all(steps > 0) and not counts_rows and no_codes:
            raise BadDataError(
                f"{table.path} has no onsets, but its column {name!r} rises from row to row. "
                "Name it `onset`, `end` or `epoch` if it is that, or remove it."
            )


def _check_lines(table: Table, epoch: float | None, context: Context) -> None:
    """An empty line in a list may be an unscored epoch, and all after it would come too early."""
    lines = table.cells.index.to_numpy()
    steps = np.diff(lines)
    for line in lines[:-1][steps > steps.min(initial=len(lines) + lines[-1])][:1]:
        if epoch and (len(lines) + 1) * epoch <= (context.recording.duration or 0):
            raise table.error(
                line + 1,
                "there is no score, and the recording has room for one. Write ? if the epoch is "
                "unscored, or remove the line.",
            )
        warn(
            f"Line {line + 1} of {table.path.name} holds no score, and is not counted as an "
            "epoch. If it is an unscored one, write ? there."
        )


def _check_first_line(table: Table, epoch: float, context: Context) -> None:
    """pandas heads a column that has no name with 0, which is also the code for waking."""
    cells, duration = table.cells, context.recording.duration or np.inf
    one_too_many = abs((len(cells) - 1) * epoch - duration) < epoch / 6
    if one_too_many and cells.shape[1] == 1 and cells.index[0] == 1 and cells.iloc[0, 0] == "0":
        warn(
            f"{table.path.name} has one epoch more than the recording. If its first line, 0, is "
            "the header that pandas writes, remove it: every stage comes an epoch late."
        )


def compare_with_numbers(table: Table, column: str, onset: Array, epoch: float | None) -> None:
    """Say if the epochs' numbers put the scores elsewhere than their onsets do."""
    try:
        numbers = table.numbers(column)
    except BadDataError:
        return
    known = np.isfinite(numbers + onset)
    numbers, onset = numbers[known], onset[known]
    if (
        len(numbers) < 2
        or np.ptp(numbers) == 0
        or not (epoch := epoch or np.ptp(onset) / np.ptp(numbers))
    ):
        return
    shift = np.median(onset - epoch * numbers)
    if not -2 * epoch < shift < epoch:
        warn(
            f"By their numbers, the epochs in {table.path.name} lie {abs(shift + epoch):.0f} s "
            f"{'earlier' if shift > 0 else 'later'} than by their times; the times count."
        )
