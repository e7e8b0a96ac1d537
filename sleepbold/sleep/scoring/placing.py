"""Putting clock times, and seconds from a stated moment, on a recording's clock."""

from collections.abc import Mapping

import numpy as np

from sleepbold.errors import BadDataError, about, warn
from sleepbold.sleep.scoring.clock_times import Moment, parse_moment, seconds_into, since_first
from sleepbold.sleep.scoring.records import Recorded, Sheet
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.types import Array

Column = tuple[Array, Mapping[int, Moment]]
"""Seconds, and by position the cells that hold ``hh:mm:ss`` instead."""

_EPOCH = 30.0
_SOON = 1800.0  # seconds; scoring begins within this, and few nights begin so soon after midnight
_REMEDY = (
    "Set scores.start to the clock time of the recording's first sample, or to "
    '"with_scores" if the two begin together.'
)


def placed(
    sheet: Sheet, onset: Column, end: Column, settings: ScoreSettings, recording: Recorded
) -> tuple[Array, Array, bool]:
    """Return onsets and ends in seconds, and whether clock times tied them to the recording."""
    times = np.column_stack([onset[0], end[0]])
    cells = sorted(
        (row, side, moment)
        for side, column in enumerate((onset, end))
        for row, moment in column[1].items()
    )
    zero = None if sheet.zero is None or sheet.zero.is_blank else sheet.zero
    start, by_clock = _start(settings, recording), False
    with about(sheet.table.path):
        if zero and start and np.isfinite(times).any():
            times += _offset_of_zero(sheet, zero, start, times, recording)
            by_clock = True
        elif zero and not start and settings.start != "with_scores":
            warn(
                f"The recording does not say when it began, and is taken to begin with "
                f"{sheet.table.path.name}, at {zero}. Set scores.start if it does not."
            )
        if cells:
            rows, sides, moments = (list(part) for part in zip(*cells, strict=True))
            after = since_first(moments)
            if not (start or zero or settings.start) and recording.start:
                start = _midnight_if_meant(moments[0], sheet)
            if _is_elapsed(sheet, moments[0], after, start or zero, settings, recording):
                first = moments[0].seconds
            else:
                first = _offset_of_first(moments[0], after, start or zero, settings, recording)
                by_clock = start is not None
            times[rows, sides] = first + after
    return times[:, 0], times[:, 1], by_clock


def _start(settings: ScoreSettings, recording: Recorded) -> Moment | None:
    if settings.start == "with_scores":
        return None
    if settings.start:
        return parse_moment(settings.start) or parse_moment(f"{settings.start}:00")
    start = Moment.of(recording.start) if recording.start else None
    return None if start is None or start.is_blank else start


def _midnight_if_meant(first: Moment, sheet: Sheet) -> Moment | None:
    """An anonymous recording begins at midnight, and so do the scores that were made on it."""
    if first.seconds >= _SOON:
        return None
    warn(f"The recording's start, 00:00:00, is a placeholder; {sheet.table.path.name} shares it.")
    return Moment(0.0)


def _span(times: Array) -> Array:
    return np.array([np.nanmin(times), np.nanmax(times) + _EPOCH])


def _overlaps(span: Array, recording: Recorded) -> bool:
    return bool(span[1] > 0 and span[0] < (recording.duration or 3 * 86400))


def _offset_of_zero(
    sheet: Sheet, zero: Moment, start: Moment, times: Array, recording: Recorded
) -> float:
    # The last row may last long, so only a beginning after the recording's end is sure to miss.
    offset = seconds_into(start, zero, _span(times), recording.duration)
    if not _overlaps(offset + _span(times) + [0, 12 * 3600], recording):
        raise _apart(zero, start)
    if -1 < offset <= 0 and zero.seconds % 1 == 0:
        return 0.0  # the same start, in a format that keeps whole seconds
    if abs(offset) >= 1:
        warn(
            f"{sheet.table.path.name} counts from {zero}, {abs(offset):g} s "
            f"{'after' if offset > 0 else 'before'} the recording began, and is moved by that. If "
            'a clock is wrong and the two begin together, set scores.start = "with_scores".'
        )
    return offset


def _is_elapsed(
    sheet: Sheet,
    first: Moment,
    after: Array,
    start: Moment | None,
    settings: ScoreSettings,
    recording: Recorded,
) -> bool:
    """Tell whether bare ``hh:mm:ss`` count from time zero, as in many a spreadsheet."""
    if sheet.clock_times or first.twelve_hours or any(first.dates) or settings.start:
        return False
    span = first.seconds + _span(after)
    as_clock = start is not None and _overlaps(
        seconds_into(start, first, _span(after), recording.duration) + _span(after), recording
    )
    if start and start.seconds == 0:
        return False  # the two readings are the same
    fits = span[1] <= (recording.duration or 0) + 2 * _EPOCH and (start or span[0] < _SOON)
    elapsed = first.seconds == 0 or bool(fits and not as_clock)
    if elapsed and (as_clock or first.seconds > 0):
        warn(
            f"The times in {sheet.table.path.name} are taken as elapsed, from {first}. If they are "
            "times of day, set scores.start to the recording's."
        )
    elif as_clock and fits and span[0] < _SOON:
        warn(
            f"The times in {sheet.table.path.name} are taken as times of day, from {first}. If "
            "they are elapsed, name their column `elapsed`."
        )
    return elapsed


def _offset_of_first(
    first: Moment, after: Array, start: Moment | None, settings: ScoreSettings, recording: Recorded
) -> float:
    span = _span(after)
    if start is not None:
        offset = seconds_into(start, first, span, recording.duration)
        if not _overlaps(offset + span, recording):
            raise _apart(first, start)
        return offset
    if settings.start != "with_scores":
        # The last time is an epoch's onset or its end.
        if not -_EPOCH <= np.ptp(span) - (recording.duration or np.inf) <= _EPOCH:
            raise BadDataError(
                f"its times are clock times, from {first}, and no recording says when it began. "
                f"{_REMEDY}"
            )
        warn(
            f"The recording does not say when it began. It is as long as the scores, so it is "
            f"taken to begin with them, at {first}. Set scores.start if it does not."
        )
    return float(-span[0])


def _apart(scores: Moment, start: Moment) -> BadDataError:
    return BadDataError(
        f"its scores begin at {scores} and the recording at {start}, so none lies within it. Check "
        f"that they belong together. {_REMEDY}"
    )
