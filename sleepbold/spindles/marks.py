"""Reading spindles that people or other programs have marked."""

from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.errors import pass_over
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE, make_events
from sleepbold.files import WORKBOOKS, read_text
from sleepbold.sleep.scoring.formats import mne_annotations
from sleepbold.sleep.scoring.names import EVENT_COLUMNS
from sleepbold.sleep.scoring.records import counted
from sleepbold.tables import Table, read_table
from sleepbold.types import Array

_ONSETS = ("onset", "start")
_WORDS = {
    "high": "1",
    "definite": "1",
    "medium": "0.75",
    "probable": "0.75",
    "low": "0.5",
    "guess": "0.5",
}
_LONGEST = 20.0  # seconds; longer ones are in another unit


def read_marks(
    path: Path, *, among_others: bool = False, rate: float | None = None
) -> pd.DataFrame:
    """Read ``onset duration trial_type confidence``; an ``end`` may stand for the duration.

    Rows whose ``trial_type`` or other label holds "spindle" are kept. A table with no such row is
    kept whole, unless it is ``among_others``: a recording's table of all events. With ``rate``,
    times are counts of samples at so many Hz.
    """
    text = "" if path.suffix.lower() in WORKBOOKS else read_text(path).lstrip()
    if sheet := mne_annotations.read_txt(path, text):
        table = sheet.table
    elif text.startswith("["):  # as in DREAMS: a title over two columns
        table = read_table(path, _ONSETS, header=("onset", "duration"))
    else:
        table = read_table(path, _ONSETS)
    labels = [table.cells[name].str.lower() for name in EVENT_COLUMNS if table.find(name)]
    blank = pd.Series("", table.cells.index, dtype=object)
    kind = next((own for own in labels if own.str.contains("spindle").any()), blank)
    named = kind.str.contains("spindle").to_numpy(dtype=bool)
    if named.any() and not named.all() and not among_others:
        pass_over(f"the rows {counted(kind[~named])} of {path.name}", "they are no spindles.")
    if among_others or named.any():
        table, kind = table.rows(named), kind[named]
    onset = table.numbers(table.find(*_ONSETS) or "onset")
    if column := table.find("duration"):
        duration = table.numbers(column)
    else:
        end = table.find("end", "stop", "offset")
        duration = table.numbers(end) - onset if end else onset * np.nan
    onset, duration = onset / (rate or 1), duration / (rate or 1)
    for line in table.cells.index[~((duration > 0) & (duration < _LONGEST)) | np.isnan(onset)]:
        raise table.error(line, "a spindle needs an onset, and a duration above zero, in seconds.")
    classes = [
        FAST_SPINDLE if "fast" in k else SLOW_SPINDLE if "slow" in k else "spindle" for k in kind
    ]
    return make_events(onset, duration, np.array(classes, str), confidence=_confidence(table))


def _confidence(table: Table) -> Array | float:
    if not table.find("confidence"):
        return 1.0
    words = table.cells["confidence"].str.lower()
    plain = Table(
        table.path, words.map(lambda word: _WORDS.get(word, word)).to_frame().astype(object)
    )
    values = np.nan_to_num(plain.numbers("confidence"), nan=1.0)
    for line in table.cells.index[(values < 0) | (values > 1)]:
        raise table.error(line, "a confidence lies between 0 and 1, or is high, medium or low.")
    return values
