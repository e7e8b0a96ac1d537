"""The group level."""

from sleepbold.bidsapp import derivatives, report
from sleepbold.bidsapp.group_plan import GroupPlan
from sleepbold.bidsapp.job import Job
from sleepbold.bidsapp.names import GROUP_OUTPUTS
from sleepbold.workflows.group import init_group_wf


def run_group(job: Job, plan: GroupPlan) -> int:
    """Run the planned tests, remove the maps of earlier ones, and return the exit code."""
    for text in plan.notes:
        job.note("group", text)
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
