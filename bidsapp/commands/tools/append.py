"""``sleepbold-tools append``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.tools.arguments import check_recording_output
from sleepbold.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `append` takes."""
    parser.add_argument(
        "eeg_files", type=Path, nargs="+", help="recordings of one cap, in any order"
    )
    parser.add_argument("output", type=Path, help="the .vhdr to write")


def append(args: argparse.Namespace) -> int:
    """Join recordings by their clock times; the gaps are marked bad."""
    from sleepbold.eeg.io import read_eeg
    from sleepbold.eeg.reading.splice import write_appended

    if len(args.eeg_files) < 2:
        raise UsageError("Give two or more recordings, and then the file to write.")
    check_recording_output(args.output, args.eeg_files)
    if args.output.exists():  # most likely the last recording, with the output forgotten
        raise UsageError(
            f"{args.output} exists. The last argument is the file to write: a new one."
        )
    length = write_appended([read_eeg(path, scale=1) for path in args.eeg_files], args.output)
    print(f"Wrote {args.output}: {len(args.eeg_files)} recordings over {length:g} s.")
    return 0
