"""The one table for every kind of event, and operations on stretches of time."""

import numpy as np
import pandas as pd

from sleepbold.types import Array

FAST_SPINDLE = "spindle_fast"
SLOW_SPINDLE = "spindle_slow"


def make_events(
    onset: Array, duration: Array | float, trial_type: Array | str, **columns: object
) -> pd.DataFrame:
    """Return an events table in order of onset; times are seconds, kept to 0.1 ms."""
    table = pd.DataFrame(
        {
            "onset": np.asarray(onset, dtype=float),
            "duration": duration,
            "trial_type": trial_type,
            **columns,
        }
    )
    table = table.round({"onset": 4, "duration": 4})
    return table.sort_values("onset", kind="stable", ignore_index=True)


def stretches(mask: Array) -> Array:
    """Return the ``(start, stop)`` indices of each stretch of true values, shape (n, 2)."""
    return np.flatnonzero(np.diff(mask.astype(bool), prepend=False, append=False)).reshape(-1, 2)


def overlap_groups(spans: Array, gap: float = 0.0) -> list[Array]:
    """Group the row numbers of ``(start, stop)`` spans that overlap or lie within ``gap``."""
    if not len(spans):
        return []
    order = np.argsort(spans[:, 0], kind="stable")
    reach = np.maximum.accumulate(spans[order, 1])
    return np.split(order, 1 + np.flatnonzero(spans[order[1:], 0] > reach[:-1] + gap))
