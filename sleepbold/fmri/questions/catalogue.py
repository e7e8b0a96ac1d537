"""What the settings ask of the first level, beyond its usual maps: names, titles and terms."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import get_args

from sleepbold.errors import UsageError
from sleepbold.fmri.questions.expressions import parse_contrast, quoted
from sleepbold.fmri.questions.labels import file_names
from sleepbold.fmri.questions.settings import ANY, Condition, Stage

_CLASSES = {"spindles": (), "fast": ("spindle_fast",), "slow": ("spindle_slow",)}
_SOURCES = {
    "dataset": "events of the dataset",
    "eeg": "events of the EEG's table",
    "bold": "events of the BOLD's table",
    "spindles": "spindles",
    "slow_waves": "slow waves",
    "slow_oscillations": "slow oscillations",
    "k_complexes": "K-complexes",
    "arousals": "marked arousals",
}
_OF_THE_GROUP = ("stage", "subregion", "stageBySubregion")  # its tests named omnibus-…
_OF_TRIALS = re.compile(r"\b(?:stim|mod)[A-Z0-9][A-Za-z0-9]*")


@dataclass(frozen=True)
class Question:
    """One map that the user asks for."""

    name: str
    """In file names."""
    title: str
    definition: str
    """In words, and whole: maps with one definition answer one question."""
    terms: dict[str, float]
    """The weight of each condition, modulator or usual contrast, by its label."""


@dataclass(frozen=True)
class Catalogue:
    """The user's conditions with those that the settings imply, and the maps of them."""

    conditions: dict[str, Condition]
    names: dict[str, str]
    """Of every label, for files and for the design's columns."""
    questions: list[Question]

    @property
    def described(self) -> dict[str, dict[str, str]]:
        """What each map's sidecar says of it, by name."""
        return {q.name: {"Title": q.title, "Definition": q.definition} for q in self.questions}


def modulator_label(condition: str, column: str) -> str:
    """Return what an expression calls a modulator."""
    return f"{condition}:{column}"


def make_catalogue(
    events: Mapping[str, Condition],
    by_stage: Sequence[str],
    modulators: Sequence[str],
    contrasts: Mapping[str, str],
    usual: Collection[str],
    reserved: Collection[str],
    of_trials: Collection[str] | None = None,
) -> Catalogue:
    """Check the settings of these names, and list their maps.

    ``usual`` are the built-in contrasts that the model has, and ``reserved`` all built-in ones.
    ``of_trials`` are those of ``[trials]``; with None, any name of their form is believed.
    """
    stages = [stage for stage in get_args(Stage) if stage in by_stage]
    conditions = dict(_by_stage(stages))
    pairs = {f"spindles{b}Vs{a}": (a, b) for a, b in combinations(stages, 2)}
    labels = [*conditions, *pairs, *(modulator_label("spindles", name) for name in modulators)]
    labels += [*events, *contrasts]
    labels += [modulator_label(name, c) for name, own in events.items() for c in own.modulators]
    if of_trials is None:
        of_trials = set(_OF_TRIALS.findall(" ".join(contrasts.values()))) - set(labels)
    for place, label in enumerate(labels):
        if label in (*reserved, *of_trials, *labels[:place]):
            raise UsageError(
                f"glm: {label!r} already names a map. Give your condition or contrast another name."
            )
    names = file_names(labels, [*reserved, *of_trials, *_OF_THE_GROUP])
    if modulators:
        conditions["spindles"] = Condition(source="spindles", modulators=modulators, map=False)
        names["spindles"] = "spindles"
    conditions |= events

    meanings, questions = {}, []
    for label, title, meaning, shown in _responses(conditions):
        meanings[label] = meaning
        if shown:
            questions.append(Question(names[label], title, meaning, {label: 1.0}))
    for label, (first, second) in pairs.items():
        words = f"in {second} minus {first}"
        terms = {f"spindles{second}": 1.0, f"spindles{first}": -1.0}
        questions.append(Question(label, f"Spindles {words}", f"spindles {words}", terms))
    for label, expression in contrasts.items():
        try:
            terms = parse_contrast(expression, dict.fromkeys([*usual, *of_trials, *meanings]))
        except UsageError as error:
            raise UsageError(f'glm.contrasts."{label}": {error}') from None
        own = [f"{quoted(t)}: {meanings[t]}" for t in sorted(terms) if t in meanings.keys() - usual]
        # In one order, so that two ways of writing a contrast are one definition.
        ordered = dict(sorted(terms.items(), key=lambda term: (-term[1], term[0])))
        definition = _written(ordered) + f" ({'; '.join(own)})" * bool(own)
        questions.append(Question(names[label], f"{label} ({_written(terms)})", definition, terms))
    return Catalogue(conditions, names, questions)


def _by_stage(stages: Sequence[str]) -> Iterator[tuple[str, Condition]]:
    for stage in stages:
        for name, kinds in _CLASSES.items():
            title = f"{name.title()}{' spindles' * bool(kinds)} in {stage}"
            chosen = {"trial_type": kinds, "stages": (stage,)}
            yield name + stage, Condition(source="spindles", **chosen, title=title, map=not kinds)


def _responses(conditions: Mapping[str, Condition]) -> Iterator[tuple[str, str, str, bool]]:
    """Yield label, title and meaning of each condition and modulator, and whether it has a map."""
    for label, condition in conditions.items():
        title = condition.title or ("Spindles" if label == "spindles" else label)
        meaning = in_words(label, condition)
        fixed = "".join(f", at {column} = {value:g}" for column, value in condition.at.items())
        yield label, title, meaning + fixed, condition.map
        for column in condition.modulators:
            slope = f"the slope on {column} among {meaning}"
            yield modulator_label(label, column), f"{title}, per unit of {column}", slope, True


def in_words(label: str, condition: Condition) -> str:
    """Say which events a condition takes."""
    words = _SOURCES[condition.source]
    if condition.folder:
        zero = " (timed from the EEG's start)" * (condition.origin == "recording")
        words = f"events of the tables in {condition.folder.name}{zero}"
    implied = (label,) * (condition.from_a_table and not condition.where)
    if (kinds := condition.trial_type or implied) and ANY not in kinds:
        words += f" labelled {' or '.join(sorted(kinds))}"
        words += " or unlabelled" * bool(condition.folder and not condition.trial_type)
    for column, values in sorted(condition.where.items()):
        words += f" with {column} = {' or '.join(sorted(values))}"
    if condition.stages:
        words += f" in {' or '.join(s for s in get_args(Stage) if s in condition.stages)}"
    if condition.duration is not None:
        words += f", taken to last {condition.duration:g} s"
    return words


def _written(terms: Mapping[str, float]) -> str:
    parts = (
        f"{'−' if weight < 0 else '+'} {f'{abs(weight):.6g} × ' * (abs(weight) != 1)}{quoted(name)}"
        for name, weight in terms.items()
    )
    return " ".join(parts).removeprefix("+ ")
