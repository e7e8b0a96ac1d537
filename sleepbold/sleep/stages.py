"""Hypnograms: tables of ``onset duration stage`` in one stage vocabulary."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sleepbold.edits import Edit
from sleepbold.events import covered, spans_of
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


def in_stages(hypnogram: pd.DataFrame, times: Array, stages: Sequence[str]) -> Array:
    """Mark the sorted ``times`` that lie in one of ``stages``."""
    return covered(spans_of(hypnogram[hypnogram["stage"].isin(stages)]), times)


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


def unscored_in(hypnogram: pd.DataFrame, spans: Array) -> pd.DataFrame:
    """Make the stage ``n/a`` within ``spans``, in a hypnogram that has no gaps."""
    if not len(spans):
        return hypnogram
    own = spans_of(hypnogram)
    edges = np.unique(np.clip(np.r_[own.ravel(), spans.ravel()], own.min(), own.max()).round(3))
    middles = (edges[:-1] + edges[1:]) / 2
    table = hypnogram.iloc[np.searchsorted(own[:, 0], middles) - 1].reset_index(drop=True)
    table = table.assign(onset=edges[:-1], duration=np.diff(edges).round(4))
    table.loc[covered(spans, middles), "stage"] = UNSCORED
    if "confidence" in table:
        table["confidence"] = table["confidence"].mask(covered(spans, middles))
    return table


def majority(hypnograms: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return the stage that most scorers gave at each time; ``n/a`` where they tie."""
    if len(hypnograms) == 1:
        return hypnograms[0]
    edges = np.unique(np.concatenate([spans_of(hypnogram) for hypnogram in hypnograms]).round(4))
    given = np.array([stage_at(hypnogram, edges[:-1] + 1e-3) for hypnogram in hypnograms])
    return make_hypnogram(edges[:-1], np.diff(edges), _voted(given))


def rescored(hypnogram: pd.DataFrame, scorers: Sequence[Sequence[Edit]]) -> pd.DataFrame:
    """Lay the scorers' epochs over a hypnogram: the majority's stage wherever any has scored.

    Of one scorer's epochs the later count. The column ``reviewed`` marks theirs.
    """
    end = spans_of(hypnogram).max()
    spans = [*spans_of(hypnogram), *(edit.span for edits in scorers for edit in edits)]
    edges = np.unique(np.clip(spans, 0, end).round(3))
    middles = (edges[:-1] + edges[1:]) / 2
    given = np.full((len(scorers), len(middles)), "", dtype="U3")
    for row, edits in zip(given, scorers, strict=True):
        for edit in edits:
            row[slice(*np.searchsorted(middles, edit.span))] = edit.label
    reviewed = (given != "").any(axis=0)
    own = hypnogram.iloc[np.searchsorted(hypnogram["onset"], middles) - 1].reset_index(drop=True)
    table = own.assign(
        onset=edges[:-1], duration=np.diff(edges).round(4), reviewed=reviewed.astype(int)
    )
    table["stage"] = np.where(reviewed, _voted(given), own["stage"])
    return (
        table.assign(confidence=own["confidence"].mask(reviewed)) if "confidence" in own else table
    )


def _voted(given: Array) -> Array:
    votes = np.array([(given == stage).sum(axis=0) for stage in STAGES])
    clear = (votes == votes.max(axis=0)).sum(axis=0) == 1
    return np.where(clear, np.array(STAGES)[votes.argmax(axis=0)], UNSCORED)


def agreement(first: Array, second: Array) -> tuple[float | None, Array]:
    """Return Cohen's κ and the confusion matrix over `STAGES`, of the epochs that both scored."""
    counts = np.array([[np.sum((first == a) & (second == b)) for b in STAGES] for a in STAGES])
    total = max(1, counts.sum())
    chance = counts.sum(axis=0) @ counts.sum(axis=1) / total**2
    defined = counts.any() and chance < 1
    return float((np.trace(counts) / total - chance) / (1 - chance)) if defined else None, counts


def seconds_per_stage(hypnogram: pd.DataFrame) -> dict[str, float]:
    """Return the time in each stage that occurs, in the vocabulary's order."""
    total = hypnogram.groupby("stage")["duration"].sum()
    return {stage: round(float(total[stage]), 2) for stage in (*STAGES, UNSCORED) if stage in total}
