"""Which tests the group's maps allow."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.bidsapp.group import comparisons
from sleepbold.bidsapp.group.comparisons import Design, Quantity
from sleepbold.bidsapp.group.definitions import described
from sleepbold.bidsapp.group.members import Members, Sessions
from sleepbold.bidsapp.group.notes import leverage_note, motion_note
from sleepbold.bidsapp.outputs.names import Unit
from sleepbold.errors import BadDataError, MissingInputError
from sleepbold.stats.models import FEWEST_IN_A_GROUP, variance_groups
from sleepbold.workflows.records import GroupTest

_FEWEST_FOR_SIGNIFICANCE = 6


@dataclass
class PlannedTests:
    """The people, and the tests on them."""

    members: Members
    tests: list[GroupTest] = field(default_factory=list)
    """Of maps."""
    matrix_tests: list[GroupTest] = field(default_factory=list)
    """Of region × region matrices."""


def plan_group_tests(root: Path, members: Members, fewest: int, eeg_only: bool) -> PlannedTests:
    """Plan the tests that at least ``fewest`` people allow; the others join the exclusions."""
    planned = PlannedTests(members)
    reasons = " ".join(f"{who}: {why}" for who, _, why in members.exclusions[:3])
    if not members.samples and not members.measures:
        raise MissingInputError(
            f"{root} holds no finished results of the people selected. Run the participant level "
            f"into this folder first. {reasons}"
        )
    most = 0
    for (task, space), sessions in members.samples.items():
        for prefix, quantity, everyone in _quantities(task, sessions, fewest, members.titles):
            _add_tests(planned, prefix, space, quantity, everyone, fewest)
            most = max(most, len(quantity.scores))
    if not planned.tests and not eeg_only:
        raise BadDataError(
            f"A group test needs {fewest} people (group.min_participants), one more for each "
            f"covariate, and no map in {root} exists for more than {most}. Run the participant "
            f"level on more, or gather the EEG's tables alone with --eeg-only. {reasons}"
        )
    members.notes = list(dict.fromkeys(members.notes))
    return planned


def _quantities(
    task: str | None, sessions: Sessions, fewest: int, titles: dict[str, str]
) -> Iterator[tuple[str, Quantity, set[str]]]:
    """Yield each quantity with its names' prefix, and the people who have any map beside it."""
    found = {
        session: list(comparisons.quantities(sample, fewest, titles))
        for session, sample in sessions.items()
    }
    people = {
        session: {p for maps in sample.values() for p in maps}
        for session, sample in sessions.items()
    }
    for session, own in found.items():
        yield from ((Unit("", session, task).prefix, quantity, people[session]) for quantity in own)
    for first, second in combinations(sorted(filter(None, found)), 2):
        for quantity in comparisons.differences(found[first], found[second], (first, second)):
            yield Unit("", None, task).prefix, quantity, people[first] | people[second]


def _obstacle(matrix: pd.DataFrame, scores: int | None, fewest: int) -> str | None:
    """Return why these people allow no F test of ``scores`` values, or else no t test."""
    if len(matrix) < (needed := max(fewest, (scores or matrix.shape[1]) + 2)):
        return f"The test needs {needed} people, and has {len(matrix)}."
    if scores:
        return None
    if np.linalg.matrix_rank(matrix) < matrix.shape[1]:
        return "The groups and covariates cannot be told apart."
    if (smaller := np.bincount(variance_groups(matrix.to_numpy())).min()) < FEWEST_IN_A_GROUP:
        return (
            f"Each group needs {FEWEST_IN_A_GROUP} people to estimate its variance from, and one "
            f"has {smaller}."
        )
    return None


