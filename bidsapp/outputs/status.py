"""The record of how a person's session and task ended, which reports and the group level read."""

import glob
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from sleepbold import __version__
from sleepbold.bidsapp.commands.job import Job
from sleepbold.bidsapp.dataset.devices import FurtherDevice
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.outputs import provenance, publishing
from sleepbold.bidsapp.outputs.names import (
    FORMAT_VERSION,
    RUN_OUTPUTS,
    UNIT_OUTPUTS,
    Unit,
    output_path,
)
from sleepbold.bidsapp.outputs.quality import run_quality
from sleepbold.bidsapp.reports import methods
from sleepbold.files import read_json, write_json, write_text
from sleepbold.workflows.engine.step import paths_in


def combined(unit: Unit) -> str:
    """Return the name of the workflow that combines a unit's runs."""
    return f"{unit.name}_combined"


def open_unit(job: Job, bids: Path, unit: Unit, pairs: Sequence[Pair]) -> dict[str, str]:
    """Mark a unit's results as unfinished, and return the record of its inputs."""
    text = "The participant level has not finished; the group level leaves these results out.\n"
    write_text(output_path(job.root, "unfinished", unit.fields), text)
    for folder in ("eeg", "ieeg", "func"):  # what a killed job left half written
        for draft in (job.root / unit.fields["folder"] / folder).glob(".*.part"):
            draft.unlink()
    paths = [path for pair in pairs for path in (*paths_in(pair.run), *pair.sidecars)]
    paths += job.config.connectivity.masks.values()
    recorded = provenance.record(paths, {"output": job.root, "bids": bids})
    return recorded | {name: digest for pair in pairs for name, digest in pair.reviewed_at.items()}


def close_unit(
    job: Job,
    bids: Path,
    unit: Unit,
    pairs: Sequence[Pair],
    passed: Sequence[str],
    inputs: dict[str, str],
) -> None:
    """Remove what this job did not make again, and record how the unit ended."""
    _prune(job, unit, pairs)
    status = {
        "FormatVersion": FORMAT_VERSION,
        "Version": __version__,
        "Name": unit.name,
        "Dataset": str(bids),
        "Runs": {pair.name: _entry(job, pair.name) | _about(job, bids, pair) for pair in pairs},
        "Combined": _entry(job, combined(unit)),
        "PassedOver": list(passed),
        "Inputs": inputs,
        "Settings": job.config.model_dump(mode="json", exclude={"group", "random_seed"}),
    }
    write_json(output_path(job.root, "status", unit.fields), status)
    output_path(job.root, "unfinished", unit.fields).unlink(missing_ok=True)


def drop_former_devices(job: Job, units: Collection[Unit]) -> None:
    """Remove the results of devices that an earlier job took beside these units' own."""
    for unit in (unit for unit in units if not isinstance(unit, FurtherDevice)):
        log = output_path(job.root, "status", unit.fields).parent
        for path in sorted(log.glob(f"{glob.escape(unit.name)}_acq-*")):
            label = entities(path)["acquisition"]
            if (device := FurtherDevice(unit.subject, unit.session, unit.task, label)) not in units:
                _prune(job, device, ())
                path.unlink()


def _prune(job: Job, unit: Unit, pairs: Sequence[Pair]) -> None:
    path = output_path(job.root, "status", unit.fields)
    earlier = read_json(path)["Runs"] if path.exists() else {}
    for name in {*earlier, *(pair.name for pair in pairs)}:
        publishing.prune(
            job.root, RUN_OUTPUTS, unit.fields | {"run": name}, job.results[name].files
        )
    # A run with no entities of its own has its unit's name, and so has its table of controls.
    names = combined(unit), *(pair.name for pair in pairs)
    made = [file for name in names for file in job.results[name].files]
    publishing.prune(job.root, UNIT_OUTPUTS, unit.fields, made)


def _entry(job: Job, name: str) -> dict[str, Any]:
    results = job.results[name]
    files = sorted(str(path.relative_to(job.root)) for path in results.files)
    return {"Errors": sorted(results.errors), "Notes": sorted(results.notes), "Files": files}


def _about(job: Job, bids: Path, pair: Pair) -> dict[str, Any]:
    image = pair.run.bold.image if pair.run and pair.run.bold else pair.bold
    sidecars = job.results[pair.name].metadata
    return {
        "EEG": str(pair.eeg.relative_to(bids)),
        "BOLD": image.name if image else None,
        "Review": pair.decisions,
        "Quality": run_quality(sidecars),
        "Facts": methods.run_facts(sidecars),
    }
