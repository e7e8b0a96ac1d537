"""Tables and lists as people, scripts and spreadsheets write them, with a header or without."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sleepbold.errors import BadDataError, pass_over, warn
from sleepbold.sleep.labels import Kind, meaning, resembles_a_stage
from sleepbold.sleep.scoring import names
from sleepbold.sleep.scoring.clock_times import parse_moment
from sleepbold.sleep.scoring.records import Sheet
from sleepbold.tables import (
    Lines,
    Table,
    filled_lines,
    possible_headers,
    read_rows,
    split_cells,
)

_TITLE_LINES, _MOST_COLUMNS = 100, 500
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_START = re.compile(
    r"\W*(?:(?:recording|study|scoring)[ _])?(?:start|begin)"
    r"[ _]?(?:time|zeit|of recording)?\W+(\d.*)",
    re.IGNORECASE,
)
_EPOCH = re.compile(
    r"\W*epoch[ _]?(?:length|duration|size|len)(?:\W+s(?:ec(?:onds)?)?)?\W+([1-9]\d?)(?:\.0+)?"
    r"\W*(?:s|sec|seconds)?\W*",
    re.IGNORECASE,
)


class NoTableError(BadDataError):
    """Text that holds nothing like a table of events or a list of stages."""


def no_table(path: Path) -> NoTableError:
    """Return the error for such a file."""
    return NoTableError(
        f"{path} has no header line with a column such as onset or stage, and is no list of "
        "stages. Add a header."
    )


def read(path: Path, text: str) -> Sheet:
    """Read a table, with the start and the epoch length that the lines above it may give."""
    lines = filled_lines(text)
    if len(lines) == 1 and not lines[0][1].lower().startswith("onset"):
        lines = _as_a_list(lines[0][1]) or lines
    table = with_header(path, _commented_header(text, lines) + lines) or _bare(path, lines)
    first = table.cells.index[0] if len(table.cells) else 1
    zero, epoch = None, None
    for line in text.split("\n")[: min(first - 1, _TITLE_LINES)]:
        if found := _START.fullmatch(line[:200]):
            zero = parse_moment(found[1].strip(' \t,;"'))
        if found := _EPOCH.fullmatch(line[:200].strip(' \t,;"')):
            epoch = float(found[1])
    return Sheet(table, epoch=epoch, zero=zero)


def _as_a_list(line: str) -> Lines:
    """Return a whole night that stands in one row, as a column."""
    cells = [cell for cell in re.split(r"[\s,;]+", line.strip("[] ")) if cell]
    cells = [cell.strip("'\"") for cell in cells]
    staged = len(cells) > 3 and all(meaning(cell).kind < Kind.OTHER for cell in cells)
    return list(enumerate(cells, start=1)) if staged else []


def _commented_header(text: str, lines: Lines) -> Lines:
    """Return the header that numpy writes as a comment, or one whose first column is ``#``."""
    if not lines or lines[0][0] < 2 or not _holds_data(re.split(r"[\s,;|]", lines[0][1])):
        return []
    above = text.split("\n")[lines[0][0] - 2].strip()
    header = re.sub(r"^#(?=[\t,;])", "epoch", above).lstrip("# ")
    cells = re.split(r"\s*[\t,;]\s*", header.lower())
    return [(lines[0][0] - 1, header)] if all(map(names.is_known, cells)) else []


def _all_numbers(cells: Iterable[str]) -> bool:
    return all(map(_NUMBER.fullmatch, cells))


def _holds_data(cells: list[str], known: int = 0) -> bool:
    """Tell a row from a header. Beside two ``known`` names, ``N2`` may name a column too."""
    staged = known < 2 and any(meaning(cell).kind <= Kind.WORD for cell in cells)
    return staged or any(_NUMBER.fullmatch(cell) or parse_moment(cell) for cell in cells)


def with_header(path: Path, lines: Lines) -> Table | None:
    """Read the rows under the line that names most columns; a title may name one too."""
    best, merit = None, (0, False)
    for position, separator, header in possible_headers(lines[: _TITLE_LINES + 5]):
        known = sum(names.is_known(name) for name in header[:_MOST_COLUMNS] if len(name) < 80)
        if not known or meaning(lines[position][1]).kind < Kind.OTHER:
            continue
        if "onset" not in header and _holds_data(
            [cell.replace("_", " ") for cell in header], known
        ):
            continue
        # A sentence that speaks of stages is a title, and so is a cell alone above wider rows.
        below = split_cells(lines[min(position + 1, len(lines) - 1)][1], separator)
        alone = sum(map(bool, header)) == 1 and header[0] and sum(map(bool, below)) > 1
        exact = any(name in names.STAGE_COLUMNS or names.is_timing(name) for name in header)
        wordy = (separator == " " and len(header) > 2) or not (exact or _holds_data(below))
        if known == 1 and (alone or wordy):
            continue
        if (known, _holds_data(below)) > merit:
            best, merit = (position, separator, header), (known, _holds_data(below))
    if best is None:
        return None
    position, separator, header = best
    rows = lines[position + 1 :]
    if separator == "\t" and len(header) == 1 and not names.names_stages(header[0]):
        header = ["stage"] if header[0] in names.EVENT_COLUMNS else header
    header = [name or f"column {number}" for number, name in enumerate(header, start=1)]
    table = read_rows(path, header, separator, rows)
    return _with_index_named(table)


