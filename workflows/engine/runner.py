"""Running workflows, and reporting each step as it ends."""

import gc
import logging
import math
import os
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nipype import Node, Workflow
from nipype.pipeline import plugins

from sleepbold.errors import UsageError
from sleepbold.workflows.engine.cache import MANIFEST, is_intact, read_outcome
from sleepbold.workflows.engine.naming import own_name
from sleepbold.workflows.engine.step import Failure, Step
from sleepbold.workflows.engine.workers import Workers
from sleepbold.workflows.records import Outcome

_LOG = logging.getLogger(__name__)
_POOLED = ("MultiProc", "LegacyMultiProc")  # Nipype's older pool waits for ever for a dead worker
_SUBMIT = {
    "SLURM": "sbatch",
    "SGE": "qsub",
    "PBS": "qsub",
    "LSF": "bsub",
    "OAR": "oarsub",
    "Condor": "condor_qsub",
}


@dataclass(frozen=True)
class Resources:
    """Where and how workflows run."""

    work_dir: Path
    nprocs: int
    mem_gb: float
    plugin: str = "MultiProc"
    plugin_args: str = ""
    """Options for a cluster's submit command."""

    @property
    def people_at_once(self) -> int:
        """How many go into one of Nipype's graphs, whose cost grows faster than their size."""
        if self.plugin in _SUBMIT:
            return 200
        return max(12, 3 * self.nprocs) if self.plugin in _POOLED else 1


class _MultiProc(plugins.MultiProcPlugin):
    """MultiProc that finishes workflows in their ``order``, and does not wait for dead workers."""

    def __init__(self, options: dict[str, Any], workers: Workers, order: Sequence[str]) -> None:
        super().__init__(options)
        self.pool = workers
        self._rank = {name: rank for rank, name in enumerate(order)}

    def _sort_jobs(self, jobids: Sequence[int], scheduler: object = None) -> list[int]:
        """A later workflow gets only the processors that the earlier ones cannot use."""
        return sorted(jobids, key=lambda job: self._rank[self.procs[job].fullname.split(".")[1]])

    def _postrun_check(self) -> None:
        """Leave the workers running."""

    def _async_callback(self, future: Future) -> None:
        if not future.cancelled() and future.exception() is None:
            super()._async_callback(future)

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        future = self._task_obj[taskid]
        if future.done() and (error := future.exception()):
            return {"result": None, "traceback": [repr(error)], "taskid": taskid}
        return super()._get_result(taskid)


def check_plugin(resources: Resources) -> None:
    """Raise `UsageError` unless Nipype has the plugin, it reports step by step, and it can work."""
    name = resources.plugin
    usable = [*_POOLED, "Linear", *_SUBMIT, *["IPython"] * bool(find_spec("ipyparallel"))]
    if name not in usable:
        raise UsageError(
            f"There is no plugin {name!r} that can run here and reports each step. Choose from: "
            f"{', '.join(usable)}."
        )
    if name in _SUBMIT and not shutil.which(_SUBMIT[name]):
        raise UsageError(
            f"The plugin {name} needs `{_SUBMIT[name]}`, which is not here. From a container, "
            "submit one array task per person instead."
        )
    if name in _SUBMIT and not re.fullmatch(r"[\w/.+@-]+", str(resources.work_dir.resolve())):
        raise UsageError(
            f"Nipype hands {resources.work_dir} to a shell unquoted. For the plugin {name}, give "
            "--work-dir a path of letters, digits and / . _ - only."
        )


def steps_of(workflow: Workflow) -> Iterator[tuple[tuple[str, ...], Node]]:
    """Yield the steps in ``workflow``, each after the names that lead down to it."""
    for item in workflow._graph:
        if isinstance(item, Workflow):
            yield from (((item.name, *names), node) for names, node in steps_of(item))
        elif isinstance(item.interface, Step):
            yield (item.name,), item


