"""Settings for spindle detection."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, StringConstraints, model_validator

from sleepbold.settings import Settings

DetectorName = Annotated[str, StringConstraints(to_lower=True)]


class SpindleSettings(Settings):
    """Where and how spindles are sought. What is unset takes the detector's own value."""

    detector: DetectorName = "default"
    """The detector's name."""
    marks: str | None = None
    """Your own marks instead of detection: `events` for the rows of the EEG's events.tsv whose
    trial_type holds "spindle", or a folder of tables named after the runs, timed from the first
    volume."""
    examples: str | None = None
    """For `cluster`: some 20 marked spindles to learn from, given like `marks`; for
    `sleepbold-tools`, one table."""
    channels: tuple[str, ...] = ()
    """Channels to search. Empty: those of Fz, Cz, Pz, F3, F4, C3 and C4 that are there, or else
    all EEG channels."""
    stages: tuple[Literal["W", "N1", "N2", "N3", "R"], ...] = Field(("N2", "N3"), min_length=1)
    """Stages to search."""
    threshold: PositiveFloat | None = None
    """The detector's main threshold, in its own unit."""
    band: tuple[PositiveFloat, PositiveFloat] | None = None
    """Hz."""
    min_duration: PositiveFloat | None = None
    """Seconds."""
    max_duration: PositiveFloat | None = None
    """Seconds."""
    min_channels: PositiveInt | None = None
    """Channels that must show a spindle. Unset: one; but where `default` searches four or more, a
    weak spindle needs two."""
    min_confidence: float = Field(default=0.0, ge=0, le=1)
    """Spindles below it are dropped."""
    fast_from: float = Field(default=13.0, ge=9, le=18)
    """Spindles of this frequency (Hz) and above are fast, the others slow."""
    waveform: bool = False
    """Also fit Palliyali's waveform to each spindle: the columns `fit_a` to `fit_f`, `fit_r2`."""
    vetoes: bool = False
    """For `fasst`: drop events with much alpha or muscle, as Jegou did."""
    weights: dict[str, PositiveFloat] = Field({"fasst": 1, "molle": 1, "nir": 1, "wamsley": 1})
    """For `consensus`: each detector's vote. The threshold is the sum that makes a spindle."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if (self.min_duration or 0) >= (self.max_duration or float("inf")):
            raise ValueError("min_duration must be below max_duration")
        if self.band and not 7 <= self.band[0] < self.band[1] <= 22:
            raise ValueError("band must be a lower and an upper frequency within 7 to 22 Hz")
        return self
