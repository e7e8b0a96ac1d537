"""When each row of a sheet begins and how long it lasts, whichever columns say so."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sleepbold.errors import BadDataError, warn
from sleepbold.sleep.scoring.clock_times import Moment, parse_moment
from sleepbold.sleep.scoring.names import (
    VOLUME_COLUMNS,
    TimeColumn,
    epoch_column,
    time_columns,
)
from sleepbold.sleep.scoring.placing import placed
from sleepbold.sleep.scoring.records import Context, Sheet
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.tables import MISSING, Table
from sleepbold.types import Array

USUAL_EPOCHS = (30.0, 20.0)
# As pandas writes a time that has elapsed, and MNE a time in a recording with no date.
_ELAPSED = re.compile(r"(?:(\d{1,3}) days?,? |1970-01-0([1-4])[ T]?)(.*)")
_NO_TIME = MISSING | {".", "..."}


@dataclass(frozen=True)
class Timing:
    """Seconds for each row; NaN where the file gives none."""

    onset: Array
    duration: Array
    epoch: float | None
    columns: tuple[str, ...]
    """Those that were read."""
    by_clock: bool = False
    in_order: bool = False
    """Whether only the rows' order says when they are."""


def is_per_volume(table: Table, settings: ScoreSettings) -> bool:
    """Tell whether a table has one row for each volume."""
    return not time_columns(table, "onset") and (
        settings.epoch == "volume" or bool(table.find(*VOLUME_COLUMNS))
    )


def read_timing(sheet: Sheet, settings: ScoreSettings, context: Context) -> Timing:
    """Return the rows' times: from onsets, else from epochs' numbers, else from their order."""
    table = sheet.table
    if is_per_volume(table, settings):
        return _by_volume(table, context.tr)
    epoch = _stated_epoch(sheet, settings)
    onsets, ends, lengths = (time_columns(table, role) for role in ("onset", "end", "duration"))
    used = [*onsets[:1], *ends[:1], *lengths[:1]]
    nothing = np.full(len(table.cells), np.nan), {}
    onset, end, (duration, spelt) = (
        _read_column(table, columns[0], settings, context) if columns else nothing
        for columns in (onsets, ends, lengths)
    )
    duration = duration.copy()
    duration[list(spelt)] = [moment.seconds for moment in spelt.values()]
    names = tuple(column.name for column in used)
    numbered = epoch_column(table)
    if not onsets and (numbered or not ends):
        timing = _by_epoch(sheet, duration, epoch, settings, context)
        onset, duration, epoch = (timing.onset, {}), timing.duration, timing.epoch
        names, end = (*names, *timing.columns), nothing
    try:
        start, stop, by_clock = placed(sheet, onset, end, settings, context.recording)
    except BadDataError:
        if not (numbered and onset[1]) or context.recording.start:
            raise
        return _by_epoch_for_clock(sheet, onset[1], epoch, settings, context)
    if not onsets and not numbered and ends:
        length = np.where(np.isnan(duration), epoch or np.diff(stop, prepend=0), duration)
        start = stop - length
    if ends and ends[0].name != "offset" and np.any(np.abs(stop - start - duration) > 1):
        warn(
            f"The ends and the durations in {table.path.name} differ by up to "
            f"{np.nanmax(np.abs(stop - start - duration)):.6g} s; the durations count."
        )
    duration = np.where(np.isnan(duration), stop - start, duration)
    if onsets and numbered:
        names = (*names, numbered)
        _compare_with_numbers(table, numbered, start, epoch)
    return Timing(start, duration, epoch, names, by_clock, not (onsets or numbered or ends))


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


def _by_volume(table: Table, tr: float | None) -> Timing:
    if tr is None:
        raise BadDataError(f"{table.path} has a row per volume, and there is no TR. Add onsets.")
    count = len(table.cells)
    if column := table.find(*VOLUME_COLUMNS):
        numbers = table.numbers(column)
        for line in table.cells.index[numbers != np.arange(count) + (numbers[0] != 0)]:
            raise table.error(line, "a volume is skipped or repeated. Give each one a row.")
    columns = (column,) if column else ()
    return Timing(tr * np.arange(count), np.full(count, tr), tr, columns, in_order=True)


def _by_epoch(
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
            return Timing(np.cumsum(duration) - duration, duration, epoch, ())
    epoch = epoch or _fitting_epoch(table, np.nanmax(index, initial=0) + 1, context)
    if not column:
        duration = np.where(duration > 1, duration, epoch)
    return Timing(epoch * index, duration, epoch, (column,) if column else ())


def _by_epoch_for_clock(
    sheet: Sheet,
    moments: dict[int, Moment],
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
    timing = _by_epoch(sheet, np.full(len(table.cells), np.nan), epoch, settings, context)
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
    for name in table.cells.columns if len(table.cells) > 2 else ():
        cells = table.cells[name]
        try:
            numbers = table.numbers(name)
        except BadDataError:
            numbers = np.arange(len(cells)) + 2.0 if all(map(parse_moment, cells)) else np.zeros(2)
        steps = np.diff(numbers)
        counts_rows = np.all(steps == 1) and numbers[0] in (0, 1)
        # Stage codes may rise too, but stay below 10.
        if np.all(steps > 0) and not counts_rows and (numbers[-1] > 9 or ":" in cells.iloc[0]):
            raise BadDataError(
                f"{table.path} has no onsets, but its column {name!r} rises from row to row. "
                "Name it `onset`, `end` or `epoch` if it is that, or remove it."
            )
    lines = table.cells.index.to_numpy()
    steps = np.diff(lines)
    for line in lines[:-1][steps > steps.min(initial=len(lines) + lines[-1])][:1]:
        warn(
            f"Line {line + 1} of {table.path.name} holds no score, and is not counted as an "
            "epoch. If it is an unscored one, write ? there."
        )


def _compare_with_numbers(table: Table, column: str, onset: Array, epoch: float | None) -> None:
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
