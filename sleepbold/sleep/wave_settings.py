"""Settings for slow waves and their coupling with spindles."""

from typing import Any, Literal

from pydantic import Field, PositiveFloat, model_validator

from sleepbold.settings import Settings


class SlowWaveSettings(Settings):
    """Slow waves, K-complexes and slow oscillations. Sizes in µV presume a mastoid reference."""

    stages: tuple[Literal["W", "N1", "N2", "N3", "R"], ...] = ("N2", "N3")
    """Stages to search."""
    trough: PositiveFloat = 80.0
    """µV below zero that a slow wave reaches. Waves of half its size are delta waves."""
    peak_to_peak: PositiveFloat = 140.0
    """µV that a slow wave spans."""
    criterion: Literal["relative", "absolute"] = "relative"
    """Which waves count for coupling, for the column `coupled` and in the GLM: a run's largest
    of 0.8 to 2 s (`relative`), or the slow and delta waves by µV (`absolute`). Settings that name
    `trough` or `peak_to_peak` and no criterion mean `absolute`."""
    largest: float = Field(default=0.25, gt=0, le=1)
    """The share of the waves of 0.8 to 2 s that the relative criterion keeps."""
    channel: str | None = None
    """Where slow oscillations are found and their phase is read. Unset: Fz, or a site near it."""
    shuffles: int = Field(default=1000, ge=100, le=10_000)
    """How often the spindles are moved in time to find the chance level of coupling."""

    @model_validator(mode="before")
    @classmethod
    def _sizes_imply_absolute(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.keys() & {"trough", "peak_to_peak"}:
            return {"criterion": "absolute"} | given
        return given
