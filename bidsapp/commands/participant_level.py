"""The participant level."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nipype import Workflow

from sleepbold.bidsapp.commands.job import Job
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.bidsapp.outputs import locks, status
from sleepbold.bidsapp.outputs.names import Unit, natural_order
from sleepbold.bidsapp.reports import pages
from sleepbold.errors import BadDataError
from sleepbold.fmri.atlas import SPACE
from sleepbold.fmri.connectivity.seed_maps import equal_shares
from sleepbold.workflows import participant as graphs
from sleepbold.workflows.records import BoldSource, Run

_BEFORE_MAPS = {"events", "waves", "hypnogram"}


def run_participants(job: Job, bids: Path, pairs: Sequence[Pair], passed: Sequence[str]) -> int:
    """Process every run, then combine those that succeeded; return the exit code."""
    units: dict[Unit, list[Pair]] = defaultdict(list)
    for pair in sorted(pairs, key=lambda pair: natural_order(pair.name)):
        units[pair.unit].append(pair)
        for text in pair.notes:
            job.note(pair.name, text)
        if pair.problem:
            job.fail(pair.name, str(pair.problem), pair.problem.exit_code)
    for text in passed:
        job.say(f"passed over: {text}", "yellow")
    subjects = dict.fromkeys(unit.subject for unit in units)
    with locks.holding([job.root, job.resources.work_dir], [f"sub-{s}" for s in subjects], job.say):
        inputs = {
            unit: status.open_unit(job, bids, unit, members) for unit, members in units.items()
        }
        _Phases(job, units).run()
        for unit, members in units.items():
            own = [text for text in passed if text.startswith(f"sub-{unit.subject}_")]
            status.close_unit(job, bids, unit, members, own, inputs[unit])
        return job.finish([pages.write_participant(job.root, subject) for subject in subjects])


class _Phases:
    """Builds each phase's workflows from what the earlier ones made."""

    def __init__(self, job: Job, units: dict[Unit, list[Pair]]) -> None:
        self.job, self.units, self.settings = job, units, job.config
        pairs = [pair for members in units.values() for pair in members]
        self.runs = {pair.name: pair.run for pair in pairs if pair.run}
        self.fields = defaultdict(dict, {pair.name: pair.fields for pair in pairs})
        self.fields |= {status.combined(unit): own[0].fields for unit, own in units.items()}
        self.made = {name: job.ledgers[name].outputs for name in self.runs}
        self.stages: dict[str, dict[str, Any] | None] = {}
        self.anatomy: dict[str, str | None] = {}

    def run(self) -> None:
        phases: dict[str, Callable[[], list[Workflow]]] = {
            "clean": self._clean,
            "prepare": self._prepare,
            "events": self._events,
            "maps": self._maps,
            "people": self._people,
        }
        for name, build in phases.items():
            self.job.run(name, build(), self.fields)

    def _t1w(self, run: Run) -> tuple[str, Path] | None:
        """Return the name of the workflow that registers a run's T1w, and that image."""
        if run.raw_bold and (image := run.raw_bold.t1w) and self.settings.preprocess.use_t1w:
            return image.name.partition(".")[0], image
        return None

    def _clean(self) -> list[Workflow]:
        images = dict(filter(None, map(self._t1w, self.runs.values())))
        threads = max(1, self.job.resources.nprocs // max(1, len(self.runs) + len(images)))
        return [
            *(graphs.init_anatomy_wf(name=name, t1w=image) for name, image in images.items()),
            *(
                graphs.init_clean_wf(run=run, settings=self.settings, threads=threads)
                for run in self.runs.values()
            ),
        ]

    def _sessions(self) -> dict[str, dict[str, str]]:
        """Return the clean recordings of each session in which some run has no human scores."""
        sessions: dict[str, dict[str, str]] = defaultdict(dict)
        for unit, pairs in self.units.items():
            for name in (pair.name for pair in pairs if pair.name in self.stages):
                sessions[Unit(unit.subject, unit.session, None).name + "_staging"][name] = (
                    self.made[name]["eeg"]
                )
        wanted = self.settings.staging.use != "never"
        return {
            name: runs
            for name, runs in sessions.items()
            if wanted and not all(map(self.stages.get, runs))
        }

    def _prepare(self) -> list[Workflow]:
        self.stages = {
            name: made["scored"]
            for name, made in self.made.items()
            if made.keys() >= {"scored", "eeg"}
        }
        workflows = [
            graphs.init_staging_wf(name=name, runs=runs, settings=self.settings)
            for name, runs in self._sessions().items()
        ]
        for name, run in self.runs.items():
            if run.raw_bold and name in self.stages:
                t1w = self._t1w(run)
                if not t1w or self._inherit(name, t1w[0]):
                    self.anatomy[name] = anatomy = (
                        self.job.ledgers[t1w[0]].outputs["anatomy"] if t1w else None
                    )
                    workflows.append(
                        graphs.init_preprocess_wf(
                            run=run, bold=run.raw_bold, anatomy=anatomy, settings=self.settings
                        )
                    )
        return workflows

    def _inherit(self, run: str, owner: str) -> bool:
        """Give a run the notes and errors of a workflow it depends on; tell whether that worked."""
        own, shared = self.job.ledgers[run], self.job.ledgers[owner]
        own.notes += shared.notes
        own.errors += shared.errors
        return not shared.errors

    def _bold(self, name: str) -> BoldSource | None:
        raw = self.runs[name].raw_bold
        if not raw or "preprocessed" not in self.made[name]:
            return self.runs[name].bold
        image, mask, confounds = map(Path, self.made[name]["preprocessed"])
        size = (
            (self.runs[name].n_volumes or 0) * 4 * 2e6 / self.settings.preprocess.voxel**3 / 2**30
        )
        return BoldSource(
            image, mask, confounds, SPACE, raw.reference_time, round(size, 2), raw.voxel
        )

    def _events(self) -> list[Workflow]:
        for session, runs in self._sessions().items():
            for run in (run for run in runs if not self.stages[run]):
                if self._inherit(run, session):
                    self.stages[run] = self.job.ledgers[session].outputs["staged"][run]
                else:
                    del self.stages[run]
        return [
            graphs.init_events_wf(
                run=self.runs[n],
                made=self.made[n],
                stages=stages,
                bold=self._bold(n),
                settings=self.settings,
            )
            for n, stages in self.stages.items()
        ]

    def _maps(self) -> list[Workflow]:
        workflows = []
        for pairs in self.units.values():
            ready = {
                p.name: self.made[p.name]
                for p in pairs
                if self.made.get(p.name, {}).keys() >= _BEFORE_MAPS
            }
            seconds = {
                name: made["seconds"]
                for name, made in ready.items()
                if made.keys() >= {"seconds", "series"}
            }
            shares = equal_shares(seconds, self.settings.connectivity.min_seconds)
            workflows += [
                graphs.init_maps_wf(
                    run=self.runs[n],
                    made=made,
                    bold=self._bold(n),
                    shares=shares.get(n),
                    settings=self.settings,
                )
                for n, made in ready.items()
            ]
        return workflows

    def _people(self) -> list[Workflow]:
        workflows = []
        for unit, pairs in self.units.items():
            name, runs = status.combined(unit), {p.name: self.made[p.name] for p in pairs if p.run}
            spaces = {
                bold.space for run in runs if "series" in runs[run] and (bold := self._bold(run))
            }
            if len(spaces) > 1:
                message = (
                    f"The runs lie in different spaces ({', '.join(sorted(spaces))}). Preprocess "
                    "them with one --output-spaces."
                )
                self.job.fail(name, message, BadDataError.exit_code)
            workflow = graphs.init_combine_wf(
                name=name,
                runs=runs,
                space=spaces.pop() if len(spaces) == 1 else None,
                anatomy=next(filter(None, map(self.anatomy.get, runs)), None),
                settings=self.settings,
            )
            if workflow.list_node_names():
                workflows.append(workflow)
                for pair in (pair for pair in pairs if self.job.ledgers[pair.name].errors):
                    self.job.note(
                        name, f"{pair.name} failed; each result's sidecar lists the runs behind it."
                    )
        return workflows
