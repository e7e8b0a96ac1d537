"""Hypnograms: tables of ``onset duration stage`` in one stage vocabulary."""

import numpy as np
import pandas as pd

from sleepbold.types import Array

UNSCORED = "n/a"
STAGES = ("W", "N1", "N2", "N3", "R")


def make_hypnogram(onset: Array, duration: Array, stage: Array) -> pd.DataFrame:
    """Return a hypnogram in order of onset."""
    table = pd.DataFrame(
        {
            "onset": np.round(np.asarray(onset, dtype=float), 4),
            "duration": np.round(np.asarray(duration, dtype=float), 4),
            "stage": np.asarray(stage, dtype=str),
        }
    )
    return table.sort_values("onset", kind="stable", ignore_index=True)


def stage_at(hypnogram: pd.DataFrame | None, times: Array) -> Array:
    """Return the stage at each time; ``n/a`` where nothing was scored."""
    if hypnogram is None or hypnogram.empty:
        return np.full(len(times), UNSCORED)
    ordered = hypnogram.sort_values("onset")
    onset = ordered["onset"].to_numpy()
    row = np.searchsorted(onset, times, side="right") - 1
    inside = (row >= 0) & (times < (onset + ordered["duration"].to_numpy())[row] + 1e-6)
    return np.where(inside, ordered["stage"].to_numpy(dtype=str)[row], UNSCORED)


def crop_hypnogram(hypnogram: pd.DataFrame | None, start: float, duration: float) -> pd.DataFrame:
    """Cut ``duration`` seconds from ``start``, which becomes time zero; gaps become ``n/a``."""
    edges = np.array([0.0, duration])
    if hypnogram is not None:
        onset = hypnogram["onset"].to_numpy() - start
        edges = np.concatenate([edges, onset, onset + hypnogram["duration"].to_numpy()])
    edges = np.unique(np.round(np.clip(edges, 0, duration), 4))
    edges = edges[np.diff(edges, prepend=-1) > 0.01]  # rounding leaves slivers between epochs
    middles = (edges[:-1] + edges[1:]) / 2
    return make_hypnogram(edges[:-1], np.diff(edges), stage_at(hypnogram, middles + start))


def seconds_per_stage(hypnogram: pd.DataFrame) -> dict[str, float]:
    """Return the time in each stage that occurs, in the vocabulary's order."""
    total = hypnogram.groupby("stage")["duration"].sum()
    return {stage: round(float(total[stage]), 2) for stage in (*STAGES, UNSCORED) if stage in total}
