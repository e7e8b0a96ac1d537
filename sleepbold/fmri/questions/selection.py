"""Finding a condition's events in tables."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError, UsageError, pass_over, warn
from sleepbold.fmri.questions.expressions import nearest
from sleepbold.fmri.questions.labels import plain
from sleepbold.fmri.questions.settings import ANY, OF_THE_DATASET, Condition
from sleepbold.tables import MISSING, Table
from sleepbold.types import Array

_SHOWN = 8  # labels or columns in a message
_SAME_TIME = 0.5  # seconds by which two tables of the same events may differ


@dataclass(frozen=True)
class EventTable:
    """A table of events as text, and its place on the run's clock."""

    table: Table
    source: str
    """As `source_of` names it; ``dataset`` if it is the EEG's and the BOLD's alike."""
    to_run: Callable[[Array], Array] = np.asarray
    """From the table's seconds to those since the start of the first volume."""
    rate: float = 1.0
    """How many of its units of time make a second."""

    @classmethod
    def of(cls, events: pd.DataFrame, source: str) -> "EventTable":
        """Take a table in memory, on the run's clock."""
        cells = events.astype(object).where(events.notna(), "n/a").map(str).astype(object)
        cells = cells.rename(columns=lambda name: str(name).lower())
        return cls(Table(Path(f"the table of {source}"), cells.reset_index(drop=True)), source)

    def onsets(self, rows: Array) -> Array:
        """Return the onsets of some rows on the run's clock; NaN where there is none."""
        return self.to_run(self.table.rows(rows).numbers("onset") / self.rate)

    def column(self, name: str) -> str | None:
        """Return the column that ``name`` means, whatever its case, spaces and unit of seconds."""
        columns = {_column_key(own): own for own in self.table.cells.columns}
        return self.table.find(name.lower()) or columns.get(_column_key(name))


@dataclass(frozen=True)
class Selection:
    """One condition's rows of one table, with the rows of its kind that it leaves to others."""

    source: str
    events: pd.DataFrame
    """By row: ``onset duration trial_type chosen``, and ``stage`` if the run's detector gave it."""
    values: pd.DataFrame
    """By chosen row, the modulators that the table has."""


def source_of(condition: Condition) -> str:
    """Return the name of the table that a condition draws on; ``dataset`` is either of two."""
    if condition.folder:
        return f"{condition.folder} ({condition.origin})"
    return "slow_waves" if condition.source == "k_complexes" else condition.source


def tables_for(condition: Condition, tables: Sequence[EventTable]) -> list[EventTable]:
    """Return those of a run's tables that a condition may draw on."""
    wanted = source_of(condition)
    if wanted not in OF_THE_DATASET:
        return [table for table in tables if table.source == wanted]
    sources = OF_THE_DATASET if wanted == "dataset" else (wanted, "dataset")
    return [table for table in tables if table.source in sources]


def select_events(
    conditions: Mapping[str, Condition], tables: Sequence[EventTable], compare: bool = True
) -> dict[str, Selection]:
    """Return the events of each condition that the run has, and note why it lacks the others.

    Where the EEG's table and the BOLD's both list a condition, one is taken; with ``compare``,
    their times are held against each other.
    """

    def served(table: EventTable) -> int:
        """Conditions that share events should take them from one table."""
        own = ((name, c) for name, c in conditions.items() if tables_for(c, [table]))
        return sum(_fitness(name, condition, table) for name, condition in own)

    tables, found = sorted(tables, key=served, reverse=True), {}
    for label, condition in conditions.items():
        offered = tables_for(condition, tables)
        offered.sort(key=lambda table: _fitness(label, condition, table), reverse=True)
        if not offered or not _fitness(label, condition, offered[0]):
            if condition.from_a_table:  # of the run's own events, the count says it all
                warn(f"The run has no events of {label!r}: {why_absent(label, condition, offered)}")
            # Its kind may be there, and is then modelled apart as in the other runs.
            if akin := [table for table in offered if _rows(label, condition, table)[0].any()]:
                found[label] = _selected(label, condition, akin[0])
            continue
        found[label] = _selected(label, condition, offered[0])
        _warn_of_other_case(label, conditions, offered[0])
        for other in (table for table in offered[1:] if _fitness(label, condition, table)):
            pass_over(f"the events of {label!r} in {other.table.path.name}", _taken(offered[0]))
            if compare:
                _compare(label, condition, offered[0], other)
    _require_one_duration(found)
    return found


