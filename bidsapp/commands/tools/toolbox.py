"""The ``sleepbold-tools`` command: single recordings, simulated studies and the demo."""

import sys
from collections.abc import Sequence

from sleepbold.bidsapp.commands.startup import exit_code_of
from sleepbold.bidsapp.commands.tools.append import append
from sleepbold.bidsapp.commands.tools.chunk import chunk
from sleepbold.bidsapp.commands.tools.clean import clean
from sleepbold.bidsapp.commands.tools.contacts import contacts
from sleepbold.bidsapp.commands.tools.demo import demo
from sleepbold.bidsapp.commands.tools.detect import detect
from sleepbold.bidsapp.commands.tools.evaluate import evaluate
from sleepbold.bidsapp.commands.tools.locate import locate
from sleepbold.bidsapp.commands.tools.review import review
from sleepbold.bidsapp.commands.tools.simulate import simulate
from sleepbold.bidsapp.commands.tools.stage import stage
from sleepbold.bidsapp.commands.tools_parser import build_parser
from sleepbold.errors import collect_notes

TOOLS = (demo, clean, detect, stage, evaluate, simulate, review, chunk, append, contacts, locate)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one tool, and return its exit code."""
    args = build_parser(TOOLS).parse_args(arguments)
    with collect_notes() as notes:
        written = vars(args).get("dir") or vars(args).get("output_dir") or args.output.parent
        code = exit_code_of(lambda: args.run(args), written.absolute() / ".tmp")
    for text in notes:
        print(f"note: {text}", file=sys.stderr)
    return code
