"""A reviewer's changes to events. They are tied to time, so they outlast a change of detector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sleepbold.types import Array

_SAME_INSTANT = 0.1  # seconds, for events with no duration


@dataclass(frozen=True)
class Edit:
    """There is an event at this time, or there is none."""

    onset: float
    duration: float
    keep: bool
    label: str = ""
    """For an artifact its channel, and for a stage its name."""

    @property
    def span(self) -> tuple[float, float]:
        return self.onset, self.onset + self.duration


def shifted(edits: Sequence[Edit], start: float) -> list[Edit]:
    """Return the edits on a clock whose zero is ``start``."""
    return [replace(edit, onset=round(edit.onset - start, 4)) for edit in edits]


def same_event(spans: Array, edit: Edit) -> Array:
    """Mark the spans that share at least a third of the shorter one's time with the edit."""
    if not edit.duration:
        return np.abs(spans[:, 0] - edit.onset) < _SAME_INSTANT
    shared = np.minimum(spans[:, 1], edit.span[1]) - np.maximum(spans[:, 0], edit.onset)
    return shared >= np.minimum(spans[:, 1] - spans[:, 0], edit.duration) / 3


def settle(edits: Sequence[Edit]) -> list[Edit]:
    """Drop the edits that a later one, with the same label, overrules."""
    standing: list[Edit] = []
    for edit in edits:
        same = same_event(np.reshape([other.span for other in standing], (-1, 2)), edit)
        standing = [
            other
            for other, hit in zip(standing, same, strict=True)
            # A rejection stays beside a later event: it may cover a second detection.
            if not (hit and other.label == edit.label and (other.keep or other.span == edit.span))
        ]
        standing.append(edit)
    return standing


def apply_edits(spans: Array, edits: Sequence[Edit]) -> tuple[Array, Array, Array]:
    """Mark the spans that stay and those of them that were accepted; return the spans to add."""
    stays, accepted = np.ones(len(spans), dtype=bool), np.zeros(len(spans), dtype=bool)
    added = []
    for edit in settle(edits):
        stays &= ~same_event(spans, edit)
        exact = np.abs(spans - edit.span).max(axis=1, initial=0) < 0.005
        if edit.keep:
            accepted |= exact
            added += [] if exact.any() else [edit.span]
    return stays | accepted, accepted, np.reshape(added, (-1, 2))
