"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import json
import os
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sleepbold.errors import BadDataError, MissingInputError, warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path) -> None:
    """Raise `MissingInputError` unless ``path`` is a file that can be opened."""
    if path.is_symlink() and not path.exists():
        raise MissingInputError(
            f"{path} is a link to content that is not here. Fetch it (`datalad get`), "
            "or mount the folder that the link points to."
        )
    if not path.is_file():
        raise MissingInputError(f"{path} does not exist or is not a file. Check the path.")


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows text, with line ends and spaces made plain."""
    require_file(path)
    content = path.read_bytes()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        if not text.replace("µ", "").isascii():
            warn(f"{path.name} is read as Windows-1252. If names look wrong, save it as UTF-8.")
    if "\0" in text:
        raise BadDataError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return unicodedata.normalize("NFC", text).rstrip("\x1a")


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that holds one JSON object."""
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise BadDataError(f"{path} is not valid JSON ({error}). Mend that line.") from error
    if not isinstance(content, dict):
        raise BadDataError(f'{path} must hold one JSON object, as in {{"key": "value"}}.')
    return content


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that takes the place of ``path`` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str, *, durable: bool = False) -> None:
    """Write UTF-8 atomically; a file that already holds ``text`` is left untouched.

    ``durable`` waits for the disk, for what cannot be computed again after a power cut.
    """
    content = text.encode()
    if not (path.is_file() and path.read_bytes() == content):
        with replacing(path) as draft, draft.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON object as `write_text` does."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
