"""Settings for spindle detection."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from sleepbold.settings import Settings


class SpindleSettings(Settings):
    """Where and how spindles are sought."""

    detector: str = "default"
    """The detector's name."""
    channels: tuple[str, ...] = ()
    """Channels to search. Empty: those of Fz, Cz, Pz, F3, F4, C3 and C4 that are there, or else
    all EEG channels."""
    stages: tuple[Literal["W", "N1", "N2", "N3", "R"], ...] = Field(("N2", "N3"), min_length=1)
    """Stages to search."""
    min_duration: PositiveFloat = 0.5
    """Seconds."""
    max_duration: PositiveFloat = 3.0
    """Seconds."""
    fast_from: float = Field(default=13.0, ge=9, le=18)
    """Spindles of this frequency (Hz) and above are fast, the others slow."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_duration >= self.max_duration:
            raise ValueError("min_duration must be below max_duration")
        return self
