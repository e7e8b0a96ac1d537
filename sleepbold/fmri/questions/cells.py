"""From conditions that may overlap to regressors that do not.

Were all tones one regressor and the tones in N2 another, the second would show what N2 adds and
the first the tones outside N2. So each event is modelled once: those that belong to the same
conditions form a cell with a regressor of its own, and a condition is the mean of its cells.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.fmri.first_level.conditions import Term
from sleepbold.fmri.questions.catalogue import Catalogue, modulator_label
from sleepbold.fmri.questions.selection import Selection
from sleepbold.fmri.questions.settings import OF_THE_DATASET
from sleepbold.sleep.stages import stage_at

_COLUMNS = ["onset", "duration", "trial_type", "modulation"]
_INSTANT = 0.1  # seconds; with a height of ten, it weighs as 1 s does, as in SPM
_SAME_EVENT = 0.5  # seconds


@dataclass(frozen=True)
class Cells:
    """A run's events by regressor, and the sums of regressors that the labels stand for."""

    events: pd.DataFrame
    """``onset duration trial_type modulation``, where ``trial_type`` names the regressor."""
    terms: dict[str, Term]
    """By the label of a condition or modulator."""
    divided: dict[str, Term]
    """The built-in regressors that were divided into cells, by their name."""


def divide_events(
    built_in: pd.DataFrame,
    selections: Mapping[str, Selection],
    catalogue: Catalogue,
    hypnogram: pd.DataFrame,
    seen: Callable[[pd.DataFrame], pd.DataFrame],
) -> Cells:
    """Add the user's events to the ``built_in`` ones. ``seen`` keeps those that the BOLD shows."""
    built_in = built_in.reset_index(drop=True)
    parts: list[pd.DataFrame] = []
    hosted: list[pd.DataFrame] = []
    terms: dict[str, Term] = {}
    for source in dict.fromkeys(selection.source for selection in selections.values()):
        own = {label: found for label, found in selections.items() if found.source == source}
        events, members = _pooled(own, catalogue, hypnogram)
        events["seen"] = events.index.isin(seen(events).index)
        events["host"] = _hosts(events, source, built_in.drop(_hosts_in(hosted)))
        values = {
            (label, column): found.values[column].reindex(events.index).where(members[label])
            for label, found in own.items()
            for column in found.values
        }
        events["trial_type"] = _cell_names(events, members, values, own, catalogue, built_in)
        parts.append(events)
        hosted.append(events[events["host"] >= 0])
        terms |= {label: _mean_of(events[members[label] & events["seen"]]) for label in own}
        for column in dict.fromkeys(column for _, column in values):
            asking = {label: known for (label, name), known in values.items() if name == column}
            slopes, rows = _modulated(events, column, asking, catalogue)
            parts.append(rows)
            terms |= slopes
        for label in (label for label in own if catalogue.conditions[label].at):
            terms[label] = _at_fixed_values(label, events, values, catalogue)
    parts = [part for part in (built_in.drop(_hosts_in(hosted)), *parts) if len(part)]
    events = pd.concat([part[_COLUMNS] for part in parts or [built_in]])
    return Cells(events, terms, _divided(built_in, hosted, seen))


def _hosts_in(hosted: list[pd.DataFrame]) -> list[int]:
    return [host for events in hosted for host in events["host"]]


