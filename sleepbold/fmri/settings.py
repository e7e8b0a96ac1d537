"""Settings for the analyses of BOLD."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    StringConstraints,
    ValidationInfo,
    field_validator,
    model_validator,
)

from sleepbold.errors import UsageError
from sleepbold.fmri.questions.catalogue import Catalogue, make_catalogue
from sleepbold.fmri.questions.labels import plain
from sleepbold.fmri.questions.settings import Condition, Stages, Texts, read_condition
from sleepbold.settings import Settings

CONTRASTS = {
    "spindles": "All spindles",
    "fast": "Fast spindles",
    "slow": "Slow spindles",
    "fastVsSlow": "Fast minus slow spindles",
    "amplitude": "Spindle amplitude",
    "coupled": "Coupled minus other spindles",
    "slowWaves": "Slow waves",
}
SUBREGIONS = ("CA", "DG", "SUB")
Seed = Literal["hippocampus", "CA", "DG", "SUB"]
Label = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9]*$")]
NUISANCES = {
    "stage": "sleep stage",
    "delta_power": "delta power",
    "heart_rate": "heart rate",
    "motion": "head motion",
    "tissue": "tissue signals",
    "global": "the global signal",
    "compcor": "anatomical CompCor (Behzadi et al. 2007)",
    "motion24": "head motion with its derivatives and their squares",
    "physio": "pulse and breathing where recorded (Glover et al. 2000; Birn et al. 2008)",
    "arousals": "marked arousals",
}
"""Each nuisance's name in the settings, and its words in the methods text."""
if TYPE_CHECKING:
    Nuisance = str
else:  # the settings file and its page take their choices from this
    Nuisance = Literal[*NUISANCES]
FROM_THE_EEG = ("stage", "delta_power", "heart_rate")
"""The nuisances that only the first level has."""
_WAVES = {"slow_waves", "k_complexes"}
Column = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


def contrast_title(name: str) -> str:
    """Return a contrast's name in words."""
    for prefix, words in (("stim", "Stimulus"), ("mod", "Trials modulated by")):
        if name.startswith(prefix):
            return f"{words} {name.removeprefix(prefix)}"
    return CONTRASTS.get(name, name)


class BoldSettings(Settings):
    """What the GLM and connectivity share."""

    smoothing: NonNegativeFloat = 6.0
    """Full width at half maximum of the Gaussian, mm."""
    max_displacement: PositiveFloat = 0.5
    """Volumes whose framewise displacement exceeds this (mm) are censored."""
    max_jump: float = Field(default=3.0, ge=0)
    """So are volumes that leave the mean of their two neighbours this many times further than
    those nearby do. 0 censors none for that."""
    max_motion: PositiveFloat | None = None
    """A run in which the head shifts by more than this (mm) along an axis gives no maps."""


