"""The arguments of ``sleepbold-tools``."""

import argparse
from collections.abc import Callable, Sequence
from datetime import time
from pathlib import Path

from sleepbold import __version__
from sleepbold.bidsapp.commands.startup import Parser, at_least


def _clock(text: str) -> time:
    try:
        return time.fromisoformat(text if text.find(":") == 2 else f"0{text}")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no clock time, such as 23:05:00") from None


def _between(low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= float(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low:g} and {high:g}")
        return float(text)

    return number


def build_parser(functions: Sequence[Callable[[argparse.Namespace], int]]) -> Parser:
    """Return the parser. Each tool is named after its function, and described by its docstring."""
    parser = Parser(prog="sleepbold-tools", description="Tools around sleepbold.")
    parser.add_argument("--version", action="version", version=f"sleepbold {__version__}")
    tools = parser.add_subparsers(required=True, metavar="TOOL")

    def tool(name: str) -> argparse.ArgumentParser:
        (run,) = (function for function in functions if function.__name__ == name)
        sub = tools.add_parser(name, help=run.__doc__, description=run.__doc__)
        sub.set_defaults(run=run)
        return sub

    sub = tool("demo")
    sub.add_argument("dir", type=Path, help="a folder for the study and its results")

    sub = tool("clean")
    sub.add_argument("eeg_file", type=Path, help="a .vhdr, .edf, .bdf or .set recording")
    sub.add_argument("output", type=Path, help="the .vhdr to write")
    sub.add_argument("--tr", type=_between(0.05, 30), required=True, help="the TR in seconds")
    sub.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")

    sub = tool("detect")
    sub.add_argument("eeg_file", type=Path, help="a recording free of scanner artifacts")
    sub.add_argument("output", type=Path, help="the .tsv to write")
    sub.add_argument("--hypnogram", type=Path, metavar="FILE", help="onset, duration and stage")
    sub.add_argument("--detector", metavar="NAME", help="the spindle detector")
    sub.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")

    sub = tool("stage")
    sub.add_argument("eeg_file", type=Path, help="a recording free of scanner artifacts")
    sub.add_argument("output", type=Path, help="the .tsv to write")
    sub.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")

    sub = tool("evaluate")
    sub.add_argument("detections", type=Path, help="a table of spindles, or a recording to search")
    sub.add_argument("raters", type=Path, nargs="+", help="each rater's onset and duration")
    sub.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="for the results"
    )
    sub.add_argument("--hypnogram", type=Path, metavar="FILE", help="score N2 and N3 only")
    sub.add_argument(
        "--until", type=_between(1, 1e6), metavar="SECONDS", help="where the raters stopped"
    )
    for flag, default, text in (
        ("--overlap", 0.2, "the intersection over union that makes a hit; 0 for any (0.2)"),
        ("--consensus", 0.25, "the raters' mean confidence that makes a spindle (0.25)"),
    ):
        sub.add_argument(flag, type=_between(0, 1), default=default, metavar="SHARE", help=text)
    sub.add_argument("--detector", metavar="NAME", help="the spindle detector, for a recording")
    sub.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")

    sub = tool("simulate")
    sub.add_argument("dir", type=Path, help="a folder for bids/, fmriprep/ and truth/")
    for flag, kind, text in (
        ("--participants", at_least(1), "people (8)"),
        ("--sessions", at_least(1), "sessions per person (1)"),
        ("--runs", at_least(1), "runs per session (1)"),
        ("--minutes", _between(1, 120), "the length of a run (9)"),
        ("--seed", at_least(0), "the same seed gives the same study (0)"),
        ("--effect", _between(0, 10), "scales what is planted in the BOLD; 0 for nothing (1)"),
        ("--sfreq", _between(500, 10000), "the EEG's sampling rate in Hz (5000)"),
        ("--tr", _between(0.5, 5), "the TR in seconds (2)"),
        ("--voxel", _between(2, 8), "the voxel size in mm (4)"),
        ("--loops", at_least(0), "carbon-wire loops on the cap; any imply --rough (0)"),
    ):
        sub.add_argument(flag, type=kind, default=argparse.SUPPRESS, metavar="N", help=text)
    sub.add_argument(
        "--raw", action="store_true", help="BOLD in each person's own space, with motion and a T1w"
    )
    sub.add_argument(
        "--rough", action="store_true", help="a ringing head, ectopic beats and a helium pump"
    )

    sub = tool("review")
    sub.add_argument("output_dir", type=Path, help="the participant level's results")
    sub.add_argument(
        "--port", type=at_least(0), default=0, help="on 127.0.0.1 (default: any free one)"
    )
    sub.add_argument(
        "--bids-dir", type=Path, metavar="DIR", help="the raw dataset, if it has moved"
    )

    sub = tool("chunk")
    sub.add_argument("eeg_file", type=Path, help="a .vhdr, .edf, .bdf or .set recording")
    sub.add_argument("output", type=Path, help="the .vhdr to write")
    for edge, which in (("start", "first"), ("stop", "last")):
        ways = sub.add_mutually_exclusive_group()
        ways.add_argument(
            f"--{edge}", type=_between(0, 1e6), metavar="SECONDS", help="from the recording's start"
        )
        ways.add_argument(
            f"--{edge}-clock", type=_clock, metavar="HH:MM:SS", help="on the recording's own clock"
        )
        ways.add_argument(
            f"--{edge}-marker", metavar="LABEL[#N]", help=f"at the {which} such marker, or the Nth"
        )

    sub = tool("append")
    sub.add_argument("eeg_files", type=Path, nargs="+", help="recordings of one cap, in any order")
    sub.add_argument("output", type=Path, help="the .vhdr to write")

    sub = tool("locate")
    sub.add_argument(
        "electrodes", type=Path, help="a table of name, x, y and z, in the image's space"
    )
    sub.add_argument("labels", type=Path, help="a label image, such as FreeSurfer's aparc+aseg.mgz")
    sub.add_argument("output", type=Path, help="the .tsv to write")
    sub.add_argument(
        "--names",
        type=Path,
        metavar="FILE",
        help="index and name of the labels (default: the image's .tsv, or FreeSurfer's)",
    )
    sub.add_argument(
        "--units",
        choices=("mm", "cm", "m"),
        help="of the coordinates (default: by coordsystem.json, or mm)",
    )
    sub.add_argument(
        "--step",
        type=_between(0.1, 10),
        default=1.0,
        metavar="MM",
        help="by which the sphere grows (1)",
    )
    sub.add_argument(
        "--limit", type=_between(0, 30), default=10.0, metavar="MM", help="its largest radius (10)"
    )
    return parser
