"""Settings for the analyses of BOLD."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from sleepbold.settings import Settings

CONTRASTS = {
    "spindles": "All spindles",
    "fast": "Fast spindles",
    "slow": "Slow spindles",
    "fastVsSlow": "Fast minus slow spindles",
}
Seed = Literal["hippocampus", "CA", "DG", "SUB"]
Nuisance = Literal["stage", "delta_power", "heart_rate", "motion", "tissue"]


class BoldSettings(Settings):
    """What the GLM and connectivity share."""

    smoothing: NonNegativeFloat = 6.0
    """Full width at half maximum of the Gaussian, mm."""
    max_displacement: PositiveFloat = 0.5
    """Volumes whose framewise displacement exceeds this (mm) are censored."""


class GLMSettings(Settings):
    """The first-level model of spindles."""

    highpass: NonNegativeFloat = 1 / 128
    """Cosines up to this frequency (Hz) model drift."""
    nuisance: tuple[Nuisance, ...] = ("stage", "delta_power", "heart_rate", "motion", "tissue")
    """Regressors of no interest."""
    min_events: int = Field(default=3, ge=1)
    """A run gives a contrast only if each of its conditions has this many spindles."""


class ConnectivitySettings(Settings):
    """Seed connectivity per sleep stage."""

    seeds: tuple[Seed, ...] = ("hippocampus", "CA", "DG", "SUB")
    """Bilateral seeds."""
    min_seconds: float = Field(default=120.0, ge=30)
    """A stage gets maps if a person has this much of it after censoring, over all runs."""
    highpass: NonNegativeFloat = 0.008
    """Hz."""
    lowpass: PositiveFloat = 0.1
    """Hz."""
    delay: NonNegativeFloat = 5.0
    """The haemodynamic delay: a volume belongs to the stage of this many seconds earlier."""
    unmix: bool = True
    """Take out the share of one stage's coupling that denoising spreads into the others."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.highpass >= self.lowpass:
            raise ValueError("highpass must be below lowpass")
        return self
