"""The settings file."""

import difflib
import tomllib
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel, NonNegativeInt, ValidationError

from sleepbold.errors import UsageError
from sleepbold.files import read_text
from sleepbold.workflows.records import Analysis


class Config(Analysis):
    """All that a settings file can hold."""

    format_version: Literal[1] = 1
    """The version of this file's format."""
    random_seed: NonNegativeInt = 0
    """Seeds the permutations."""


def load_config(
    path: Path | None, *, detector: str | None = None, random_seed: int | None = None
) -> Config:
    """Read ``path`` if there is one; the keyword arguments, from flags, override it."""
    try:
        content = tomllib.loads(read_text(path)) if path else {}
        config = Config.model_validate(content)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, and numbers a "
            "decimal point."
        ) from error
    except ValidationError as error:
        problems = dict.fromkeys(_explain(dict(problem)) for problem in error.errors())
        raise UsageError(f"{path}: " + " ".join(problems)) from error
    changes: dict[str, Any] = {} if random_seed is None else {"random_seed": random_seed}
    spindles: dict[str, Any] = {}
    if detector not in (None, config.spindles.detector):
        if config.spindles.threshold is not None:
            raise UsageError(
                f"{path} sets a threshold for the detector {config.spindles.detector}, which means "
                f"nothing to {detector}. Leave out --detector, or the threshold."
            )
        spindles["detector"] = detector
    if path and config.spindles.marks and config.spindles.marks != "events":
        spindles["marks"] = str((path.parent / Path(config.spindles.marks).expanduser()).absolute())
    changes["spindles"] = config.spindles.model_copy(update=spindles)
    return config.model_copy(update=changes)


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
