"""The patterns in time that scores have, and other events lack.

``rows`` is a table of ``label stage kind onset duration``, in order of onset.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sleepbold.types import Array

SLACK = 0.1  # seconds by which rows that meet may miss each other
LONG = 10.0  # seconds; shorter rows are scores only where they follow each other without a gap
JITTER = 0.25  # seconds by which a marker may miss its epoch


class Choice(NamedTuple):
    """The rows that are scores."""

    rows: pd.DataFrame
    sure: bool = True


def ends(rows: pd.DataFrame) -> Array:
    """Return when each row ends; one with no length ends as it begins."""
    return (rows["onset"] + rows["duration"].fillna(0)).to_numpy()


def near(times: Array, others: Array, slack: float = SLACK) -> Array:
    """Mark the ``times`` at which one of the ``others`` lies."""
    others = np.sort(others)
    return np.searchsorted(others, times + slack) > np.searchsorted(others, times - slack)


def adjoining(rows: pd.DataFrame, others: pd.DataFrame) -> Array:
    """Mark the rows that begin where one of the ``others`` ends, or end where one begins."""
    others = others[others["duration"] > 2 * SLACK]
    follows = near(rows["onset"].to_numpy(), ends(others))
    lasts = rows["duration"].to_numpy() > 2 * SLACK
    return follows | (lasts & near(ends(rows), others["onset"].to_numpy()))


def overlapping(rows: pd.DataFrame, others: pd.DataFrame) -> Array:
    """Mark the rows that share time with one of the ``others``."""
    onset = rows["onset"].to_numpy()
    stop = np.maximum(ends(rows), onset + 2 * SLACK)
    reach = np.maximum.accumulate(np.r_[-np.inf, ends(others)])
    return reach[np.searchsorted(others["onset"].to_numpy(), stop - SLACK)] > onset + SLACK


def on_grid(times: Array, others: Array, epoch: float) -> Array:
    """Mark the ``times`` that lie whole epochs from one of the four nearest ``others``.

    Only near ones count, since each scan of a recording may be scored from its own start.
    """
    padded = np.r_[np.nan, np.nan, np.unique(others), np.nan, np.nan]
    before = np.searchsorted(padded[2:-2], times - JITTER) + 1
    after = np.searchsorted(padded[2:-2], times + JITTER) + 2
    apart = np.abs(padded[np.array([before - 1, before, after, after + 1])] - times) / epoch
    return np.any((np.abs(apart - apart.round()) * epoch <= JITTER) & (apart > 0.5), axis=0)


def spacing(rows: pd.DataFrame) -> float:
    """Return the usual seconds from one row to the next."""
    steps = np.diff(rows["onset"].unique())
    return float(np.median(steps)) if len(steps) else np.inf


def repeats(rows: pd.DataFrame) -> Array:
    """Mark, from the second row on, those with the stage of the one before."""
    stages = rows["stage"].to_numpy()
    return stages[1:] == stages[:-1]


def regular_epoch(rows: pd.DataFrame) -> float | None:
    """Return the epoch of a table that has a row for each, where a stage may come twice running."""
    at_step = np.abs(np.diff(rows["onset"]) - (step := spacing(rows))) <= min(JITTER, step / 10)
    regular = np.isfinite(step) and at_step.mean() >= 0.6 and step <= 60
    return step if regular and np.any(at_step & repeats(rows)) else None


def is_like_a_task(rows: pd.DataFrame) -> bool:
    """Tell whether rows come as trials do: quickly, and not as a steady run of the same stage."""
    if len(rows) < 4 or spacing(rows) >= LONG:
        return False
    steady = regular_epoch(rows) or adjoining(rows, rows).mean() > 0.8
    return not steady or repeats(rows).mean() < 0.5


def alternates(rows: pd.DataFrame) -> bool:
    """Tell whether a few labels take turns at a fixed pace, as a task's blocks do."""
    return bool(
        len(rows) >= 4
        and rows["stage"].nunique() <= min(3, len(rows) / 2)
        and repeats(rows).mean() < 0.2
        and np.ptp(np.diff(rows["onset"])) < 1
    )


def share_by_label(rows: pd.DataFrame, marked: Array) -> Array:
    """Return for each row the share of its label's rows that are ``marked``."""
    return pd.Series(marked, rows.index, float).groupby(rows["label"]).transform("mean").to_numpy()


def joined(*parts: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of all, in order of onset."""
    return pd.concat(parts).sort_values("onset", kind="stable")
