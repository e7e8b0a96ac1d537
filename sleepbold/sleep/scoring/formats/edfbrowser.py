"""EDFbrowser's exports of annotations, as text and as XML. Its EDF+ is read by `edf`."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from sleepbold.sleep.scoring.clock_times import parse_moment
from sleepbold.sleep.scoring.records import Sheet, events_table
from sleepbold.tables import filled_lines, read_rows

# Users choose the separator, and it is not quoted within an annotation.
_HEADER = re.compile(r"Onset([^\w\"])(Duration\1)?Annotation")


def read_txt(path: Path, text: str) -> Sheet | None:
    """Read onsets in seconds, as times of day or with dates, with or without durations."""
    lines = filled_lines(text)
    if not lines or not (found := _HEADER.fullmatch(lines[0][1])):
        return None
    header = found[0].lower().split(found[1])
    rows = [
        (
            number,
            "\t".join(
                " ".join(cell.strip('"').split()) for cell in line.split(found[1], len(header) - 1)
            ),
        )
        for number, line in lines[1:]
    ]
    return Sheet(read_rows(path, header, "\t", rows), from_recording=True)


def read_xml(path: Path, root: Element) -> Sheet:
    """Read its list of annotations, which have dates and times."""
    found = list(root.iter("annotation"))
    cells = (
        [own.findtext(tag, "") for own in found] for tag in ("onset", "duration", "description")
    )
    zero = parse_moment(root.findtext("recording_start_time", ""))
    return Sheet(events_table(path, *cells), zero=zero, from_recording=True, clock_times=True)
