"""Which group tests the participant level's maps allow."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from sleepbold.bidsapp.names import Unit, existing, output_path, sidecar_of
from sleepbold.bidsapp.selection import Selection
from sleepbold.bidsapp.sidecars import entities
from sleepbold.errors import BadDataError, MissingInputError
from sleepbold.files import read_json
from sleepbold.fmri.settings import CONTRASTS
from sleepbold.sleep.stages import STAGES
from sleepbold.stats.settings import GroupSettings
from sleepbold.workflows.records import GroupTest

_FEWEST_FOR_SIGNIFICANCE = 6


@dataclass
class GroupPlan:
    """The tests that the participant level's maps allow, and what is left out and why."""

    tests: list[GroupTest] = field(default_factory=list)
    prefixes: set[str] = field(default_factory=set)
    """The sessions and tasks, as they open the output names."""
    measures: list[tuple[Unit, str, Path]] = field(default_factory=list)
    """The people's tables, each with its ``desc``."""
    notes: list[str] = field(default_factory=list)


def plan_group(
    root: Path, labels: Sequence[str], selection: Selection, settings: GroupSettings, eeg_only: bool
) -> GroupPlan:
    """Plan the tests for each session and task, from the maps in ``root``."""
    plan = GroupPlan()
    samples: dict[tuple[str, str], dict[tuple[str, ...], dict[str, Path]]] = {}
    units: dict[Unit, bool] = {}

    def finished(unit: Unit) -> bool:
        return units.setdefault(unit, not output_path(root, "unfinished", unit.fields).exists())

    for label in labels:
        for unit, found, path in _outputs(root, label, selection, ("measures",)):
            if finished(unit):
                plan.measures.append((unit, found["description"], path))
        maps = (
            [] if eeg_only else list(_outputs(root, label, selection, ("contrast", "connectivity")))
        )
        if not maps and not eeg_only:
            plan.notes.append(f"sub-{label} is in no test: the participant level made no maps.")
        for unit, found, path in maps:
            if finished(unit):
                key = tuple(found[name] for name in ("contrast", "seed", "stage") if name in found)
                sample = samples.setdefault((unit.prefix, found["space"]), defaultdict(dict))
                sample[key][f"sub-{label}"] = path
    plan.notes += [
        f"{unit.name} is left out: its participant level was interrupted, or is still running."
        for unit in units
        if not units[unit]
    ]
    if not samples and not plan.measures:
        raise MissingInputError(
            f"{root} holds no finished results of the people selected. Run the participant level "
            "into this folder first."
        )
    plan.notes += _differing_settings(root, [unit for unit in units if units[unit]])
    if automatic := [
        unit.name
        for unit, desc, path in plan.measures
        if desc == "sleep" and "automatic" in read_json(sidecar_of(path))["Staging"]
    ]:
        plan.notes.append(
            f"Sleep was staged automatically, not by a person, in {', '.join(automatic)}."
        )
    for (prefix, space), sample in samples.items():
        _add_tests(plan, prefix, space, sample, settings)
    if samples and not plan.tests:
        most = max(len(people) for sample in samples.values() for people in sample.values())
        raise BadDataError(
            f"A group test needs {settings.min_participants} people (group.min_participants), and "
            f"no map in {root} exists for more than {most}. Run the participant level on more, "
            "or gather the EEG's tables alone with --eeg-only."
        )
    plan.notes = list(dict.fromkeys(plan.notes))
    return plan


def _outputs(
    root: Path, label: str, selection: Selection, kinds: Sequence[str]
) -> Iterator[tuple[Unit, dict[str, str], Path]]:
    """Yield a person's selected outputs with their entities; of maps, the effects."""
    for folder in sorted({root / f"sub-{label}", *root.glob(f"sub-{label}/ses-*")}):
        for kind in kinds:
            for path in existing(
                root, kind, {"folder": str(folder.relative_to(root)), "stat": "effect"}
            ):
                found = entities(path)
                unit = Unit(label, found.get("session"), found.get("task"))
                if selection.admits(unit.session, unit.task):
                    yield unit, found, path


def _differing_settings(root: Path, units: Sequence[Unit]) -> list[str]:
    """Name the sections in which people's analyses differ; how files were read may differ."""
    statuses = [output_path(root, "status", unit.fields) for unit in units]
    used = [read_json(path)["Settings"] for path in statuses if path.exists()]
    return [
        f"People were analysed with different [{section}] settings; see each one's report."
        for section in ("spindles", "bold", "glm", "connectivity")
        if len({json.dumps(settings[section]) for settings in used}) > 1
    ]


def _add_tests(
    plan: GroupPlan,
    prefix: str,
    space: str,
    sample: dict[tuple[str, ...], dict[str, Path]],
    settings: GroupSettings,
) -> None:
    plan.prefixes.add(prefix)
    everyone = sorted({person for people in sample.values() for person in people})
    where = prefix.replace("_", " ").strip()
    for name, title, what, keys in _candidates(set(sample)):
        people = [person for person in everyone if all(person in sample[key] for key in keys)]
        if len(people) < settings.min_participants:
            plan.notes.append(f"{where}, {what}: not tested, as it has {len(people)} people.")
            continue
        if absent := [person for person in everyone if person not in people]:
            plan.notes.append(f"{where}, {what}: no maps of {', '.join(absent)}.")
        if len(people) < _FEWEST_FOR_SIGNIFICANCE:
            plan.notes.append(
                f"With {len(people)} people, a corrected p cannot fall below "
                f"{2 ** (1 - len(people)):.3g}; it takes {_FEWEST_FOR_SIGNIFICANCE} to pass 0.05."
            )
        plan.tests.append(
            GroupTest(
                f"{prefix}space-{space}_{name}",
                f"{title} ({where})" if where else title,
                tuple(tuple(sample[key][person] for key in keys) for person in people),
                tuple(people),
                (("prefix", prefix), ("space", space), ("test", name)),
            )
        )


def _candidates(
    keys: set[tuple[str, ...]],
) -> Iterator[tuple[str, str, str, tuple[tuple[str, ...], ...]]]:
    """Yield each test's name, its title, its title without the seed, and the maps it takes."""
    for contrast, title in CONTRASTS.items():
        if (contrast,) in keys:
            yield f"contrast-{contrast}", title, title, ((contrast,),)
    seeds = {key[0] for key in keys if len(key) == 2}
    for seed in sorted(seeds, key=lambda name: (name != "hippocampus", name)):
        stages = [stage for stage in STAGES if (seed, stage) in keys]
        for stage in stages:
            what = f"connectivity in {stage}"
            yield f"seed-{seed}_stage-{stage}", f"Seed {seed}: {what}", what, ((seed, stage),)
        for first, second in combinations(stages, 2):
            what = f"connectivity in {second} minus {first}"
            name = f"seed-{seed}_contrast-{second}Vs{first}"
            yield name, f"Seed {seed}: {what}", what, ((seed, second), (seed, first))
