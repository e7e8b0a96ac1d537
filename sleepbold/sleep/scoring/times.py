"""When each row of a sheet begins and how long it lasts, whichever columns say so."""

import re

import numpy as np

from sleepbold.errors import BadDataError, warn
from sleepbold.sleep.scoring.clock_times import Moment, parse_moment
from sleepbold.sleep.scoring.names import (
    VOLUME_COLUMNS,
    TimeColumn,
    epoch_column,
    time_columns,
)
from sleepbold.sleep.scoring.numbered import (
    by_epoch,
    by_epoch_for_clock,
    by_volume,
    compare_with_numbers,
)
from sleepbold.sleep.scoring.placing import Column, placed
from sleepbold.sleep.scoring.records import Context, Sheet, Timing
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.tables import MISSING, Table
from sleepbold.types import Array

# As pandas writes a time that has elapsed, and MNE a time in a recording with no date.
_ELAPSED = re.compile(r"(?:(\d{1,3}) days?,? |1970-01-0([1-4])[ T]?)(.*)")
_NO_TIME = MISSING | {".", "..."}


def is_per_volume(table: Table, settings: ScoreSettings) -> bool:
    """Tell whether a table has one row for each volume."""
    return not time_columns(table, "onset") and (
        settings.epoch == "volume" or bool(table.find(*VOLUME_COLUMNS))
    )


def read_timing(sheet: Sheet, settings: ScoreSettings, context: Context) -> Timing:
    """Return the rows' times: from onsets, else from epochs' numbers, else from their order."""
    table = sheet.table
    if is_per_volume(table, settings):
        return by_volume(table, context.tr)
    epoch = _stated_epoch(sheet, settings)
    onsets, ends, lengths = (time_columns(table, role) for role in ("onset", "end", "duration"))
    if ends and lengths and not _holds_times(table, ends[0]):
        ends = []  # a task's table may have an `offset` or a `to` of its own
    used = [*onsets[:1], *ends[:1], *lengths[:1]]
    nothing: Column = np.full(len(table.cells), np.nan), {}
    onset, end, (duration, spelt) = (
        _read_column(table, columns[0], settings, context) if columns else nothing
        for columns in (onsets, ends, lengths)
    )
    duration = duration.copy()
    duration[list(spelt)] = [moment.seconds for moment in spelt.values()]
    names = tuple(column.name for column in used)
    numbered = epoch_column(table)
    if not onsets and (numbered or not ends):
        timing = by_epoch(sheet, duration, epoch, settings, context)
        onset, duration, epoch = (timing.onset, {}), timing.duration, timing.epoch
        names, end = (*names, *timing.columns), nothing
    try:
        start, stop, by_clock = placed(sheet, onset, end, settings, context.recording)
    except BadDataError:
        if not (numbered and onset[1]) or context.recording.start:
            raise
        return by_epoch_for_clock(sheet, onset[1], epoch, settings, context)
    if not onsets and not numbered and ends:
        length = np.where(np.isnan(duration), epoch or np.diff(stop, prepend=0), duration)
        start = stop - length
    if ends and ends[0].name != "offset" and np.any(np.abs(stop - start - duration) > 1):
        warn(
            f"The ends and the durations in {table.path.name} differ by up to "
            f"{np.nanmax(np.abs(stop - start - duration)):.6g} s; the durations count."
        )
    # "0 to 29, 30 to 59" names each epoch's last second.
    if len(start) > 1 and np.all(start[1:] - stop[:-1] == 1) and np.all((stop - start) % 10 == 9):
        stop = stop + 1
    duration = np.where(np.isnan(duration), stop - start, duration)
    if onsets and numbered:
        names = (*names, numbered)
        compare_with_numbers(table, numbered, start, epoch)
    return Timing(start, duration, epoch, names, by_clock, not (onsets or numbered or ends))


def _holds_times(table: Table, column: TimeColumn) -> bool:
    return all(
        cell.lower() in _NO_TIME or cell.lstrip("+-")[:1].isdigit()
        for cell in table.cells[column.name]
    )


def _stated_epoch(sheet: Sheet, settings: ScoreSettings) -> float | None:
    given = None if settings.epoch == "volume" else settings.epoch
    if sheet.epoch and given and abs(sheet.epoch - given) > 1e-3:
        warn(
            f"{sheet.table.path.name} has epochs of {sheet.epoch:g} s and scores.epoch is "
            f"{given:g}; the file counts."
        )
    return sheet.epoch or given or sheet.usual_epoch


def _read_column(
    table: Table, column: TimeColumn, settings: ScoreSettings, context: Context
) -> tuple[Array, dict[int, Moment]]:
    """Return a column's seconds, and by position the cells that hold ``hh:mm:ss`` instead."""
    cells = table.cells[column.name]
    dates = table.cells["date"] if table.find("date") and column.role != "duration" else None
    numbers, moments, elapsed = cells.tolist(), {}, {}
    for row, (line, text) in enumerate(cells.items()):
        if text in _NO_TIME:
            numbers[row] = ""
        elif ":" in text or text.count(".") > 1 or text.startswith("1970-"):
            days = _ELAPSED.fullmatch(text)
            moment = parse_moment(days[3] or "0:00:00" if days else text)
            if moment is None:
                raise table.error(
                    line,
                    f"{text!r} in column {column.name!r} is no clear time. Write seconds like "
                    "30.5, or hh:mm:ss.",
                )
            numbers[row] = ""
            if days:
                elapsed[row] = moment.seconds + 86400 * int(days[1] or int(days[2]) - 1)
            elif column.elapsed:
                elapsed[row] = moment.seconds
            else:
                day = "" if dates is None else dates[line].partition(" ")[0]
                moments[row] = (day and parse_moment(f"{day} {text}")) or moment
    plain = Table(table.path, table.cells[[]].assign(**{column.name: numbers}).astype(object))
    seconds = plain.numbers(column.name) / _counts_per_second(table, column, settings, context)
    seconds[list(elapsed)] = list(elapsed.values())
    for line in cells.index[np.abs(seconds) > 1e11]:
        raise table.error(line, f"{cells[line]!r} is too large for a time. Give it in seconds.")
    return seconds, moments


def _counts_per_second(
    table: Table, column: TimeColumn, settings: ScoreSettings, context: Context
) -> float:
    if column.per_second:
        return column.per_second
    rate = context.rate or settings.rate
    if column.in_samples and not (rate := rate or context.recording.sfreq):
        raise BadDataError(
            f"{table.path} gives {column.name!r} in samples. Set scores.rate to their rate in Hz."
        )
    return rate or 1.0