def execute(
    name: str,
    workflows: Sequence[Workflow],
    resources: Resources,
    workers: Workers,
    done: Callable[[Outcome], None],
    finished: Callable[[str], None] | None = None,
) -> None:
    """Run ``workflows``; call ``done`` after each step, and ``finished`` after each workflow."""
    if not workflows:
        return
    graph = Workflow(name, base_dir=str(resources.work_dir))
    graph.add_nodes(list(workflows))
    graph.config["execution"] = {
        "crashdump_dir": str(resources.work_dir / "crashes"),
        "crashfile_format": "txt",
        "create_report": False,
        "hash_method": "timestamp",
        "poll_sleep_duration": 0.04 if resources.plugin in _POOLED else 2,
        "remove_unnecessary_outputs": False,
        "remove_node_directories": False,  # these four, whatever a user's nipype.cfg says
        "stop_on_first_crash": False,
        "stop_on_first_rerun": False,
        "use_relative_paths": False,
        "job_finished_timeout": 60,  # a shared file system can be slow to show a result
    }
    root = (resources.work_dir / name).resolve()
    progress = _Progress(graph, root, done, finished, serial=resources.plugin == "Linear")
    options = _plugin_options(graph, resources) | {"status_callback": progress.report}
    # Nipype runs nothing that depends on a step whose process died. Such a step is then told to
    # hand on its failure, and the graph runs again for the sake of the other runs' results.
    while True:
        plugin: Any = resources.plugin
        if plugin in _POOLED:
            plugin = _MultiProc(options, workers, [workflow.name for workflow in workflows])
        before = progress.deaths
        gc.freeze()  # MultiProc collects garbage at every poll
        try:
            graph.run(plugin, options)
        except Exception as error:  # Linear raises a node's own error again, of whatever kind
            if progress.deaths == before or error is progress.own_error:
                raise
            _LOG.debug("Nipype's summary of the failures", exc_info=True)
        finally:
            gc.unfreeze()
        if progress.deaths == before or not any(progress.waiting.values()):
            break
    for workflow in list(progress.waiting):
        progress.finish(workflow)


def _plugin_options(graph: Workflow, resources: Resources) -> dict[str, Any]:
    options: dict[str, Any] = {
        "n_procs": resources.nprocs,
        "memory_gb": resources.mem_gb,
        "raise_insufficient": False,
    }
    if resources.plugin in _SUBMIT:
        os.environ.setdefault("LOGNAME", "sleepbold")  # Nipype names the jobs after it
        options[f"{_SUBMIT[resources.plugin]}_args"] = resources.plugin_args
    for _, node in steps_of(graph) if resources.plugin == "SLURM" else ():
        asked = f"--cpus-per-task={node.n_procs} --mem={math.ceil(node.mem_gb + 0.5)}G"
        node.plugin_args = {"sbatch_args": f"{asked} {resources.plugin_args}", "overwrite": True}
    return options


class _Progress:
    """Turns Nipype's callbacks into one outcome for each step. It first clears damaged caches."""

    def __init__(
        self,
        graph: Workflow,
        root: Path,
        done: Callable[[Outcome], None],
        finished: Callable[[str], None] | None,
        serial: bool,
    ) -> None:
        self._serial = serial  # Linear reports an end also for a node that it has passed over
        self._root, self._done, self._finished = root, done, finished
        self._written: dict[Path, int] = {}
        self._started: set[Path] = set()
        self.deaths = 0
        self.own_error: Exception | None = None
        """What went wrong in reporting a step, rather than in running it."""
        self.waiting: dict[str, dict[Path, Node]] = {}
        """The steps that have not ended, by workflow and folder."""
        for names, node in steps_of(graph):
            folder = root.joinpath(*names)
            self.waiting.setdefault(names[0], {})[folder] = node
            if is_intact(folder):
                self._written[folder] = (folder / MANIFEST).stat().st_mtime_ns
            else:
                shutil.rmtree(folder, ignore_errors=True)

    def report(self, running: Node, status: str) -> None:
        folder = Path(running.output_dir())
        if status == "start":
            self._started.add(folder)
        elif status == "exception" or folder in self._started or not self._serial:
            try:
                self._end(folder, status)
            except Exception as error:
                self.own_error = error
                raise

    def _end(self, folder: Path, status: str) -> None:
        workflow = folder.relative_to(self._root).parts[0]
        if not (node := self.waiting.get(workflow, {}).pop(folder, None)):
            return
        if status == "exception":
            shutil.rmtree(folder, ignore_errors=True)  # it may hold an earlier job's result
        cached = (
            status == "end" and self._written.get(folder) == (folder / MANIFEST).stat().st_mtime_ns
        )
        outcome = read_outcome(folder, node.interface.owner or own_name(workflow), cached)
        if status == "exception":
            node.inputs.given_up = Failure(str(outcome.error))
            self.deaths += 1
        self._done(outcome)
        if not self.waiting[workflow]:
            self.finish(workflow)

    def finish(self, workflow: str) -> None:
        del self.waiting[workflow]
        if self._finished:
            self._finished(own_name(workflow))