class GLMSettings(Settings):
    """The first-level model of spindles, and [your own questions](questions.md)."""

    highpass: NonNegativeFloat = 1 / 128
    """Cosines up to this frequency (Hz) model drift."""
    nuisance: tuple[Nuisance | Column, ...] = (*FROM_THE_EEG, "motion", "tissue")
    """Regressors of no interest. Any other word names a column of the confounds' table, or with
    `*` several, as in `aroma_motion_*`."""
    min_events: int = Field(default=3, ge=1)
    """A run gives a contrast only if each of its conditions has this many events."""
    amplitude: bool = False
    """Add each spindle's amplitude as a modulator: the contrast `amplitude`, per µV."""
    conditions: tuple[Literal["slow_waves", "coupled"], ...] = ()
    """More conditions: the slow oscillations by `slow_waves.criterion` (`slowWaves`), and what a
    spindle's coupling to one adds to its response (`coupled`), which brings the waves with it.
    They take the place of the nuisance `delta_power`."""
    by_stage: Stages = ()
    """Split the spindles by these stages: the maps `spindlesN2`, `spindlesN3`, `spindlesN3VsN2`
    and so on, and for contrasts also `fastN2` and `slowN2`."""
    modulators: Texts = ()
    """Columns of the spindles' table. Each gives a map such as `spindles:frequency`, per unit."""
    events: dict[str, Condition] = Field(default={})
    """Your own conditions, each a table such as `[glm.events.tone]`."""
    contrasts: dict[str, str] = Field(default={})
    """Your own contrasts, each a name and an expression: `mixed = "0.5*(fast + slow) - tone"`."""

    @field_validator("events", "contrasts", mode="before")
    @classmethod
    def _labelled(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            raise UsageError(
                f"glm.{info.field_name} must be a table of names, as in [glm.events.tone], or "
                '[glm.contrasts] and below it difference = "fast - slow".'
            )
        labelled: dict[str, Any] = {}
        for text, value in given.items():
            if not (label := plain(text)) or not label.isprintable() or label in labelled:
                raise UsageError(
                    f"glm.{info.field_name}: the name {text!r} is empty, repeats another or has "
                    "an invisible character. Change it."
                )
            if info.field_name == "contrasts" and not isinstance(value, str):
                raise UsageError(
                    f'glm.contrasts."{label}" must be an expression in quotes, such as "fast - '
                    'slow". A name with a dot needs quotes too, and other settings go above '
                    "[glm.contrasts]."
                )
            labelled[label] = read_condition(label, value) if info.field_name == "events" else value
        return labelled

    @model_validator(mode="after")
    def _answerable(self) -> Self:
        sources = {condition.source for condition in self.events.values()}
        if "slow_oscillations" in sources and (same := sources & _WAVES):
            raise UsageError(
                f"glm.events has slow_oscillations and {min(same)}, and many waves are both. Keep "
                'one; glm.conditions = ["slow_waves"] gives all oscillations beside either.'
            )
        for label, condition in self.catalogue().conditions.items():
            columns = {name.lower() for name in (*condition.modulators, *condition.where)}
            if condition.source != "spindles":
                continue
            if self.amplitude and "amplitude" in map(str.lower, condition.modulators):
                raise UsageError(f"glm.amplitude repeats the modulator of {label!r}. Keep one.")
            if "coupled" in self.conditions and "coupled" in columns:
                raise UsageError(
                    f"coupled in glm.conditions repeats what {label!r} asks. Keep one; to model "
                    'the waves alone, set glm.conditions = ["slow_waves"].'
                )
        return self

    def catalogue(self, of_trials: Collection[str] | None = None) -> Catalogue:
        """Return the user's questions. ``of_trials`` are the contrasts that `[trials]` adds."""
        usual = [*list(CONTRASTS)[:4], *["amplitude"] * self.amplitude]
        usual += [name.replace("slow_waves", "slowWaves") for name in self.modelled_conditions]
        asked = self.events, self.by_stage, self.modulators, self.contrasts
        return make_catalogue(*asked, usual, CONTRASTS, of_trials)

    @property
    def modelled_conditions(self) -> list[str]:
        """`conditions`, with the waves: else `coupled` would map the response to a wave."""
        return list(dict.fromkeys(["slow_waves", *self.conditions])) if self.conditions else []

    @property
    def modelled_nuisance(self) -> list[str]:
        """`nuisance`, less what would repeat a condition."""
        sources = {*self.modelled_conditions, *(own.source for own in self.events.values())}
        repeats = {"delta_power": {*_WAVES, "slow_oscillations"}, "arousals": {"arousals"}}
        return [name for name in self.nuisance if not sources & repeats.get(name, set())]


class ConnectivitySettings(Settings):
    """Seed connectivity per sleep stage."""

    seeds: tuple[Seed, ...] = ("hippocampus", "CA", "DG", "SUB")
    """Bilateral seeds."""
    sides: bool = False
    """Also each seed's halves, named like `CALeft` and `CARight`."""
    masks: dict[Label, Path] = Field(default={})
    """Your own seeds: a name of letters and digits, and an image in the BOLD's template space."""
    ppi: tuple[Label, ...] = ("hippocampus",)
    """The seeds whose coupling is tested for a change with spindles."""
    equal_durations: bool = False
    """Cut each of a person's stages to the length of the shortest that has `min_seconds`."""
    min_seconds: float = Field(default=120.0, ge=30)
    """A stage gets maps if a person has this much of it after censoring, over all runs."""
    min_degrees: PositiveFloat | None = None
    """And if denoising leaves it this many effective degrees of freedom. Unset, it is one for each
    15 s of `min_seconds`: a third of what that time holds before denoising."""
    min_confidence: float = Field(default=0.5, ge=0, le=1)
    """Automatically staged epochs of a lower confidence count for no stage."""
    nuisance: tuple[Nuisance | Column, ...] = ("motion", "tissue")
    """As `glm.nuisance`, but for `stage`, `delta_power` and `heart_rate`. Motion, tissue and the
    global signal come with their derivatives."""
    highpass: NonNegativeFloat = 0.008
    """Hz."""
    lowpass: PositiveFloat = 0.1
    """Hz."""
    delay: NonNegativeFloat = 5.0
    """The haemodynamic delay: a volume belongs to the stage of this many seconds earlier."""
    unmix: bool = True
    """Take out the share of one stage's coupling that denoising spreads into the others."""
    comparable_subregions: bool = True
    """Bring CA, DG and SUB to the reliability of the whole hippocampus, and leave out the voxels
    that share their noise. Without it, their maps differ by the seeds' sizes."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.highpass >= self.lowpass:
            raise ValueError("highpass must be below lowpass")
        if unfit := [name for name in self.nuisance if name in FROM_THE_EEG]:
            raise ValueError(f"the nuisance {unfit[0]} is the first level's only")
        built_in = {
            "thalamus",
            *(s + side for s in get_args(Seed) for side in ("", "Left", "Right")),
        }
        if taken := built_in & self.masks.keys():
            raise ValueError(f"the name {taken.pop()} is taken; give the mask another")
        if unknown := set(self.ppi) - built_in - self.masks.keys():
            raise ValueError(f"ppi names {unknown.pop()}, which is no seed")
        return self

    @property
    def fewest_seconds(self) -> float:
        """`min_seconds`, but that equal shares are cut to whole volumes and may fall just short."""
        return self.min_seconds - 3 * self.equal_durations

    @property
    def fewest_degrees(self) -> float:
        """`min_degrees`, or what stands for it."""
        return self.min_degrees or self.min_seconds / 15

    @property
    def names(self) -> list[str]:
        """All seeds that get maps."""
        sides = ("", "Left", "Right") if self.sides else ("",)
        return [*(seed + side for seed in self.seeds for side in sides), *self.masks]
