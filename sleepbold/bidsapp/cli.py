"""The ``sleepbold`` command. Imports wait until they are needed, so that mistakes fail fast."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sleepbold.bidsapp.parser import build_parser
from sleepbold.bidsapp.process import exit_code_of
from sleepbold.errors import MissingInputError, NoMatchError, UsageError

if TYPE_CHECKING:
    from sleepbold.bidsapp.config import Config
    from sleepbold.bidsapp.job import Job


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    args = build_parser().parse_args(arguments)
    return exit_code_of(lambda: _run(args, arguments))


def _run(args: argparse.Namespace, arguments: list[str]) -> int:
    from sleepbold.bidsapp import derivatives, selection
    from sleepbold.bidsapp.config import load_config
    from sleepbold.spindles.detectors import choose_detector

    config = load_config(args.config, detector=args.detector, random_seed=args.random_seed)
    choose_detector(config.spindles)
    chosen = selection.Selection.from_flags(
        args.participant_label, args.session_label, args.task, args.bids_filter_file
    )
    labels = selection.participants(args.bids_dir, chosen)
    args.work_dir = args.work_dir or args.output_dir / ".work"
    for folder in (args.output_dir, args.work_dir):
        derivatives.check_destination(folder, [args.bids_dir, *args.derivatives])

    if args.analysis_level == "group":
        from sleepbold.bidsapp.group_plan import plan_group

        plan = plan_group(args.output_dir, labels, chosen, config.group, args.eeg_only)
        if args.dry_run:
            for test in plan.tests:
                print(f"{test.title}: {len(test.participants)} people")
            print(*plan.notes, sep="\n")
            return 0
        from sleepbold.bidsapp.group import run_group

        return _as_job(args, arguments, config, lambda job: run_group(job, plan))

    from sleepbold.bidsapp.dataset import attach_marks, pair_runs

    if not args.skip_bids_validation:
        selection.validate(args.bids_dir, labels)
    files = selection.find_files(args.bids_dir, labels, chosen)
    _check_derivatives(args.derivatives, args.eeg_only)
    pairs, passed = pair_runs(args.bids_dir, files, args.derivatives, args.eeg_only)
    if not pairs:
        raise NoMatchError("No EEG recording has a BOLD run. " + " ".join(passed[:6]))
    if config.spindles.marks:
        attach_marks(pairs, config.spindles.marks)
    if args.dry_run:
        from sleepbold.bidsapp.plan import show_plan

        return show_plan(pairs, passed, config)
    from sleepbold.bidsapp.participant import run_participants

    return _as_job(args, arguments, config, lambda job: run_participants(job, pairs, passed))


def _check_derivatives(folders: Sequence[Path], eeg_only: bool) -> None:
    if not folders and not eeg_only:
        raise UsageError(
            "The maps need preprocessed BOLD. Give fMRIPrep's output with -d, or leave them "
            "out with --eeg-only."
        )
    for folder in folders:
        if not folder.is_dir():
            raise MissingInputError(f"The derivatives {folder} do not exist. Check the path.")


def _as_job(
    args: argparse.Namespace, arguments: list[str], config: "Config", work: Callable[["Job"], int]
) -> int:
    from sleepbold.bidsapp import derivatives
    from sleepbold.bidsapp.job import Job, logged
    from sleepbold.threads import available_processors
    from sleepbold.workflows.runner import Resources, check_plugin

    check_plugin(args.plugin)
    memory = 0.9 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    resources = Resources(
        args.work_dir, args.nprocs or available_processors(), args.mem or memory, args.plugin
    )
    derivatives.initialise(args.output_dir)
    with logged(args.output_dir, args.analysis_level, config, arguments):
        return work(Job(args.output_dir, config, resources))
