"""Who is in the group, with which results, and who is left out and why."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset.selection import Selection
from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.group.controls import failed_controls
from sleepbold.bidsapp.group.definitions import Sessions as Sessions
from sleepbold.bidsapp.group.definitions import described, drop_other_atlases, drop_other_contrasts
from sleepbold.bidsapp.group.participants_table import read_conditions, read_people
from sleepbold.bidsapp.outputs import provenance
from sleepbold.bidsapp.outputs.names import Unit, existing, output_path, sidecar_of
from sleepbold.files import read_json
from sleepbold.fmri.regions.atlases import check_masks
from sleepbold.fmri.settings import SUBREGIONS

EVERYTHING, ALL_MAPS = "everything", "every test of maps"
_KEYS = {
    "contrast": ("contrast", "stat"),
    "connectivity": ("seed", "stage"),
    "ppi": ("ppi", "seed"),
    "detector": ("detector",),
}
_COMPARED = ("spindles", "preprocess", "bold", "glm", "connectivity")


@dataclass
class Members:
    """The people's results that are whole and up to date."""

    groups: pd.Series | None
    covariates: pd.DataFrame
    units: list[Unit] = field(default_factory=list)
    statuses: dict[Unit, dict[str, Any]] = field(default_factory=dict)
    samples: dict[tuple[str | None, str], Sessions] = field(default_factory=dict)
    """By task and space."""
    measures: list[tuple[Unit, str, Path]] = field(default_factory=list)
    """The people's tables, each with its ``desc``."""
    exclusions: list[tuple[str, str, str]] = field(default_factory=list)
    """Who is left out, of what, and why."""
    notes: list[str] = field(default_factory=list)
    weighted: bool = False
    """Whether people count by their precision."""
    titles: dict[str, str] = field(default_factory=dict)
    """Of the user's own contrasts."""
    bids: Path = Path()

    def said_of(self, unit: Unit, kind: str) -> list[str]:
        """Return the ``Notes`` or ``Errors`` of combining a unit's runs."""
        return self.statuses[unit]["Combined"][kind] if unit in self.statuses else []


def find_members(
    bids: Path,
    root: Path,
    labels: Sequence[str],
    selection: Selection,
    config: Config,
    eeg_only: bool,
) -> Members:
    """Gather what the participant level left in ``root``."""
    if not eeg_only:
        check_masks(config.regions)  # one error now, rather than one in each test
    weighted = config.group.weighting == "mixed"
    members = Members(*read_people(bids, config.group), weighted=weighted, bids=bids)
    barred = {label.removeprefix("sub-"): why for label, why in config.group.exclude.items()}
    for label in labels:
        if label in barred:
            members.exclusions.append(
                (f"sub-{label}", EVERYTHING, f"group.exclude: {barred[label]}")
            )
            continue
        if not (units := _units(root, label)):
            members.exclusions.append((f"sub-{label}", EVERYTHING, "There are no results."))
        for unit in (unit for unit in units if selection.admits(unit.session, unit.task)):
            if why := _outdated(members, bids, root, unit) or failed_controls(
                root, members.statuses.get(unit), config.group.exclude_failed
            ):
                members.exclusions.append((unit.name, EVERYTHING, why))
                continue
            members.units.append(unit)
            for path in existing(root, "measures", unit.fields):
                members.measures.append((unit, entities(path)["description"], path))
            if not eeg_only and (
                why := _add_maps(members, bids, root, unit, config.group.session_column)
            ):
                members.exclusions.append((unit.name, ALL_MAPS, why))
    for sessions in members.samples.values():
        members.exclusions += [*drop_other_contrasts(sessions), *drop_other_atlases(sessions)]
        for key, maps in (item for sample in sessions.values() for item in sample.items()):
            for path in maps.values() if key[0] == "contrast" and key[2] == "effect" else ():
                if title := described(path).get("Title"):
                    members.titles.setdefault(key[1], title)
    members.notes += _cautions(members, config, barred.keys() - set(labels))
    return members


def _units(root: Path, label: str) -> list[Unit]:
    paths = [
        path
        for folder in (root / f"sub-{label}", *root.glob(f"sub-{label}/ses-*"))
        for pattern in ("log/sub-*", "func/sub-*_statmap.nii.gz")
        for path in sorted(folder.glob(pattern))
    ]
    return list(
        dict.fromkeys(Unit(label, *map(entities(p).get, ("session", "task"))) for p in paths)
    )


