"""Choosing among the files in which people scored a run, with a word on each that is left."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError, SleepboldError, pass_over, warn
from sleepbold.sleep.scoring.comparing import note_rival
from sleepbold.sleep.scoring.formats.delimited import NoTableError
from sleepbold.sleep.scoring.records import counted
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import UNSCORED, seconds_per_stage
from sleepbold.spindles.marks import read_marks
from sleepbold.tables import column_name
from sleepbold.types import Array
from sleepbold.workflows.records import TableSource
from sleepbold.workflows.results import Clock
from sleepbold.workflows.steps.score_opening import Opened, ScoreSource, no_origin, open_sources


def open_marks(marks: TableSource, clock: Clock) -> pd.DataFrame:
    """Return a user's spindles that lie within the run, on its clock."""
    if marks.origin is None:
        raise no_origin(marks)
    among_others = marks.origin == "recording" or isinstance(marks, ScoreSource)
    events = read_marks(marks.path, among_others=among_others, rate=marks.rate)
    if marks.origin == "recording":
        events["onset"] = clock.from_recording(events["onset"].to_numpy())
    inside = (events["onset"] >= 0) & (events["onset"] + events["duration"] <= clock.duration)
    if not inside.all():
        warn(f"{(~inside).sum()} marks in {marks.path.name} lie outside the run.")
    return events[inside]


def find_scores(
    sources: Sequence[TableSource], settings: ScoreSettings, tr: float | None, n_volumes: int | None
) -> tuple[TableSource, pd.DataFrame] | None:
    """Return the source whose scores count, with its time origin settled, and the scores."""
    found = choose_scores(open_sources(sources, settings, tr), settings, None, n_volumes, tr)
    return (found.source, found.scored.hypnogram) if found else None


def choose_scores(
    opened: Sequence[Opened],
    settings: ScoreSettings,
    clock: Clock | None,
    n_volumes: int | None,
    tr: float | None,
) -> Opened | None:
    """Return the scores that count, and say what became of every other source."""
    usable = [
        own
        for own in opened
        if own.has_scores
        and (own.source.place == "named" or not settings.file)
        and (own.scored.by_clock or not own.source.shared)
    ]
    seconds = [_seconds(own, clock) for own in usable]
    ranks = [
        (own.scored.automatic, not own.scored.sure, covered < max(seconds) / 2, place)
        for place, (own, covered) in enumerate(zip(usable, seconds, strict=True))
    ]
    chosen = usable[min(ranks)[-1]] if usable else None
    settled = False
    for own in opened:
        if own is chosen:
            _account_for_chosen(own, settings, clock, n_volumes, tr)
            settled = own.scored.sure and not own.scored.automatic
        elif own.error:
            _account_for_error(own, own.error, settled or bool(settings.file))
        elif own.has_scores:
            _account_for_rival(own, chosen, clock)
        elif own.source.place != "elsewhere":
            _account_for_empty(own, chosen)
    if names := [own.source.shown for own in opened if own.source.place == "elsewhere"]:
        if chosen:
            pass_over(", ".join(names), f"the scores are read from {chosen.scored.name}.")
        else:
            warn(
                f"By its name, {' or '.join(names)} may hold this run's sleep scores, and is not "
                "read. To use it, set scores.file and scores.origin."
            )
    if settings.column and not (chosen and column_name(settings.column) in chosen.scored.columns):
        warn(f"No table of this run has stages in a column {settings.column!r} (scores.column).")
    return chosen


def _seconds(own: Opened, clock: Clock | None) -> float:
    """Return how much of the run a source scores; an unknown clock gives each the same."""
    if clock is None:
        return 1.0
    return clock.duration - seconds_per_stage(own.hypnogram(clock)).get(UNSCORED, 0)


