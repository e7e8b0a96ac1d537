"""``sleepbold-tools append``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.tools.arguments import check_recording_output
from sleepbold.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `append` takes."""
    parser.add_argument(
        "eeg_files",
        type=Path,
        nargs="+",
        help="recordings of one cap, in any order; or one with pauses",
    )
    parser.add_argument("output", type=Path, help="the .vhdr to write")


def append(args: argparse.Namespace) -> int:
    """Join recordings by their clock times; gaps and pauses are filled and marked bad."""
    from sleepbold.eeg.io import read_eeg
    from sleepbold.eeg.reading.pauses import pauses_of
    from sleepbold.eeg.reading.splice import write_appended

    check_recording_output(args.output, args.eeg_files)
    if args.output.exists():  # most likely the last recording, with the output forgotten
        raise UsageError(
            f"{args.output} exists. The last argument is the file to write: a new one."
        )
    recordings = [read_eeg(path, scale=1) for path in args.eeg_files]
    if len(recordings) < 2 and not pauses_of(recordings[0]):
        raise UsageError(
            "Give two or more recordings, or one with pauses, and then the file to write."
        )
    length = write_appended(recordings, args.output)
    count = f"{len(recordings)} recording{'s' * (len(recordings) > 1)}"
    print(f"Wrote {args.output}: {count} over {length:g} s.")
    return 0