def lacks(label: str, condition: Condition, tables: Sequence[EventTable]) -> str | None:
    """Return what none of ``tables`` gives the condition: its events, or a modulator."""
    having = [table for table in tables if _fitness(label, condition, table)]
    if not having:
        return why_absent(label, condition, tables)
    for name in condition.modulators:
        if not any(table.column(name) for table in having):
            return _no_column(name, having)
    return None


def why_absent(label: str, condition: Condition, tables: Sequence[EventTable]) -> str:
    """Say why ``tables`` hold no event of a condition, and what they hold instead."""
    if not tables:
        return "there is no table of them."
    for name, wanted in _tests(label, condition, tables[0]):
        cells = [t.table.cells[column] for t in tables if (column := t.column(name))]
        if not cells:
            return _no_column(name, tables)
        if not any(_equal(own, wanted).any() for own in cells):
            there = list(dict.fromkeys(map(plain, pd.concat(cells))))
            return f"no {name} is {' or '.join(map(repr, wanted))}. {_instead(wanted[0], there)}"
    return "no row has all the values that it asks for."


def _no_column(name: str, tables: Sequence[EventTable]) -> str:
    columns = list(dict.fromkeys(name for table in tables for name in table.table.cells))
    return f"there is no column {name!r}. {_instead(name, columns)}"


def _instead(wanted: str, there: Sequence[str]) -> str:
    if close := nearest(wanted, there):
        return f"Did you mean {close!r}?"
    shown = ", ".join(map(repr, there[:_SHOWN])) + ", …" * (len(there) > _SHOWN)
    return f"There are {shown}." if there else "There are no rows."


def _taken(table: EventTable) -> str:
    return f"they are taken from the {table.source.upper()}'s table"


def _column_key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", re.sub(r"[\s_]*[(\[](s|sec|seconds)[)\]]$", "", name.lower()))


def _tests(
    label: str, condition: Condition, table: EventTable
) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each column that chooses the condition's rows, with the values that it may have."""
    unlabelled = condition.folder and not table.column("trial_type")
    by_label = condition.from_a_table and not condition.where and not unlabelled
    if (kinds := condition.trial_type or (label,) * by_label) and ANY not in kinds:
        yield "trial_type", kinds
    if condition.source == "k_complexes":
        yield "k_complex", ("1",)
    yield from condition.where.items()


def _equal(cells: pd.Series, wanted: Sequence[str]) -> Array:
    """Mark the cells that hold one of these words or numbers; 1 is 1.0, but a is not A."""

    def value(text: str) -> str | float:
        if re.fullmatch(r"-?[0-9]+([.,][0-9]{1,2}|\.[0-9]+)?", text):
            return float(text.replace(",", "."))
        return text.lower() if text.lower() in ("true", "false") else text

    values = set(map(value, wanted))
    return cells.isin([cell for cell in cells.unique() if value(plain(cell)) in values]).to_numpy()


def _rows(label: str, condition: Condition, table: EventTable) -> tuple[Array, Array]:
    """Mark the rows of the condition's kind, and those among them that it chooses."""
    cells = table.table.cells
    chosen = kind = np.ones(len(cells), dtype=bool)
    tests = list(_tests(label, condition, table))
    for name, wanted in tests:
        column = table.column(name)
        chosen = chosen & (_equal(cells[column], wanted) if column else False)
        if name == "trial_type" and condition.from_a_table:
            kind = chosen
    named = any(name == "trial_type" for name, _ in tests) or ANY in condition.trial_type
    return kind if named or not condition.from_a_table else chosen, chosen


