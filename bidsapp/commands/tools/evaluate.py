"""``sleepbold-tools evaluate``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.tools.arguments import between, check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `evaluate` takes."""
    parser.add_argument(
        "detections", type=Path, help="a table of spindles, or a recording to search"
    )
    parser.add_argument("raters", type=Path, nargs="+", help="each rater's onset and duration")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="for the results"
    )
    parser.add_argument(
        "--hypnogram",
        type=Path,
        metavar="FILE",
        help="sleep scores, as for `detect`; only N2 and N3 count",
    )
    parser.add_argument(
        "--until", type=between(1, 1e6), metavar="SECONDS", help="where the raters stopped"
    )
    for flag, default, text in (
        ("--overlap", 0.2, "the intersection over union that makes a hit; 0 for any (0.2)"),
        ("--consensus", 0.25, "the raters' mean confidence that makes a spindle (0.25)"),
    ):
        parser.add_argument(flag, type=between(0, 1), default=default, metavar="SHARE", help=text)
    parser.add_argument("--detector", metavar="NAME", help="the spindle detector, for a recording")
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")


def evaluate(args: argparse.Namespace) -> int:
    """Score spindles against one or more raters, and choose a threshold."""
    from sleepbold.bidsapp.commands.settings_file import load_config
    from sleepbold.bidsapp.commands.tools.evaluation import FILES, run_evaluation

    inputs = [path for path in (args.detections, *args.raters, args.hypnogram, args.config) if path]
    check_output(args.output / FILES[0], ".tsv", inputs, [args.output / name for name in FILES])
    run_evaluation(args, load_config(args.config, detector=args.detector))
    return 0
