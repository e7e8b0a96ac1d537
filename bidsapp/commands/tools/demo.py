"""``sleepbold-tools demo``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.tools.simulate import simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `demo` takes."""
    parser.add_argument("dir", type=Path, help="a folder for the study and its results")


def demo(args: argparse.Namespace) -> int:
    """Simulate a small group, and run both levels on it."""
    from sleepbold.bidsapp import cli

    root = args.dir.absolute()
    simulate(argparse.Namespace(dir=root, sfreq=2000.0, coupled=0.6))
    folders = [str(root / "bids"), str(root / "sleepbold")]
    for level in (["participant", "-d", str(root / "fmriprep")], ["group"]):
        if code := cli.main([*folders, *level]):
            return code
    print(
        "\nThe simulated study has a thalamic response to spindles, and hippocampal coupling that "
        "moves from the precuneus (awake) to the temporal lobes (N2).\n"
        f"Open {root / 'sleepbold' / 'group.html'} to see them found."
    )
    return 0
