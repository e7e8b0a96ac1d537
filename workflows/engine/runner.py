"""Running workflows, and reporting each step as it ends."""

import gc
import logging
import math
import multiprocessing
import os
import re
import shutil
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype import Node, Workflow
from nipype.pipeline import plugins
from nipype.pipeline.plugins.multiproc import process_initializer

from sleepbold.errors import UsageError
from sleepbold.workflows.engine.forking import start_fork_server
from sleepbold.workflows.engine.step import MANIFEST, Step, is_intact, read_outcome
from sleepbold.workflows.records import Outcome

_LOG = logging.getLogger(__name__)
_SUBMIT = {"SLURM": "sbatch", "SGE": "qsub", "PBS": "qsub", "LSF": "bsub", "OAR": "oarsub"}


@dataclass(frozen=True)
class Resources:
    """Where and how workflows run."""

    work_dir: Path
    nprocs: int
    mem_gb: float
    plugin: str = "MultiProc"
    plugin_args: str = ""
    """Options for a cluster's submit command."""


def log_to(files: Sequence[str]) -> None:
    """Send our log and Nipype's to ``files`` only."""
    handlers: list[logging.Handler] = [
        logging.FileHandler(file, encoding="utf-8") for file in files
    ]
    for handler in handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    for logger in map(logging.getLogger, ("sleepbold", "nipype", "py.warnings")):
        for old in logger.handlers:
            old.close()
        logger.handlers, logger.propagate = handlers or [logging.NullHandler()], False
    logging.getLogger("sleepbold").setLevel(logging.INFO)


def _start_worker(cwd: str, logs: Sequence[str]) -> None:
    process_initializer(cwd)
    log_to(logs)
    logging.captureWarnings(True)
    gc.freeze()  # the libraries' million objects need no collecting
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the job ends its workers itself
    threading.Thread(target=_end_with_the_job, daemon=True).start()


def _end_with_the_job() -> None:
    """Left running after the job was killed, a worker would write into the next job's cache."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class Workers:
    """The processes that run steps. They last through a job's phases, and keep what they load."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool: ProcessPoolExecutor | None = None

    def submit(self, *call: Any) -> Future:
        """Run a function in a worker; new ones replace those that died."""
        if self._pool:
            with suppress(BrokenProcessPool):
                return self._pool.submit(*call)
        context = start_fork_server()
        handlers = logging.getLogger("nipype").handlers
        logs = [each.baseFilename for each in handlers if isinstance(each, logging.FileHandler)]
        self._pool = ProcessPoolExecutor(
            self._count, context, _start_worker, (str(Path.cwd()), logs)
        )
        return self._pool.submit(*call)

    def close(self) -> None:
        """End the workers at once."""
        if self._pool:
            for worker in list((self._pool._processes or {}).values()):
                worker.kill()
            self._pool.shutdown(cancel_futures=True)


class _MultiProc(plugins.MultiProcPlugin):
    """MultiProc, with a dead worker counted as a failed step instead of waited for."""

    def __init__(self, options: dict[str, Any], workers: Workers) -> None:
        super().__init__(options)
        self.pool = workers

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
    usable = [
        attribute.removesuffix("Plugin")
        for attribute in dir(plugins)
        if attribute.endswith("Plugin") and "Graph" not in attribute and "Debug" not in attribute
    ]
    if name not in usable:
        raise UsageError(f"There is no plugin {name!r}. Choose from: {', '.join(usable)}.")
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


def steps_of(workflow: Workflow) -> list[str]:
    """Return the dotted names of the steps in ``workflow``."""
    names = workflow.list_node_names()
    return [name for name in names if isinstance(workflow.get_node(name).interface, Step)]


def execute(
    name: str,
    workflows: Sequence[Workflow],
    resources: Resources,
    workers: Workers,
    done: Callable[[Outcome], None],
) -> None:
    """Run ``workflows`` side by side, calling ``done`` for each step that ends.

    A step that fails stops only the steps that depend on it.
    """
    if not workflows:
        return
    graph = Workflow(name, base_dir=str(resources.work_dir))
    graph.add_nodes(list(workflows))
    graph.config["execution"] = {
        "crashdump_dir": str(resources.work_dir / "crashes"),
        "crashfile_format": "txt",
        "hash_method": "timestamp",
        "poll_sleep_duration": 0.05 if "MultiProc" in resources.plugin else 2,
        "remove_unnecessary_outputs": False,
        "stop_on_first_crash": False,
        "job_finished_timeout": 60,  # a shared file system can be slow to show a result
    }
    root = (resources.work_dir / name).resolve()
    written = {}
    for dotted in steps_of(graph):
        folder = root.joinpath(*dotted.split("."))
        node = graph.get_node(dotted)
        if resources.plugin == "SLURM":
            asked = f"--cpus-per-task={node.n_procs} --mem={math.ceil(node.mem_gb + 0.5)}G"
            node.plugin_args = {
                "sbatch_args": f"{asked} {resources.plugin_args}",
                "overwrite": True,
            }
        if is_intact(folder):
            written[folder] = (folder / MANIFEST).stat().st_mtime_ns
        else:
            shutil.rmtree(folder, ignore_errors=True)
    failed = []

    def report(node: Node, status: str) -> None:
        folder = Path(node.output_dir())
        if status == "start":
            return
        if status == "exception":
            failed.append(folder)
            if is_intact(folder):  # the result of an earlier run
                (folder / MANIFEST).unlink()
        cached = status == "end" and written.get(folder) == (folder / MANIFEST).stat().st_mtime_ns
        done(read_outcome(folder, folder.relative_to(root).parts[0], cached))

    options = {
        "n_procs": resources.nprocs,
        "memory_gb": resources.mem_gb,
        "raise_insufficient": False,
        "status_callback": report,
    }
    if resources.plugin in _SUBMIT:
        os.environ.setdefault("LOGNAME", "sleepbold")  # Nipype names the jobs after it
        options[f"{_SUBMIT[resources.plugin]}_args"] = resources.plugin_args
    plugin = _MultiProc(options, workers) if resources.plugin == "MultiProc" else resources.plugin
    gc.freeze()  # MultiProc collects garbage at every poll
    try:
        graph.run(plugin, options)
    except RuntimeError:
        if not failed:
            raise
        _LOG.debug("Nipype's summary of the failures", exc_info=True)
    finally:
        gc.unfreeze()
