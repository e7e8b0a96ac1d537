"""Which regions the group is tested in, and the tables of those tests."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.group.members import Members
from sleepbold.bidsapp.group.notes import of_whole_maps
from sleepbold.bidsapp.group.planning import PlannedTests
from sleepbold.bidsapp.outputs.names import output_path
from sleepbold.fmri.regions.effects import WELL_COVERED
from sleepbold.fmri.regions.settings import REGIONS, SIDED, RegionSettings
from sleepbold.stats.edges import read_edges
from sleepbold.stats.family import COLUMNS
from sleepbold.workflows.records import GroupTest

Outputs = Mapping[str, Mapping[str, Any]]
"""What each test's steps returned, by the test's name."""
_ABOUT = ["session", "task", "title", "space"]
_STAGE_DIFFERENCE = re.compile(r"atlas-[^_]+_contrast-[^_]+")
_MOST_NAMED = 12


def stored_masks(members: Members, section: str) -> dict[str, Path]:
    """Return the user's masks in the people's settings, where their files are still there."""
    return {
        name: Path(path)
        for status in members.statuses.values()
        for name, path in status["Settings"].get(section, {}).get("masks", {}).items()
        if Path(path).is_file()
    }


def regions_for(members: Members, given: RegionSettings) -> RegionSettings:
    """Return the settings ``given``; if they are silent on masks, with the people's."""
    if "masks" in given.model_fields_set:
        return given
    return given.model_copy(update={"masks": stored_masks(members, "regions")})


def seeds_of(test: GroupTest) -> set[str]:
    """Return the seeds of a test's maps."""
    return {found["seed"] for path in test.maps[0] if "seed" in (found := entities(path))}


def known_seeds(test: GroupTest, masks: Mapping[str, Path]) -> tuple[str, ...]:
    """Return those of `seeds_of` whose place is known."""
    return tuple(sorted(seeds_of(test) & {*REGIONS, *SIDED, *masks}))


def mask_notes(plan: PlannedTests, masks: Mapping[str, Path], own: RegionSettings) -> Iterator[str]:
    """Say which of the user's seeds and regions are no longer where the people's settings say."""
    seeds = {seed for test in plan.tests for seed in seeds_of(test)}
    if lost := sorted(seeds - {*REGIONS, *SIDED, *masks}):
        yield (
            f"The mask of the seed {', '.join(lost)} is not found, so regions that overlap it are "
            "tested on its maps too, and show its coupling with itself. Give it in "
            "connectivity.masks."
        )
    statuses = plan.members.statuses.values()
    used = {name for s in statuses for name in s["Settings"].get("regions", {}).get("masks", {})}
    if lost := sorted(used - own.masks.keys()):
        yield (
            f"The people's regions {', '.join(lost)} are not tested: their files are not found, "
            "or regions.masks now leaves them out."
        )


def _about(test: GroupTest) -> dict[str, str | None]:
    names = dict(test.entities)
    unit = entities(Path(f"{names['prefix']}stats"))
    facts = (unit.get("session"), unit.get("task"), test.title, test.space)
    return {"test": names["test"]} | dict(zip(_ABOUT, facts, strict=True))


def _stacked(tests: list[GroupTest], outputs: Outputs, key: str) -> pd.DataFrame:
    """Return the rows that the tests gave under ``key``: first ``test``, and last `_ABOUT`."""
    table = pd.DataFrame(
        [
            about | row
            for t in tests
            for about in [_about(t)]
            for row in outputs[t.name].get(key, ())
        ]
    )
    return table[[*table.columns.drop(_ABOUT), *_ABOUT]] if len(table) else table


def region_tables(root: Path, plan: PlannedTests, outputs: Outputs) -> dict[str, pd.DataFrame]:
    """Return the tables of the tests in and between regions that have rows, by their ``desc``."""
    by_t = [test for test in plan.tests if test.design]
    by_f = [test for test in plan.tests if not test.design]
    tables = {
        "regionOmnibus": _stacked(by_f, outputs, "region_tests"),
        "smallVolumes": _stacked(plan.tests, outputs, "small_volumes"),
        "edgeTests": _stacked(plan.matrix_tests, outputs, "edges"),
    }
    if len(tests := _stacked(by_t, outputs, "region_tests")):
        first = ["test", "region", *(name for name in COLUMNS if name != "dof")]
        tables["regionTests"] = tests[[*first, *_ABOUT, "dof", "coverage"]]
        scores = _stacked(by_t, outputs, "region_people").dropna(subset=["value", "weight"])
        groups = {} if plan.members.groups is None else plan.members.groups
        scores["group"] = scores["participant_id"].str.removeprefix("sub-").map(groups)
        first = ["test", "region", "participant_id", "value", "group", "session", "task"]
        scores = scores[[*first, "space", "weight", "coverage"]]
        tables["regionScores"] = scores.astype({"value": float, "weight": float})
    differences = [
        read_edges(path)[
            ["first", "second", "effect", "ci_low", "ci_high", "p", "p_corrected"]
        ].assign(**about)
        for test in plan.matrix_tests
        if _STAGE_DIFFERENCE.fullmatch((about := _about(test))["test"] or "")
        and (path := output_path(root, "group_edges", dict(test.entities))).exists()
    ]
    if differences:
        edges = pd.concat(differences, ignore_index=True)
        tables["stageEdges"] = edges[["test", *edges.columns.drop("test")]]
    return {desc: table.reset_index(drop=True) for desc, table in tables.items() if len(table)}


def region_notes(plan: PlannedTests, outputs: Outputs, min_coverage: float) -> Iterator[str]:
    """Say which regions some test lacks, and whose means are of part of a region."""
    people = _stacked([test for test in plan.tests if test.design], outputs, "region_people")
    if people.empty or (people := of_whole_maps(people)).empty:
        return
    tested = people["weight"].notna()
    if untested := list(people.loc[~tested, "region"].unique()):
        yield (
            f"Too few people have {min_coverage:.0%} of {', '.join(untested)} in their maps, so "
            "some or all tests in regions are without. Check the brain masks, or lower "
            "regions.min_coverage."
        )
    least = people[tested].groupby(["participant_id", "region"])["coverage"].min()
    if len(short := least[least < max(WELL_COVERED, min_coverage)].sort_values()):
        listed = [f"{who}'s {region} ({share:.0%})" for (who, region), share in short.items()]
        more = f" and {len(listed) - _MOST_NAMED} more" * (len(listed) > _MOST_NAMED)
        yield (
            f"The maps hold only part of {', '.join(listed[:_MOST_NAMED])}{more}. A mean is of "
            f"that part alone, and under {min_coverage:.0%} the person is left out of that region."
        )
