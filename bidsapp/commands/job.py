"""One call of the command: its log, its progress, and the publishing of what its steps make."""

import logging
import os
import shlex
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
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
from sleepbold.errors import combined_exit_code
from sleepbold.files import write_text
from sleepbold.workflows.engine.runner import Resources, Workers, execute, log_to, steps_of
from sleepbold.workflows.records import Outcome

_LOG = logging.getLogger("sleepbold")


@dataclass
class Ledger:
    """What became of one run, person or test."""

    outputs: dict[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    metadata: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The sidecars, by kind of output."""
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class Job:
    """Runs workflows into one output folder."""

    def __init__(self, root: Path, config: Config, resources: Resources) -> None:
        self.root, self.config, self.resources = root, config, resources
        self.ledgers: dict[str, Ledger] = defaultdict(Ledger)
        self._workers = Workers(resources.nprocs)
        self._codes: set[int] = set()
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
        if text not in self.ledgers[owner].notes:
            self.ledgers[owner].notes.append(text)
            self.say(f"note: {owner}: {text}", "yellow", logging.WARNING)

    def fail(self, owner: str, text: str, exit_code: int) -> None:
        """Record a failure; the job goes on."""
        if text not in self.ledgers[owner].errors:
            self.ledgers[owner].errors.append(text)
            self._codes.add(exit_code)
            self.say(f"failed: {owner}: {text}", "red", logging.ERROR)

    def run(
        self, name: str, workflows: Sequence[Workflow], fields: Mapping[str, Mapping[str, str]]
    ) -> None:
        """Run ``workflows``; ``fields`` fill in the output names for each, by its name."""
        for node in (w.get_node(name) for w in workflows for name in steps_of(w)):
            if node.mem_gb > self.resources.mem_gb and self.resources.plugin == "MultiProc":
                self.note(
                    "memory", f"The step {node.name} may need more than --mem; it runs alone."
                )
        total = sum(len(steps_of(workflow)) for workflow in workflows)
        columns = (name, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        quiet = not self._console.is_terminal
        with Progress(*columns, console=self._console, transient=True, disable=quiet) as progress:
            task = progress.add_task(name, total=total)

            def done(outcome: Outcome) -> None:
                progress.advance(task)
                if not outcome.error:
                    how = "cached" if outcome.cached else "computed"
                    self._steps[how] += 1
                    count = f"[{name} {progress.tasks[0].completed:.0f}/{total}]"
                    self.say(f"{count} {outcome.owner}: {outcome.step} {how}", "dim")
                self._record(outcome, fields[outcome.owner])

            execute(name, workflows, self.resources, self._workers, done)

    def _record(self, outcome: Outcome, fields: Mapping[str, str]) -> None:
        ledger = self.ledgers[outcome.owner]
        for text in outcome.notes:
            self.note(outcome.owner, text)
        if outcome.error:
            self.fail(outcome.owner, outcome.error, outcome.exit_code)
        ledger.outputs |= outcome.outputs
        for product in outcome.products:
            try:
                ledger.files.append(publishing.publish(self.root, product, fields))
            except OSError as error:
                self.fail(outcome.owner, f"{error}. Check free space and permissions.", 1)
            ledger.metadata[product.kind] = product.metadata

    def finish(self, reports: Sequence[Path]) -> int:
        """Sum up, and return the exit code."""
        self.say(
            f"Steps: {self._steps['computed']} computed, {self._steps['cached']} cached. "
            f"The cache is {self.resources.work_dir}; it can be deleted."
        )
        for owner, ledger in self.ledgers.items():
            for text in ledger.errors:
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
