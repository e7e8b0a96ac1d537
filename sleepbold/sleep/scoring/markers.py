"""Telling stages from other events among markers, which have no length to go by."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sleepbold.sleep.labels import Kind
from sleepbold.sleep.scoring import patterns as p
from sleepbold.sleep.scoring.chains import in_chains
from sleepbold.sleep.scoring.patterns import LONG, Choice
from sleepbold.sleep.stages import UNSCORED
from sleepbold.types import Array

_AT_THE_START = 30.0  # seconds; a lone later marker is a note


def among_markers(rows: pd.DataFrame, epochs: Sequence[float], dedicated: bool) -> Choice:
    """Choose the markers that begin an epoch or a stage."""
    nothing = Choice(rows[:0])
    plain = rows[rows["kind"] == Kind.PLAIN]
    if p.is_like_a_task(plain):
        return nothing
    if (step := p.regular_epoch(plain)) and len(plain) > 3:
        epochs = [step]
    frequent = _frequent(rows, min(LONG, 0.9 * min(epochs)))
    chained = max((in_chains(rows, frequent, epoch) for epoch in dict.fromkeys(epochs)), key=len)
    if p.regular_epoch(chained):
        sure = dedicated or (chained["kind"] == Kind.PLAIN).any()
        return Choice(chained) if sure else _without_plain_labels(chained, gridded=True)
    anchors = rows[(rows["kind"] <= Kind.WORD) & ~frequent]
    if len(anchors) < 2 and plain.empty:
        anchors = rows[(rows["kind"] <= Kind.CODE) & ~frequent]
    if anchors.empty:
        return nothing
    times = anchors["onset"].to_numpy()
    epoch = max(epochs, key=lambda length: p.on_grid(times, times, length).sum())
    linked = p.on_grid(times, times, epoch)
    gridded = linked.mean() >= 0.6 or len(anchors) == 1
    if gridded:
        chosen = _on_epochs(rows, anchors[linked] if linked.any() else anchors, frequent, epoch)
    else:
        chosen = _at_any_time(rows[~frequent], anchors)
    staged = chosen[chosen["stage"] != UNSCORED]
    if staged.empty or (len(chosen) == 1 and chosen["onset"].iloc[0] > _AT_THE_START):
        return Choice(staged) if dedicated else nothing
    if (chosen["kind"] == Kind.PLAIN).any():
        return Choice(chosen, sure=dedicated or (gridded and len(chosen) > 1))
    return Choice(chosen) if dedicated else _without_plain_labels(chosen, gridded)


def _frequent(rows: pd.DataFrame, least: float) -> Array:
    """Mark the rows whose label comes too often for a stage, as that of R peaks does."""
    often = [
        label
        for label, own in rows[rows["kind"] > Kind.PLAIN].groupby("label")
        if len(own) > 2 and p.spacing(own) < least
    ]
    return rows["label"].isin(often).to_numpy()


def _on_epochs(
    rows: pd.DataFrame, anchors: pd.DataFrame, frequent: Array, epoch: float
) -> pd.DataFrame:
    """Choose the changes of stage at the epochs' edges, and of two at one edge the surer."""
    onset, kind = rows["onset"].to_numpy(), rows["kind"].to_numpy()
    fits = p.on_grid(onset, anchors["onset"].to_numpy(), epoch) | rows.index.isin(anchors.index)
    for own in sorted(set(kind))[1:]:
        fits &= (kind != own) | ~p.near(onset, onset[fits & (kind < own)])
    # Triggers are many, and a few of them fall on an edge by chance.
    usual = (kind <= Kind.WORD) | (p.share_by_label(rows, fits) >= 0.5)
    for own in (Kind.SHORT, Kind.CODE):
        family = (kind == own) & ~frequent & (rows["stage"] != "R").to_numpy()
        usual &= ~family | (fits[family].sum() >= family.sum() / 2)
    # A key that is pressed at any time meets no edge to the millisecond.
    rem = (rows["label"] == "R").to_numpy() & ~frequent
    exact = p.near((onset - anchors["onset"].iloc[0] + 1) % epoch, np.ones(1), 0.002)
    usual |= rem & exact & np.any(onset[rem & ~fits] % 1 > 0)
    keep = fits & usual & ~frequent
    # A change that is missed would let the stage before it last.
    surest = (kind == Kind.PLAIN) | (rows["label"].str.lower() == "w").to_numpy() & ~frequent
    if not p.repeats(rows[keep | surest | rem])[rem[keep | surest | rem][1:]].any():
        surest |= rem & ("R" not in set(rows.loc[keep & ~rem, "stage"]))  # unlike a key's presses
    first = (kind == Kind.WORD) & (onset < anchors["onset"].min()) & ~frequent
    return _without_notes(rows[keep | surest | first])


def _at_any_time(rows: pd.DataFrame, anchors: pd.DataFrame) -> pd.DataFrame:
    """Choose among markers that were set by hand, wherever the stage was seen to change."""
    numbered = rows["kind"].isin([Kind.SHORT, Kind.CODE]) & (rows["stage"] != "R")
    unscored = rows["stage"] == UNSCORED
    if (anchors["kind"] == Kind.PLAIN).any():
        rows = rows[~numbered & ~unscored]
    else:
        rows = rows[(rows["kind"] != Kind.CODE) & ~unscored]
    again = np.r_[False, p.repeats(rows)][: len(rows)]
    if not again[(rows["kind"] == Kind.PLAIN).to_numpy()].any():
        rows = rows[(rows["kind"] <= Kind.WORD) | (p.share_by_label(rows, again) < 0.4)]
    return _without_notes(rows)


def _without_notes(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop "slow wave", and "awake" where the scorer has another word or uses it once, late."""
    notes = rows["kind"] == Kind.NOTE
    named = rows.loc[~notes, "stage"].eq("W").any()
    awake = (notes & (rows["stage"] == "W")).to_numpy()
    remark = named or (awake.sum() == 1 and not awake[0])
    return rows[~((notes & (rows["stage"] == "N3")) | (awake & remark))]


def _without_plain_labels(chosen: pd.DataFrame, gridded: bool) -> Choice:
    """Judge markers that are all like ``Wake``, ``S2`` or ``2``."""
    staged = chosen[chosen["stage"] != UNSCORED]
    each_epoch = bool(p.regular_epoch(chosen)) and len(chosen) > 2
    stages = staged["stage"].nunique()
    if p.alternates(staged) or p.is_like_a_task(staged):
        return Choice(chosen[:0])
    if (staged["kind"] == Kind.WORD).any():
        asleep = not set(staged["stage"]) <= {"W", "R"}
        if gridded and (each_epoch or asleep):
            return Choice(chosen, sure=len(chosen) > 2)
        return Choice(chosen if stages > 2 else chosen[:0], sure=False)
    # Triggers may come every 30 s too; but stages last, and there are several.
    lasts = each_epoch and p.repeats(staged).mean() >= 0.25
    changes = not each_epoch and stages > 2 and not p.repeats(staged).any()
    return Choice(chosen if gridded and stages > 1 and (lasts or changes) else chosen[:0], False)
