"""``sleepbold-tools chunk``."""

import argparse
import re
from datetime import time
from pathlib import Path

from sleepbold.bidsapp.commands.tools.arguments import A_RECORDING, between, check_recording_output
from sleepbold.errors import about


def _clock(text: str) -> time:
    try:
        return time.fromisoformat(text if text.find(":") == 2 else f"0{text}")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no clock time, such as 23:05:00") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `chunk` takes."""
    parser.add_argument("eeg_file", type=Path, help=A_RECORDING)
    parser.add_argument("output", type=Path, help="the .vhdr to write")
    for edge, which in (("start", "first"), ("stop", "last")):
        ways = parser.add_mutually_exclusive_group()
        ways.add_argument(
            f"--{edge}", type=between(0, 1e6), metavar="SECONDS", help="from the recording's start"
        )
        ways.add_argument(
            f"--{edge}-clock", type=_clock, metavar="HH:MM:SS", help="on the recording's own clock"
        )
        ways.add_argument(
            f"--{edge}-marker", metavar="LABEL[#N]", help=f"at the {which} such marker, or the Nth"
        )


def chunk(args: argparse.Namespace) -> int:
    """Cut a stretch out of a recording, by time, clock or marker."""
    from sleepbold.eeg.io import read_eeg
    from sleepbold.eeg.reading import splice

    check_recording_output(args.output, [args.eeg_file])
    raw = read_eeg(args.eeg_file, scale=1)

    def seconds(edge: str, usual: int) -> float | None:
        if (clock := getattr(args, f"{edge}_clock")) is not None:
            return splice.seconds_at_clock(raw, clock)
        if marker := getattr(args, f"{edge}_marker"):
            numbered = re.fullmatch(r"(.+)#(-?\d+)", marker)
            label, number = (numbered[1], int(numbered[2])) if numbered else (marker, usual)
            return splice.seconds_at_marker(raw, label, number)
        return getattr(args, edge)

    with about(args.eeg_file):
        start = seconds("start", 1) or 0.0
        length = splice.write_chunk(raw, start, seconds("stop", -1), args.output)
    print(f"Wrote {args.output}: {length:g} s from {start:g} s into the recording.")
    return 0
