"""YASA's hypnograms.

The tables of ``as_events``, ``hypno`` and ``as_int`` are ordinary ones, which `delimited` reads.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError, warn
from sleepbold.files import read_json
from sleepbold.sleep.labels import parse_label
from sleepbold.sleep.scoring import names
from sleepbold.sleep.scoring.clock_times import parse_moment
from sleepbold.sleep.scoring.records import Sheet
from sleepbold.sleep.stages import STAGES, UNSCORED
from sleepbold.tables import Table, filled_lines, possible_headers, read_rows

_EPOCH = 30.0  # the only length that its classifier knows


def read_table(path: Path, text: str) -> Sheet | None:
    """Read ``predict_proba``'s table: a column for each stage, of which the likeliest counts."""
    lines = filled_lines(text)
    for position, separator, header in possible_headers(lines[:10]):
        stages = {name: parse_label(name) for name in header if parse_label(name) in STAGES}
        below = "".join(line for _, line in lines[position + 1 : position + 2])
        whole = len(stages) == len(set(stages.values())) == len(STAGES)
        if whole and below and not any(map(names.names_stages, header)):
            table = read_rows(
                path, [name or "epoch" for name in header], separator, lines[position + 1 :]
            )
            chance = np.column_stack([table.numbers(name) for name in stages])
            likeliest = np.array(list(stages.values()))[np.nan_to_num(chance).argmax(axis=1)]
            stage = np.where(np.nansum(chance, axis=1) > 0, likeliest, UNSCORED)
            cells = table.cells.drop(columns=list(stages)).assign(stage=stage.tolist())
            warn(
                f"{path.name} holds a program's probabilities; each epoch gets its likeliest stage."
            )
            return Sheet(
                Table(path, cells.astype(object)),
                usual_epoch=_EPOCH,
                from_recording=True,
                automatic=True,
            )
    return None


def read_hypnogram(path: Path) -> Sheet:
    """Read what ``Hypnogram.to_json`` writes."""
    saved = read_json(path)
    try:
        epoch, values = pd.Timedelta(saved["freq"]).total_seconds(), saved["values"]
        if not (isinstance(values, list) and epoch > 0):
            raise ValueError
    except (KeyError, ValueError, TypeError, OverflowError) as error:
        raise BadDataError(
            f"{path} is not a hypnogram of YASA's, with `values` and `freq`. Export a table."
        ) from error
    cells = pd.DataFrame({"stage": list(map(str, values))}, range(1, len(values) + 1), dtype=object)
    return Sheet(
        Table(path, cells),
        epoch=epoch,
        zero=parse_moment(str(saved.get("start"))),
        from_recording=True,
        automatic=names.names_a_program(str(saved.get("scorer"))),
    )
