"""Finding the markers that follow each other an epoch apart, as a scorer's do."""

import numpy as np
import pandas as pd

from sleepbold.sleep.labels import Kind
from sleepbold.sleep.scoring import patterns as p
from sleepbold.types import Array

_EXACT = 0.005  # seconds; one heartbeat in a hundred falls so near to a given time


def in_chains(rows: pd.DataFrame, frequent: Array, epoch: float) -> pd.DataFrame:
    """Return the markers of a table that has one for each epoch; none if it is no such table.

    A ``frequent`` label, such as ``R`` among R peaks, counts only where it falls exactly.
    """
    usable = ~_are_triggers(rows, frequent, epoch)
    rows, frequent = rows[usable], frequent[usable]
    onset, kind = rows["onset"].to_numpy(), rows["kind"].to_numpy()
    stage = rows["stage"].to_numpy()
    chains = sorted(_chains(onset, kind, frequent, epoch), key=lambda own: (-len(own), own[0]))

    def is_worded(own: list[int]) -> bool:
        return len(own) > 1 and kind[own].min() <= Kind.WORD

    worded = any(map(is_worded, chains))
    kept: list[int] = []
    seen: set[object] = set()
    times = np.empty(0)
    for own in sorted(chains, key=is_worded, reverse=True):
        if frequent[own].all() or p.near(onset[own], times, epoch - 2 * p.JITTER).any():
            continue
        # Each scan may be scored from its own start, so a chain need not be in step with others.
        alone = is_worded(own) or (len(own) > 2 and (not worded or set(stage[own]) <= seen))
        in_step = kind[own].min() < Kind.NOTE and p.on_grid(onset[own[:1]], times, epoch)[0]
        if alone or in_step:
            kept += own
            seen |= set(stage[own])
            times = np.r_[times, onset[own]]
    outside = (kind == Kind.PLAIN) & ~p.near(onset, times, epoch)
    return rows.iloc[sorted(kept)] if outside.sum() < len(kept) / 2 else rows[:0]


def _are_triggers(rows: pd.DataFrame, frequent: Array, epoch: float) -> Array:
    """Mark the triggers that come with the scores, or at a pace that meets them, as every 2 s."""
    onset, kind = rows["onset"].to_numpy(), rows["kind"].to_numpy()
    labels, surer = rows["label"].to_numpy(), onset[kind <= Kind.WORD]
    triggers = np.zeros(len(rows), dtype=bool)
    for label in set(labels[kind > Kind.WORD]):
        own = labels == label
        times = onset[own]
        if not frequent[own][0]:
            triggers[own] = len(times) > 2 and p.near(surer, times).sum() > len(surer) / 2
        elif p.near(times + epoch, times, _EXACT).mean() > 0.5:
            pace = p.spacing(rows[own])
            triggers[own] = p.near(times - pace, times, 0.02) | p.near(times + pace, times, 0.02)
    return triggers


def _chains(onset: Array, kind: Array, frequent: Array, epoch: float) -> list[list[int]]:
    """Link each marker, by position, to the surest that comes an epoch after it."""
    slack = min(p.JITTER, epoch / 10)
    firsts = np.searchsorted(onset, onset + epoch - slack)
    lasts = np.searchsorted(onset, onset + epoch + slack)
    taken, chains = np.zeros(len(onset), dtype=bool), []
    for first in np.lexsort((kind, onset)):
        chain, row = [], None if taken[first] else int(first)
        while row is not None:
            chain.append(row)
            taken[row] = True
            following = [
                (kind[own], abs(onset[own] - onset[row] - epoch), own)
                for own in range(firsts[row], min(lasts[row], firsts[row] + 20))
                if not taken[own]
            ]
            exact = [
                own
                for _, miss, own in sorted(following)
                if miss <= _EXACT or not (frequent[own] or frequent[row])
            ]
            row = exact[0] if exact else None
        chains += [chain] * bool(chain)
    return chains
