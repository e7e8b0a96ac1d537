"""Who is in the group, what is tested, and what is left out and why."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepbold.bidsapp import group_tests, provenance
from sleepbold.bidsapp.config import Config
from sleepbold.bidsapp.group_tests import Design, Key, Quantity
from sleepbold.bidsapp.names import Unit, existing, output_path, sidecar_of
from sleepbold.bidsapp.people import read_conditions, read_people
from sleepbold.bidsapp.selection import Selection
from sleepbold.bidsapp.sidecars import entities
from sleepbold.errors import BadDataError, MissingInputError
from sleepbold.files import read_json
from sleepbold.workflows.records import GroupTest

_FEWEST_FOR_SIGNIFICANCE = 6
_KEYS = {
    "contrast": ("contrast", "stat"),
    "connectivity": ("seed", "stage"),
    "ppi": ("ppi", "seed"),
    "detector": ("detector",),
}
_COMPARED = ("spindles", "preprocess", "bold", "glm", "connectivity")
EVERYTHING = "everything"
_Sessions = dict[str | None, dict[Key, dict[str, Path]]]


@dataclass
class GroupPlan:
    """The tests that the participant level's maps allow."""

    tests: list[GroupTest] = field(default_factory=list)
    statuses: dict[Unit, dict[str, Any]] = field(default_factory=dict)
    """Of those who are included."""
    measures: list[tuple[Unit, str, Path]] = field(default_factory=list)
    """The people's tables, each with its ``desc``."""
    exclusions: list[tuple[str, str, str]] = field(default_factory=list)
    """Who is left out, of what, and why."""
    notes: list[str] = field(default_factory=list)


def plan_group(
    bids: Path,
    root: Path,
    labels: Sequence[str],
    selection: Selection,
    config: Config,
    eeg_only: bool,
) -> GroupPlan:
    """Plan the tests for each task, from the maps in ``root``."""
    plan, settings = GroupPlan(), config.group
    groups, covariates = read_people(bids, settings)
    barred = {label.removeprefix("sub-"): why for label, why in settings.exclude.items()}
    samples: dict[tuple[str | None, str], _Sessions] = defaultdict(
        lambda: defaultdict(lambda: defaultdict(dict))
    )
    for label in labels:
        if label in barred:
            plan.exclusions.append((f"sub-{label}", EVERYTHING, f"group.exclude: {barred[label]}"))
            continue
        for unit in _finished(plan, bids, root, label, selection):
            plan.measures += [
                (unit, entities(p)["description"], p)
                for p in existing(root, "measures", unit.fields)
            ]
            maps = [] if eeg_only else list(_maps(root, unit))
            session = unit.session
            if maps and settings.session_column:
                session = read_conditions(bids, label, settings.session_column).get(session or "")
            if not eeg_only and (
                why := _unfit(plan, unit, bool(maps), session, groups, covariates)
            ):
                plan.exclusions.append((unit.name, "every test of maps", why))
                continue
            for space, key, path in maps:
                samples[unit.task, space][session][key][label] = path
    if not samples and not plan.measures:
        reasons = " ".join(f"{who}: {why}" for who, _, why in plan.exclusions[:3])
        raise MissingInputError(
            f"{root} holds no finished results of the people selected. Run the participant level "
            f"into this folder first. {reasons}"
        )
    plan.notes += _cautions(
        plan, config, {space for _, space in samples}, barred.keys() - set(labels)
    )
    for (task, space), sessions in samples.items():
        for prefix, quantity, everyone in _quantities(task, sessions, settings.min_participants):
            _add_tests(
                plan,
                prefix,
                space,
                quantity,
                everyone,
                groups,
                covariates,
                settings.min_participants,
            )
    if not plan.tests and not eeg_only:
        most = max(
            (
                len(people)
                for s in samples.values()
                for own in s.values()
                for people in own.values()
            ),
            default=0,
        )
        reasons = " ".join(f"{who}: {why}" for who, _, why in plan.exclusions[:3])
        raise BadDataError(
            f"A group test needs {settings.min_participants} people (group.min_participants), and "
            f"no map in {root} exists for more than {most}. Run the participant level on more, "
            f"or gather the EEG's tables alone with --eeg-only. {reasons}"
        )
    plan.notes = list(dict.fromkeys(plan.notes))
    return plan


def _finished(
    plan: GroupPlan, bids: Path, root: Path, label: str, selection: Selection
) -> Iterator[Unit]:
    """Yield a person's selected sessions and tasks whose results are whole and up to date."""
    logs = [
        path
        for kind in ("status", "unfinished")
        for path in existing(root, kind, {"person": f"sub-{label}"})
    ]
    units = dict.fromkeys(
        Unit(label, *map(entities(path).get, ("session", "task"))) for path in logs
    )
    if not units:
        plan.exclusions.append(
            (f"sub-{label}", EVERYTHING, "The participant level has no results.")
        )
    for unit in (unit for unit in units if selection.admits(unit.session, unit.task)):
        if output_path(root, "unfinished", unit.fields).exists():
            plan.exclusions.append(
                (
                    unit.name,
                    EVERYTHING,
                    "The participant level was interrupted, or is still running.",
                )
            )
            continue
        status = read_json(output_path(root, "status", unit.fields))
        if stale := provenance.changed(status["Inputs"], {"output": root, "bids": bids}):
            why = f"{', '.join(stale[:3])} changed after the participant level ran. Run it again."
            plan.exclusions.append((unit.name, EVERYTHING, why))
            continue
        plan.statuses[unit] = status
        for name, run in status["Runs"].items():
            plan.exclusions += [
                (name, "results that need the failed step", why) for why in run["Errors"]
            ]
        yield unit


