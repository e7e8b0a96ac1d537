"""The participant level: each person's graph is run, and their results are published as it ends."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from sleepbold.bidsapp.commands.job import Job
from sleepbold.bidsapp.dataset.devices import staged_together
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.bidsapp.outputs import locks, status
from sleepbold.bidsapp.outputs.names import Unit, natural_order, output_path
from sleepbold.bidsapp.reports import pages
from sleepbold.threads import slices
from sleepbold.workflows.engine.drawing import write_graph
from sleepbold.workflows.participant import init_participant_wf
from sleepbold.workflows.records import Analysis, Person, Run

Units = dict[Unit, list[Pair]]
_LOG = logging.getLogger(__name__)


def run_participants(job: Job, bids: Path, pairs: Sequence[Pair], passed: Sequence[str]) -> int:
    """Process one person after another, as far as the processors allow; return the exit code."""
    for pair in pairs:
        for text in pair.notes:
            job.note(pair.name, text)
        if pair.problem:
            job.fail(pair.name, str(pair.problem), pair.problem.exit_code)
            _LOG.info("%s could not be resolved:", pair.name, exc_info=pair.problem)
    for text in passed:
        job.list_unused(f"passed over: {text}")
    people = _by_person(pairs)
    inputs: dict[Unit, dict[str, str]] = {}
    reports: dict[str, Path] = {}
    runs = [pair.run for pair in pairs if pair.run]
    images = {run.raw_bold.t1w for run in runs if run.raw_bold} - {None}
    threads = max(1, job.resources.nprocs // max(1, len(runs) + len(images)))

    def publish(name: str) -> None:
        about = (f"{name}_", f"{name}/", f"{name}:")  # a line on no person is on everyone
        own = [text for text in passed if text.startswith(about) or not text.startswith("sub-")]
        status.drop_former_devices(job, people[name])
        for unit, members in people[name].items():
            _note_failed_runs(job, unit, members)
            status.close_unit(job, bids, unit, members, own, inputs.pop(unit))
        reports[name] = pages.write_participant(job.root, name.removeprefix("sub-"))
        job.say(f"Finished {name} ({len(reports)} of {len(people)}).", "bold")

    with locks.holding([job.root, job.resources.work_dir], people, job.say):
        for batch in slices(len(people), job.resources.people_at_once):
            workflows = []
            fields: dict[str, dict[str, str]] = {}
            for name in list(people)[batch]:
                for unit, members in people[name].items():
                    inputs[unit] = status.open_unit(job, bids, unit, members)
                    fields |= {pair.name: pair.fields for pair in members}
                    fields[status.combined(unit)] = members[0].fields
                if (person := _person(name, people[name])).runs:
                    workflows.append(
                        init_participant_wf(person=person, settings=job.config, threads=threads)
                    )
                else:
                    publish(name)
            job.run("participant", workflows, fields, publish)
    return job.finish([reports[name] for name in people])


def draw_graphs(root: Path, pairs: Sequence[Pair], settings: Analysis) -> None:
    """Write each person's graph among the logs."""
    for name, units in _by_person(pairs).items():
        if (person := _person(name, units)).runs:
            workflow = init_participant_wf(person=person, settings=settings)
            path = write_graph(workflow, output_path(root, "graph", {"person": name}))
            hint = " Install Graphviz to get it as a picture." * (path.suffix == ".dot")
            print(f"Graph: {path}.{hint}" if hint else f"Graph: {path}")


def _by_person(pairs: Sequence[Pair]) -> dict[str, Units]:
    people: dict[str, Units] = defaultdict(lambda: defaultdict(list))
    for pair in sorted(pairs, key=lambda pair: natural_order(pair.name)):
        people[f"sub-{pair.unit.subject}"][pair.unit].append(pair)
    return people


def _person(name: str, units: Units) -> Person:
    """Return the runs that could be resolved."""

    def runs_of(groups: Iterable[tuple[str, list[Pair]]]) -> dict[str, tuple[Run, ...]]:
        runs = {key: tuple(pair.run for pair in pairs if pair.run) for key, pairs in groups}
        return {key: own for key, own in runs.items() if own}

    resolved = [pair for pairs in units.values() for pair in pairs if pair.run]
    combined = runs_of((unit.name, pairs) for unit, pairs in units.items())
    return Person(name, runs_of(staged_together(resolved).items()), combined)


def _note_failed_runs(job: Job, unit: Unit, pairs: Sequence[Pair]) -> None:
    if job.results[name := status.combined(unit)].files:
        for pair in (pair for pair in pairs if job.results[pair.name].errors):
            job.note(name, f"{pair.name} failed; each result's sidecar lists the runs behind it.")
