"""``--bids-filter-file``: queries in pybids' terms, in a file that fMRIPrep may read too."""

import difflib
import enum
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from sleepbold.bidsapp.dataset import sidecars
from sleepbold.bidsapp.dataset.listing import Entry
from sleepbold.errors import UsageError
from sleepbold.files import read_json

KINDS = ("eeg", "ieeg", "bold", "sbref", "t1w", "fmap")
_OF_OTHER_APPS = ("t2w", "flair", "roi", "pet", "asl", "m0scan", "dwi", "meg", "nirs", "physio")
_OPTIONS = ("regex_search", "invalid_filters", "scope", "return_type", "absolute_paths")
_SHORT = {"sub": "subject", "ses": "session", "acq": "acquisition", "rec": "reconstruction"}
_SHORT |= {"dir": "direction", "ce": "ceagent"}
_INDICES = ("run", "echo", "chunk")
_QUERY = re.compile(r"<?Query\.(NONE|ANY|REQUIRED|OPTIONAL)(: \d>)?")  # as fMRIPrep saves them
_EXAMPLE = 'Write {"eeg": {"run": [1, 2]}, "bold": {"acquisition": null}}.'


class _Presence(enum.Enum):
    """What a filter may ask in place of a value."""

    NONE = (False,)
    ANY = REQUIRED = (True,)
    OPTIONAL = (False, True)


@dataclass(frozen=True)
class Filters:
    """For each kind of file, the values that each entity or key of its sidecar may have."""

    queries: dict[str, dict[str, list[Any]]] = field(default_factory=dict)
    passed: tuple[str, ...] = ()
    """A line on the parts of the file that are for other programs."""

    def admits(self, root: Path, entry: Entry, kind: str) -> bool:
        """Tell whether a file passes the query for ``kind``."""
        if not (query := self.queries.get(kind)):
            return True
        from bids.layout import parse_file_entities

        # pybids reads entities from a whole path, so it gets only the part within the dataset.
        facts = parse_file_entities(f"/{entry.relative}", list(_entities().values()))
        if query.keys() - _entities().keys():
            facts = sidecars.metadata(root, entry.path, entry.suffix) | facts
        return all(
            any(_matches(key, facts.get(key), value) for value in values)
            for key, values in query.items()
        )


def read_filters(path: Path | None) -> Filters:
    """Read a filter file. ``null`` asks that an entity be absent, and ``"*"`` that it be there."""
    if path is None:
        return Filters()
    queries, others = {}, []
    for name, query in read_json(path).items():
        kind = name.strip().lower()
        close = difflib.get_close_matches(kind, KINDS, 1, 0.65)
        if kind in KINDS and isinstance(query, dict):
            if kind in queries:
                raise UsageError(f"{path} has two filters for {kind!r}. Make them one.")
            queries[kind] = _query(query, f"{path}, under {name!r}")
        elif kind in _OF_OTHER_APPS or (isinstance(query, dict) and not close):
            others.append(name)
        else:
            hint = f"Did you mean {close[0]!r}?" if close and kind not in KINDS else _EXAMPLE
            raise UsageError(f"{path}: {name!r} is no filter. {hint}")
    line = f"{', '.join(others)} in {path.name}: sleepbold filters only {', '.join(KINDS)}."
    return Filters(queries, (line,) if others else ())


@cache
def _entities() -> dict[str, Any]:
    from bids.layout import Config

    return {**Config.load("bids").entities, **Config.load("derivatives").entities}


def _query(given: dict[str, Any], place: str) -> dict[str, list[Any]]:
    query = {}
    for name, values in given.items():
        if name in _OPTIONS or values == []:
            continue
        key = _SHORT.get(name.lower(), name.lower())
        if key not in _entities():
            close = difflib.get_close_matches(key, list(_entities()), 1, 0.7)
            if not (key := name)[:1].isupper():  # as a sidecar's keys are
                hint = f"Did you mean {close[0]!r}?" if close else _EXAMPLE
                raise UsageError(f"{place}: {name!r} is no entity. {hint}")
        try:
            listed = values if isinstance(values, list) else [values]
            query[key] = [_wanted(key, value, bool(given.get("regex_search"))) for value in listed]
        except (ValueError, OverflowError, re.error) as error:
            raise UsageError(f"{place}: {name!r} cannot be {values!r}. {_EXAMPLE}") from error
    return query


def _wanted(key: str, value: Any, as_pattern: bool) -> Any:
    if value is None or value == "*":
        return _Presence.NONE if value is None else _Presence.ANY
    if isinstance(value, str) and (special := _QUERY.fullmatch(value)):
        return _Presence[special[1]]
    if isinstance(value, dict | list) or (isinstance(value, bool) and key in _entities()):
        raise ValueError(value)
    if as_pattern:
        return re.compile(str(value), re.IGNORECASE)
    if key not in _entities():
        return value
    label = unicodedata.normalize("NFKC", str(value)).strip()
    if key == "extension":
        return "." + label.lstrip(".")
    return int(label.removesuffix(".0")) if key in _INDICES else label


def _matches(key: str, found: Any, wanted: Any) -> bool:
    if isinstance(wanted, _Presence):
        return (found is not None) in wanted.value
    if found is None:
        return False
    if isinstance(wanted, re.Pattern):
        return bool(wanted.search(str(found)))
    return bool((int(found) if key in _INDICES else found) == wanted)
