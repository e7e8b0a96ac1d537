"""The participant level."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sleepbold.bidsapp import derivatives, report
from sleepbold.bidsapp.dataset import Pair
from sleepbold.bidsapp.job import Job
from sleepbold.bidsapp.names import FORMAT_VERSION, RUN_OUTPUTS, UNIT_OUTPUTS, Unit, output_path
from sleepbold.errors import BadDataError
from sleepbold.files import write_json, write_text
from sleepbold.workflows.participant import init_combine_wf, init_run_wf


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
    threads = max(1, job.resources.nprocs // max(1, len(runs)))
    workflows = [init_run_wf(run=run, settings=job.config, threads=threads) for run in runs]
    job.run("runs", workflows, {pair.name: _fields(pair) for pair in pairs})
    workflows = [w for unit, members in units.items() for w in _combining(job, unit, members)]
    job.run("people", workflows, {_maps_name(unit): unit.fields for unit in units})

    for unit, members in units.items():
        _close(
            job, unit, members, [text for text in passed if text.startswith(f"sub-{unit.subject}_")]
        )
    subjects = dict.fromkeys(unit.subject for unit in units)
    return job.finish([report.write_participant(job.root, subject) for subject in subjects])


def _fields(pair: Pair) -> dict[str, str]:
    return pair.unit.fields | {"run": pair.name}


def _maps_name(unit: Unit) -> str:
    return f"{unit.name}_maps"


def _combining(job: Job, unit: Unit, pairs: Sequence[Pair]) -> list[Any]:
    """Return the workflow that combines the unit's runs, if any of them can be combined."""
    name, runs, spaces = _maps_name(unit), {}, set()
    for pair in pairs:
        outputs = job.ledgers[pair.name].outputs
        if pair.run and pair.run.bold and outputs.keys() & {"estimates", "couplings"}:
            runs[pair.name] = outputs
            spaces.add(pair.run.bold.space)
    if len(spaces) > 1:
        message = (
            f"The runs lie in different spaces ({', '.join(sorted(spaces))}). Preprocess them "
            "with one --output-spaces."
        )
        job.fail(name, message, BadDataError.exit_code)
    if len(spaces) != 1:
        return []
    for pair in pairs:
        if job.ledgers[pair.name].errors:
            job.note(name, f"{pair.name} failed; each map's sidecar lists the runs behind it.")
    return [init_combine_wf(name=name, runs=runs, space=spaces.pop(), settings=job.config)]


def _close(job: Job, unit: Unit, pairs: Sequence[Pair], passed: Sequence[str]) -> None:
    """Remove what this job did not make again, and record how the unit ended."""
    for pair in pairs:
        derivatives.prune(job.root, RUN_OUTPUTS, _fields(pair), job.ledgers[pair.name].files)
    derivatives.prune(job.root, UNIT_OUTPUTS, unit.fields, job.ledgers[_maps_name(unit)].files)
    status = {
        "FormatVersion": FORMAT_VERSION,
        "Name": unit.name,
        "Runs": {pair.name: _entry(job, pair.name) | _sources(pair) for pair in pairs},
        "Maps": _entry(job, _maps_name(unit)),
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
