"""From the rows that are scores to a hypnogram: what codes mean, and how long each row lasts."""

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError, about, pass_over, warn
from sleepbold.sleep.labels import Kind, decode_stages
from sleepbold.sleep.scoring import patterns as p
from sleepbold.sleep.scoring.records import USUAL_EPOCHS, Recorded, counted
from sleepbold.sleep.scoring.rows import has_length
from sleepbold.sleep.stages import UNSCORED, make_hypnogram
from sleepbold.tables import Table
from sleepbold.types import Array

_LONGEST_EPOCH = 60.0
_OVERLAP = 0.05  # seconds that rounding explains


def to_hypnogram(
    table: Table, rows: pd.DataFrame, codes: str, epoch: float | None, recording: Recorded
) -> pd.DataFrame:
    """Return one scorer's hypnogram; refuse rows that are unclear or contradict each other."""
    for line, label in rows.loc[rows["stage"].isna(), "label"].items():
        raise table.error(
            line,
            f"{label!r} is no sleep stage. Write W, N1, N2, N3, R or n/a, or give its stage in "
            "scores.labels.",
        )
    for line in rows.index[rows["onset"].isna()]:
        raise table.error(line, "this score has no onset. Give it in seconds.")
    for line in rows.index[rows["duration"] < 0]:
        raise table.error(line, "the duration is negative. Give it in seconds.")
    _check_unit(table, rows, epoch, recording)
    with about(table.path):
        rows = rows.assign(stage=decode_stages(rows["stage"].tolist(), codes))
    if len(strange := rows[(rows["kind"] == Kind.CODE) & (rows["stage"] == UNSCORED)]):
        pass_over(
            f"the codes {counted(strange['label'])} in {table.path.name}",
            "they are no stages, so their epochs are unscored. See scores.labels.",
        )
    onset = rows["onset"].to_numpy()
    stop = _without_overlap(table, rows, onset + _durations(table, rows, epoch))
    kept = stop > onset
    return make_hypnogram(onset[kept], (stop - onset)[kept], rows["stage"].to_numpy()[kept])


def _check_unit(table: Table, rows: pd.DataFrame, epoch: float | None, recording: Recorded) -> None:
    onsets, step = rows["onset"].unique(), p.spacing(rows)
    if len(onsets) < 3:
        return
    # Stages change more often than this, and the first would fill the recording.
    if step < 0.05 or (step >= 1000 and onsets[1] > (recording.duration or np.inf)):
        raise BadDataError(
            f"The scores in {table.path} lie {step:.6g} apart, so their times are not seconds. "
            "Set scores.rate to their counts per second: the sampling rate, or 1000 for ms. "
            "In a spreadsheet, format days as times."
        )
    # As minutes or as epochs, they would reach the recording's second half.
    share = onsets[-1] / (recording.duration or np.inf)
    brief = step < p.LONG and step != epoch and not (rows["duration"] >= p.LONG).any()
    if brief and len(onsets) > 3 and 1 / 120 < share < 1 / 30:
        raise BadDataError(
            f"The scores in {table.path} end at {onsets[-1]:g}, and the recording lasts "
            f"{recording.duration:.0f} s. Name their column `onset_min` if they count minutes, or "
            f"`epoch` if they count epochs. If they are seconds, set scores.epoch = {step:g}."
        )


def _durations(table: Table, rows: pd.DataFrame, epoch: float | None) -> Array:
    """Give a row with no length one epoch, or the time until the next if each marks a change."""
    given, lasting = rows["duration"].to_numpy(), has_length(rows)
    if lasting.mean() >= 0.5:
        lasting = given > 0
    if lasting.all():
        return given
    steps = np.diff(rows["onset"])
    changes = len(rows) > 2 and not p.repeats(rows).any() and not lasting.any()
    if epoch and changes and steps.max() > 1.5 * epoch:
        warn(
            f"No row of {table.path.name} has the stage of the one before, so each is taken to "
            "last until the next. Give durations if the time between them is unscored."
        )
        epoch = None
    elif not epoch:
        epoch = p.regular_epoch(rows)
    longest = _LONGEST_EPOCH if len(steps) > 1 else max(USUAL_EPOCHS)  # two rows show no pace
    if not epoch and len(steps) and np.ptp(steps) < 0.01 and 0 < steps[0] <= longest:
        epoch = steps[0]
    until_next = np.append(steps, np.inf)
    if epoch:  # a marker may be set a little late
        until_next = np.where(until_next < epoch + 0.5, until_next, epoch)
    return np.where(lasting, given, until_next)


def _without_overlap(table: Table, rows: pd.DataFrame, stop: Array) -> Array:
    onset, stages = rows["onset"].to_numpy(), rows["stage"].to_numpy()
    stop = stop.copy()
    for row in range(1, len(rows)):
        overlaps = stop[row - 1] > onset[row] + _OVERLAP or onset[row] == onset[row - 1]
        if overlaps and stages[row] != stages[row - 1]:
            raise table.error(
                rows.index[row],
                "this score overlaps an earlier one with another stage. Name each row's `scorer`, "
                "and give onsets and durations in seconds.",
            )
        if overlaps:
            stop[row] = max(stop[row], stop[row - 1])
        if stop[row - 1] > onset[row] - _OVERLAP:  # also where an epoch is a sample short
            stop[row - 1] = onset[row]
    return stop
