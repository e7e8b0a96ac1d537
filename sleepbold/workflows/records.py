"""What the command line hands down, and what comes back. Nothing here searches a dataset."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from sleepbold.eeg.settings import EEGSettings
from sleepbold.fmri.settings import BoldSettings, ConnectivitySettings, GLMSettings
from sleepbold.settings import Settings
from sleepbold.sleep.settings import ScoreSettings, SlowWaveSettings, StagingSettings
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.stats.settings import GroupSettings


class Analysis(Settings):
    """Every step's settings. A step is given its own section only."""

    eeg: EEGSettings = EEGSettings()
    scores: ScoreSettings = ScoreSettings()
    staging: StagingSettings = StagingSettings()
    slow_waves: SlowWaveSettings = SlowWaveSettings()
    spindles: SpindleSettings = SpindleSettings()
    bold: BoldSettings = BoldSettings()
    glm: GLMSettings = GLMSettings()
    connectivity: ConnectivitySettings = ConnectivitySettings()
    group: GroupSettings = GroupSettings()


@dataclass(frozen=True)
class EEGSource:
    """A recording, and what its sidecars say of it."""

    path: Path
    parts: tuple[Path, ...]
    """All files of the recording, so that a change to any of them is noticed."""
    events: Path | None = None
    kinds: tuple[tuple[str, str], ...] = ()
    bads: tuple[str, ...] = ()
    position: tuple[int, int] = (0, 1)
    """Of the BOLD files that share this recording: this run's index, and their number."""


@dataclass(frozen=True)
class TableSource:
    """A table that may hold a run's sleep scores or spindles, and what its times count from."""

    path: Path
    origin: Literal["recording", "first_volume"]
    run: str | None = None


@dataclass(frozen=True)
class BoldSource:
    """A preprocessed run in a template's space."""

    image: Path
    mask: Path
    confounds: Path
    space: str
    reference_time: float
    """Seconds from a volume's start to the moment that its slices stand for."""
    gigabytes: float
    """The size of the brain's time courses in memory."""


@dataclass(frozen=True)
class Run:
    """One EEG recording and the BOLD acquired with it."""

    name: str
    eeg: EEGSource
    scores: tuple[TableSource, ...]
    tr: float | None
    """None for a recording with no BOLD."""
    n_volumes: int | None
    bold: BoldSource | None
    marks: TableSource | None = None


@dataclass(frozen=True)
class GroupTest:
    """One second-level test: of each person's map, or of the first of two minus the second."""

    name: str
    title: str
    maps: tuple[tuple[Path, ...], ...]
    participants: tuple[str, ...]
    entities: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Product:
    """A file in the work directory that belongs among the outputs."""

    kind: str
    path: Path
    entities: dict[str, str]
    metadata: dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """How one step ended."""

    owner: str
    """The name of the run, or the test, that the step belongs to."""
    step: str
    cached: bool = False
    outputs: dict[str, Any] = field(default_factory=dict)
    products: tuple[Product, ...] = ()
    notes: tuple[str, ...] = ()
    error: str | None = None
    exit_code: int = 0
