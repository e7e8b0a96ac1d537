"""What steps hand to each other along the edges of a person's graph.

Times are seconds on the derivatives' clock. Paths are files in the work folder.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sleepbold.eeg.reading.pauses import with_pauses
from sleepbold.fmri.nuisance.physio_files import PhysioFile
from sleepbold.fmri.settings import BoldSettings
from sleepbold.types import Array
from sleepbold.workflows.records import BoldSource

Spans = tuple[tuple[float, float], ...]
"""Start and end of each."""
Facts = dict[str, Any]
"""What goes into a JSON sidecar."""


@dataclass(frozen=True)
class Clock:
    """Where the run lies in its recording."""

    start: float
    """Negative if the EEG starts after the scan."""
    duration: float
    tr: float | None
    first_volume: int | None = None
    """The `eeg.markers.first_volume` that gives this alignment."""
    pauses: Spans = ()
    """Onset and length of the pauses within a scan that the recording's own times leave out."""
    gaps: Spans = ()
    """The stretches of the run that have no EEG."""

    def from_recording(self, times: Array | float) -> Array:
        """Return the run's times for those that count from the start of the recording."""
        return with_pauses(times, self.pauses) - self.start


@dataclass(frozen=True)
class Recording:
    """Clean EEG as BrainVision, and what that format cannot hold."""

    header: Path
    kinds: tuple[tuple[str, str], ...]
    bads: tuple[str, ...]
    sites: tuple[tuple[str, str], ...]
    artifacts: Path


@dataclass(frozen=True)
class Cleaned:
    eeg: Recording
    clock: Clock
    beats: Path
    corrected_beats: Path | None
    """The same, if their artifact was removed and may have left a residue."""


@dataclass(frozen=True)
class StageSource:
    """A table of human scores, or the evidence for automatic stages."""

    path: Path
    facts: Facts


@dataclass(frozen=True)
class Scores:
    """What people scored in the dataset."""

    stages: StageSource | None
    arousals: Spans


@dataclass(frozen=True)
class Staging:
    """A session's automatic stages, by run."""

    runs: dict[str, StageSource]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Stages:
    hypnogram: Path
    staged_by: str
    """``human``, ``automatic`` or ``none``."""


@dataclass(frozen=True)
class Body:
    """Where a run's pulse, breathing and arousals are."""

    beats: Path | None = None
    physio: tuple[PhysioFile, ...] = ()
    arousals: Spans = ()
    first_volume: float = 0.0
    """The second of the EEG recording at which the BOLD starts."""


@dataclass(frozen=True)
class Night:
    body: Body
    arousal_count: int | None
    """None if nobody scored any."""
    lights: tuple[float | None, float | None]


@dataclass(frozen=True)
class Events:
    """Spindles or slow waves."""

    merged: Path
    by_channel: Path
    minutes: Path
    """Searched, by stage and channel."""
    oscillations: Path | None = None
    """Of slow waves only: those that count for coupling, by `slow_waves.criterion`."""


@dataclass(frozen=True)
class Trials:
    """Both are None if the run has no stimuli."""

    measures: Path | None
    stimuli: Path | None


@dataclass(frozen=True)
class RegisteredT1w:
    anatomy: Path
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Smoothed:
    """A run's time courses, with all that it takes to make them again.

    They are large, so ``scratch`` is deleted when the person is finished.
    """

    bold: BoldSource
    tr: float
    settings: BoldSettings
    masks: dict[str, Path]
    scratch: Path
    motion: Path


@dataclass(frozen=True)
class Design:
    table: Path
    contrasts: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Fit:
    """One run's first level."""

    space: str
    estimates: dict[str, Path]
    """By contrast."""
    spindles: Path
    design: Design | None = None
    responses: Path | None = None
    global_signal: Facts | None = None
    described: dict[str, Facts] = field(default_factory=dict)
    """The ``Title`` and ``Definition`` of each map that the user asked for, also of those that the
    run cannot give."""


@dataclass(frozen=True)
class Interactions:
    space: str
    estimates: dict[str, dict[str, Path]]
    """By seed and class of spindle."""


@dataclass(frozen=True)
class StageShares:
    """The share of each stage to use so that all are equally long, by run."""

    runs: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Couplings:
    """One run's correlation maps, each with the other fields of its `Coupling`."""

    space: str
    maps: tuple[tuple[Path, Facts], ...]
