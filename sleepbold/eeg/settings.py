"""Settings for cleaning EEG."""

from typing import Literal

from pydantic import Field

from sleepbold.settings import Settings


class MarkerSettings(Settings):
    """Which markers are the scanner's, and which of them starts the BOLD file."""

    label: str | None = None
    """The scanner's marker, such as `R128`. Unset: the marker that repeats with the TR."""
    first_volume: int | None = Field(default=None, ge=0)
    """How many marked volumes precede the first one stored in the BOLD file. Needed only when
    the two counts differ."""


class GradientSettings(Settings):
    """Removal of the gradient artifact."""

    window: int = Field(default=61, ge=5)
    """Volumes in the sliding template."""


class PulseSettings(Settings):
    """Removal of the pulse artifact."""

    method: Literal["aas", "none"] = "aas"
    """`aas`: the mean of neighbouring beats."""
    window: int = Field(default=31, ge=5)
    """Beats in the sliding template."""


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
    markers: MarkerSettings = MarkerSettings()
    gradient: GradientSettings = GradientSettings()
    pulse: PulseSettings = PulseSettings()
