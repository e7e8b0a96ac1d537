"""The ``sleepbold`` command. Imports wait until they are needed, so that mistakes fail fast."""

import argparse
import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from sleepbold.bidsapp.commands.parser import build_parser
from sleepbold.bidsapp.commands.startup import exit_code_of
from sleepbold.errors import MissingInputError, collect_notes
from sleepbold.limits import available_gigabytes, available_processors

if TYPE_CHECKING:
    from sleepbold.bidsapp.commands.job import Job
    from sleepbold.bidsapp.commands.settings_file import Config
    from sleepbold.bidsapp.dataset.selection import Selection


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    args = build_parser().parse_args(arguments)
    args.command = arguments
    args.work_dir = args.work_dir or args.output_dir / ".work"
    work, bids = args.work_dir.resolve(), args.bids_dir.resolve()
    within = work.is_relative_to(bids) and not work.is_relative_to(bids / "derivatives")
    return exit_code_of(lambda: _run(args), None if within else args.work_dir / "tmp")


def _run(args: argparse.Namespace) -> int:
    from sleepbold.bidsapp.commands.settings_file import load_config
    from sleepbold.bidsapp.dataset import fmriprep, selection
    from sleepbold.bidsapp.outputs import publishing
    from sleepbold.workflows.engine.forking import start_fork_server

    config = load_config(
        args.config, preset=args.preset, detector=args.detector, random_seed=args.random_seed
    )
    chosen = selection.Selection.from_flags(
        args.participant_label, args.session_label, args.task, args.bids_filter_file
    )
    labels = selection.participants(args.bids_dir, chosen)
    args.derivatives = [fmriprep.output_root(folder) for folder in args.derivatives]
    for folder in (args.output_dir, args.work_dir):
        publishing.check_destination(folder, [args.bids_dir, *args.derivatives])
    if (
        args.plugin == "MultiProc"
        and not args.dry_run
        and (args.nprocs or available_processors()) > 1
    ):
        start_fork_server()
    level = _group if args.analysis_level == "group" else _participant
    return level(args, config, chosen, labels)


def _participant(
    args: argparse.Namespace, config: "Config", chosen: "Selection", labels: list[str]
) -> int:
    from sleepbold.bidsapp.dataset import selection
    from sleepbold.bidsapp.dataset.resolving import resolve_dataset
    from sleepbold.files import require_file
    from sleepbold.fmri.regions.atlases import check_files

    if not args.skip_bids_validation:
        with collect_notes():  # how a file is encoded does not bear on this check
            selection.validate(args.bids_dir, labels)
    for folder in args.derivatives:
        if not folder.is_dir():
            raise MissingInputError(f"The derivatives {folder} do not exist. Check the path.")
    for path in config.connectivity.masks.values():
        require_file(path)
    if not args.eeg_only:
        check_files(config.regions)
    with collect_notes() as notes:  # those on no one run
        pairs, passed = resolve_dataset(
            args.bids_dir, args.output_dir, args.derivatives, labels, chosen, config, args.eeg_only
        )
    for text in notes:
        print(f"note: {text}")
    if args.write_graph:
        from sleepbold.bidsapp.commands.participant_level import draw_graphs

        draw_graphs(args.output_dir, pairs, config)
    if args.dry_run:
        from sleepbold.bidsapp.dataset.dry_run import show_plan

        return show_plan(pairs, passed, config)
    from sleepbold.bidsapp.commands.participant_level import run_participants

    return _as_job(args, config, lambda job: run_participants(job, args.bids_dir, pairs, passed))


def _group(
    args: argparse.Namespace, config: "Config", chosen: "Selection", labels: list[str]
) -> int:
    from sleepbold.bidsapp.group.members import find_members
    from sleepbold.bidsapp.group.planning import plan_group_tests
    from sleepbold.stats.peaks import read_peaks

    if config.group.peaks:
        read_peaks(config.group.peaks)  # one error now, rather than one in each test
    members = find_members(args.bids_dir, args.output_dir, labels, chosen, config, args.eeg_only)
    plan = plan_group_tests(args.output_dir, members, config.group.min_participants, args.eeg_only)
    if args.dry_run:
        tests = (*plan.tests, *plan.matrix_tests)
        lines = [f"{test.title}: {len(test.participants)} people" for test in tests]
        lines += [
            f"{who} is left out of {what}: {why}" for who, what, why in plan.members.exclusions
        ]
        print(*lines, *plan.members.notes, sep="\n")
        return 0
    from sleepbold.bidsapp.commands.group_level import run_group

    return _as_job(args, config, lambda job: run_group(job, plan, chosen))


def _as_job(args: argparse.Namespace, config: "Config", work: Callable[["Job"], int]) -> int:
    from sleepbold.bidsapp.commands.job import Job, logged
    from sleepbold.bidsapp.outputs import publishing
    from sleepbold.workflows.engine.runner import Resources, check_plugin

    nprocs, memory = args.nprocs or available_processors(), args.mem or 0.9 * available_gigabytes()
    resources = Resources(args.work_dir, nprocs, memory, args.plugin, args.plugin_args)
    check_plugin(resources)
    publishing.initialise(args.output_dir)
    with logged(args.output_dir, args.analysis_level, config, args.command):
        job = Job(args.output_dir, config, resources)
        job.say(f"Using {nprocs} processors and {memory:.1f} GB.", "dim")
        with closing(job):
            return work(job)
