"""Settings files as people type them."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from sleepbold.errors import UsageError
from sleepbold.files import read_text

# Each is tried only on text that is not TOML as it stands, and has one possible meaning.
_MENDS = (
    (r"\A\s*[^\s=\[#][^=\n]*\n|^```.*$", "\n"),  # a title, or a code fence
    (r"[“”„]", '"'),
    (r"[‘’]", "'"),
    (r"(=\s*-?(?:0|[1-9]\d*(?!,\d{3}\b))),(\d+\s*(?:#.*)?)$", r"\1.\2"),
    (r"(?i)(=\s*)true\b", r"\1true"),
    (r"(?i)(=\s*)false\b", r"\1false"),
)


def read_toml(path: Path, model: type[BaseModel]) -> dict[str, Any]:
    """Read ``path``, with its keys and choices in the letter case that ``model`` has them."""
    text = read_text(path)
    try:
        return _recased(tomllib.loads(text), model)
    except tomllib.TOMLDecodeError:
        for pattern, mended in _MENDS:
            text = re.sub(pattern, mended, text, flags=re.MULTILINE)
    try:
        if not (content := tomllib.loads(text)):
            raise tomllib.TOMLDecodeError("it holds no setting")
        return _recased(content, model)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(
            f'{path} is not valid TOML: {error}. Write lines like detector = "a7" or smoothing = '
            "6.5."
        ) from error


def choices(annotation: Any) -> Iterator[str]:
    """Yield the words that a setting of this type can be."""
    for part in get_args(annotation):
        yield from [part] if isinstance(part, str) else choices(part)


def _recased(content: dict[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in content.items():
        field = model.model_fields.get(key.lower())
        if field is None or key.lower() in result:
            result[key if field is None else f"{key} (given twice)"] = value
        elif isinstance(field.default, BaseModel) and isinstance(value, dict):
            result[key.lower()] = _recased(value, type(field.default))
        else:
            known = {choice.lower(): choice for choice in choices(field.annotation)}
            items = value if isinstance(value, list) else [value]
            items = [
                known.get(item.lower(), item) if isinstance(item, str) else item for item in items
            ]
            result[key.lower()] = items if isinstance(value, list) else items[0]
    return result
