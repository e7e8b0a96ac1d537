"""Settings for one of the user's own conditions."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from sleepbold.errors import UsageError
from sleepbold.fmri.questions.expressions import nearest
from sleepbold.fmri.questions.labels import plain
from sleepbold.settings import Settings

Stage = Literal["W", "N1", "N2", "N3", "R"]
Source = Literal[
    "dataset",
    "eeg",
    "bold",
    "spindles",
    "slow_waves",
    "k_complexes",
    "slow_oscillations",
    "arousals",
]
OF_THE_DATASET = ("dataset", "eeg", "bold")
ANY = "*"
"""As a `trial_type`: every row."""


def _texts(value: Any) -> Any:
    """Take one word for a list of one, and a number for its text."""
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(dict.fromkeys(_text(item) for item in items))


def _text(value: Any) -> str:
    if not isinstance(value, str | int | float) or not plain(value):
        raise ValueError("give words or numbers")
    return str(value).lower() if isinstance(value, bool) else plain(value)


def _stages(value: Any) -> Any:
    return tuple(dict.fromkeys({"REM": "R"}.get(s.upper(), s.upper()) for s in _texts(value)))


Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]
Stages = Annotated[tuple[Stage, ...], BeforeValidator(_stages)]


class Condition(Settings):
    """A kind of event whose response is modelled, under a label of your choice."""

    source: Source = "dataset"
    """Where its events are. `dataset` is the EEG's events.tsv or the BOLD's, whichever lists them;
    the others are the run's own detected or scored events."""
    folder: Path | None = None
    """In place of `source`: a folder with a table for each run, named as the run is."""
    origin: Literal["first_volume", "recording"] = "first_volume"
    """What the onsets in `folder` count from."""
    trial_type: Texts = ()
    """The rows to take; `*` takes all. Unset: from a table, those that bear the condition's
    label, unless `where` chooses or your own table has no such column."""
    where: dict[str, Texts] = Field(default={})
    """The values that other columns must have: `{ response = ["hit", "late"] }`."""
    stages: Stages = ()
    """Only the events in these stages. The others are modelled apart."""
    duration: float | None = Field(default=None, ge=0)
    """Seconds, in place of the table's. An event of no duration is an instant with the weight
    of 1 s."""
    modulators: Texts = ()
    """Columns of numbers. Each gives a map `label:column`, per unit of that column."""
    at: dict[str, float] = Field(default={})
    """Give the response at these values of the modulators, not at each run's own mean."""
    title: str | None = None
    """For the reports. Unset: the label."""
    map: bool = True
    """Whether it gets a map of its own, besides its part in the model and in contrasts."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.folder and self.source != "dataset":
            raise ValueError("give source or folder, not both")
        if self.origin != "first_volume" and not self.folder:
            raise ValueError("origin is for the tables in a folder; the others have their own")
        if self.duration is not None and not self.from_a_table:
            raise ValueError(f"{self.source} have their own durations; leave duration out")
        if unknown := [column for column in self.at if column not in self.modulators]:
            raise ValueError(f"at names {unknown[0]}, so add that to modulators")
        if empty := [column for column, values in self.where.items() if not values]:
            raise ValueError(f"where gives {empty[0]} no value; give at least one")
        return self

    @property
    def from_a_table(self) -> bool:
        """Whether its events are the user's, not the run's own detected or scored ones."""
        return self.source in OF_THE_DATASET


def read_condition(label: str, given: Any) -> Condition:
    """Return the condition that a settings file describes, or say what is wrong with it."""
    if isinstance(given, Condition):
        return given
    place = f'glm.events."{label}"'
    if not isinstance(given, dict):
        raise UsageError(f'{place} must be a table: write [{place}], and below it stages = ["N2"].')
    content = {str(key).lower(): value for key, value in given.items()}
    if len(content) < len(given):
        raise UsageError(f"{place} has a setting twice, in different letter case. Remove one.")
    for key in content.keys() & {"source", "origin"}:
        content[key] = str(content[key]).lower()
    try:
        return Condition(**content)
    except ValidationError as error:
        problem = error.errors()[0]
    key, reason = str((*problem["loc"], "")[0]), problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        close = nearest(key, Condition.model_fields)
        hint = f"Did you mean {close}?" if close else "A condition has no such one."
        raise UsageError(
            f"{place}.{key} is not a setting. {hint} Other settings of [glm] go above [{place}]."
        )
    if key == "source" and not nearest(content[key], get_args(Source)):
        reason += "; your own tables go in folder"
    what = f"{place}.{key} cannot be {problem['input']!r}" if key else place
    raise UsageError(f"{what}: {reason}.")
