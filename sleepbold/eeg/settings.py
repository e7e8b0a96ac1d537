"""Settings for cleaning EEG."""

import re
from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from sleepbold.settings import Settings


def names_run(key: str, run: str) -> bool:
    """Tell whether each entity in ``key``, such as ``sub-01_run-2``, is in a run's name."""

    def parts(name: str) -> set[str]:
        return set(re.sub(r"(?<![^_])run-0+(?=\d)", "run-", name).split("_"))

    return parts(key) <= parts(run)


class RunMarkers(Settings):
    """What holds for some runs only."""

    first_volume: int | None = None
    scan: PositiveInt | None = None


class MarkerSettings(Settings):
    """Which markers are the scanner's, and which of them starts the BOLD file."""

    label: str | None = None
    """The scanner's marker, such as `R128`, or the channel that holds its triggers. Unset: the
    marker that repeats with the TR."""
    first_volume: int | None = None
    """How many of the scan's marked volumes precede the first one stored in the BOLD file;
    negative if stored volumes precede the first marker, as when the EEG starts late. Needed only
    when the two counts differ by more than the BOLD's sidecar explains."""
    rate: PositiveFloat | None = None
    """If the times in the EEG's events.tsv are counts of samples: their rate in Hz. It holds for
    the onsets and durations of all rows."""
    scan: PositiveInt | None = None
    """Which of a recording's scans the BOLD file is, from 1. Needed only when their lengths and
    their order do not tell."""
    runs: dict[str, RunMarkers] = Field(default_factory=dict)
    """`first_volume` and `scan` for the runs whose names hold some entities, as in
    `eeg.markers.runs."sub-01_run-2".first_volume = -1`. The key with most entities counts."""

    @field_validator("runs")
    @classmethod
    def _entities_only(cls, runs: dict[str, RunMarkers]) -> dict[str, RunMarkers]:
        for key in runs:
            if not re.fullmatch(r"[a-z]+-[^\W_][^_\s]*(_[a-z]+-[^_\s]+)*", key):
                raise ValueError(f'{key!r} must be a part of a run\'s name, like "sub-01_run-2"')
        return runs

    def for_run(self, run: str) -> "MarkerSettings":
        """Return the settings of one run, with nothing in `runs`."""
        own: dict[str, object] = {"runs": {}}
        for key in sorted(self.runs, key=lambda key: key.count("_")):
            if names_run(key, run):
                own |= self.runs[key].model_dump(exclude_none=True)
        return self.model_copy(update=own)


class EventSettings(Settings):
    """The clock of an events.tsv, where the dataset does not tell."""

    origin: Literal["auto", "recording", "first_volume"] = "auto"
    """What the times count from in an events.tsv that serves the EEG and the BOLD alike, such as
    one at the dataset's root. `auto`: the run stops if such a table is needed."""
    pauses: Literal["auto", "left_out"] = "auto"
    """`left_out`: the times leave out the recording's pauses and cut-out stretches, as its own
    markers do. `auto`: the run stops where that is in doubt."""


class GradientSettings(Settings):
    """Removal of the gradient artifact."""

    method: Literal["adaptive", "aas", "none"] = "adaptive"
    """`adaptive`: a template that follows movement and drift. `aas`: the plain sliding mean."""
    window: int = Field(default=61, ge=5)
    """Volumes in the sliding mean. `adaptive` chooses from 3 up to this many, for each channel and
    harmonic."""


class PulseSettings(Settings):
    """Removal of the pulse artifact."""

    method: Literal["joint", "aas", "gaussian", "obs", "aas_pca", "cica", "none"] = "joint"
    """`joint`: factors shared by all channels. `aas`, `gaussian`: the plain or weighted mean of
    neighbouring beats. `obs`: an optimal basis set. `aas_pca`: `aas` below 4 Hz and `obs` above.
    `cica`: constrained ICA."""
    window: int = Field(default=31, ge=5)
    """Beats in the mean, for `aas`, `gaussian`, `aas_pca` and `cica`."""
    components: int = Field(default=3, ge=1, le=12)
    """Principal components beside the mean beat, for `obs` and `aas_pca`."""


class EEGSettings(Settings):
    """From the raw recording to clean EEG."""

    highpass: float = Field(default=0.1, ge=0, le=2)
    """Half-amplitude frequency of the high-pass, Hz; 0 for none."""
    lowpass: float = Field(default=45.0, ge=16, le=60)
    """Half-amplitude frequency of the low-pass, Hz."""
    reference: Literal["auto", "average", "recorded"] | tuple[str, ...] = "auto"
    """`auto`: linked mastoids; without them the average of 16 or more channels, else as
    recorded. Or a list of channels. Bipolar channels stay as they are, and with `auto` so do
    those like `C3-M2`."""
    ecg_channel: str | None = None
    """The channel to find heartbeats in. Unset: those named or typed ECG."""
    loops: Literal["auto", "none"] | tuple[str, ...] = "auto"
    """The carbon-wire loops. `auto`: channels named like `CWL1`, or called loops in channels.tsv.
    `none`: leave them unused. Or a list of channels. Loops are never EEG."""
    pump: bool = True
    """In the scanner, remove lasting narrow lines such as the helium pump's. Turn it off for a
    steady-state stimulus, whose response is such a line."""
    scale: PositiveFloat | None = None
    """A factor for the samples, if the header's unit is wrong."""
    montage: str | None = None
    """For numbered electrodes with no electrodes.tsv: MNE's name for the cap, such as
    `GSN-HydroCel-256` or `biosemi128`."""
    ica: bool = False
    """Also remove the independent components that follow an ECG or EOG channel."""
    bad_labels: Literal["auto"] | tuple[str, ...] = "auto"
    """The markers and events that mark bad stretches. `auto`: those named like `BAD_movement`,
    `Bad Interval` or `Artifact`. Or a list of labels, which may be empty."""
    markers: MarkerSettings = MarkerSettings()
    events: EventSettings = EventSettings()
    gradient: GradientSettings = GradientSettings()
    pulse: PulseSettings = PulseSettings()

    def for_run(self, run: str) -> "EEGSettings":
        """Return the settings of one run, which a change to another run's leaves as they are."""
        return self.model_copy(update={"markers": self.markers.for_run(run)})
