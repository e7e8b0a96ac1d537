"""Reading breathing and pulse from BIDS ``_physio`` files."""

import gzip
import io
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError, warn
from sleepbold.files import read_json, read_text, require_file
from sleepbold.tables import MISSING
from sleepbold.types import Array

_NAMES = {
    "respiratory": ("respiratory", "respiration", "resp", "breathing"),
    "cardiac": ("cardiac", "pulse", "ppg", "ppu", "ecg"),
}
_GAPS = sorted({form for word in MISSING for form in (word, word.upper())} | {"NaN"})


@dataclass(frozen=True)
class PhysioFile:
    """A physiological recording, and what its ``StartTime`` counts from."""

    path: Path
    sidecars: tuple[Path, ...]
    """The most specific last."""
    origin: Literal["recording", "first_volume"] = "first_volume"


@dataclass(frozen=True)
class Trace:
    """One physiological signal; NaN where it is missing."""

    values: Array
    sfreq: float
    start: float
    """Seconds from the first volume to the first sample."""
    source: str

    @property
    def times(self) -> Array:
        return self.start + np.arange(len(self.values)) / self.sfreq


def read_physio(file: PhysioFile, first_volume: float = 0.0) -> dict[str, Trace]:
    """Return a file's ``respiratory`` and ``cardiac`` traces, where it has them.

    ``first_volume`` is the second of the EEG recording at which the BOLD starts.
    """
    facts: dict[str, Any] = {}
    for sidecar in file.sidecars:
        facts |= read_json(sidecar)
    sfreq, start, names = (
        facts.get(key, "") for key in ("SamplingFrequency", "StartTime", "Columns")
    )
    for key, fits, wanted in (
        ("SamplingFrequency", _is_number(sfreq) and sfreq > 0, "a number of Hz"),
        ("StartTime", _is_number(start), "a number of seconds"),
        ("Columns", isinstance(names, list) and names, 'a list like ["cardiac", "respiratory"]'),
    ):
        if not fits:
            raise BadDataError(
                f"The {key} of {file.path} is {facts.get(key, 'missing')!r}. Give it in the JSON "
                f"sidecar, as {wanted}."
            )
    names = [str(name).strip().lower() for name in names]
    table, traces = _numbers(file.path, names), {}
    start -= first_volume * (file.origin == "recording")
    for kind, known in _NAMES.items():
        if name := next((name for name in known if name in names), None):
            values = table[:, names.index(name)]
            if len(np.unique(values[np.isfinite(values)])) > 1:
                traces[kind] = Trace(values, sfreq, start, file.path.name)
            else:
                warn(f"The column {name} of {file.path.name} is all n/a or flat, and is left out.")
    return traces


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and np.isfinite(value)


def _text(path: Path) -> str:
    require_file(path)
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return read_text(path)
    try:
        with gzip.open(path, "rt", encoding="utf-8-sig") as unpacked:
            return unpacked.read()
    except (OSError, EOFError, UnicodeDecodeError, zlib.error) as error:
        raise BadDataError(f"{path} is not gzipped UTF-8 text ({error}). Copy it again.") from error


def _numbers(path: Path, names: list[str]) -> Array:
    """Read rows of numbers. Each is a sample, so an empty one puts the later times in doubt."""
    text = re.sub(r"[ \t]+\n", "\n", _text(path).rstrip())
    if (empty := f"\n{text}".find("\n\n")) >= 0:
        line = text.count("\n", 0, empty) + 1
        raise BadDataError(f"{path}, line {line} is empty. Remove it, or write n/a in it.")
    first = text[:1000].partition("\n")[0]
    headed = [cell.strip(' "').lower() for cell in first.split("\t")] == names
    if first.count("\t") + 1 != len(names) or not text[len(first) * headed :].strip():
        raise BadDataError(
            f"{path} opens with {first[:60]!r}, and its sidecar names {len(names)} columns. Give "
            "each sample a row, and set the columns apart by tabs."
        )
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep="\t",
            header=None,
            skiprows=int(headed),
            na_values=_GAPS,
            low_memory=False,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise BadDataError(f"{path} has rows of unequal length ({error}). Mend them.") from error
    values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    for row, column in np.argwhere(~np.isfinite(values) & cells.notna().to_numpy()):
        raise BadDataError(
            f"{path}, line {row + 1 + headed}: '{cells.iat[row, column]}' is not a number. Write "
            "it like 30.5, or n/a."
        )
    return values