def _with_index_named(table: Table) -> Table:
    """pandas writes its index with no name. Where nothing else gives times, it counts epochs."""
    timed = any(map(names.is_timing, table.cells.columns))
    if timed or not table.find("column 1") or len(table.cells) < 2:
        return table
    name = _time_name(table, "column 1")
    return Table(table.path, table.cells.rename(columns={"column 1": name})) if name else table


def _time_name(table: Table, column: str) -> str | None:
    """Tell by its cells whether a column with no name holds onsets or epochs' numbers."""
    cells = table.cells[column]
    if all(map(parse_moment, cells)):
        return "onset"
    if not _all_numbers(cells):
        return None
    numbers = table.numbers(column)
    steps = np.diff(numbers)
    if len(steps) == 0 or np.any(steps < 0) or np.median(steps) == 0:
        return None
    return "epoch" if np.median(steps) == 1 and not np.any(numbers % 1) else "onset"


def _bare(path: Path, lines: Lines) -> Table:
    """Read rows that have no header, or none that is known, by what their cells hold."""
    sample = [line for _, line in lines[-200:]]
    marks = [mark for mark in "\t;,|" if sum(mark in line for line in sample) > len(sample) / 2]
    whole = sum(meaning(line).kind < Kind.OTHER for line in sample) > len(sample) / 2
    separator = marks[0] if marks else "\t" if whole else " "
    rows = [(number, split_cells(line, separator)) for number, line in lines]
    widths = Counter(len(cells) for _, cells in rows[-200:])
    width = widths.most_common(1)[0][0] if widths else 0
    staged = [
        len(cells) == width
        and any(meaning(cell).kind < Kind.OTHER for cell in cells)
        and (width == 1 or sum(map(bool, cells)) > 1 or not any(rows[-1][1][1:]))
        and not (width > 1 and re.search(r"(?i)epoch|start|subject|scorer|date|:$", cells[0]))
        for _, cells in rows
    ]
    if sum(staged) <= len(rows) / 2 and sum(staged[-5:]) < 5:
        raise no_table(path)
    first = staged.index(True)
    if width == 1 and _is_pandas_title([cells[0] for _, cells in rows]):
        return read_rows(path, ["stage"], separator, lines[1:])
    for number, line in lines[:first][-1:]:
        title = line.strip(' \t,;"')
        if width == 1 and (len(title) < 4 or resembles_a_stage(title)):
            first -= 1  # a mistyped stage, which is then refused by its line
        else:
            pass_over(f"line {number} of {path.name}, {title[:40]!r}", "it is taken for a title.")
    header = [f"column {number}" for number in range(1, width + 1)]
    table = read_rows(path, header, separator, lines[first:])
    named = _guessed_names(table)
    if len(named) > 1:
        said = ", ".join(f"{old} is the {new}" for old, new in sorted(named.items()))
        warn(f"{path.name} has no known header. By what they hold, {said}. Add one to say so.")
    return Table(path, table.cells.rename(columns=named))


def _is_pandas_title(labels: list[str]) -> bool:
    """pandas heads a column that has no name with 0; here waking is in words, so it is no code."""
    below = [meaning(label) for label in labels[1:]]
    worded = all(own.kind != Kind.CODE for own in below) and any(own.stage == "W" for own in below)
    return labels[0] == "0" and worded


def _guessed_names(table: Table) -> dict[str, str]:
    cells = table.cells
    timed = {
        name: own for name in cells if len(cells.columns) > 1 and (own := _time_name(table, name))
    }

    def merit(name: str) -> tuple[bool, float, float]:
        said = [meaning(cell) for cell in cells[name]]
        small = [own.kind == Kind.CODE and abs(int(own.stage or 0)) < 10 for own in said]
        worded = np.mean([own.kind < Kind.CODE for own in said])
        return bool(worded), name not in timed, round(float(np.mean(small)), 1)

    stage = max(cells.columns, key=merit)
    named = {stage: "stage"}
    for name, role in timed.items():
        role = "end" if role == "onset" and "onset" in named.values() else role
        if name != stage and role not in named.values():
            named[name] = role
    for name in cells.columns if "onset" in named.values() else ():
        numeric = name not in named and _all_numbers(cells[name])
        if numeric and not {"end", "duration"} & set(named.values()):
            named[name] = "duration"
    if "end" in named.values():  # durations too may grow by chance
        onset, end = (next(k for k in named if named[k] == role) for role in ("onset", "end"))
        numeric = _all_numbers([*cells[onset], *cells[end]])
        if numeric and np.any(table.numbers(end) <= table.numbers(onset)):
            named[end] = "duration"
    return named
