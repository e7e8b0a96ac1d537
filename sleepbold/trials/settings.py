"""Settings for single-trial measures."""

import re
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

    @property
    def stimulus_contrasts(self) -> dict[str, str]:
        """Each condition's contrast, such as ``stimRareTone``; numbered where two would be one."""
        names = ["stim" + re.sub(r"[^A-Za-z0-9]", "", kind.title()) for kind in self.conditions]
        folded = [name.lower() for name in names]
        return {
            kind: name + f"No{number}" * (name == "stim" or folded.count(name.lower()) > 1)
            for number, (kind, name) in enumerate(zip(self.conditions, names, strict=True), start=1)
        }

    @property
    def modulator_contrasts(self) -> dict[str, str]:
        """Each modulator's contrast, such as ``modP300``."""
        return {name: f"mod{name[0].upper()}{name[1:]}" for name in self.modulators}