def _account_for_chosen(
    own: Opened,
    settings: ScoreSettings,
    clock: Clock | None,
    n_volumes: int | None,
    tr: float | None,
) -> None:
    source, scored = own.source, own.scored
    for text in own.notes:
        warn(text)
    if source.origin is None:
        raise no_origin(source)
    guessed = source.place in ("named", "listed", "beside") and settings.origin == "auto" and tr
    if scored.per_volume:
        rows = round(scored.hypnogram["duration"].sum() / (tr or 1))
        counts = f"{source.path} scores {rows} volumes, and the BOLD file holds {n_volumes}"
        if rows != n_volumes and settings.origin == "auto":
            raise BadDataError(
                f"{counts}. If its first row is the first stored volume, set scores.origin = "
                '"first_volume".'
            )
        if rows != n_volumes:
            warn(f"{counts}.")
    elif guessed and not scored.by_clock:
        ways = {"recording": "the start of the EEG", "first_volume": "the first stored volume"}
        taken, ((other, words),) = ways.pop(source.origin), ways.items()
        warn(
            f"The times in {source.path.name} are taken to count from {taken}. If they count from "
            f'{words}, set scores.origin = "{other}".{_discarded(source, clock)}'
        )
    elif scored.by_clock and settings.origin == "first_volume":
        pass_over("scores.origin", f"the scores in {scored.name} are on the recording's clock.")
    if clock and (unscored := clock.duration - _seconds(own, clock)) > min(30, clock.duration - 1):
        warn(f"{unscored:.0f} of {clock.duration:.0f} s have no stage in {source.path.name}.")


def _discarded(source: TableSource, clock: Clock | None) -> str:
    count = clock.first_volume if clock and source.origin == "first_volume" else None
    if not (clock and clock.tr and count and count > 0):
        return ""
    return f" That volume follows {count} discarded ones ({count * clock.tr:.3g} s)."


def _account_for_error(own: Opened, error: SleepboldError, settled: bool) -> None:
    """Scores that cannot be read stop the run, unless others come before them."""
    source = own.source
    no_table = source.place == "beside" and isinstance(error, NoTableError)
    if no_table and not source.dedicated:
        pass_over(source.path.name, "it holds no table of scores.")
    elif source.place == "named":
        raise error
    elif (
        settled or no_table or source.shared or (source.place == "beside" and not source.dedicated)
    ):
        warn(f"Any scores in {source.path.name} are not used, as they cannot be read. {error}")
    else:
        raise error


def _account_for_rival(own: Opened, chosen: Opened | None, clock: Clock | None) -> None:
    name = own.scored.name + "'s markers" * (own.source.place == "recording")
    if chosen is None:
        why = "its name fits other runs too" if own.source.shared else "scores.file names another"
        warn(f"{name} holds sleep scores that are not used, since {why}. See scores.file.")
    elif not own.scored.sure:
        pass_over(
            f"the rows {counted(own.scored.hypnogram['stage'])} of {name}",
            f"they may be notes or triggers, and {chosen.scored.name} holds scores.",
        )
    elif clock is None or own.source.origin is None or own.source.shared:
        pass_over(f"the scores in {name}", f"those in {chosen.scored.name} come first.")
    else:
        note_rival(
            (chosen.scored.name, chosen.hypnogram(clock)),
            (name, own.hypnogram(clock)),
            "Set scores.file to choose.",
            not own.scored.automatic,
        )


def _account_for_empty(own: Opened, chosen: Opened | None) -> None:
    name = own.scored.name
    for text in own.notes:
        warn(text)
    for text in own.scored.doubts:
        if chosen:
            pass_over(f"a part of {name}", text)
        else:
            warn(text)
    if own.source.place == "named" or (own.source.dedicated and not (chosen or own.scored.doubts)):
        warn(f"{name} has no scores of this run. Check its column of stages, or see scores.column.")
    elif own.source.place in ("listed", "beside") and not len(own.scored.arousals):
        pass_over(name, "it holds no sleep scores of this run.")


def choose_arousals(opened: Sequence[Opened], chosen: Opened | None, clock: Clock | None) -> Array:
    """Return the arousals that were scored with the stages, else the first that there are."""
    marked = [own for own in opened if len(own.scored.arousals)]
    marked.sort(key=lambda own: own is not chosen)
    placed = [
        own
        for own in marked
        if own.source.origin and (own.scored.by_clock or not own.source.shared)
    ]
    for own in marked:
        if not placed or own is not placed[0]:
            why = (
                f"those in {placed[0].scored.name} count" if placed else "its time zero is unknown"
            )
            pass_over(f"{len(own.scored.arousals)} arousals in {own.scored.name}", f"{why}.")
    return placed[0].on_run(clock).arousals if placed and clock else np.empty((0, 2))
