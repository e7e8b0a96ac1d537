"""Reading each of the files that may hold a run's scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import pandas as pd

from sleepbold.eeg.reading.annotations import Timeline, read_timeline
from sleepbold.errors import BadDataError, SleepboldError, collect_notes
from sleepbold.sleep.scores import open_scores, scores_within
from sleepbold.sleep.scoring.records import Context, Recorded, Scored
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import crop_hypnogram
from sleepbold.workflows.records import TableSource
from sleepbold.workflows.results import Clock


@dataclass(frozen=True)
class ScoreSource(TableSource):
    """A file that may hold a run's scores, and how it was found."""

    place: Literal["named", "events", "listed", "beside", "recording", "elsewhere"] = "events"
    """By `scores.file`; an events.tsv; ds003768's table; beside the run; the recording itself; or
    where nothing tells its time zero, so that it is only pointed out."""
    dedicated: bool = False
    """Whether its name says that it holds scores."""
    shared: bool = False
    """Whether its name fits other recordings too."""
    per_scan: bool = False
    """Whether it is named after one of the scans of a longer recording."""
    levels: tuple[tuple[str, str, str], ...] = ()
    """From its sidecars: column, value and meaning."""
    parts: tuple[Path, ...] = ()
    """Further files, so that a change to them is noticed."""
    shown: str = ""
    """For one that is only pointed out: its path from the dataset's root."""
    automatic: bool = False
    """Whether its name says that a program gave the stages."""


@dataclass(frozen=True)
class Opened:
    """A source, with its time zero settled where anything tells, and what came of reading it."""

    source: ScoreSource
    scored: Scored
    notes: tuple[str, ...]
    error: SleepboldError | None = None

    @property
    def has_scores(self) -> bool:
        return not self.scored.hypnogram.empty

    def on_run(self, clock: Clock) -> Scored:
        """Return the scores on the run's clock."""
        own = self.source.origin == "recording"
        return self.scored.moved(clock.from_recording) if own else self.scored

    def hypnogram(self, clock: Clock) -> pd.DataFrame:
        """Return the stages from the run's start to its end."""
        return crop_hypnogram(self.on_run(clock).hypnogram, 0.0, clock.duration)


def open_sources(
    sources: Sequence[TableSource], settings: ScoreSettings, tr: float | None
) -> list[Opened]:
    """Read every source; its notes and any error wait until it is known whether they matter."""
    own = [s if isinstance(s, ScoreSource) else ScoreSource(**vars(s)) for s in sources]
    with collect_notes():  # the cleaning gives them
        timeline = next((read_timeline(s.path) for s in own if s.place == "recording"), None)
    opened = []
    for source in own:
        scored, error = Scored(source.path.name), None
        with collect_notes() as notes:
            try:
                scored = _read(source, timeline, settings, tr)
            except SleepboldError as raised:
                error = raised
        origin = _origin(source, scored, settings)
        opened.append(Opened(replace(source, origin=origin), scored, tuple(notes), error))
    return opened


def _read(
    source: ScoreSource, timeline: Timeline | None, settings: ScoreSettings, tr: float | None
) -> Scored:
    if source.place == "elsewhere":
        return Scored(source.path.name)
    if source.place == "recording" and timeline:
        return scores_within(source.path, timeline, settings)
    levels: dict[str, dict[str, str]] = {}
    for column, value, text in source.levels:
        levels.setdefault(column, {})[value] = text
    if source.place == "events" and not source.dedicated:  # BIDS has them in seconds
        settings = settings.model_copy(update={"rate": None})
    recorded = Recorded.of(timeline) if timeline else Recorded()
    context = Context(recorded, source.run, tr, source.rate, levels, source.dedicated)
    scored = open_scores(source.path, settings, context)
    return replace(scored, automatic=scored.automatic or source.automatic)


def _origin(
    source: ScoreSource, scored: Scored, settings: ScoreSettings
) -> Literal["recording", "first_volume"] | None:
    if scored.by_clock:
        return "recording"
    if settings.origin != "auto" and (source.place == "named" or not settings.file):
        return settings.origin
    if scored.per_volume:
        return "first_volume"
    return source.origin or ("recording" if scored.from_recording and not source.per_scan else None)


def no_origin(source: TableSource) -> BadDataError:
    """Return the error for a table whose time zero nothing tells."""
    inherited = (
        source.path.name.endswith("events.tsv") and getattr(source, "place", "events") == "events"
    )
    return BadDataError(
        f"The times in {source.path} may count from the start of the EEG or from the first volume. "
        f'Set {"eeg.events.origin" if inherited else "scores.origin"} to "recording" or '
        '"first_volume".'
    )
