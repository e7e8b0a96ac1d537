"""What the command line hands down, and what comes back. Nothing here searches a dataset."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from sleepbold.controls.settings import ControlSettings
from sleepbold.edits import Edit
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing.hints import ScanHints
from sleepbold.fmri.nuisance.physio_files import PhysioFile
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.fmri.settings import BoldSettings, ConnectivitySettings, GLMSettings
from sleepbold.preprocess.distortion import Encoding
from sleepbold.preprocess.fieldmaps import FieldMap
from sleepbold.preprocess.settings import PreprocessSettings
from sleepbold.settings import Settings
from sleepbold.sleep.settings import ScoreSettings, SlowWaveSettings, StagingSettings
from sleepbold.spindles.settings import DetectorName, SpindleSettings
from sleepbold.stats.settings import GroupSettings
from sleepbold.trials.settings import TrialSettings


class RobustnessSettings(Settings):
    """Whether the spindle map depends on the detector."""

    detectors: tuple[DetectorName, ...] = ()
    """Further detectors, each at its own defaults, to fit the spindle GLM with and compare."""


class Analysis(Settings):
    """Every step's settings. A step is given its own section only."""

    eeg: EEGSettings = EEGSettings()
    scores: ScoreSettings = ScoreSettings()
    staging: StagingSettings = StagingSettings()
    slow_waves: SlowWaveSettings = SlowWaveSettings()
    spindles: SpindleSettings = SpindleSettings()
    robustness: RobustnessSettings = RobustnessSettings()
    trials: TrialSettings = TrialSettings()
    preprocess: PreprocessSettings = PreprocessSettings()
    bold: BoldSettings = BoldSettings()
    glm: GLMSettings = GLMSettings()
    connectivity: ConnectivitySettings = ConnectivitySettings()
    regions: RegionSettings = RegionSettings()
    controls: ControlSettings = ControlSettings()
    group: GroupSettings = GroupSettings()


@dataclass(frozen=True)
class TableSource:
    """A table that may hold a run's sleep scores or spindles, and what its times count from."""

    path: Path
    origin: Literal["recording", "first_volume"] | None
    """None if nothing tells."""
    run: str | None = None
    rate: float | None = None
    """If its onsets and durations are not seconds: how many of them make one."""


@dataclass(frozen=True)
class EEGSource:
    """A recording, and what its sidecars say of it."""

    path: Path
    parts: tuple[Path, ...]
    """All files of the recording, so that a change to any of them is noticed."""
    events: Path | None = None
    """The table of events that is on the recording's clock."""
    kinds: tuple[tuple[str, str], ...] = ()
    bads: tuple[str, ...] = ()
    position: tuple[int, int] = (0, 1)
    """Of the BOLD files that share this recording: this run's index, and their number."""
    units: tuple[tuple[str, str], ...] = ()
    sfreq: float | None = None
    electrodes: Path | None = None
    nose_is_x: bool = False
    intracranial: bool = False
    hints: ScanHints = field(default_factory=ScanHints)
    tables: tuple[TableSource, ...] = ()
    """The run's tables of events, which may mark bad stretches."""
    reference: str = ""
    """The sidecar's words for it."""
    references: tuple[tuple[str, str], ...] = ()
    """By channel, from channels.tsv."""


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
    voxel: float
    """The longest side of a voxel as acquired, mm."""
    described: Path | None = None
    """The confounds' sidecar, so that a change to it is noticed."""


@dataclass(frozen=True)
class RawBold:
    """A run for the built-in preprocessing."""

    image: Path
    t1w: Path | None
    slices: tuple[int, tuple[float, ...]] | None
    """The slices' axis, and the seconds at which each is acquired."""
    reference_time: float
    gigabytes: float
    """The size of the whole image in memory."""
    voxel: float
    fieldmaps: tuple[FieldMap, ...] = ()
    """In the order in which they are tried."""
    encoding: Encoding | None = None
    sbref: Path | None = None


@dataclass(frozen=True)
class Review:
    """What people decided about a run. Times are seconds from the start of the recording."""

    stages: tuple[tuple[str, tuple[Edit, ...]], ...] = ()
    """By scorer."""
    channels: tuple[tuple[str, bool], ...] = ()
    """Whether each is good."""
    heartbeat: tuple[Edit, ...] = ()
    artifact: tuple[Edit, ...] = ()
    arousal: tuple[Edit, ...] = ()
    spindle: tuple[Edit, ...] = ()
    slow_wave: tuple[Edit, ...] = ()
    lights: tuple[float | None, float | None] = (None, None)
    """Off and on."""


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
    raw_bold: RawBold | None = None
    marks: TableSource | None = None
    examples: TableSource | None = None
    stimuli: tuple[TableSource, ...] = ()
    review: Review = Review()
    physio: tuple[PhysioFile, ...] = ()
    event_tables: tuple[tuple[str, TableSource], ...] = ()
    """Those that `glm.events` draws on, each after its source: `eeg`, `bold` or a folder."""


@dataclass(frozen=True)
class Person:
    """One person's runs, grouped in two ways."""

    name: str
    sessions: dict[str, tuple[Run, ...]]
    """Those that are staged together."""
    units: dict[str, tuple[Run, ...]]
    """Those of one session and task, which are combined."""

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.units.values() for run in runs]


@dataclass(frozen=True)
class GroupTest:
    """One second-level test, of scores that are weighted sums of each person's maps."""

    name: str
    title: str
    space: str
    maps: tuple[tuple[Path, ...], ...]
    weights: tuple[tuple[tuple[float, ...], ...], ...]
    """By person, score and map."""
    design: tuple[tuple[float, ...], ...] | None
    """By person; the first column is tested. None for the F test of several scores."""
    description: str
    participants: tuple[str, ...]
    entities: tuple[tuple[str, str], ...]
    variances: tuple[tuple[Path | float, ...], ...] | None = None
    """The first-level variance of each of `maps`, as a map or one number. None: people count
    alike."""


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
    idle: bool = False
    """Whether it had nothing to do."""
    traceback: str | None = None
