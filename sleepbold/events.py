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


def spans_of(events: pd.DataFrame) -> Array:
    """Return the events' ``(start, stop)`` in seconds, shape (n, 2)."""
    return events[["onset", "duration"]].to_numpy(dtype=float).cumsum(axis=1)


def overlap_labels(spans: Array) -> Array:
    """Number ``(start, stop)`` spans in order of time, with one number for those that overlap."""
    order = np.argsort(spans[:, 0], kind="stable")
    reach = np.maximum.accumulate(np.r_[-np.inf, spans[order, 1]])[:-1]
    return (np.cumsum(spans[order, 0] >= reach) - 1)[np.argsort(order)]


def covered(spans: Array, times: Array) -> Array:
    """Mark the sorted ``times`` that lie within any of the spans."""
    inside = np.zeros(len(times), dtype=bool)
    for start, stop in np.searchsorted(times, spans):
        inside[start:stop] = True
    return inside
