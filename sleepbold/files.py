"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import json
import os
import unicodedata
import uuid
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from sleepbold.errors import BadDataError, MissingInputError, warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252 is Latin-1 with letters in place of most control codes, which no text holds.
_WINDOWS = {code: bytes([code]).decode("cp1252", "ignore") or code for code in range(128, 160)}
WORKBOOKS = (".xlsx", ".xlsm")
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_LARGEST_WORKBOOK = 200_000_000  # bytes, unpacked
_MOST_CELLS = 5_000_000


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
    """Read UTF-8, UTF-16, UTF-32, Latin-1 or Windows text, with line ends and spaces made plain."""
    require_file(path)
    if path.suffix.lower() in _OTHER_SPREADSHEETS:
        raise BadDataError(f"{path} is a kind of spreadsheet that is not read. Save it as .xlsx.")
    content = path.read_bytes()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1").translate(_WINDOWS)
        if not text.replace("µ", "").isascii():
            warn(
                f"{path.name} is read as Windows-1252 (Latin-1). If names look wrong, save it as "
                "UTF-8."
            )
    if "\0" in text:
        raise BadDataError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return unicodedata.normalize("NFC", text).rstrip("\x1a")


def read_workbook(path: Path) -> dict[str, str]:
    """Return each sheet of an ``.xlsx`` as tab-separated text, a line for each row."""
    import openpyxl

    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > _LARGEST_WORKBOOK:
                raise ValueError("it is too large")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no cells
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return {sheet.title: _sheet_text(sheet) for sheet in book.worksheets}
    except Exception as error:  # openpyxl raises anything on a damaged file
        raise BadDataError(
            f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx or .csv."
        ) from error


def _sheet_text(sheet: Any) -> str:
    sheet.reset_dimensions()  # some programs write wrong ones, which would cut the sheet short
    rows, width = [], 1
    for values in sheet.iter_rows(values_only=True):
        cells = [_cell_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        if len(rows) * width > _MOST_CELLS:
            raise ValueError(f"the sheet {sheet.title!r} is too large")
    return "\n".join("\t".join(cells + [""] * (width - len(cells))) for cells in rows)


def _cell_text(value: object) -> str:
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    text = "" if value is None else str(value)
    return unicodedata.normalize("NFC", " ".join(text.replace('"', "'").split()))


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that holds one JSON object."""
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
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
    content = text.encode(errors="backslashreplace")  # a folder's name may not be UTF-8
    if not (path.is_file() and path.read_bytes() == content):
        with replacing(path) as draft, draft.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON object as `write_text` does."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
