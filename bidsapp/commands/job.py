"""One call of the command: its log, its progress, and the publishing of what its steps make."""

import logging
import os
import shlex
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype import Workflow
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from sleepbold import __version__
from sleepbold.bidsapp.commands.settings_file import Config, as_toml
from sleepbold.bidsapp.outputs import publishing
from sleepbold.errors import NOT_USED, combined_exit_code
from sleepbold.files import write_text
from sleepbold.workflows.engine.cache import shrink
from sleepbold.workflows.engine.naming import node_name
from sleepbold.workflows.engine.runner import Resources, execute, steps_of
from sleepbold.workflows.engine.workers import Workers, log_to
from sleepbold.workflows.records import Outcome

_LOG = logging.getLogger("sleepbold")
_MOST_SHOWN = 10  # lines on what is not used; the log and the reports have them all


@dataclass
class Results:
    """What became of one run, person or test."""

    outputs: dict[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    metadata: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The sidecars, by kind of output."""
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


Ledger = Results  # its name in 0.1.0


class Job:
    """Runs workflows into one output folder."""

    def __init__(self, root: Path, config: Config, resources: Resources) -> None:
        self.root, self.config, self.resources = root, config, resources
        self.results: dict[str, Results] = defaultdict(Results)
        self._workers = Workers(resources.nprocs)
        self._copies: dict[Path, Path] = {}
        self._codes: set[int] = set()
        self._unused = 0
        self._steps = {"computed": 0, "cached": 0}
        self._console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)

    def close(self) -> None:
        """End the workers."""
        self._workers.close()

    def say(self, text: str, style: str | None = None, level: int = logging.INFO) -> None:
        """Write a line to the terminal and the log."""
        self._console.print(text, style=style)
        _LOG.log(level, text)

    def note(self, owner: str, text: str) -> None:
        """Record something that the user should know."""
        if text not in self.results[owner].notes:
            self.results[owner].notes.append(text)
            if text.startswith(NOT_USED):
                self.list_unused(f"not used: {owner}: {text.removeprefix(NOT_USED)}")
            else:
                self.say(f"note: {owner}: {text}", "yellow", logging.WARNING)

    def list_unused(self, text: str) -> None:
        """Log a line on what is not used; the terminal gets only the first few."""
        self._unused += 1
        if self._unused <= _MOST_SHOWN:
            self.say(text, "dim")
        else:
            _LOG.info(text)

    def fail(self, owner: str, text: str, exit_code: int) -> None:
        """Record a failure; the job goes on."""
        if text not in self.results[owner].errors:
            self.results[owner].errors.append(text)
            self._codes.add(exit_code)
            self.say(f"failed: {owner}: {text}", "red", logging.ERROR)

    def run(
        self,
        name: str,
        workflows: Sequence[Workflow],
        fields: Mapping[str, Mapping[str, str]],
        finished: Callable[[str], None] | None = None,
    ) -> None:
        """Run ``workflows``, and call ``finished`` with each one's name once it is published.

        ``fields`` fill in the output names, by the run, person or test that owns a step.
        """
        nodes = [node for workflow in workflows for _, node in steps_of(workflow)]
        for node in nodes:
            if node.mem_gb > self.resources.mem_gb and self.resources.plugin == "MultiProc":
                self.note(
                    "memory", f"The step {node.name} may need more than --mem; it runs alone."
                )
        total = len(nodes)
        columns = (name, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        quiet = not self._console.is_terminal
        with Progress(*columns, console=self._console, transient=True, disable=quiet) as progress:
            task = progress.add_task(name, total=total)

            def done(outcome: Outcome) -> None:
                progress.advance(task)
                if not outcome.error and not outcome.idle:
                    how = "cached" if outcome.cached else "computed"
                    self._steps[how] += 1
                    count = f"[{name} {progress.tasks[0].completed:.0f}/{total}]"
                    self.say(f"{count} {outcome.owner}: {outcome.step} {how}", "dim")
                self._record(outcome, fields.get(outcome.owner, {}))

            def ended(workflow: str) -> None:
                if finished:
                    finished(workflow)
                folder = (self.resources.work_dir / name).resolve() / node_name(workflow)
                own = [source for source in self._copies if source.is_relative_to(folder)]
                shrink(folder, {source: self._copies.pop(source) for source in own})

            execute(name, workflows, self.resources, self._workers, done, ended)

    def _record(self, outcome: Outcome, fields: Mapping[str, str]) -> None:
        results = self.results[outcome.owner]
        for text in outcome.notes:
            self.note(outcome.owner, text)
        if outcome.error:
            self.fail(outcome.owner, outcome.error, outcome.exit_code)
        if outcome.traceback:
            _LOG.info("%s of %s failed:\n%s", outcome.step, outcome.owner, outcome.traceback)
        results.outputs |= outcome.outputs
        for product in outcome.products:
            try:
                results.files.append(target := publishing.publish(self.root, product, fields))
                self._copies[publishing.bulk_of(product.path)] = publishing.bulk_of(target)
            except OSError as error:
                self.fail(outcome.owner, f"{error}. Check free space and permissions.", 1)
            results.metadata[product.kind] = product.metadata

    def finish(self, reports: Sequence[Path]) -> int:
        """Sum up, and return the exit code."""
        self.say(
            f"Steps: {self._steps['computed']} computed, {self._steps['cached']} cached. "
            f"The cache is {self.resources.work_dir}; it can be deleted."
        )
        if (unshown := self._unused - _MOST_SHOWN) > 0:
            self.say(f"The reports and the log have {unshown} more lines on what is not used.")
        for owner, results in self.results.items():
            for text in results.errors:
                self.say(f"FAILED {owner}: {text}", "bold red", logging.ERROR)
        for report in reports:
            self.say(f"Report: {report}", "bold")
        return combined_exit_code(self._codes)


@contextmanager
def logged(root: Path, level: str, config: Config, arguments: Sequence[str]) -> Iterator[None]:
    """Save the settings, and send our log and Nipype's to a file beside them."""
    stem = root / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}_{level}"
    write_text(stem.with_suffix(".toml"), as_toml(config))
    log_to([str(stem.with_suffix(".log"))])
    _LOG.info("sleepbold %s: %s", __version__, shlex.join(["sleepbold", *arguments]))
    try:
        yield
    finally:
        log_to([])
