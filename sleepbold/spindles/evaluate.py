"""Scoring detections against raters."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sleepbold.events import spans_of, stretches
from sleepbold.types import Array

RATE = 100.0
"""Samples per second of the masks."""
_SHORTEST = 0.2  # seconds of consensus that make a spindle
FOLDS = 5


def _samples(spans: Array) -> Array:
    return np.rint(spans * RATE).astype(int).clip(0)


def consensus(raters: Sequence[pd.DataFrame], length: int, level: float = 0.25) -> Array:
    """Return the spans where the raters' mean confidence reaches ``level`` (Warby et al. 2014)."""
    total = np.zeros(length)
    for marks in raters:
        own = np.zeros(length)
        for (start, stop), weight in zip(
            _samples(spans_of(marks)), marks["confidence"], strict=True
        ):
            own[start:stop] = np.maximum(own[start:stop], weight)
        total += own
    spans = stretches((total > 0) & (total >= level * len(raters) - 1e-9)) / RATE
    return spans[np.diff(spans)[:, 0] >= _SHORTEST - 1e-9]


def count_hits(found: Array, marked: Array, overlap: float) -> int:
    """Match spans one to one, the best first, at an intersection over union of ``overlap``."""
    pairs = []
    for row, (start, stop) in enumerate(found):
        for column in np.flatnonzero((marked[:, 0] < stop) & (marked[:, 1] > start)):
            edges = np.sort(np.r_[start, stop, marked[column]])
            pairs.append(((edges[2] - edges[1]) / (edges[3] - edges[0]), row, column))
    rows, columns = set(), set()
    for share, row, column in sorted(pairs, reverse=True):
        if share >= overlap and row not in rows and column not in columns:
            rows.add(row)
            columns.add(column)
    return len(rows)


def _within(spans: Array, scored: Array) -> Array:
    middle = _samples(spans.mean(axis=1))
    return spans[np.append(scored, False)[middle.clip(max=len(scored))]]


def count_events(found: Array, marked: Array, scored: Array, overlap: float) -> Array:
    """Return TP, FP, FN and TN of the events whose middle is ``scored``.

    Events have no true negatives of their own, so each remaining second counts as one.
    """
    found, marked = _within(found, scored), _within(marked, scored)
    hits = count_hits(found, marked, overlap)
    counts = [hits, len(found) - hits, len(marked) - hits]
    return np.array([*counts, max(0, round(scored.sum() / RATE) - sum(counts))])


def count_samples(found: Array, marked: Array, scored: Array) -> Array:
    """Return TP, FP, FN and TN of the ``scored`` samples."""
    ours, theirs = np.zeros((2, len(scored)), dtype=bool)
    for mask, spans in ((ours, found), (theirs, marked)):
        for start, stop in _samples(spans):
            mask[start:stop] = True
    return np.bincount(2 * ~ours[scored] + ~theirs[scored], minlength=4)


def statistics(counts: Array) -> dict[str, float]:
    """Return the counts with the statistics that follow from them; NaN where undefined."""
    tp, fp, fn, tn = np.asarray(counts, dtype=float)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "tp": int(tp),
            "fp": int(fp),
            "fn": int(fn),
            "tn": int(tn),
            "sensitivity": tp / (tp + fn),
            "precision": tp / (tp + fp),
            "fdr": fp / (tp + fp),
            "specificity": tn / (tn + fp),
            "f1": 2 * tp / (2 * tp + fp + fn),
            "mcc": (tp * tn - fp * fn) / np.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn)),
            "kappa": 2 * (tp * tn - fp * fn) / ((tp + fp) * (fp + tn) + (tp + fn) * (fn + tn)),
        }


def evaluate_spindles(
    found: Array, marked: Array, scored: Array, overlap: float = 0.2
) -> pd.DataFrame:
    """Return one row ``by`` event and one by sample, for spans in seconds.

    ``scored`` marks the time, at 100 Hz, that both the detector and the raters went through.
    """
    counts = {
        "event": count_events(found, marked, scored, overlap),
        "sample": count_samples(found, marked, scored),
    }
    return pd.DataFrame([{"by": by} | statistics(values) for by, values in counts.items()])


def cross_validate(
    sweep: Mapping[float, Array], marked: Array, scored: Array, overlap: float
) -> tuple[float, float]:
    """Return the threshold of the best event F1, and the F1 that choosing it so gives on new data.

    The scored time is cut into `FOLDS` blocks; each is scored at the best threshold of the rest.
    """
    fold = (np.cumsum(scored) - 1) * FOLDS // scored.sum()
    counts = np.array(
        [
            [count_events(found, marked, scored & (fold == k), overlap) for k in range(FOLDS)]
            for found in sweep.values()
        ]
    )

    def best(totals: Array) -> int:
        """The middle one of the thresholds that tie, since an edge would not generalise."""
        f1 = np.nan_to_num([statistics(total)["f1"] for total in totals])
        ties = np.flatnonzero(f1 == f1.max())
        return int(ties[len(ties) // 2])

    total = counts.sum(axis=1)
    held_out = np.sum([counts[best(total - counts[:, k]), k] for k in range(FOLDS)], axis=0)
    return list(sweep)[best(total)], statistics(held_out)["f1"]
