"""What the controls of many runs say about a study's comparisons."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from sleepbold.controls.model import REGIONS, smallest_response
from sleepbold.controls.recall import RECALL
from sleepbold.sleep.stages import STAGES

_NOTABLE = 0.05  # a difference in recall
_PER_ERROR = 2.85  # a run's smallest response over its standard error


def recall_differences(table: pd.DataFrame) -> pd.DataFrame:
    """Compare the recall of each pair of groups, of sessions and of stages.

    ``table`` is the group's ``desc-controls``, with a column ``group`` if there are any. The
    result has ``between first second recall_first recall_second p differs``.
    """
    overall = table[table["control"] == RECALL]
    staged = table.assign(stage=table["control"].str.removeprefix(f"{RECALL}_"))
    samples = {"group": overall, "session": overall, "stage": staged[staged["stage"].isin(STAGES)]}
    rows = [
        (between, *row)
        for between, own in samples.items()
        if between in own
        for row in _pairs(own.dropna(subset=["value", between]), between)
    ]
    columns = ["between", "first", "second", "recall_first", "recall_second", "p"]
    found = pd.DataFrame(rows, columns=columns)
    size = (found["recall_first"] - found["recall_second"]).abs()
    return found.assign(differs=(found["p"] < 0.05) & (size >= _NOTABLE))


def _pairs(rows: pd.DataFrame, between: str) -> Iterator[tuple[str, str, float, float, float]]:
    """Test each pair of levels with people as the unit: paired, unless they are groups."""
    rows = rows.assign(variance=((rows["high"] - rows["low"]) / 3.92) ** 2)
    people = rows.groupby([between, "participant_id"]).agg(
        value=("value", "mean"), variance=("variance", lambda own: own.mean() / len(own))
    )
    for first, second in combinations(people.index.unique(between), 2):
        one, other = people.loc[first], people.loc[second]
        parts = [one, other]
        if between != "group" and len(both := one.index.intersection(other.index)):
            one, other = one.loc[both], other.loc[both]
            parts = [other.assign(value=other["value"] - one["value"])]
            parts[0]["variance"] += one["variance"]
        means = one["value"].mean(), other["value"].mean()
        yield first, second, *means, _p_of(means[1] - means[0], parts)


def _p_of(difference: float, parts: list[pd.DataFrame]) -> float:
    """Welch's t. A single person has no spread, so their own uncertainty stands in for it."""
    variances, degrees = [], []
    for part in parts:
        several = len(part) > 1
        variances.append(part["value"].var() / len(part) if several else part["variance"].iloc[0])
        degrees.append(len(part) - 1 if several else 30)
    shares = np.maximum(variances, 1e-6)
    dof = shares.sum() ** 2 / np.sum(shares**2 / degrees)
    return float(2 * special.stdtr(dof, -abs(difference) / np.sqrt(shares.sum())))


def smallest_in_group(table: pd.DataFrame, spread: dict[str, float] | None = None) -> pd.DataFrame:
    """Return the mean response that a group could show: ``region value low high n``.

    ``table`` has the controls of one session and task. ``spread`` is, by region, the standard
    error of the group's mean as measured over people; what their noise alone gives is its floor.
    """
    rows = []
    for region in REGIONS:
        own = table[table["control"] == f"detectable_{region}"].dropna(subset=["value"])
        precision = ((own["value"] / _PER_ERROR) ** -2).groupby(own["participant_id"]).sum()
        if (count := len(precision)) > 1:
            error = max(precision.sum() ** -0.5, (spread or {}).get(region, 0.0))
            rows.append((region, *smallest_response(error, count - 1), count))
    return pd.DataFrame(rows, columns=["region", "value", "low", "high", "n"])
