"""``sleepbold-tools simulate``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.startup import at_least
from sleepbold.bidsapp.commands.tools.arguments import between
from sleepbold.limits import available_processors


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `simulate` takes."""
    parser.add_argument("dir", type=Path, help="a folder for bids/, fmriprep/ and truth/")
    for flag, kind, text in (
        ("--participants", at_least(1), "people (8)"),
        ("--sessions", at_least(1), "sessions per person (1)"),
        ("--runs", at_least(1), "runs per session (1)"),
        ("--minutes", between(1, 120), "the length of a run (9)"),
        ("--seed", at_least(0), "the same seed gives the same study (0)"),
        ("--effect", between(0, 10), "scales what is planted in the BOLD; 0 for nothing (1)"),
        ("--sfreq", between(500, 10000), "the EEG's sampling rate in Hz (5000)"),
        ("--tr", between(0.5, 5), "the TR in seconds (2)"),
        ("--voxel", between(2, 8), "the voxel size in mm (4)"),
        ("--loops", at_least(0), "carbon-wire loops on the cap; any imply --rough (0)"),
        ("--coupled", between(0, 1), "the share of spindles that lie on a slow wave (0)"),
    ):
        parser.add_argument(flag, type=kind, default=argparse.SUPPRESS, metavar="N", help=text)
    parser.add_argument(
        "--raw", action="store_true", help="BOLD in each person's own space, with motion and a T1w"
    )
    parser.add_argument(
        "--rough", action="store_true", help="a ringing head, ectopic beats and a helium pump"
    )


def simulate(args: argparse.Namespace) -> int:
    """Write a simulated BIDS study with its truth."""
    from sleepbold.bidsapp.commands.tools.simulated_study import Study, write_study

    study = Study(**{key: value for key, value in vars(args).items() if key not in ("dir", "run")})
    write_study(args.dir, study, available_processors(), lambda text: print(text, flush=True))
    return 0
