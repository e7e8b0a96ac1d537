"""The group level."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import nibabel as nib
import pandas as pd

from sleepbold.bidsapp.commands.job import Job
from sleepbold.bidsapp.dataset.selection import Selection
from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.group.controls import control_tables
from sleepbold.bidsapp.group.coupling import coupling_tests
from sleepbold.bidsapp.group.members import ALL_MAPS, EVERYTHING
from sleepbold.bidsapp.group.notes import coverage_notes, global_signal_notes
from sleepbold.bidsapp.group.planning import PlannedTests
from sleepbold.bidsapp.group.regions import (
    known_seeds,
    mask_notes,
    region_notes,
    region_tables,
    regions_for,
    stored_masks,
)
from sleepbold.bidsapp.outputs import locks, publishing
from sleepbold.bidsapp.outputs.names import GROUP_OUTPUTS, existing, output_path
from sleepbold.bidsapp.outputs.quality import quality_table
from sleepbold.bidsapp.reports import pages
from sleepbold.stats.agreement import compare_maps
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.trials.measure import group_effects
from sleepbold.workflows.group import init_edges_wf, init_group_wf


def run_group(job: Job, plan: PlannedTests, selection: Selection) -> int:
    """Run the planned tests, remove the maps of earlier ones, and return the exit code."""
    for text in plan.members.notes:
        job.note("group", text)
    for who, what, why in plan.members.exclusions:
        if what in (EVERYTHING, ALL_MAPS):
            job.say(f"left out: {who}: {why}", "yellow")
    config = job.config
    masks = stored_masks(plan.members, "connectivity") | config.connectivity.masks
    regions = regions_for(plan.members, config.regions)
    for text in mask_notes(plan, masks, regions) if plan.tests else ():
        job.note("group", text)
    shared: dict[str, Any] = {"settings": config.group, "seed": config.random_seed}
    workflows = [
        init_group_wf(
            test=test, masks=masks, regions=regions, seeds=known_seeds(test, masks), **shared
        )
        for test in plan.tests
    ]
    workflows += [init_edges_wf(test=test, **shared) for test in plan.matrix_tests]
    names = [test.name for test in (*plan.tests, *plan.matrix_tests)]
    with locks.holding([job.root, job.resources.work_dir], ["the group"], job.say):
        job.run("group", workflows, {name: {} for name in names})
        made = {path for name in names for path in job.results[name].files}
        for path in (path for kind in GROUP_OUTPUTS for path in existing(job.root, kind, {})):
            found = entities(path)
            if path not in made and selection.admits(found.get("session"), found.get("task")):
                publishing.remove(path)
        tables = _tables(job, plan)
        paths = {desc: output_path(job.root, "group_measures", {"desc": desc}) for desc in tables}
        for desc, table in tables.items():
            write_tsv(paths[desc], table)
        publishing.prune(job.root, ["group_measures"], {}, list(paths.values()))
        return job.finish([pages.write_group(job, plan, tables)])


def _tables(job: Job, plan: PlannedTests) -> dict[str, pd.DataFrame]:
    """Return the group's tables by their ``desc``, and note what they show."""
    members, settings = plan.members, job.config.group
    tables = _gather(plan) | _agreement(job.root, plan) | _checks(job, plan)
    tables |= _in_regions(job, plan)
    coupling, of_coupling = coupling_tests(tables, members, members.bids, settings)
    controls, of_controls = control_tables(
        job.root, members.bids, members, settings.session_column, tables.get("regionTests")
    )
    of_signal = global_signal_notes(tables["globalSignal"]) if "globalSignal" in tables else ()
    for text in (*of_controls, *of_coupling, *of_signal):
        job.note("group", text)
    return tables | coupling | controls


def _in_regions(job: Job, plan: PlannedTests) -> dict[str, pd.DataFrame]:
    """Note what the tests in and between regions lack, and return their tables."""
    outputs = {
        test.name: job.results[test.name].outputs for test in (*plan.tests, *plan.matrix_tests)
    }
    for text in region_notes(plan, outputs, job.config.regions.min_coverage):
        job.note("group", text)
    return region_tables(job.root, plan, outputs)


def _checks(job: Job, plan: PlannedTests) -> dict[str, pd.DataFrame]:
    """Note what the tests found amiss, and return the table of what they cover."""
    rows, doubted = [], defaultdict(list)
    for test in plan.tests:
        outputs, names = job.results[test.name].outputs, dict(test.entities)
        rows += [
            {"test": names["prefix"] + names["test"]} | row for row in outputs.get("coverage", ())
        ]
        for text in outputs.get("doubts", ()):
            doubted[text].append(test.title)
    for text, (title, *others) in doubted.items():
        job.note("group", f"“{title}”{f' and {len(others)} more' if others else ''}: {text}")
    if not rows:
        return {}
    for text in coverage_notes(table := pd.DataFrame(rows)):
        job.note("group", text)
    return {"coverage": table}


def _gather(plan: PlannedTests) -> dict[str, pd.DataFrame]:
    """Stack the people's measures into one tidy table of each kind."""
    parts = defaultdict(list)
    for unit, desc, path in plan.members.measures:
        table = read_tsv(path)
        who = {"participant_id": f"sub-{unit.subject}", "session": unit.session, "task": unit.task}
        parts[desc].append(table.assign(**who)[[*who, *table.columns]])
    tables = {
        desc: pd.concat([part for part in own if len(part)] or own[:1], ignore_index=True)
        for desc, own in parts.items()
    }
    if "trials" in tables:
        tables["trialEffects"] = group_effects(tables["trials"])
    tables["quality"] = quality_table(plan.members.statuses.values())
    tables["exclusions"] = pd.DataFrame(
        plan.members.exclusions, columns=["who", "left_out_of", "reason"]
    )
    return tables


def _agreement(root: Path, plan: PlannedTests) -> dict[str, pd.DataFrame]:
    """Compare the group's maps by different detectors."""
    maps: dict[tuple[str, str], dict[str, nib.Nifti1Image]] = defaultdict(dict)
    for test in plan.tests:
        names = dict(test.entities)
        path = output_path(root, "group_map", names | {"stat": "z"})
        if names["test"].startswith("detector-") and "_" not in names["test"] and path.exists():
            maps[names["prefix"], test.space][names["test"].removeprefix("detector-")] = nib.load(
                path
            )
    tables = [
        compare_maps(own, space).assign(of=prefix.rstrip("_"))
        for (prefix, space), own in maps.items()
        if len(own) > 1
    ]
    return {"groupRobustness": pd.concat(tables)} if tables else {}
