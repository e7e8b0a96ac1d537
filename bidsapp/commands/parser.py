"""The arguments of ``sleepbold``."""

import argparse
import re
from pathlib import Path
from typing import Any

from sleepbold import __version__
from sleepbold.bidsapp.commands.startup import Parser, at_least

PRESETS = Path(__file__).with_name("presets")
_GIGABYTES = {"k": 2**-20, "m": 2**-10, "g": 1, "t": 2**10}


def _gigabytes(text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*)\s*(?:([kmgt])i?b?)?", text.lower())
    if not match or (size := float(match[1]) * _GIGABYTES[match[2] or "m"]) < 0.25:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a size of 256M or more, such as 16G (a bare number is megabytes)"
        )
    return size


def _derivative(text: str) -> Path:
    name, equals, path = text.partition("=")
    named = equals and re.fullmatch(r"[\w-]+", name) and not Path(text).exists()
    return Path(path if named else text).expanduser().absolute()


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()


def build_parser() -> Parser:
    """Return the parser. Every flag is also taken with underscores."""
    parser = Parser(
        prog="sleepbold",
        description="Sleep recorded with EEG and fMRI at once: from raw data to group maps.",
    )
    parser.add_argument("bids_dir", type=_path, help="the raw BIDS dataset")
    parser.add_argument("output_dir", type=_path, help="where derivatives and reports go")
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="participant first; group then reads its outputs",
    )

    def option(*flags: str, help: str, **options: Any) -> None:
        action = parser.add_argument(*flags, help=help, **options)
        if "-" in flags[-1][2:]:
            alias = "--" + flags[-1][2:].replace("-", "_")
            parser.add_argument(alias, dest=action.dest, help=argparse.SUPPRESS, **options)

    labels: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "LABEL"}
    option("--participant-label", help="only these people, with or without 'sub-'", **labels)
    option("--session-label", help="only these sessions", **labels)
    option("--task", help="only these tasks", **labels)
    option(
        "--bids-filter-file",
        type=_path,
        metavar="FILE",
        help='JSON with pybids filters under "eeg", "bold" and more; fMRIPrep\'s file will do',
    )
    option(
        "-d",
        "--derivatives",
        type=_derivative,
        action="append",
        default=[],
        metavar="[NAME=]PATH",
        help="fMRIPrep's output; without it, the built-in preprocessing runs",
    )
    option("--config", type=_path, metavar="FILE", help="settings, as TOML")
    presets = sorted(path.stem for path in PRESETS.glob("*.toml"))
    option(
        "--preset",
        type=str.lower,
        choices=presets,
        help="a study's methods; --config goes over them",
    )
    option(
        "--detector",
        metavar="NAME",
        help="the spindle detector; further ones, after commas, are compared with it",
    )
    option("--eeg-only", action="store_true", help="leave out the BOLD; also takes iEEG")
    option("--dry-run", action="store_true", help="show what would run, and write nothing")
    option(
        "--write-graph", action="store_true", help="draw each person's workflow in OUTPUT_DIR/logs"
    )
    option(
        "--nprocs",
        type=at_least(1),
        metavar="N",
        help="processors to use (default: all that the job may)",
    )
    option("--mem", type=_gigabytes, metavar="SIZE", help="memory to plan for, such as 16G")
    option(
        "-w",
        "--work-dir",
        type=_path,
        metavar="DIR",
        help="the cache of finished steps (default: OUTPUT_DIR/.work)",
    )
    option("--plugin", default="MultiProc", metavar="NAME", help="Nipype's plugin (MultiProc)")
    option(
        "--plugin-args",
        default="",
        metavar="TEXT",
        help="for a cluster plugin's submit command, as --plugin-args='-p short'",
    )
    option("--random-seed", type=at_least(0), metavar="N", help="seeds the permutations (0)")
    option("--skip-bids-validation", action="store_true", help="accept names that are not BIDS")
    parser.add_argument("--version", action="version", version=f"sleepbold {__version__}")
    return parser
