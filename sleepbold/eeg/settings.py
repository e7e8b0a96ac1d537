"""Settings for cleaning EEG."""

from typing import Literal

from pydantic import Field, PositiveFloat

from sleepbold.settings import Settings


class MarkerSettings(Settings):
    """Which markers are the scanner's, and which of them starts the BOLD file."""

    label: str | None = None
    """The scanner's marker, such as `R128`. Unset: the marker that repeats with the TR."""
    first_volume: int | None = Field(default=None, ge=0)
    """How many marked volumes precede the first one stored in the BOLD file. Needed only when
    the two counts differ."""
    rate: PositiveFloat | None = None
    """If the onsets in events.tsv are counts of samples: their rate in Hz."""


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
    recorded. Or a list of channels."""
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
    markers: MarkerSettings = MarkerSettings()
    gradient: GradientSettings = GradientSettings()
    pulse: PulseSettings = PulseSettings()
