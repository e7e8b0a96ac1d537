"""Settings for single-trial measures."""

from typing import Literal

from pydantic import Field

from sleepbold.settings import Settings

Measure = Literal["N100", "P200", "P300", "recurrence", "DET", "MaxL", "AvgL", "LAM", "TT", "MaxV"]


class TrialSettings(Settings):
    """Responses to the stimuli in events.tsv."""

    conditions: tuple[str, ...] = ()
    """The stimuli's `trial_type`s. Effect sizes compare the first with the second. Empty: no
    single-trial analysis."""
    channels: tuple[str, ...] = Field(("Pz", "Cz", "Fz"), min_length=1)
    """Where to measure. The first gives the modulators."""
    modulators: tuple[Measure, ...] = ()
    """Measures to add to the GLM as parametric modulators, per standard deviation."""
    dimension: int = Field(default=3, ge=1, le=6)
    """Of the embedding, for DET, MaxL, AvgL, LAM, TT and MaxV."""
    delay: int = Field(default=8, ge=1, le=10)
    """Of that embedding, in samples at 250 Hz."""
