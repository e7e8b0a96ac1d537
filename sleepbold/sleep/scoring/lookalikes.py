"""Tables that have the stages' names and are no hypnogram: task blocks, events and summaries."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sleepbold.eeg.quality.marked import is_bad_label
from sleepbold.sleep.labels import Kind, is_known_event, resembles_a_stage
from sleepbold.sleep.scoring import names
from sleepbold.sleep.scoring import patterns as p
from sleepbold.sleep.scoring.columns import Candidate
from sleepbold.sleep.scoring.rows import is_scored_by_epoch, is_whole
from sleepbold.sleep.stages import UNSCORED
from sleepbold.tables import MISSING, Table
from sleepbold.types import Array

_ONE_SAMPLE = 0.02  # seconds, at the lowest rate that EEG has
_A_SUMMARY = re.compile(r"summar|stats|statist|total|percent|%|durations", re.IGNORECASE)


def without_blocks(choice: p.Choice, rows: pd.DataFrame, epochs: Sequence[float]) -> p.Choice:
    """Drop, or doubt, chosen ``rows`` that take turns as a task's conditions do.

    W may be words, R rest or the right hand, and N2 a 2-back task. Sleep stays in a stage for
    several epochs, and does not reach REM but through the other stages.
    """
    staged = choice.rows[choice.rows["stage"] != UNSCORED]
    if staged.empty:
        return choice
    nothing, doubted = p.Choice(staged[:0]), p.Choice(choice.rows, sure=False)
    between = _between(rows, rows.loc[staged.index], epochs)
    unnamed = between["label"].map(resembles_a_stage).astype(bool)
    if (unnamed & (between["label"].str.lower() != "sleep")).any():
        return choice  # "light" or "NREM": a scorer's words, which want scores.labels
    interleaved = len(between) >= len(staged) / 3
    stays = np.mean(p.repeats(staged) & _meet(staged)) if len(staged) > 3 else 1.0
    if set(staged["stage"]) <= {"W", "R"} and (staged["kind"] > Kind.PLAIN).all():
        labels = set(staged["label"].str.lower())
        if interleaved or ("rem" not in labels and stays < (0.6 if "r" in labels else 0.2)):
            return nothing
        return doubted if "r" in labels else choice
    lengths = staged["duration"]
    if stays >= 0.2 or staged["stage"].nunique() > min(3, len(staged) / 2) or lengths.isna().any():
        return choice
    if np.ptp(lengths) >= 1:  # a row for each stretch
        return choice
    whole = any(is_whole(lengths, epoch).all() for epoch in epochs)
    return nothing if interleaved or not (whole or _meet(staged).any()) else doubted


def _meet(rows: pd.DataFrame) -> Array:
    """Mark, from the second row on, those that begin as the one before ends; markers all do."""
    gaps = np.diff(rows["onset"]) - rows["duration"].to_numpy()[:-1]
    return ~(gaps > 2 * p.JITTER)


def _between(rows: pd.DataFrame, staged: pd.DataFrame, epochs: Sequence[float]) -> pd.DataFrame:
    """Return the blocks of other conditions: as long as the stages' rows, and never at once."""
    left = rows["label"].str.lower() == "l"  # Luna's lights, but beside R the left hand
    others = rows[(rows["stage"].isna() | left) & rows["onset"].notna()]
    labels = others["label"].unique()
    events = [own for own in labels if is_known_event(own) or is_bad_label(own)]
    others = others[~others["label"].isin(events)]
    if (staged["duration"] >= p.LONG).any():
        return others[(others["duration"] >= p.LONG) & ~p.overlapping(others, staged)]
    onset, times = others["onset"].to_numpy(), staged["onset"].to_numpy()
    in_step = np.zeros(len(others), dtype=bool)
    for epoch in epochs:
        in_step |= p.on_grid(onset, times, epoch) & ~p.near(onset, times, epoch - 2 * p.JITTER)
    in_step &= (onset > times.min()) & (len(times) > 1)
    return others[in_step & (p.share_by_label(others, in_step) >= 0.7)]


def are_brief(rows: pd.DataFrame) -> bool:
    """Tell whether rows last as a tone or a spindle does: not a sample, and not until the next."""
    duration = rows["duration"]
    brief = (duration > _ONE_SAMPLE) & (duration < p.LONG) & (duration != 1)
    return bool(np.mean(brief & ~p.adjoining(rows, rows)) > 0.5)


def are_scattered(rows: pd.DataFrame, epochs: Sequence[float]) -> bool:
    """Tell whether rows come at any time, in the same stage again and again, as events do."""
    onset = rows["onset"].dropna().to_numpy()
    if len(onset) < 3 or is_scored_by_epoch(rows) or p.adjoining(rows, rows).mean() > 0.5:
        return False
    # A scorer who presses a key for each epoch misses its edge by a second or two.
    by_hand = any(np.mean(np.abs(np.diff(onset) - epoch) < 2) > 0.6 for epoch in epochs)
    if by_hand or p.repeats(rows).mean() < 0.5:
        return False
    return all(p.on_grid(onset, onset, epoch).mean() < 0.6 for epoch in epochs)


def is_a_summary(table: Table, column: Candidate) -> bool:
    """Tell whether a table has a row for each stage, or for each item of a questionnaire."""
    cells, onsets = table.cells, names.time_columns(table, "onset")
    if not column.rank or any(name in names.VOLUME_COLUMNS for name in cells):
        return False
    if column.in_numbers:
        items = cells.iloc[:, 0]
        listed = items.is_unique and items.str.match(r"[^\W\d]").all() and len(items) > 1
        timed = any(map(names.is_timing, cells))
        return bool(listed and not timed and not names.names_stages(column.name))
    labels = cells.loc[~cells[column.name].str.lower().isin(MISSING), column.name]
    if not labels.is_unique or sum(column.meanings[own].kind < Kind.OTHER for own in labels) < 4:
        return False
    if onsets:  # `minutes` may be those spent in each stage
        times = pd.to_numeric(cells[onsets[0].name], errors="coerce")
        bare = onsets[0].name in ("minutes", "mins", "seconds", "hours")
        return bool(bare and not (times.is_monotonic_increasing and times.iloc[0] == 0))
    said = _A_SUMMARY.search(" ".join((table.path.name, *cells.columns)))
    return bool(said) and not names.epoch_column(table)
