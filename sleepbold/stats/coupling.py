"""Group tests of the coupling between slow oscillations and spindles. People are the unit."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.sleep.coupling import ALL
from sleepbold.stats import circular
from sleepbold.stats.designs import groups_design, mean_design, slope_design
from sleepbold.stats.regression import Regression
from sleepbold.types import Array

FEWEST_SPINDLES = 5
"""That a person needs for their share to count."""
FEWEST_COUPLED = 3
"""That a person needs for their phase and strength to count."""
COLUMNS = (
    "session", "task", "stage", "trial_type", "comparison", "measure", "n", "effect", "ci_low",
    "ci_high", "unit", "method", "statistic", "p", "p_corrected", "title", "note",
)  # fmt: skip
_FEWEST_IN_A_GROUP = 3
_HAS_DIRECTION = 0.05  # Rayleigh's p, below which a sample's mean direction can be compared
_MEASURES = {
    "share": ("Share coupled, above chance", "share"),
    "phase": ("Preferred phase", "degrees"),
    "ppc": ("Strength (pairwise phase consistency)", "ppc"),
}
_CLASSES = {ALL: "all spindles", FAST_SPINDLE: "fast spindles", SLOW_SPINDLE: "slow spindles"}
_CELL = ["task", "session", "stage", "trial_type"]


@dataclass(frozen=True)
class _Sample:
    """One cell of the people's tables, or the second of two minus the first."""

    cell: dict[str, Any]
    comparison: str
    words: str
    values: pd.DataFrame
    """By person, with a column for each cell."""


def people_scores(coupling: pd.DataFrame) -> pd.DataFrame:
    """Return what is tested of each row: ``share`` above chance, ``phase`` and ``ppc``.

    They are NaN where the person has too few spindles.
    """
    table = coupling.reindex(columns=["participant_id", *_CELL]).astype(object).fillna("")
    locked = coupling["n_coupled"] >= FEWEST_COUPLED
    above = coupling["share"] - coupling["share_chance"]
    return table.assign(
        share=above.where(coupling["n_spindles"] >= FEWEST_SPINDLES),
        phase=coupling["phase"].where(locked),
        ppc=coupling["ppc"].where(locked),
    )


def compare_coupling(
    coupling: pd.DataFrame,
    groups: pd.Series | None = None,
    covariates: pd.DataFrame | None = None,
    fewest: int = 3,
) -> pd.DataFrame:
    """Test coupling against chance, and between classes, stages, sessions and groups.

    Parameters
    ----------
    coupling
        The people's ``desc-coupling`` tables, stacked, with a column ``participant_id`` and
        optionally ``session`` and ``task``.
    groups, covariates
        By ``participant_id``. People who lack one are left out.
    fewest
        The people that a test needs.

    Returns
    -------
    pandas.DataFrame
        The output ``desc-couplingTests``. A test that is not sound has a ``note`` and no ``p``.
    """
    scores = people_scores(coupling)
    known = pd.DataFrame(index=scores["participant_id"].unique())
    known = known if covariates is None else known.join(covariates).dropna()
    if groups is not None:
        known = known[groups.reindex(known.index).notna()]
    scores = scores[scores["participant_id"].isin(known.index)]
    rows = []
    for measure, (title, unit) in _MEASURES.items():
        for sample in _samples(scores.dropna(subset=measure), measure):
            people = sample.values.index
            for suffix, words, design, parts in _designs(people, groups, known.loc[people]):
                comparison = "_".join(filter(None, (sample.comparison, suffix))) or "chance"
                row = sample.cell | {"comparison": comparison, "measure": measure, "unit": unit}
                row |= {"n": len(design), "title": f"{title}: {sample.words}{words}"}
                row |= _test(measure, sample.values, design, parts, comparison == "chance", fewest)
                rows.append(row)
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"p": float})
    families = table.groupby(["task", "session", "comparison", "measure"])["p"]
    table["p_corrected"] = families.transform(_holm)
    table[["session", "task"]] = table[["session", "task"]].replace("", None)
    return table.round(dict.fromkeys(("effect", "ci_low", "ci_high", "statistic"), 4))


def _samples(scores: pd.DataFrame, measure: str) -> Iterator[_Sample]:
    cells = {
        key: own.set_index("participant_id")[measure]
        for key, own in scores.groupby(_CELL, sort=False)
    }
    for key, values in cells.items():
        cell = dict(zip(_CELL, key, strict=True))
        yield _Sample(cell, "", _words(cell), values.to_frame())
    for one, other in combinations(cells, 2):
        differing = [index for index in range(len(_CELL)) if one[index] != other[index]]
        if len(differing) > 1 or (name := _CELL[index := differing[0]]) == "task":
            continue
        first, second = sorted((one, other), reverse=name == "trial_type")
        a, b = first[index], second[index]
        if {a, b} & {"" if name == "session" else ALL}:
            continue
        cell = dict(zip(_CELL, first, strict=True)) | {name: "" if name == "session" else ALL}
        comparison, words = {
            "session": (_versus("sessions", a, b), f"{_words(cell)}; session {b} minus {a}"),
            "stage": (f"{b}Vs{a}", f"{_words(cell)}; {b} minus {a}"),
            "trial_type": ("fastVsSlow", _words(cell).replace("all ", "fast minus slow ")),
        }[name]
        both = pd.concat([cells[first], cells[second]], axis=1, join="inner", keys=[0, 1])
        if len(both):
            yield _Sample(cell, comparison, words, both)