def _maps(root: Path, unit: Unit) -> Iterator[tuple[str, Key, Path]]:
    for kind, names in _KEYS.items():
        for path in existing(root, kind, unit.fields):
            if (found := entities(path))["stat"] in ("effect", "derivative", "dispersion"):
                yield found["space"], (kind, *(found[name] for name in names)), path


def _unfit(
    plan: GroupPlan,
    unit: Unit,
    mapped: bool,
    session: str | None,
    groups: pd.Series | None,
    covariates: pd.DataFrame,
) -> str | None:
    """Return why a unit's maps cannot be tested."""
    if not mapped:
        return " ".join(
            ["The participant level made no maps.", *plan.statuses[unit]["Combined"]["Errors"]]
        )
    if unit.session and not session:
        return "Its sessions.tsv gives this session no condition."
    known = covariates.assign(**{str(groups.name): groups} if groups is not None else {})
    row = known.reindex([unit.subject]).iloc[0]
    return (
        f"participants.tsv gives no {', '.join(row.index[row.isna()])}."
        if row.isna().any()
        else None
    )


def _cautions(
    plan: GroupPlan, config: Config, spaces: set[str], unknown: set[str]
) -> Iterator[str]:
    for section in _COMPARED:
        used = defaultdict(list)
        for unit, status in plan.statuses.items():
            used[json.dumps(status["Settings"].get(section), sort_keys=True)].append(unit.name)
        if len(used) > 1:
            fewer = [name for names in sorted(used.values(), key=len)[:-1] for name in names]
            yield f"{', '.join(fewer)}: analysed with other [{section}] settings than the rest."
        given = getattr(config, section).model_dump(mode="json", exclude_unset=True)
        if any(json.loads(text).get(key) != value for text in used for key, value in given.items()):
            yield f"The [{section}] settings given now are not those that made the people's maps."
    if automatic := [
        unit.name
        for unit, desc, path in plan.measures
        if desc == "sleep" and "automatic" in read_json(sidecar_of(path))["Staging"]
    ]:
        yield f"Sleep was staged automatically, not by a person, in {', '.join(automatic)}."
    if len(spaces) > 1:
        yield f"People's maps lie in {' and '.join(sorted(spaces))}; each space is tested apart."
    if unknown:
        yield f"group.exclude names {', '.join(sorted(unknown))}, who are not among the people selected."


def _quantities(
    task: str | None, sessions: _Sessions, fewest: int
) -> Iterator[tuple[str, Quantity, set[str]]]:
    """Yield each quantity with its names' prefix, and the people who have any map beside it."""
    found = {
        session: list(group_tests.quantities(sample, fewest))
        for session, sample in sessions.items()
    }
    people = {
        session: {p for maps in sample.values() for p in maps}
        for session, sample in sessions.items()
    }
    for session, own in found.items():
        yield from ((Unit("", session, task).prefix, quantity, people[session]) for quantity in own)
    for first, second in combinations(sorted(filter(None, found)), 2):
        for quantity in group_tests.differences(found[first], found[second], (first, second)):
            yield Unit("", None, task).prefix, quantity, people[first] | people[second]


def _add_tests(
    plan: GroupPlan,
    prefix: str,
    space: str,
    quantity: Quantity,
    everyone: set[str],
    groups: pd.Series | None,
    covariates: pd.DataFrame,
    fewest: int,
) -> None:
    people = sorted(quantity.scores)
    where = f" ({prefix.replace('_', ' ').strip()})" if prefix else ""
    joint = quantity.name.startswith("omnibus")
    models = [Design("", "", "Hotelling's F, with people as the unit", pd.DataFrame(index=people))]
    if people and not joint:
        models = list(group_tests.designs(people, groups, covariates))
    for design in models:
        title, members = quantity.title + design.words + where, list(design.matrix.index)
        needed = max(fewest, (quantity.size if joint else design.matrix.shape[1]) + 2)
        if len(members) < needed:
            plan.exclusions.append(
                ("everyone", title, f"The test needs {needed} people, and has {len(members)}.")
            )
            continue
        if not joint and np.linalg.matrix_rank(design.matrix) < design.matrix.shape[1]:
            plan.exclusions.append(
                ("everyone", title, "The groups and covariates cannot be told apart.")
            )
            continue
        if len(members) < _FEWEST_FOR_SIGNIFICANCE and not design.suffix:
            plan.notes.append(
                f"With {len(members)} people, a corrected p cannot fall below "
                f"{2 ** (1 - len(members)):.3g}; it takes {_FEWEST_FOR_SIGNIFICANCE} to pass 0.05."
            )
        name = quantity.name + design.suffix
        plan.tests.append(
            GroupTest(
                f"{prefix}space-{space}_{name}",
                title,
                space,
                tuple(quantity.scores[person][0] for person in members),
                tuple(
                    tuple(map(tuple, quantity.scores[person][1].astype(float).tolist()))
                    for person in members
                ),
                None if joint else tuple(map(tuple, design.matrix.to_numpy().tolist())),
                design.description,
                tuple(f"sub-{person}" for person in members),
                (("prefix", prefix), ("space", space), ("test", name)),
            )
        )
    for person in sorted(everyone - set(people)):
        notes = [
            text
            for unit, status in plan.statuses.items()
            if unit.subject == person
            for text in status["Combined"]["Notes"]
            if re.search(quantity.needs, text)
        ]
        why = (
            " ".join(dict.fromkeys(notes))
            or "The person lacks a stage, a session or the events that it takes."
        )
        plan.exclusions.append((f"sub-{person}", quantity.title + where, why))
