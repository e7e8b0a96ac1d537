"""What the readers of scores hand to each other."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.eeg.reading.annotations import Timeline
from sleepbold.events import spans_of
from sleepbold.sleep.scoring.clock_times import Moment
from sleepbold.sleep.stages import make_hypnogram
from sleepbold.tables import Table
from sleepbold.types import Array

USUAL_EPOCHS = (30.0, 20.0)
_SHOWN = 8


@dataclass(frozen=True)
class Sheet:
    """A file's rows as text, and what its format says of them."""

    table: Table
    name: str = ""
    """That of a workbook's sheet."""
    epoch: float | None = None
    """Seconds, if the file states them."""
    usual_epoch: float | None = None
    """The format's default, which a setting overrides."""
    codes: str | None = None
    zero: Moment | None = None
    """The clock time that its seconds and epochs count from."""
    from_recording: bool = False
    """Whether the format counts from the start of the recording that was scored."""
    clock_times: bool = False
    """Whether ``hh:mm:ss`` is always the time of day, and never the time elapsed."""
    automatic: bool = False
    """Whether a program gave the stages."""


@dataclass(frozen=True)
class Recorded:
    """What is known of the recording that was scored."""

    start: datetime | None = None
    """The clock time of its first sample."""
    duration: float | None = None
    sfreq: float | None = None
    from_elapsed: Callable[[Array], Array] | None = None
    """Takes its pauses out of seconds since `start`."""

    @classmethod
    def of(cls, timeline: Timeline) -> "Recorded":
        """Return what a recording's header and markers say."""
        return cls(timeline.start, timeline.duration, timeline.sfreq, timeline.from_elapsed)


@dataclass(frozen=True)
class Context:
    """What is known of a file of scores from outside it."""

    recording: Recorded = Recorded()
    run: str | None = None
    """The run's BIDS name, or its end: it picks rows and sheets from a file of several runs."""
    tr: float | None = None
    rate: float | None = None
    """Counts per second, for a table whose times are sample counts."""
    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By column, what its sidecar says that each value means."""
    dedicated: bool = False
    """Whether the file is there to hold scores, unlike a table of all events."""
    lists_events: bool = True
    """Whether to list the events that are no scores; the cleaning lists a recording's own."""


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


@dataclass(frozen=True)
class Scored:
    """What one file holds. Times are seconds on its own clock, or see `by_clock`."""

    name: str
    hypnogram: pd.DataFrame = field(
        default_factory=lambda: make_hypnogram(np.empty(0), np.empty(0), np.empty(0))
    )
    """Empty if it holds no scores."""
    arousals: Array = field(default_factory=lambda: np.empty((0, 2)))
    columns: tuple[str, ...] = ()
    """Those that gave the stages."""
    by_clock: bool = False
    """Whether clock times have put it on the recording's own clock."""
    from_recording: bool = False
    per_volume: bool = False
    automatic: bool = False
    sure: bool = True
    """False if the rows could also be notes or triggers, so that other scores come first."""
    doubts: tuple[str, ...] = ()
    """Sentences on what may be scores and was not taken, each with the setting that takes it."""

    def moved(self, convert: Callable[[Array], Array]) -> "Scored":
        """Return the same on another clock. A stage that lasts to the end still does."""

        def spans(old: Array) -> Array:
            new, finite = old.copy(), np.isfinite(old)
            new[finite] = convert(old[finite])
            return new

        start, stop = spans(spans_of(self.hypnogram)).T
        kept = stop > start
        stages = self.hypnogram["stage"].to_numpy()[kept]
        hypnogram = make_hypnogram(start[kept], (stop - start)[kept], stages)
        return replace(self, hypnogram=hypnogram, arousals=spans(self.arousals))


def events_table(
    path: Path, onset: Sequence[object], duration: Sequence[object], label: Sequence[object]
) -> Table:
    """Return the table of a file that has events and no lines; they are numbered from 1."""
    columns = {"onset": onset, "duration": duration, "description": label}
    text = {name: [str(cell).strip() for cell in cells] for name, cells in columns.items()}
    return Table(path, pd.DataFrame(text, index=range(1, len(label) + 1), dtype=object))


def counted(labels: Iterable[str]) -> str:
    """Name the commonest labels, each with its count."""
    counts = Counter(labels)
    named = ", ".join(f"{label[:40]!r} ({n})" for label, n in counts.most_common(_SHOWN))
    return named + f" and {len(counts) - _SHOWN} more" * (len(counts) > _SHOWN)
