"""The participant level."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sleepbold.bidsapp import derivatives, report
from sleepbold.bidsapp.dataset import Pair
from sleepbold.bidsapp.job import Job
from sleepbold.bidsapp.names import (
    FORMAT_VERSION,
    RUN_OUTPUTS,
    UNIT_OUTPUTS,
    Unit,
    natural_order,
    output_path,
)
from sleepbold.errors import BadDataError
from sleepbold.files import write_json, write_text
from sleepbold.workflows.participant import (
    init_clean_wf,
    init_combine_wf,
    init_run_wf,
    init_staging_wf,
)


def run_participants(job: Job, pairs: Sequence[Pair], passed: Sequence[str]) -> int:
    """Process every run, then combine those that succeeded; return the exit code."""
    units: dict[Unit, list[Pair]] = defaultdict(list)
    for pair in pairs:
        units[pair.unit].append(pair)
        for text in pair.notes:
            job.note(pair.name, text)
        if pair.problem:
            job.fail(pair.name, str(pair.problem), pair.problem.exit_code)
    for text in passed:
        job.say(f"passed over: {text}", "yellow")
    for unit in units:
        write_text(
            output_path(job.root, "unfinished", unit.fields),
            "The participant level has not finished; the group level leaves these maps out.\n",
        )

    runs = [pair.run for pair in pairs if pair.run]
    fields = {pair.name: _fields(pair) for pair in pairs}
    threads = max(1, job.resources.nprocs // max(1, len(runs)))
    job.run(
        "clean",
        [init_clean_wf(run=run, settings=job.config, threads=threads) for run in runs],
        fields,
    )
    stages = _stages(job, pairs)
    workflows = [
        init_run_wf(
            run=run,
            cleaned=job.ledgers[run.name].outputs,
            stages=stages[run.name],
            settings=job.config,
        )
        for run in runs
        if run.name in stages
    ]
    job.run("runs", workflows, fields)
    workflows = [w for unit, members in units.items() for w in _combining(job, unit, members)]
    job.run("people", workflows, {_combined(unit): unit.fields for unit in units})

    for unit, members in units.items():
        _close(
            job, unit, members, [text for text in passed if text.startswith(f"sub-{unit.subject}_")]
        )
    subjects = dict.fromkeys(unit.subject for unit in units)
    return job.finish([report.write_participant(job.root, subject) for subject in subjects])


def _fields(pair: Pair) -> dict[str, str]:
    return pair.unit.fields | {"run": pair.name}


def _combined(unit: Unit) -> str:
    return f"{unit.name}_combined"


def _stages(job: Job, pairs: Sequence[Pair]) -> dict[str, dict[str, Any] | None]:
    """Return where each run that can go on has its stages: from people if there are any."""
    outputs = {pair.name: job.ledgers[pair.name].outputs for pair in pairs}
    stages = {name: made["scored"] for name, made in outputs.items() if "scored" in made}
    sessions: dict[str, dict[str, str]] = defaultdict(dict)
    for pair in sorted(pairs, key=lambda pair: natural_order(pair.name)):
        if pair.name in stages and job.config.staging.use != "never":
            session = Unit(pair.unit.subject, pair.unit.session, None)
            sessions[session.name + "_staging"][pair.name] = outputs[pair.name]["eeg"]
    sessions = {name: runs for name, runs in sessions.items() if not all(map(stages.get, runs))}
    workflows = [
        init_staging_wf(name=n, runs=runs, settings=job.config) for n, runs in sessions.items()
    ]
    job.run("staging", workflows, {name: {} for name in sessions})
    for name, runs in sessions.items():
        ledger = job.ledgers[name]
        for run in (run for run in runs if not stages[run]):
            job.ledgers[run].notes += ledger.notes
            job.ledgers[run].errors += ledger.errors
            if ledger.errors:
                del stages[run]
            else:
                stages[run] = ledger.outputs["staged"][run]
    return stages


def _combining(job: Job, unit: Unit, pairs: Sequence[Pair]) -> list[Any]:
    """Return the workflow that combines the unit's runs, if any of them can be combined."""
    name, spaces = _combined(unit), set()
    runs = {
        name: job.ledgers[name].outputs
        for name in sorted((pair.name for pair in pairs), key=natural_order)
    }
    for pair in pairs:
        if pair.run and pair.run.bold and runs[pair.name].keys() & {"estimates", "couplings"}:
            spaces.add(pair.run.bold.space)
    if len(spaces) > 1:
        message = (
            f"The runs lie in different spaces ({', '.join(sorted(spaces))}). Preprocess them "
            "with one --output-spaces."
        )
        job.fail(name, message, BadDataError.exit_code)
    space = spaces.pop() if len(spaces) == 1 else None
    workflow = init_combine_wf(name=name, runs=runs, space=space, settings=job.config)
    if not workflow.list_node_names():
        return []
    for pair in pairs:
        if job.ledgers[pair.name].errors:
            job.note(name, f"{pair.name} failed; each result's sidecar lists the runs behind it.")
    return [workflow]


def _close(job: Job, unit: Unit, pairs: Sequence[Pair], passed: Sequence[str]) -> None:
    """Remove what this job did not make again, and record how the unit ended."""
    for pair in pairs:
        derivatives.prune(job.root, RUN_OUTPUTS, _fields(pair), job.ledgers[pair.name].files)
    derivatives.prune(job.root, UNIT_OUTPUTS, unit.fields, job.ledgers[_combined(unit)].files)
    status = {
        "FormatVersion": FORMAT_VERSION,
        "Name": unit.name,
        "Runs": {pair.name: _entry(job, pair.name) | _sources(pair) for pair in pairs},
        "Combined": _entry(job, _combined(unit)),
        "PassedOver": list(passed),
        "Settings": job.config.model_dump(mode="json", exclude={"group", "random_seed"}),
    }
    write_json(output_path(job.root, "status", unit.fields), status)
    output_path(job.root, "unfinished", unit.fields).unlink(missing_ok=True)


def _entry(job: Job, name: str) -> dict[str, Any]:
    ledger = job.ledgers[name]
    files = sorted(str(path.relative_to(job.root)) for path in ledger.files)
    return {"Errors": sorted(ledger.errors), "Notes": sorted(ledger.notes), "Files": files}


def _sources(pair: Pair) -> dict[str, str | None]:
    image: Path | None = pair.run.bold.image if pair.run and pair.run.bold else pair.bold
    return {"EEG": pair.eeg.name, "BOLD": image.name if image else None}
