"""What a release offers to programs, and what a later one has broken of it."""

import argparse
import dataclasses
import importlib
import inspect
import re
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sleepbold.bidsapp.commands import parser, tools_parser
from sleepbold.bidsapp.commands.settings_file import setting_names
from sleepbold.bidsapp.commands.tools import toolbox
from sleepbold.bidsapp.review.server import create_app

_API_PAGE = Path(__file__).parents[1] / "docs/api.md"
_REQUIRED = "required"


def documented_names() -> list[str]:
    """Return the dotted names in the table of the API's page."""
    rows = re.findall(r"^\| `(sleepbold[\w.]*)` \| ([^:\n]*)", _API_PAGE.read_text(), re.MULTILINE)
    names = [f"{module}.{name}" for module, cell in rows for name in re.findall(r"`(\w+)`", cell)]
    return [*names, "sleepbold.errors.SleepboldError", "sleepbold.errors.SleepboldWarning"]


def describe_name(dotted: str) -> dict[str, Any]:
    """Return the parameters of a function or class, and the members of a class."""
    module, _, name = dotted.rpartition(".")
    item = getattr(importlib.import_module(module), name)
    if inspect.isclass(item) and issubclass(item, BaseModel):
        return {"parameters": [], "members": setting_names(item)}
    if inspect.isclass(item) and issubclass(item, BaseException):
        return {"parameters": [], "members": [base.__name__ for base in item.__mro__]}
    parameters = [
        [p.name, p.kind.name, _REQUIRED if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(item).parameters.values()
    ]
    members = [name for name in vars(item) if name[0] != "_"] if inspect.isclass(item) else []
    if dataclasses.is_dataclass(item):
        members += [field.name for field in dataclasses.fields(item)]
    return {"parameters": parameters, "members": sorted(set(members))}


def _describe_command(command: argparse.ArgumentParser) -> dict[str, Any]:
    return {
        flag: {
            "values": action.nargs,
            "required": action.required,
            "choices": sorted(action.choices) if action.choices else None,
        }
        for number, action in enumerate(a for a in command._actions if a.dest != "help")
        for flag in action.option_strings or [f"positional {number}"]
    }


def describe(names: list[str]) -> dict[str, Any]:
    """Return the commands, settings and routes, and the Python objects ``names``."""
    tools = tools_parser.build_parser(toolbox.TOOLS)._subparsers._group_actions[0].choices
    commands = {"sleepbold": parser.build_parser()}
    commands |= {f"sleepbold-tools {name}": command for name, command in tools.items()}
    rules = create_app({}, "").url_map.iter_rules()
    return {
        "commands": {name: _describe_command(command) for name, command in commands.items()},
        "settings": setting_names(),
        "routes": sorted(f"{method} {rule.rule}" for rule in rules for method in rule.methods),
        "python": {name: describe_name(name) for name in names},
    }


def broken(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Name what a program written against ``old`` could use, and ``new`` does not offer."""
    lost = [item for kind in ("settings", "routes") for item in old[kind] if item not in new[kind]]
    for name, flags in old["commands"].items():
        now = new["commands"].get(name, {})
        lost += [f"{name} {flag}" for flag in flags if not _takes(now.get(flag), flags[flag])]
        lost += [f"{name} {flag}" for flag in now if now[flag]["required"] and flag not in flags]
    for name, was in old["python"].items():
        now = new["python"][name]
        lost += [f"{name}.{member}" for member in was["members"] if member not in now["members"]]
        lost += [f"{name}({p})" for p in _lost_parameters(was["parameters"], now["parameters"])]
    return lost


def _takes(now: dict[str, Any] | None, was: dict[str, Any]) -> bool:
    if now is None or now["values"] != was["values"] or now["required"] > was["required"]:
        return False
    return now["choices"] is None or set(was["choices"] or [None]) <= set(now["choices"])


def _lost_parameters(was: list[list[str]], now: list[list[str]]) -> list[str]:
    lost = [
        parameter[0]
        for place, parameter in enumerate(was)
        if parameter not in (now if parameter[1] == "KEYWORD_ONLY" else now[place : place + 1])
    ]
    return lost + [p[0] for p in now if p[2] == _REQUIRED and p not in was]
