"""The parser of ``sleepbold-tools``, put together from the tools' files."""

import argparse
from collections.abc import Callable, Sequence
from importlib import import_module

from sleepbold import __version__
from sleepbold.bidsapp.commands.startup import Parser


def build_parser(functions: Sequence[Callable[[argparse.Namespace], int]]) -> Parser:
    """Return the parser. Each tool is named after its function, and described by its docstring."""
    parser = Parser(prog="sleepbold-tools", description="Tools around sleepbold.")
    parser.add_argument("--version", action="version", version=f"sleepbold {__version__}")
    tools = parser.add_subparsers(required=True, metavar="TOOL")
    for run in functions:
        tool = tools.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
        tool.set_defaults(run=run)
        import_module(f"sleepbold.bidsapp.commands.tools.{run.__name__}").add_arguments(tool)
    return parser
