"""Settings for slow waves and their coupling with spindles."""

from typing import Literal

from pydantic import PositiveFloat

from sleepbold.settings import Settings


class SlowWaveSettings(Settings):
    """Slow waves and K-complexes. Amplitudes presume a mastoid reference."""

    stages: tuple[Literal["W", "N1", "N2", "N3", "R"], ...] = ("N2", "N3")
    """Stages to search."""
    trough: PositiveFloat = 80.0
    """µV below zero that a slow wave reaches. Waves of half its size are delta waves."""
    peak_to_peak: PositiveFloat = 140.0
    """µV that a slow wave spans."""
