"""The sleep profile of SOMNOmedics' Domino, in German or English."""

import re
from pathlib import Path

import pandas as pd

from sleepbold.errors import BadDataError
from sleepbold.sleep.scoring.clock_times import parse_moment
from sleepbold.sleep.scoring.records import Sheet
from sleepbold.tables import Table, filled_lines

_KEYS = ("signal id", "start time", "startzeit", "rate", "events list", "signal type")
_START = ("start time", "startzeit")


def read(path: Path, text: str) -> Sheet | None:
    """Read ``Key: value`` lines, and then ``23:00:30,000; N2`` for each epoch."""
    lines, facts = filled_lines(text), {}
    for _, line in lines[:20]:
        key, _, value = line.strip('"').partition(":")
        if key.strip().lower() in _KEYS:
            facts[key.strip().lower()] = value.strip(' \t;"')
    rows = [(number, line) for number, line in lines if line.lstrip()[:1].isdigit()]
    if len(facts) < 2 or not rows or not parse_moment(rows[0][1].partition(";")[0]):
        if facts.get("signal type", "").lower() in ("impuls", "analog"):
            raise BadDataError(
                f"{path} holds Domino's {facts.get('signal id', 'events')!r}, not its stages. "
                "Export the sleep profile (Schlafprofil)."
            )
        return None
    cells = {}
    for number, line in lines[lines.index(rows[0]) :]:
        time, _, stage = line.partition(";")
        cells[number] = time.strip(), stage.strip(" \t;")
    frame = pd.DataFrame(list(cells.values()), list(cells), ["onset", "stage"], dtype=object)
    epoch = re.fullmatch(r"([1-9]\d{0,2})(?:[.,]0+)? ?s(?:e[ck])?", facts.get("rate", ""))
    return Sheet(
        Table(path, frame),
        epoch=float(epoch[1]) if epoch else None,
        zero=next((parse_moment(facts[key]) for key in _START if key in facts), None),
        from_recording=True,
        clock_times=True,
    )
