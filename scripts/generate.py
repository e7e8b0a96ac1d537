"""Write what follows from the code: python -m scripts.generate"""

import argparse
import inspect
import json
import textwrap
from pathlib import Path
from typing import get_args, get_origin

import tomli_w
from pydantic import BaseModel

from sleepbold import __version__
from sleepbold.bidsapp.commands import parser, tools_parser
from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.commands.tools import toolbox
from sleepbold.bidsapp.commands.typed_toml import choices

ROOT = Path(__file__).parents[1]
NOTICE = "<!-- Written by `make generate`. -->"


def shown(command):
    return [
        a
        for a in command._actions
        if a.help is not argparse.SUPPRESS and a.dest not in ("help", "version")
    ]


def arguments(command):
    rows = ["| Argument | Meaning |", "|---|---|"]
    for action in shown(command):
        value = action.metavar or (
            ", ".join(action.choices) if action.choices else action.dest.upper()
        )
        name = " ".join(
            [", ".join(action.option_strings), "" if action.nargs == 0 else value]
        ).strip()
        rows.append(f"| `{name}{' ...' * (action.nargs == '+')}` | {action.help} |")
    return "\n".join(rows)


def options_page():
    main = parser.build_parser()
    (group,) = shown(tools_parser.build_parser(toolbox.TOOLS))
    parts = [
        f"# Commands\n{NOTICE}",
        "## sleepbold",
        arguments(main),
        "Flags also work with underscores, as in `--participant_label`.",
        "| Exit code | Meaning |\n|---|---|\n| 0 | done |\n| 1 | some run failed; or several, "
        "for different reasons |\n"
        "| 16 | the dataset is invalid |\n| 18 | the filters match nothing |\n| 64 | a wrong "
        "argument or setting |\n"
        "| 65 | bad data |\n| 66 | a missing input |\n| 130, 143 | interrupted; the same command "
        "resumes |",
    ]
    for name, command in group.choices.items():
        parts += [f"## sleepbold-tools {name}", command.description, arguments(command)]
    return "\n\n".join(parts) + "\n"


def as_toml(value):
    return (
        " ".join(tomli_w.dumps({"v": value}).removeprefix("v = ").split())
        .replace(", ]", "]")
        .replace("[ ", "[")
    )


def sections(model, name=""):
    rows, defaults = (
        ["| Setting | Default | Meaning |", "|---|---|---|"],
        model.model_construct().model_dump(mode="json"),
    )
    nested = []
    for key, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            nested += sections(type(field.default), f"{name}.{key}".lstrip("."))
            continue
        entry = get_args(field.annotation)[-1] if get_origin(field.annotation) is dict else None
        if hasattr(entry, "model_fields"):
            nested += sections(entry, f"{name}.{key}.NAME")
        value, text = defaults.get(key), " ".join((field.description or "As above.").split())
        inline = (
            "{" + ", ".join(f"{k} = {v:g}" for k, v in value.items()) + "}"
            if isinstance(value, dict)
            else None
        )
        known = ", ".join(f"`{choice}`" for choice in choices(field.annotation))
        default = "unset" if value is None else f"`{inline or as_toml(value)}`"
        rows.append(f"| `{key}` | {default} | {text}{f' Choices: {known}.' if known else ''} |")
    heading = [f"## [{name}]", inspect.getdoc(model)] if name else ["## At the top of the file"]
    return [*heading, "\n".join(rows), *nested]


def settings_page():
    introduction = """
        Settings are a TOML file, given with `--config`. It goes over a `--preset`, and flags
        go over both. Paths count from the file's folder, except `scores.file`. Each job saves all
        that it used in `OUTPUT_DIR/logs/`, as a file that `--config` reads back.

        ```toml
        bold.smoothing = 8

        [spindles]
        detector = "a7"
        channels = ["C3", "C4"]
        ```"""
    return (
        "\n\n".join(
            [f"# Settings\n{NOTICE}", textwrap.dedent(introduction).strip(), *sections(Config)]
        )
        + "\n"
    )


def descriptor():
    inputs = []
    for action in shown(parser.build_parser()):
        is_file = action.metavar in ("FILE", "[NAME=]PATH") or action.dest == "bids_dir"
        kind = (
            "Flag"
            if action.nargs == 0
            else "Number"
            if action.metavar == "N"
            else "File"
            if is_file
            else "String"
        )
        entry = {
            "id": action.dest,
            "name": action.dest.replace("_", " "),
            "description": action.help,
            "type": kind,
            "value-key": f"[{action.dest.upper()}]",
            "optional": bool(action.option_strings),
        }
        entry |= {"command-line-flag": action.option_strings[-1]} if action.option_strings else {}
        entry |= {"command-line-flag-separator": "="} if action.dest == "plugin_args" else {}
        entry |= {"value-choices": list(action.choices)} if action.choices else {}
        entry |= (
            {"list": True} if action.nargs == "+" else {"integer": True} if kind == "Number" else {}
        )
        inputs.append(entry)
    content = {
        "name": "sleepbold",
        "description": parser.build_parser().description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["sleepbold", *(entry["value-key"] for entry in inputs)]),
        "container-image": {"type": "docker", "image": "sleepbold", "entrypoint": True},
        "inputs": inputs,
        "output-files": [
            {"id": "derivatives_out", "name": "derivatives", "path-template": "[OUTPUT_DIR]"}
        ],
        "tags": {"domain": ["neuroinformatics", "eeg", "fmri", "sleep"]},
    }
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


FILES = {
    "docs/commands.md": options_page,
    "docs/settings.md": settings_page,
    "deploy/boutiques.json": descriptor,
}

if __name__ == "__main__":
    for name, make in FILES.items():
        (ROOT / name).write_text(make(), encoding="utf-8")