def _pooled(
    selections: Mapping[str, Selection], catalogue: Catalogue, hypnogram: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one table's events, each once, and which conditions each belongs to."""
    rows = pd.concat([found.events for found in selections.values()])
    rows = rows.sort_values("chosen", ascending=False, kind="stable")  # their duration counts
    events = rows[~rows.index.duplicated()].sort_values("onset", kind="stable")
    instant = events["duration"] == 0
    events = events.assign(
        duration=events["duration"].mask(instant, _INSTANT),
        modulation=np.where(instant, 1 / _INSTANT, 1.0),
    )
    events["seconds"] = events["duration"] * events["modulation"]
    if "stage" not in events:
        events["stage"] = stage_at(hypnogram, events["onset"].to_numpy())
    members = pd.DataFrame(index=events.index)
    for label, found in selections.items():
        stages = catalogue.conditions[label].stages
        members[label] = events.index.isin(found.values.index)
        members[label] &= events["stage"].isin(stages) if stages else True
    return events, members


def _hosts(events: pd.DataFrame, source: str, built_in: pd.DataFrame) -> list[int]:
    """Return the row of ``built_in`` that already models each event, or else -1."""
    kinds, wanted = built_in["trial_type"], events["trial_type"]
    if source in ("slow_waves", "slow_oscillations"):
        wanted = pd.Series("slowWaves", events.index)
    elif source in OF_THE_DATASET and "stimulus" in built_in:
        kinds = built_in["stimulus"].fillna("").astype(str).str[1:-1].str.lower()
        wanted = wanted.str.lower()
    elif source != "spindles":
        return [-1] * len(events)
    free = {kind: rows["onset"].copy() for kind, rows in built_in.groupby(kinds) if kind}
    hosts = []
    for onset, kind in zip(events["onset"], wanted, strict=True):
        apart = (free[kind] - onset).abs() if kind in free else pd.Series(dtype=float)
        hosts.append(int(apart.idxmin()) if apart.min() < _SAME_EVENT else -1)
        if hosts[-1] >= 0:
            free[kind][hosts[-1]] = np.inf
    return hosts


def _cell_names(
    events: pd.DataFrame,
    members: pd.DataFrame,
    values: Mapping[tuple[str, str], pd.Series],
    selections: Mapping[str, Selection],
    catalogue: Catalogue,
    built_in: pd.DataFrame,
) -> list[str]:
    """Name each event's cell after its conditions, such as ``spindle_fast+spindlesN2``."""
    names, cells = catalogue.names, []
    for row, host in events["host"].items():
        labels = [label for label in members if members.at[row, label]]
        parts = [names[label] for label in labels if label != "spindles"]
        # Events without a modulator's value may differ, as trials with no answer do.
        parts += [
            f"no_{names[modulator_label(label, column)]}"
            for (label, column), known in values.items()
            if label in labels and np.isnan(known[row]) and known.notna().any()
        ]
        if host >= 0:
            cells.append("+".join([built_in.at[host, "trial_type"], *parts]))
        elif labels:
            cells.append("event_" + "+".join(parts))
        else:
            kinds = (names[label] for label, own in selections.items() if row in own.events.index)
            cells.append("other_" + "+".join(kinds))
    return cells


def _mean_of(events: pd.DataFrame, seconds: float | None = None) -> Term:
    """Weight the events' cells by their time, as one regressor of them all would."""
    cells = events.groupby("trial_type", sort=False)["seconds"]
    weights = cells.sum() / (seconds or events["seconds"].sum())
    typical = float(events["seconds"].mean()) if len(events) else None
    return Term(weights.to_dict(), cells.size().to_dict(), typical)


def _modulated(
    events: pd.DataFrame, column: str, asking: Mapping[str, pd.Series], catalogue: Catalogue
) -> tuple[dict[str, Term], pd.DataFrame]:
    """Return the slopes on one column, for each condition ``asking``, and their regressors.

    The values are centred within each cell, so that no condition changes its meaning. They are
    not scaled: a run's own spread would give each run another unit.
    """
    labels = {label: modulator_label(label, column) for label in asking}
    known = pd.DataFrame(asking).dropna(how="all")
    rows = events.loc[known.index].assign(value=known.max(axis=1))
    weight = rows["seconds"] * rows["seen"]
    sums = pd.DataFrame({"sum": weight * rows["value"], "weight": weight})
    sums = sums.groupby(rows["trial_type"]).transform("sum")
    excess = (rows["value"] - sums["sum"] / sums["weight"]).fillna(0)
    excess = excess.mask(excess.abs() <= 1e-9 * rows["value"].abs(), 0.0)  # rounding, not spread
    names = [
        "slope_" + "+".join(catalogue.names[labels[label]] for label in known.columns[has])
        for has in known.notna().to_numpy()
    ]
    rows = rows.assign(trial_type=names, modulation=rows["modulation"] * excess)
    rows["seconds"] = (rows["seconds"] * excess) ** 2  # what each event tells of the slope
    terms = {}
    for label, name in labels.items():
        own = rows[known[label].notna() & rows["seen"]]
        terms[name] = replace(_mean_of(own[own["seconds"] > 0]), seconds=None)
        if len(own) and not terms[name].count:
            terms[name] = Term({}, {}, lack=f"{column} does not vary among the events of {label!r}")
    return terms, rows[rows["modulation"] != 0]


def _at_fixed_values(
    label: str,
    events: pd.DataFrame,
    values: Mapping[tuple[str, str], pd.Series],
    catalogue: Catalogue,
) -> Term:
    """Return the response at the values of ``at``: the mean one, moved along the slopes."""
    fixed = catalogue.conditions[label].at
    known = pd.DataFrame({c: values.get((label, c), np.nan) for c in fixed}, events.index).dropna()
    own = events.loc[known.index].query("seen")
    if own.empty:
        return Term({}, {}, lack=f"no event of {label!r} has a value of {' and '.join(fixed)}")
    moves = {}
    for column, wanted in fixed.items():
        there = known.loc[own.index, column]
        if not there.min() <= wanted <= there.max():
            warn(
                f"The run's {column} of {label!r} lies within {there.min():g}–{there.max():g}, so "
                f"the response at {wanted:g} is extrapolated."
            )
        if not np.isclose(mean := np.average(there, weights=own["seconds"]), wanted, atol=0):
            moves[modulator_label(label, column)] = float(wanted - mean)
    return replace(_mean_of(own), moves=moves)


def _divided(
    built_in: pd.DataFrame, hosted: list[pd.DataFrame], seen: Callable[[pd.DataFrame], pd.DataFrame]
) -> dict[str, Term]:
    """Return each built-in condition whose events went into cells as the mean of those."""
    rows = built_in.assign(kind=built_in["trial_type"], seconds=built_in["duration"])
    for events in hosted:
        for column in ("trial_type", "seconds"):
            rows.loc[events["host"], column] = events[column].to_numpy()
    changed = rows.loc[_hosts_in(hosted), "kind"].unique()
    rows = seen(rows)
    return {
        kind: _mean_of(own := rows[rows["kind"] == kind], own["duration"].sum()) for kind in changed
    }
