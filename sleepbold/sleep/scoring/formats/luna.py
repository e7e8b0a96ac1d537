"""Luna's ``.annot``, ``.eannot`` and XML."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import pandas as pd

from sleepbold.errors import BadDataError
from sleepbold.files import read_text
from sleepbold.sleep.labels import Kind, meaning
from sleepbold.sleep.scoring.clock_times import parse_moment
from sleepbold.sleep.scoring.records import Sheet, events_table
from sleepbold.tables import Table, filled_lines, read_rows

_EPOCH = 30.0
_COLUMNS = {
    6: ("class", "instance", "channel", "start", "stop", "meta"),
    4: ("class", "instance", "start", "stop"),
    3: ("class", "start", "stop"),
}
_EPOCH_CODE = re.compile(r"e:([1-9]\d{0,6})(?::(\d{1,5}(?:\.\d+)?))?(?::(\d{1,5}(?:\.\d+)?))?")
_HOLDS_STAGES = re.compile(r"stag|hypno|edf_annot", re.IGNORECASE)
_FACTS = ("start_hms", "start_date", "duration_hms", "duration_sec", "epoch_sec")
_TO_THE_END = "+1e6"  # seconds, longer than any recording


def read_annot(path: Path) -> Sheet:
    """Read rows of 3, 4 or 6 columns, whose times may be written in any mix of Luna's ways."""
    rows, zero = {}, None
    for number, line in filled_lines(read_text(path)):
        cells = [cell.strip(' "') for cell in line.strip().split("\t" if "\t" in line else None)]
        if cells[0] in _FACTS:
            zero = parse_moment("".join(cells[1:2])) if cells[0] == "start_hms" else zero
        elif len(cells) not in _COLUMNS:
            raise BadDataError(
                f"{path}, line {number}: {len(cells)} cells, where Luna has 3, 4 or 6. Write "
                "class, start and stop, set apart by tabs."
            )
        elif not {"start", "stop"} <= {cell.lower() for cell in cells}:
            rows[number] = dict(zip(_COLUMNS[len(cells)], cells, strict=True))
    starts = [_time(row["start"], 0) for row in rows.values()]
    cells_by_line = {}
    for place, (number, row) in enumerate(rows.items()):
        stop = row["stop"]
        if stop == "...":
            stop = next(iter(starts[place + 1 : place + 2]), _TO_THE_END)
        elif stop == "." and _EPOCH_CODE.fullmatch(row["start"]):
            stop = row["start"]
        end, duration = ("", stop[1:]) if stop.startswith("+") else (_time(stop, 1), "")
        label = _label(row["class"], row.get("instance", "."))
        cells_by_line[number] = starts[place], end, duration, label
    columns = ["onset", "end", "duration", "description"]
    frame = pd.DataFrame(list(cells_by_line.values()), list(cells_by_line), columns, dtype=object)
    return Sheet(Table(path, frame), zero=zero, from_recording=True, clock_times=True)


def _time(text: str, side: int) -> str:
    """Rewrite Luna's own forms; ``side`` is 0 for an epoch's start and 1 for its end."""
    if code := _EPOCH_CODE.fullmatch(text):
        length = float(code[2] or _EPOCH)
        return str((int(code[1]) - 1) * float(code[3] or length) + side * length)
    if text.startswith("0+"):
        return f"0 days {text[2:]}"
    return re.sub(r"^d\d+-", "", text)  # the day of the recording, which the order of rows gives


def _label(kind: str, instance: str) -> str:
    """The stage is the class, or the instance of a class such as ``SleepStage``."""
    general = _HOLDS_STAGES.search(kind) and meaning(kind).kind == Kind.OTHER
    return instance if general and instance not in (".", "") else kind


def read_eannot(path: Path) -> Sheet:
    """Read one label for each epoch."""
    lines = filled_lines(read_text(path))
    table = read_rows(path, ["stage"], "\t", lines)
    return Sheet(table, usual_epoch=_EPOCH, from_recording=True)


def read_xml(path: Path, root: Element) -> Sheet:
    """Read what ``WRITE-ANNOTS xml`` writes."""
    found = list(root.iter("Instance"))
    table = events_table(
        path,
        [own.findtext("Start", "") for own in found],
        [own.findtext("Duration", "") for own in found],
        [_label(own.findtext("Class", ""), own.findtext("Name", "")) for own in found],
    )
    return Sheet(table, zero=parse_moment(root.findtext("StartTime", "")), from_recording=True)
