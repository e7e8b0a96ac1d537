"""The group level."""

from collections import defaultdict
from pathlib import Path

import pandas as pd

from sleepbold.bidsapp import derivatives, report
from sleepbold.bidsapp.group_plan import GroupPlan
from sleepbold.bidsapp.job import Job
from sleepbold.bidsapp.names import GROUP_OUTPUTS, output_path
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.workflows.group import init_group_wf


def run_group(job: Job, plan: GroupPlan) -> int:
    """Run the planned tests, remove the maps of earlier ones, and return the exit code."""
    for text in plan.notes:
        job.note("group", text)
    _gather(job.root, plan)
    workflows = [
        init_group_wf(test=test, settings=job.config.group, seed=job.config.random_seed)
        for test in plan.tests
    ]
    job.run("group", workflows, {test.name: {} for test in plan.tests})
    made = {path for test in plan.tests for path in job.ledgers[test.name].files}
    for prefix in plan.prefixes:
        derivatives.prune(job.root, GROUP_OUTPUTS, {"prefix": prefix}, made)
    errors = {test.name: job.ledgers[test.name].errors for test in plan.tests}
    return job.finish([report.write_group(job.root, plan, errors, job.config)])


def _gather(root: Path, plan: GroupPlan) -> None:
    """Stack the people's measures into one tidy table of each kind."""
    tables = defaultdict(list)
    for unit, desc, path in plan.measures:
        table = read_tsv(path)
        who = {"participant_id": f"sub-{unit.subject}", "session": unit.session, "task": unit.task}
        tables[desc].append(table.assign(**who)[[*who, *table.columns]])
    for desc, parts in tables.items():
        stacked = pd.concat([part for part in parts if len(part)] or parts[:1])
        write_tsv(output_path(root, "group_measures", {"desc": desc}), stacked)
