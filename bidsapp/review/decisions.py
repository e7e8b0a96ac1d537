"""The log of a run's review: JSON Lines, one decision a line, under a line with the version.

Nothing is ever taken out of it. An undo is one more line, which names the decision it cancels.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from sleepbold.bidsapp.outputs import locks
from sleepbold.edits import Edit
from sleepbold.errors import BadDataError
from sleepbold.files import read_text, write_text
from sleepbold.settings import Settings
from sleepbold.sleep.stages import STAGES, UNSCORED
from sleepbold.workflows.records import Review

FORMAT_VERSION = 1
EVENTS = ("heartbeat", "artifact", "arousal", "spindle", "slow_wave")
_LASTING = {
    "spindle": (0.2, 20),
    "slow_wave": (0.2, 20),
    "arousal": (0.1, 1e6),
    "artifact": (0.1, 1e6),
    "stage": (0.01, 600),
}


class Decision(Settings):
    """One line of the log. Times are seconds on the derivatives' clock."""

    id: int = 0
    time: str = ""
    reviewer: str = Field(min_length=1, max_length=80)
    kind: Literal[
        "stage",
        "channel",
        "lights_off",
        "lights_on",
        "undo",
        "heartbeat",
        "artifact",
        "arousal",
        "spindle",
        "slow_wave",
    ]
    action: Literal["add", "accept", "reject", "adjust"] = "add"
    """For a channel, `accept` is good and `reject` is bad."""
    onset: float = 0.0
    duration: float = Field(default=0.0, ge=0)
    label: str = Field(default="", max_length=200)
    """A stage, or a channel."""
    was: tuple[float, float] | None = None
    """The onset and duration before an adjustment."""
    target: int | None = None
    """The decision that an undo cancels."""
    origin: float = 0.0
    """Where the clock's zero lay in the recording, so that a new alignment moves nothing."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        shortest, longest = _LASTING.get(self.kind, (0, 0))
        if self.action != "reject" and not shortest <= self.duration <= longest:
            raise ValueError(f"a {self.kind} lasts {shortest:g} to {longest:g} s")
        if self.kind == "stage" and self.label not in (*STAGES, UNSCORED):
            raise ValueError(f"{self.label!r} is no stage")
        if (self.action == "adjust") != (self.was is not None):
            raise ValueError("an adjustment, and nothing else, says what it was before")
        return self

    @property
    def edits(self) -> list[Edit]:
        """What it does, on the recording's clock."""
        spans = [(*self.was, False)] if self.was else []
        spans.append((self.onset, self.duration, self.action != "reject"))
        return [
            Edit(round(onset + self.origin, 4), length, keep, self.label)
            for onset, length, keep in spans
        ]


def read_log(path: Path) -> list[Decision]:
    """Return all decisions; none if there is no log."""
    lines = (
        [(n, line) for n, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
        if path.exists()
        else []
    )
    log, number = [], 1
    try:
        if lines and json.loads(lines[0][1])["FormatVersion"] > FORMAT_VERSION:
            raise BadDataError(f"{path} was written by a later sleepbold. Upgrade to read it.")
        for number, line in lines[1:]:  # noqa: B007
            log.append(Decision.model_validate_json(line))
    except (ValueError, KeyError, TypeError) as error:
        why = error.errors()[0]["msg"] if isinstance(error, ValidationError) else repr(error)
        raise BadDataError(
            f"{path}, line {number}: no decision ({why}). Mend that line."
        ) from error
    return log


def standing(log: Sequence[Decision]) -> list[Decision]:
    """Return the decisions that were not undone."""
    undone = {decision.target for decision in log}
    return [decision for decision in log if decision.kind != "undo" and decision.id not in undone]


def append(path: Path, decision: Decision) -> Decision | None:
    """Save a decision; an undo cancels its reviewer's last. Return what was saved or cancelled."""
    with locks.holding([path.parent], [path.name], print):
        log = read_log(path)
        stamp = {
            "id": max((d.id for d in log), default=0) + 1,
            "time": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        result = decision = decision.model_copy(update=stamp | {"target": None})
        if decision.kind == "undo":
            if not (own := [d for d in standing(log) if d.reviewer == decision.reviewer]):
                return None
            result, decision = own[-1], decision.model_copy(update={"target": own[-1].id})
        before = read_text(path).rstrip() if log else json.dumps({"FormatVersion": FORMAT_VERSION})
        line = decision.model_dump(exclude_defaults=True)
        write_text(path, f"{before}\n{json.dumps(line)}\n", durable=True)
    return result


def counts(decisions: Sequence[Decision]) -> dict[str, int]:
    """Return how many there are of each kind."""
    return dict(Counter(decision.kind for decision in decisions))


def as_review(decisions: Sequence[Decision]) -> Review:
    """Sort standing decisions by what they steer, so that each step sees only its own."""
    edits: dict[str, list[Edit]] = defaultdict(list)
    scorers: dict[str, list[Edit]] = defaultdict(list)
    for decision in decisions:
        (scorers[decision.reviewer] if decision.kind == "stage" else edits[decision.kind]).extend(
            decision.edits
        )
    off, on = (
        edits[kind][-1].onset if edits[kind] else None for kind in ("lights_off", "lights_on")
    )
    return Review(
        tuple((name, tuple(own)) for name, own in scorers.items()),
        tuple(sorted({edit.label: edit.keep for edit in edits["channel"]}.items())),
        lights=(off, on),
        **{kind: tuple(edits[kind]) for kind in EVENTS},
    )
