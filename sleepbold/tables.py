"""Tables as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError
from sleepbold.files import WORKBOOKS, read_text, read_workbook, write_text
from sleepbold.types import Array

MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null", "none", "-"})
_SEPARATORS = ("\t", ";", ",", "|", " ")
# A spreadsheet's errors, such as #N/A and #DIV/0!, open rows that must not vanish.
_COMMENT = re.compile(r"\s*(```|#(?!N/A|#+\s*[\t;,]|[A-Z/0]+[!?]))")
# With a decimal mark of the other kind, or set apart by spaces, thousands are unmistakable.
_THOUSANDS = re.compile(r"-?\d{1,3}([,. '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+|(?<=[ ']\d{3}))")
_GROUPED = re.compile(r"-?[1-9]\d{0,2},\d{3}")
Lines = list[tuple[int, str]]
"""Each after its number in the file."""


@dataclass(frozen=True)
class Table:
    """A file's cells as text, indexed by line number, under lower-case column names."""

    path: Path
    cells: pd.DataFrame

    def find(self, *names: str) -> str | None:
        """Return the first of ``names`` that is a column."""
        return next((name for name in names if name in self.cells.columns), None)

    def rows(self, keep: Array) -> "Table":
        """Return the table of the rows where ``keep`` is true."""
        return Table(self.path, self.cells[np.asarray(keep, dtype=bool)])

    def numbers(self, column: str) -> Array:
        """Return a column as floats, NaN where missing; the decimal mark may be a comma."""
        cells = self.cells[column]
        present = cells[~cells.str.lower().isin(MISSING)]
        commas = present[present.str.contains(",", regex=False)]
        if 0 < len(commas) < len(present) and all(map(_GROUPED.fullmatch, commas)):
            raise self.error(
                commas.index[0],
                f"the comma in {commas.iloc[0]!r} may mark decimals or thousands. "
                "Write the numbers with a decimal point and no thousands separator.",
            )
        plain = present.map(_plain_number)
        values = pd.to_numeric(plain, errors="coerce").astype(float)
        for line in values.index[~np.isfinite(values)]:
            raise self.error(
                line,
                f"{cells[line]!r} in column {column!r} is not a number. Write it like 30.5.",
            )
        return values.reindex(cells.index).to_numpy(copy=True)

    def error(self, line: int, message: str) -> BadDataError:
        """Return an error that points at one line of the file."""
        return BadDataError(f"{self.path}, line {line}: {message}")


def _plain_number(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if grouped := _THOUSANDS.fullmatch(text):
        text = text.replace(grouped[1], "")
    return text.replace(",", ".")


def read_table(path: Path, known: Collection[str], header: Sequence[str] = ()) -> Table:
    """Read a table whose header is the first line that holds one of the ``known`` names.

    The encoding and the separator are found from the file, which may be a workbook. Lines above
    the header, empty rows and ``#`` comments are passed over. With ``header``, the file's first
    line is a title over columns of these names, set apart by spaces.
    """
    if header:
        rows = [(n, " ".join(line.split())) for n, line in filled_lines(read_text(path))[1:]]
        return read_rows(path, list(header), " ", rows)
    found = {}
    for sheet, text in read_sheets(path).items():
        lines = filled_lines(text)
        for position, separator, names in possible_headers(lines):
            if any(name in known for name in names):
                found[sheet] = names, separator, lines[position + 1 :]
                break
    if len(found) > 1:
        raise BadDataError(
            f"{path} has such a table in each of the sheets {', '.join(found)}. Save the one "
            "that is meant as a file of its own."
        )
    if not found:
        raise BadDataError(
            f"{path} has no header line with any of the columns {', '.join(known)}. Add one."
        )
    return read_rows(path, *found.popitem()[1])


def read_sheets(path: Path) -> dict[str, str]:
    """Return the text of each sheet of a workbook; a text file is one sheet with no name."""
    return read_workbook(path) if path.suffix.lower() in WORKBOOKS else {"": read_text(path)}


def filled_lines(text: str) -> Lines:
    """Return the lines that are neither empty nor comments."""
    return [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]


def possible_headers(lines: Lines) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each way in which a line could be the header: its position, separator and names."""
    for position, (_, line) in enumerate(lines):
        following = [text for _, text in lines[position + 1 : position + 6]]
        for separator in _header_separators(line, following):
            yield position, separator, [column_name(cell) for cell in split_cells(line, separator)]


def _header_separators(line: str, following: list[str]) -> list[str]:
    """Return the separators under which ``line`` could head the ``following`` rows."""
    found = [mark for mark in _SEPARATORS[:-1] if mark in line]
    if found or any(mark in row for row in following for mark in "\t;,|"):
        return [mark for mark in found if not following or any(mark in row for row in following)]
    aligned = all(len(row.split()) >= len(line.split()) for row in following)
    return ["\t", " "] if aligned else ["\t"]


def split_cells(line: str, separator: str) -> list[str]:
    """Return a line's cells, without their quotes and the spaces around them."""
    if separator == " ":
        line = line.strip()
    if '"' not in line or len(line) >= csv.field_size_limit():
        return [cell.strip() for cell in line.split(None if separator == " " else separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def column_name(cell: str) -> str:
    """Return a header's cell in lower case, with ``_`` for spaces and without a unit of seconds."""
    return re.sub(r"_?[(\[](s|sec|seconds)[)\]]$", "", "_".join(cell.lower().split()))


def read_rows(path: Path, header: list[str], separator: str, lines: Lines) -> Table:
    """Return ``lines`` as a table under the names in ``header``."""
    while header and not header[-1]:
        header.pop()
    rows = {}
    for number, line in lines:
        cells = split_cells(line, separator)
        if line.count('"') % 2 and re.search(f'(^|{re.escape(separator)})"[^"]*$', line):
            raise BadDataError(
                f"{path}, line {number}: a quote is left open. Keep a row to a line."
            )
        if len(cells) < len(header) == len(line.split()):  # a space typed for a tab
            cells = line.split()
        if any(cells[len(header) :]):
            raise BadDataError(
                f"{path}, line {number}: {len(cells)} cells under {len(header)} column names. "
                "Remove the extra cells, or quote cells that hold the separator."
            )
        rows[number] = (cells + [""] * len(header))[: len(header)]
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)
    frame = frame.loc[:, frame.columns != ""]
    for name in frame.columns[frame.columns.duplicated()]:
        raise BadDataError(f"{path} has two columns named {name!r}. Rename or remove one.")
    return Table(path, frame)


def write_tsv(path: Path, table: pd.DataFrame) -> None:
    """Write a table tab-separated, with ``n/a`` for what is missing."""
    text = table.to_csv(
        sep="\t", index=False, na_rep="n/a", float_format="%.10g", lineterminator="\n"
    )
    write_text(path, text)


def read_tsv(path: Path) -> pd.DataFrame:
    """Read back what `write_tsv` wrote. The stage ``n/a`` stays text."""
    text = {"stage": str, "channel": str, "origin": str, "trial_type": str, "session": str}
    table = pd.read_csv(path, sep="\t", dtype=text, keep_default_na=False, na_values=["n/a"])
    return table.fillna({"stage": "n/a"})