def _outdated(members: Members, bids: Path, root: Path, unit: Unit) -> str | None:
    """Return why a unit's results cannot be used; if they can, take in its status."""
    if output_path(root, "unfinished", unit.fields).exists():
        return "The participant level was interrupted, or is still running."
    if not (path := output_path(root, "status", unit.fields)).exists():
        members.notes.append(
            "Some maps have no status in log/, so it is unknown how they were made."
        )
        return None
    status = read_json(path)
    if stale := provenance.changed(status["Inputs"], {"output": root, "bids": bids}):
        return f"{', '.join(stale[:3])} changed after the participant level ran. Run it again."
    members.statuses[unit] = status
    for name, run in status["Runs"].items():
        members.exclusions += [(name, "what needs the failed step", why) for why in run["Errors"]]
    return None


def _add_maps(
    members: Members, bids: Path, root: Path, unit: Unit, column: str | None
) -> str | None:
    """Add a unit's maps to the samples, or return why they cannot be tested."""
    maps = [
        (found["space"], (kind, *(found[name] for name in names)), path)
        for kind, names in _KEYS.items()
        for path in existing(root, kind, unit.fields)
        if (found := entities(path))["stat"] in ("effect", "derivative", "dispersion")
    ]
    if not maps:
        return " ".join(["The participant level made no maps.", *members.said_of(unit, "Errors")])
    maps += [
        (found["space"], ("atlas", found["atlas"], found["stage"]), path)
        for path in existing(root, "matrix", unit.fields)
        if (found := entities(path))
    ]
    session = unit.session
    if column and not (session := read_conditions(bids, unit.subject, column).get(session or "")):
        return "Its sessions.tsv gives this session no condition."
    row = pd.concat([members.covariates, members.groups], axis=1).reindex([unit.subject]).iloc[0]
    if row.isna().any():
        return f"participants.tsv gives no {', '.join(row.index[row.isna()])}."
    for space, key, path in maps:
        sample = members.samples.setdefault((unit.task, space), {}).setdefault(session, {})
        sample.setdefault(key, {})[unit.subject] = path
    return None


def _cautions(members: Members, config: Config, unknown: set[str]) -> Iterator[str]:
    if old := [unit.name for unit, status in members.statuses.items() if "Version" not in status]:
        yield (
            f"The results of {', '.join(old)} were made by sleepbold 0.1.0, and should be computed "
            "again: its connectivity, PPI and first-level variances could be wrong without a "
            "warning. Run the participant level again."
        )
    for section in _COMPARED:
        used = defaultdict(list)
        for unit, status in members.statuses.items():
            used[json.dumps(status["Settings"].get(section), sort_keys=True)].append(unit.name)
        if len(used) > 1:
            fewer = [name for names in sorted(used.values(), key=len)[:-1] for name in names]
            yield f"{', '.join(fewer)}: analysed with other [{section}] settings than the rest."
        given = getattr(config, section).model_dump(mode="json", exclude_unset=True)
        if any(json.loads(text).get(key) != value for text in used for key, value in given.items()):
            yield f"The [{section}] settings given now are not those that made the people's maps."
    if automatic := [
        unit.name
        for unit, desc, path in members.measures
        if desc == "sleep" and "automatic" in read_json(sidecar_of(path))["Staging"]
    ]:
        yield f"Sleep was staged automatically, not by a person, in {', '.join(automatic)}."
    if len(spaces := {space for _, space in members.samples}) > 1:
        yield f"People's maps lie in {' and '.join(sorted(spaces))}; each space is tested apart."
    runs = [run for status in members.statuses.values() for run in status["Runs"].values()]
    notes = " ".join(text for run in runs for text in run["Notes"])
    if "too coarse to separate" in notes:
        yield (
            "The voxels are too coarse to separate CA, DG and subiculum, so these seeds share much "
            "of their signal."
        )
    uncorrected = any(
        not status["Settings"]["connectivity"].get("comparable_subregions")
        for status in members.statuses.values()
    )
    kinds = [key for sample in members.samples.values() for own in sample.values() for key in own]
    seeds = {key[1] for key in kinds if key[0] == "connectivity"}
    if seeds & set(SUBREGIONS) and (uncorrected or "The reliability of" in notes):
        yield (
            "Some subregions' maps are not corrected for their seed's reliability. Differences "
            "between CA, DG and subiculum may show only the seeds' size and noise."
        )
    if unknown:
        yield (
            f"group.exclude names {', '.join(sorted(unknown))}, who are not among the people "
            "selected."
        )
