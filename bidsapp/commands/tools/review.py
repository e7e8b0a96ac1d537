"""``sleepbold-tools review``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.startup import at_least


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `review` takes."""
    parser.add_argument("output_dir", type=Path, help="the participant level's results")
    parser.add_argument(
        "--port", type=at_least(0), default=0, help="on 127.0.0.1 (default: any free one)"
    )
    parser.add_argument(
        "--bids-dir", type=Path, metavar="DIR", help="the raw dataset, if it has moved"
    )


def review(args: argparse.Namespace) -> int:
    """Serve a local page to review EEG, stages, spindles and heartbeats."""
    from sleepbold.bidsapp.review.server import serve

    serve(args.output_dir.absolute(), args.bids_dir, args.port)
    return 0
