"""Opening the tables in which people scored a run."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from sleepbold.errors import BadDataError, warn
from sleepbold.sleep.scores import is_per_volume, read_scores
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.spindles.marks import read_marks
from sleepbold.workflows.records import TableSource
from sleepbold.workflows.results import (
    Clock,
)


def open_marks(marks: TableSource, clock: Clock) -> pd.DataFrame:
    """Return a user's spindles that lie within the run, on its clock."""
    events = read_marks(marks.path, among_others=marks.origin == "recording")
    events["onset"] -= clock.start if marks.origin == "recording" else 0
    inside = (events["onset"] >= 0) & (events["onset"] + events["duration"] <= clock.duration)
    if not inside.all():
        warn(f"{(~inside).sum()} marks in {marks.path.name} lie outside the run.")
    return events[inside]


def find_scores(
    sources: Sequence[TableSource], settings: ScoreSettings, tr: float | None, n_volumes: int | None
) -> tuple[TableSource, pd.DataFrame] | None:
    """Return the first source that holds scores, with its time origin settled, and the scores."""
    for source in sources:
        if (scores := read_scores(source.path, settings, run=source.run, tr=tr)).empty:
            if settings.file:
                warn(f"{source.path.name} has no scores of this run. Check its column of stages.")
            continue
        origin = source.origin
        if is_per_volume(source.path, settings):
            origin, rows = "first_volume", round(scores["duration"].sum() / (tr or 1))
            counts = f"{source.path} scores {rows} volumes, and the BOLD file holds {n_volumes}"
            if rows != n_volumes and settings.origin == "auto":
                raise BadDataError(
                    f"{counts}. If its first row is the first stored volume, set scores.origin = "
                    '"first_volume".'
                )
            if rows != n_volumes:
                warn(f"{counts}.")
        elif origin is None and settings.origin == "auto":
            raise BadDataError(
                f"The times in {source.path} may count from the start of the EEG or from the first "
                'volume. Set scores.origin to "recording" or "first_volume".'
            )
        return replace(
            source, origin=origin if settings.origin == "auto" else settings.origin
        ), scores
    return None