def _fitness(label: str, condition: Condition, table: EventTable) -> int:
    """Return 0 if a table has no event of the condition, and more the more modulators it has."""
    if not _rows(label, condition, table)[1].any():
        return 0
    return 1 + sum(bool(table.column(name)) for name in condition.modulators)


def _selected(label: str, condition: Condition, source: EventTable) -> Selection:
    kind, chosen = _rows(label, condition, source)
    table = source.table.rows(kind)
    events = pd.DataFrame({"onset": source.onsets(kind)}, table.cells.index)
    for line in events.index[events["onset"].isna()]:
        raise table.error(line, f"this event of {label!r} has no onset. Give it in seconds.")
    events["duration"] = condition.duration or 0.0
    if condition.duration is None and table.find("duration"):
        events["duration"] = np.nan_to_num(table.numbers("duration")) / source.rate
    for line in events.index[events["duration"] < 0]:
        raise table.error(line, f"this event of {label!r} has a negative duration. Mend it.")
    events = events.assign(trial_type=table.cells.get("trial_type", ""), chosen=chosen[kind])
    if not condition.from_a_table and table.find("stage"):
        events["stage"] = table.cells["stage"]
    own, values = source.table.rows(chosen), pd.DataFrame(index=events.index[events["chosen"]])
    for name in condition.modulators:
        if column := source.column(name):
            values[name] = _modulator(label, own, column)
        else:
            warn(f"The run's events of {label!r} have no modulator: {_no_column(name, [source])}")
    return Selection(source.source, events, values)


def _modulator(label: str, table: Table, column: str) -> Array:
    present = (cell for cell in table.cells[column].unique() if cell.lower() not in MISSING)
    if texts := [cell for cell in present if not re.search(r"\d", cell)]:
        raise BadDataError(
            f"{table.path}: the column {column!r} holds text, such as {texts[0]!r}, so it cannot "
            f"modulate {label!r}. Write n/a for a missing number. To compare kinds of event, make "
            f'a condition of each, with where = {{ {column} = "{texts[0]}" }}.'
        )
    return table.numbers(column)


def _compare(label: str, condition: Condition, taken: EventTable, other: EventTable) -> None:
    def onsets(source: EventTable) -> Array:
        times = source.onsets(_rows(label, condition, source)[1])
        return np.sort(times[np.isfinite(times)])

    # The EEG's table may reach over other scans too, so the shorter list is sought in the longer.
    fewer, more = sorted([onsets(taken), onsets(other)], key=len)
    apart = np.array([np.abs(more - onset).min() for onset in fewer])
    if np.any(apart > _SAME_TIME):
        warn(
            f"The EEG's table and the BOLD's disagree on when {np.sum(apart > _SAME_TIME)} of "
            f"{len(fewer)} events of {label!r} came, and {_taken(taken)}. Check both, and choose "
            'with source = "eeg" or "bold".'
        )


def _warn_of_other_case(label: str, conditions: Mapping[str, Condition], table: EventTable) -> None:
    """Note rows such as ``Tone`` among ``tone``, unless they are another condition's."""
    asked = {v for own in conditions.items() for _, values in _tests(*own, table) for v in values}
    for name, wanted in _tests(label, conditions[label], table):
        cells = table.table.cells[table.column(name)]
        folded = {value.casefold() for value in wanted}
        others = set(map(plain, cells[~_equal(cells, wanted)].unique())) - asked
        if alike := sorted(text for text in others if text.casefold() in folded):
            warn(
                f"{table.table.path.name} has rows with the {name} {alike[0]!r}, which {label!r} "
                "does not take, for their letter case. If it should, list both spellings."
            )


def _require_one_duration(found: Mapping[str, Selection]) -> None:
    for (one, first), (other, second) in combinations(found.items(), 2):
        if first.source == second.source:
            shared = first.values.index.intersection(second.values.index)
            if not first.events["duration"][shared].equals(second.events["duration"][shared]):
                raise UsageError(
                    f"glm.events: {one!r} and {other!r} share events, and give them different "
                    "durations. Set the same duration in both."
                )