def _variances(members: Members, quantity: Quantity) -> dict[str, tuple[Path | float, ...]] | None:
    """Return the variances of each person's maps, if people are weighted and all have them."""
    if not members.weighted:
        return None
    found = {person: list(map(_variance, maps)) for person, (maps, _) in quantity.scores.items()}
    lacking = sorted(f"sub-{person}" for person, own in found.items() if None in own)
    if 0 < len(lacking) < len(found):
        members.notes.append(
            f"Some maps of {', '.join(lacking)} come without their variance, so everyone counts "
            "alike in those tests. Run the participant level again."
        )
    return None if lacking else {p: tuple(filter(None, own)) for p, own in found.items()}


def _variance(effect: Path) -> Path | float | None:
    """Return the map of an effect's variance, or for a Fisher z the variance of chance."""
    if "_stage-" not in effect.name:
        path = effect.with_name(effect.name.replace("_stat-effect_", "_stat-variance_"))
        return path if path.exists() else None
    dof = described(effect).get("DegreesOfFreedom")
    return 1 / dof if dof else None


def _add_tests(
    planned: PlannedTests,
    prefix: str,
    space: str,
    quantity: Quantity,
    everyone: set[str],
    fewest: int,
) -> None:
    people = sorted(quantity.scores)
    where = f" ({prefix.replace('_', ' ').strip()})" if prefix else ""
    joint, of_matrices = quantity.name.startswith("omnibus"), quantity.name.startswith("atlas-")
    models = [Design("", "", "Hotelling's F, with people as the unit", pd.DataFrame(index=people))]
    if people and not joint:
        models = list(
            comparisons.designs(people, planned.members.groups, planned.members.covariates)
        )
    variances = None if joint else _variances(planned.members, quantity)
    for design in models:
        title, chosen = quantity.title + design.words + where, list(design.matrix.index)
        if why := _obstacle(design.matrix, quantity.size if joint else None, fewest):
            planned.members.exclusions.append(("everyone", title, why))
            continue
        if design.suffix:
            planned.members.notes += motion_note(planned.members, design.matrix, design.words[2:])
            planned.members.notes += leverage_note(design.matrix, design.words[2:])
        if len(chosen) < _FEWEST_FOR_SIGNIFICANCE and not design.suffix:
            planned.members.notes.append(
                f"With {len(chosen)} people, a corrected p cannot fall below "
                f"{2 ** (1 - len(chosen)):.3g}; it takes {_FEWEST_FOR_SIGNIFICANCE} to pass 0.05."
            )
        name = quantity.name + design.suffix
        (planned.matrix_tests if of_matrices else planned.tests).append(
            GroupTest(
                f"{prefix}space-{space}_{name}",
                title,
                space,
                tuple(quantity.scores[person][0] for person in chosen),
                tuple(
                    tuple(map(tuple, quantity.scores[person][1].astype(float).tolist()))
                    for person in chosen
                ),
                None if joint else tuple(map(tuple, design.matrix.to_numpy().tolist())),
                design.description + ", with people weighted by precision" * bool(variances),
                tuple(f"sub-{person}" for person in chosen),
                (("prefix", prefix), ("space", space), ("test", name)),
                tuple(variances[person] for person in chosen) if variances else None,
            )
        )
    for person in sorted(everyone - set(people)):
        why = _why_lacking(planned.members, person, quantity)
        planned.members.exclusions.append((f"sub-{person}", quantity.title + where, why))


def _why_lacking(members: Members, person: str, quantity: Quantity) -> str:
    units = [unit for unit in members.units if unit.subject == person]
    notes = [
        text
        for unit in units
        for text in members.said_of(unit, "Notes")
        if re.search(quantity.needs, text)
    ]
    if notes:
        return " ".join(dict.fromkeys(notes))
    for who, what, why in members.exclusions:  # its name meant something else for this person
        if who in {unit.name for unit in units} and re.search(quantity.needs, what):
            return why
    if quantity.name.startswith("atlas-"):
        return "The person lacks a stage or a session, or was analysed without this atlas."
    return "The person lacks a stage, a session or the events that it takes."


# Their names in release 0.1.0.
GroupPlan = PlannedTests
plan_group = plan_group_tests
