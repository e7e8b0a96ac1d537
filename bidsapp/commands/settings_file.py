"""The settings file."""

import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomli_w
from pydantic import BaseModel, NonNegativeInt, ValidationError

from sleepbold.bidsapp.commands.parser import PRESETS
from sleepbold.bidsapp.commands.typed_toml import choices, read_toml
from sleepbold.bidsapp.reports.settings import ReportSettings
from sleepbold.errors import UsageError, about
from sleepbold.spindles.detectors import choose_detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.workflows.records import Analysis


class Config(Analysis):
    """All that a settings file can hold."""

    format_version: Literal[1] = 1
    """The version of this file's format."""
    random_seed: NonNegativeInt = 0
    """Seeds the permutations."""
    report: ReportSettings = ReportSettings()


def load_config(
    path: Path | None,
    *,
    preset: str | None = None,
    detector: str | None = None,
    random_seed: int | None = None,
) -> Config:
    """Read a ``preset``, then ``path`` over it, and then the flags over both.

    ``detector`` may name several, set apart by commas: the main one, and those to compare.
    """
    content = read_toml(PRESETS / f"{preset}.toml", Config) if preset else {}
    if path:
        own = read_toml(path, Config)
        _anchor(own, path.parent)
        _drop_threshold(content, _section(own, "spindles").get("detector"))
        content = _merged(content, own)
    if detector:
        main, *others = dict.fromkeys(name.strip().lower() for name in detector.split(","))
        if path and "threshold" in _section(own, "spindles") and main != _detector_of(content):
            raise UsageError(
                f"{path} sets a threshold for the detector {_detector_of(content)}, which means "
                f"nothing to {main}. Leave out --detector, or the threshold."
            )
        _drop_threshold(content, main)
        content = _merged(content, {"spindles": {"detector": main}})
        content = _merged(content, {"robustness": {"detectors": others}} if others else {})
    content |= {} if random_seed is None else {"random_seed": random_seed}
    try:
        with about(path or preset or "settings"):
            config = Config.model_validate(content)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(dict(problem)) for problem in error.errors())
        raise UsageError(f"{path}: " + " ".join(problems)) from error
    choose_detector(config.spindles)
    for name in config.robustness.detectors:
        choose_detector(SpindleSettings(detector=name))
    return config


def _section(content: dict[str, Any], name: str) -> dict[str, Any]:
    return content[name] if isinstance(content.get(name), dict) else {}


def _detector_of(content: dict[str, Any]) -> str:
    return str(_section(content, "spindles").get("detector", "default")).lower()


def _drop_threshold(preset: dict[str, Any], detector: str | None) -> None:
    if detector and str(detector).lower() != _detector_of(preset):
        _section(preset, "spindles").pop("threshold", None)


def _merged(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    both = [key for key in above if _section(below, key) and isinstance(above[key], dict)]
    return below | above | {key: _merged(below[key], above[key]) for key in both}


def _anchor(content: dict[str, Any], folder: Path) -> None:
    """Make the paths in a settings file count from its folder."""
    content |= _anchored(content, Config, folder)
    spindles = _section(content, "spindles")
    for key in ("marks", "examples"):
        if spindles.get(key, "events") != "events":
            spindles[key] = _anchored(spindles[key], Path, folder)


def _anchored(value: Any, annotation: Any, folder: Path) -> Any:
    """Return a setting's value with every path in it, as its type tells them, made absolute."""
    kinds = list(_types_in(annotation))
    if isinstance(value, str):
        is_path = Path in kinds and value not in choices(annotation)
        return str((folder / Path(value).expanduser()).absolute()) if is_path else value
    if isinstance(value, list):
        return [_anchored(item, annotation, folder) for item in value]
    if not isinstance(value, dict):
        return value
    if entries := [kind for kind in kinds if get_origin(kind) is dict]:
        return {k: _anchored(item, get_args(entries[0])[1], folder) for k, item in value.items()}
    models = [kind for kind in kinds if hasattr(kind, "model_fields")]
    types = {name: own.annotation for model in models for name, own in model.model_fields.items()}
    return {key: _anchored(item, types.get(key.lower()), folder) for key, item in value.items()}


def _types_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in get_args(annotation):
        yield from _types_in(part)


def setting_names(model: type[BaseModel] = Config, prefix: str = "") -> list[str]:
    """Return the dotted name of every section and setting."""
    names = []
    for name, field in model.model_fields.items():
        names.append(prefix + name)
        if isinstance(field.default, BaseModel):
            names += setting_names(type(field.default), f"{prefix}{name}.")
    return names


def _explain(problem: dict[str, Any]) -> str:
    known, parts = setting_names(), [str(part) for part in problem["loc"]]
    name = ".".join(parts)
    if problem["type"] == "extra_forbidden":
        elsewhere = [other for other in known if other.split(".")[-1] == parts[-1].lower()]
        close = difflib.get_close_matches(name.lower(), elsewhere or known, 1, 0.5) or elsewhere
        hint = f"Did you mean {close[0]}?" if close else "See the list of settings in the manual."
        return f"{name} is not a setting. {hint}"
    while name not in known and "." in name:
        name = name.rpartition(".")[0]
    return f"{name} cannot be {problem['input']!r}: {problem['msg']}."


def as_toml(config: Config) -> str:
    """Return settings as a file that `load_config` reads back."""
    return tomli_w.dumps(config.model_dump(mode="json", exclude_none=True))
