"""Telling the rows that are stages from other events, by the table as a whole.

No word decides alone. The rows whose labels are surest give the pattern, and the others count
where they complete it: scores follow each other without overlap, epoch after epoch.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sleepbold.sleep.labels import Kind, is_known_event, resembles_a_stage
from sleepbold.sleep.scoring import patterns as p
from sleepbold.sleep.scoring.markers import among_markers
from sleepbold.sleep.scoring.patterns import LONG, Choice
from sleepbold.sleep.stages import UNSCORED
from sleepbold.types import Array

_ONE_SAMPLE = 1.0  # a marker's length is written as one sample in seconds, or as 1


def among_events(
    rows: pd.DataFrame, epochs: Sequence[float], recorded: float | None, dedicated: bool
) -> Choice:
    """Choose the scores in a column that holds events of any kind.

    ``epochs`` are the lengths to expect, and ``recorded`` is the recording's, in seconds.
    """
    rows = rows[(rows["kind"] < Kind.OTHER) & rows["onset"].notna()]
    lasting = has_length(rows)
    rows = rows.assign(duration=rows["duration"].where(lasting))
    spans = _among_spans(rows, epochs, recorded, dedicated)
    marks = among_markers(rows[~lasting], epochs, dedicated)
    if epoch := p.regular_epoch(marks.rows):
        marks = Choice(_grown(marks.rows.assign(duration=epoch), rows, epochs), marks.sure)
    elif len(marks.rows):
        scored = (rows["kind"] == Kind.PLAIN) & (rows["duration"] >= LONG)
        marks = Choice(p.joined(marks.rows, rows[scored]), marks.sure)

    def merit(choice: Choice) -> tuple[bool, bool, int]:
        return len(choice.rows) > 0, choice.sure, len(choice.rows)

    # Markers that all lie within scored epochs are notes on them.
    if spans.sure and len(spans.rows) and p.overlapping(marks.rows, spans.rows).all():
        return spans
    return max(spans, marks, key=merit)


def has_length(rows: pd.DataFrame) -> Array:
    """Mark the rows that last, unlike a marker of no length or of one sample's."""
    duration = rows["duration"].to_numpy()
    return (duration > _ONE_SAMPLE) | ((duration > 2 * p.SLACK) & p.adjoining(rows, rows))


def _among_spans(
    rows: pd.DataFrame, epochs: Sequence[float], recorded: float | None, dedicated: bool
) -> Choice:
    lasting, nothing = rows[rows["duration"].notna()], Choice(rows[:0])
    if len(plain := lasting[lasting["kind"] == Kind.PLAIN]):
        long = plain[plain["duration"] >= LONG]
        if len(long) or not p.is_like_a_task(plain):
            chosen = _grown(long if len(long) else plain, rows, epochs)
            steady = len(long) > 0 or p.adjoining(chosen, chosen).mean() > 0.5
            return Choice(chosen, steady) if steady or len(chosen) > 2 or dedicated else nothing
    lasting = lasting[(lasting["duration"] >= LONG) | p.adjoining(lasting, lasting)]
    lasting = lasting[lasting["stage"] != UNSCORED]
    if lasting.empty:
        return nothing
    chosen = _grown(lasting[lasting["kind"] == lasting["kind"].min()], rows, epochs)
    staged = chosen[chosen["stage"] != UNSCORED]
    if p.is_like_a_task(staged) or (p.alternates(staged) and not dedicated):
        return nothing
    in_a_row = len(chosen) > 1 and p.adjoining(chosen, chosen).mean() > 0.7
    whole = any(np.mean(is_whole(staged["duration"], epoch)) > 0.7 for epoch in epochs)
    if np.any((staged["kind"] == Kind.WORD) | (staged["label"].str.lower() == "awake")):
        fills = staged["duration"].sum() >= (recorded or np.inf) / 2
        sure = in_a_row or dedicated or bool(staged["label"].str.lower().eq("w").any())
        return Choice(chosen, sure) if sure or fills else nothing
    # Only numbers, or S1 to S4: they must be whole epochs, one after the other.
    if dedicated:
        return Choice(chosen)
    plausible = in_a_row and whole and len(chosen) > 2 and staged["kind"].min() < Kind.NOTE
    return Choice(chosen, sure=False) if plausible else nothing


def is_whole(duration: pd.Series, epoch: float) -> Array:
    """Mark the durations that are whole epochs."""
    count = duration.to_numpy() / epoch
    return (np.abs(count - count.round()) < 0.01) & (count > 0.5)


def _grown(seeds: pd.DataFrame, rows: pd.DataFrame, epochs: Sequence[float]) -> pd.DataFrame:
    """Add to the surest rows those that fill the time between them, the surer kinds first."""
    chosen, rest = seeds, rows.drop(seeds.index)
    lasting = p.joined(seeds, rest[rest["duration"].notna()])
    for kind in sorted(set(rest["kind"])):
        own = rest[rest["kind"] == kind]
        free = ~p.overlapping(own, chosen)
        long = own["duration"].to_numpy() >= min(LONG, 0.9 * seeds["duration"].median())
        in_line = p.adjoining(own, lasting)
        for epoch in epochs:
            in_line |= p.on_grid(own["onset"].to_numpy(), chosen["onset"].to_numpy(), epoch) & long
        if kind <= Kind.WORD:
            usual = p.share_by_label(own, free) >= 0.5
            # A whole epoch that contradicts another is kept, so that it is refused by its line.
            rival = long & p.near(own["onset"].to_numpy(), chosen["onset"].to_numpy()) & usual
            keep = (free & (long | in_line)) | rival
        else:
            usual = np.ones(len(own), dtype=bool)
            usual[long] = p.share_by_label(own[long], free[long]) >= 0.5
            last = (
                p.adjoining(own, chosen) & own["duration"].notna().to_numpy() & (kind < Kind.NOTE)
            )
            keep = free & ((long & in_line & usual) | last)
        chosen = p.joined(chosen, own[keep])
    return chosen


def in_own_column(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a column of stages, less any events that were written among them."""
    labels = rows["label"].unique()
    unknown = rows["stage"].isna().to_numpy()
    events = unknown & rows["label"].isin(list(filter(is_known_event, labels))).to_numpy()
    mistyped = unknown & rows["label"].isin(list(filter(resembles_a_stage, labels))).to_numpy()
    doubtful = (rows["kind"] >= Kind.NOTE).to_numpy() & ~mistyped
    doubtful &= ~(rows["duration"] >= LONG).to_numpy() | rows["stage"].isin([None, UNSCORED])
    scores = rows[~doubtful & rows["onset"].notna()]
    if epoch := p.regular_epoch(scores):
        scores = scores.assign(duration=scores["duration"].where(has_length(scores), epoch))
    brief_wave = rows["label"].str.fullmatch(r"(?i)slow[ _-]?wave") & (rows["duration"] < LONG)
    brief_wave &= rows["duration"] > 2 * p.SLACK
    return rows[~(events | brief_wave | (doubtful & p.overlapping(rows, scores)))]


def is_scored_by_epoch(rows: pd.DataFrame) -> bool:
    """Tell whether rows lie as scores do, unlike events that each name the stage they fell in."""
    lasting = rows[has_length(rows)]
    if len(lasting) > len(rows) / 2:
        in_a_row = p.adjoining(lasting, lasting).mean() > 0.7
        return bool(
            lasting["duration"].median() >= LONG or (in_a_row and not p.is_like_a_task(rows))
        )
    return bool(p.regular_epoch(rows)) or not (p.repeats(rows).any() or p.is_like_a_task(rows))
