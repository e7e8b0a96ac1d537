"""Keeping apart results that share a name and differ in meaning."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.group.comparisons import MapKind
from sleepbold.bidsapp.outputs.names import Unit, sidecar_of
from sleepbold.files import read_json

Sessions = dict[str | None, dict[MapKind, dict[str, Path]]]
"""Maps by session, kind and person."""
Exclusion = tuple[str, str, str]


def described(path: Path) -> dict[str, Any]:
    """Return a result's sidecar, if it has one."""
    return read_json(sidecar) if (sidecar := sidecar_of(path)).exists() else {}


def drop_other_contrasts(sessions: Sessions) -> Iterator[Exclusion]:
    """Remove the maps of a contrast that most people's settings defined otherwise."""

    def why(name: str, own: Any, usual: list[Any]) -> str:
        others = " or ".join(f"“{text}”" for text in usual)
        return f"Here the contrast {name} was “{own}”, and for others {others}."

    return _drop_unusual(sessions, "contrast", "Definition", why)


def drop_other_atlases(sessions: Sessions) -> Iterator[Exclusion]:
    """Remove the matrices whose atlas differs from most people's of that name."""

    def why(name: str, own: Any, usual: list[Any]) -> str:
        return f"Here the atlas {name} had other regions than for others."

    return _drop_unusual(sessions, "atlas", "RegionVolumes", why)


def _drop_unusual(
    sessions: Sessions, kind: str, field: str, why: Callable[[str, Any, list[Any]], str]
) -> Iterator[Exclusion]:
    """Keep for each name the commonest value of a sidecar's ``field``; on a tie, none."""
    keys = [(session, key) for session, own in sessions.items() for key in own if key[0] == kind]
    for name in sorted({key[1] for _, key in keys}):
        meanings = {
            (session, person): (json.dumps(facts[field], sort_keys=True), path)
            for session, key in keys
            if key[1] == name
            for person, path in sessions[session][key].items()
            if field in (facts := described(path))
        }
        counts = Counter(text for text, _ in meanings.values()).most_common()
        if len(counts) < 2:
            continue
        kept = counts[0][0] if counts[0][1] > counts[1][1] else None
        for (session, person), (text, path) in meanings.items():
            if text == kept:
                continue
            for key in [key for key in sessions[session] if key[:2] == (kind, name)]:
                sessions[session][key].pop(person, None)
            usual = [json.loads(other) for other, _ in counts if other != text]
            unit = Unit(person, *map(entities(path).get, ("session", "task")))
            reason = why(name, json.loads(text), usual)
            yield unit.name, f"the {kind} {name}", f"{reason} Run the participant level again."
