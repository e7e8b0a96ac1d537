"""The controls in plain words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sleepbold.sleep.stages import STAGES

QUESTIONS = {
    "lag_volumes": "Are EEG and BOLD on one clock?",
    "spindle_recall": "Would a spindle have been found?",
    "spindle_amplitude": "Do spindles survive the cleaning?",
    "slow_wave_amplitude": "Do slow waves survive the cleaning?",
    "heartbeat_locking": "Are the spindles free of the heartbeat?",
    "volume_locking": "Are they free of the volumes?",
    "slice_locking": "Are they free of the slices?",
    "movement_crowding": "Are they free of head movement?",
    "sham_positives": "Is the model silent when nothing is there?",
    "detectable_thalamus": "Could a small thalamic response have been found?",
    "detectable_hippocampus": "Could a small hippocampal response have been found?",
}
"""What each control asks. `passed` is a yes."""
PEAK_OF_ONE_SPINDLE = 0.2
"""The peak of the response to one second, as a share of the response to a sustained event."""
_SIZE = r"spindle_recall_(\d+)to(\d+)uV"


def in_words(table: pd.DataFrame) -> list[tuple[str, str, str]]:
    """Return each control of a run's table with its verdict and what it found, as sentences.

    The rows of recall by size and by stage join that of ``spindle_recall``.
    """
    rows = table[table["control"].isin(list(QUESTIONS))]
    more = {"spindle_recall": _recall_in_detail(table)}
    return [
        (row.control, row.verdict, row.note + more.get(row.control, ""))
        for row in rows.itertuples()
    ]


def recall_by_size(table: pd.DataFrame) -> pd.DataFrame:
    """Return those rows of a run's table, each with its ``size`` in µV, such as ``20–30``."""
    rows = table[table["control"].str.fullmatch(_SIZE)]
    return rows.assign(size=rows["control"].str.replace(_SIZE, r"\1–\2", regex=True))


def _recall_in_detail(table: pd.DataFrame) -> str:
    sizes = [f"{row.value:.0%} at {row.size} µV" for row in recall_by_size(table).itertuples()]
    staged = table[table["control"].isin([f"spindle_recall_{stage}" for stage in STAGES])]
    stages = [f"{row.value:.0%} in {row.control.split('_')[-1]}" for row in staged.itertuples()]
    parts = (("size", sizes), ("stage", stages))
    return "".join(f" Found by {kind}: {', '.join(own)}." for kind, own in parts if len(own) > 1)


def response_in_words(size: float) -> str:
    """Give a response in the maps' unit, and as the peak that follows one spindle."""
    return f"{size:.2g}% (a peak of {PEAK_OF_ONE_SPINDLE * size:.2g}% after a spindle of 1 s)"


def runs_together(tables: Sequence[pd.DataFrame]) -> str | None:
    """Say what a person's runs could show when combined; None unless several have a say."""
    parts = []
    for region in ("thalamus", "hippocampus") if tables else ():
        rows = pd.concat(tables)
        sizes = rows.loc[rows["control"] == f"detectable_{region}", "value"].dropna().to_numpy()
        if len(sizes) > 1:
            parts.append(f"{response_in_words(np.sum(sizes**-2.0) ** -0.5)} in the {region}")
    return f"Together, the runs could show a response of {' and '.join(parts)}." if parts else None