def _words(cell: dict[str, Any]) -> str:
    return _CLASSES[cell["trial_type"]] + ("" if cell["stage"] == ALL else f" in {cell['stage']}")


def _versus(kind: str, first: Any, second: Any) -> str:
    return f"{kind}-{second}Vs{str(first)[:1].upper()}{str(first)[1:]}"


def _designs(
    people: pd.Index, groups: pd.Series | None, covariates: pd.DataFrame
) -> Iterator[tuple[str, str, pd.DataFrame, list[pd.Index]]]:
    """Yield each design's name, words and matrix, and the sets of people that it compares."""
    yield "", "", mean_design(covariates), [people]
    if groups is not None:
        groups = groups.reindex(people)
        for first, second in combinations(sorted(groups.unique()), 2):
            yield (
                _versus("groups", first, second),
                f"; group {second} minus {first}",
                groups_design(groups, first, second, covariates),
                [people[groups == first], people[groups == second]],
            )
    for name in covariates:
        design = slope_design(name, covariates, groups)
        yield f"covariate-{name}", f"; slope on {name}", design, [people]


def _test(
    measure: str,
    values: pd.DataFrame,
    design: pd.DataFrame,
    parts: list[pd.Index],
    against_chance: bool,
    fewest: int,
) -> dict[str, Any]:
    if len(design) < (needed := max(fewest, design.shape[1] + 2)):
        return {"note": f"The test needs {needed} people."}
    if min(map(len, parts)) < _FEWEST_IN_A_GROUP:
        return {"note": f"Each group needs {_FEWEST_IN_A_GROUP} people."}
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return {"note": "The groups and covariates cannot be told apart."}
    if measure != "phase":
        score = values.iloc[:, -1] - (values.iloc[:, 0] if values.shape[1] == 2 else 0)
        # A negative consistency has no meaning, and its skew would make that tail too likely.
        return _t(score, design, greater=against_chance and measure == "ppc")
    if against_chance:
        return _clustering(values.iloc[:, 0])
    samples = [values.loc[part, column] for part in parts for column in values]
    if max(circular.rayleigh(sample)[1] for sample in samples) >= _HAS_DIRECTION:
        return {"note": "People share no preferred phase on some side, so it cannot be compared."}
    lines = [_on_a_line(values.loc[part]) for part in parts]
    turns = np.round((lines[-1].mean() - lines[0].mean()) / (2 * np.pi))
    lines[-1] -= 2 * np.pi * turns
    return _t(np.degrees(pd.concat(lines)), design) | {"method": "jackknife t"}


def _on_a_line(angles: pd.DataFrame) -> pd.Series:
    """Return each person's stand-in for the mean direction, or for the difference of two."""
    *first, second = (circular.pseudo_values(angles[column]) for column in angles)
    line = second - first[0] if first else second
    return pd.Series(line - line.mean() + circular.wrapped(line.mean()), angles.index)


def _clustering(angles: pd.Series) -> dict[str, Any]:
    z, p = circular.rayleigh(angles)
    row = {"effect": np.degrees(circular.mean_vector(angles)[0])}
    if p < _HAS_DIRECTION:
        line = np.degrees(_on_a_line(angles.to_frame()))
        row = _t(line, mean_design(pd.DataFrame(index=angles.index))) | row
    return row | {"method": "Rayleigh z", "statistic": z, "p": p, "note": None}


def _t(score: pd.Series, design: pd.DataFrame, greater: bool = False) -> dict[str, Any]:
    """Test the first column, presuming nobody's variance to equal another's."""
    values = score[design.index].to_numpy(dtype=float)[:, None]
    fit = Regression(design.to_numpy(dtype=float), np.ones_like(values))
    effect, sandwich = fit.coefficients(values)[0, 0], fit.sandwich()
    error = np.sqrt(np.sum(sandwich * fit.residuals(values) ** 2))
    if error < 1e-9:
        return {"effect": effect, "note": "Everyone has the same value."}
    null = stats.t(fit.degrees_of_freedom(sandwich)[0])
    t, reach = effect / error, null.isf(0.025) * error
    return {
        "effect": effect,
        "ci_low": effect - reach,
        "ci_high": effect + reach,
        "method": "one-sided t" if greater else "t",
        "statistic": t,
        "p": null.sf(t) if greater else 2 * null.sf(abs(t)),
    }


def _holm(p: pd.Series) -> Array:
    ordered = p.dropna().sort_values()
    raised = (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)
    return raised.reindex(p.index).to_numpy()
