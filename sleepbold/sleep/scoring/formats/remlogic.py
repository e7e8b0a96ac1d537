"""The event export of RemLogic and Embla, in any language."""

import re
from pathlib import Path

from sleepbold.sleep.scoring.records import Sheet
from sleepbold.tables import column_name, filled_lines, read_rows, split_cells

_CLOCK = re.compile(r"(?:time|zeit|uhrzeit|heure|hora|ora|tijd|tid) ?\[hh:mm:ss", re.IGNORECASE)
_LASTING = re.compile(r".+\[s\]")
_EVENT = re.compile(r"event\w*|ereignis|[ée]v[ée]nement|gebeurtenis", re.IGNORECASE)
_STAGE = re.compile(r"sleep stage|schlaf(stadium|phase)|stade.*", re.IGNORECASE)
_PREAMBLE = 500  # lines; it lists each kind of event


def read(path: Path, text: str) -> Sheet | None:
    """Read the table under the preamble. Other events stand among the epochs, with their stage."""
    lines = filled_lines(text)
    for position, (_, line) in enumerate(lines[:_PREAMBLE]):
        cells = split_cells(line, "\t")
        if any(map(_CLOCK.match, cells)) and any(map(_EVENT.fullmatch, cells)):
            header = [_name(cell) for cell in cells if cell]
            rows = [(n, _aligned(row, len(header))) for n, row in lines[position + 1 :]]
            table = read_rows(path, header, "\t", rows)
            return Sheet(table, from_recording=True, clock_times=True)
    return None


def _name(cell: str) -> str:
    roles = {"onset": _CLOCK, "duration": _LASTING, "event": _EVENT, "sleep_stage": _STAGE}
    return next((name for name, own in roles.items() if own.match(cell)), column_name(cell))


def _aligned(row: str, width: int) -> str:
    """Some versions line the columns up with more tabs."""
    return re.sub(r"\t+", "\t", row) if row.rstrip().count("\t") >= width else row
