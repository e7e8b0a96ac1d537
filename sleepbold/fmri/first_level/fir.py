"""The time course of the response to events, with no shape assumed."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sleepbold.fmri.first_level.design import FEWEST_DEGREES, VolumeTiming, independent_columns
from sleepbold.fmri.first_level.spectrum import SpectralModel
from sleepbold.types import Array

_STEP = 2.0  # seconds, whatever the TR, so that runs and people can be pooled
LAGS = np.arange(-4, 21, _STEP)
COLUMNS = ("region", "lag", "effect", "standard_error")


def lag_counts(onsets: Array, timing: VolumeTiming) -> Array:
    """Return how many events precede each volume (rows) by each of `LAGS`."""
    lag = timing.times[:, None, None] - onsets[:, None] - LAGS
    return ((lag >= -_STEP / 2) & (lag < _STEP / 2)).sum(axis=1)


def fit_responses(
    courses: Mapping[str, Array],
    onsets: Array,
    nuisance: pd.DataFrame,
    timing: VolumeTiming,
    stages: Array | None = None,
) -> pd.DataFrame:
    """Return each region's per cent signal change at `LAGS` seconds from an event's onset."""
    design = np.hstack([nuisance.to_numpy(), lag_counts(onsets, timing)])
    rows = []
    if len(design) - design.shape[1] >= FEWEST_DEGREES and independent_columns(design).all():
        for region, course in courses.items():
            percent = 100 * (course / np.median(course) - 1)
            model = SpectralModel(design, percent[:, None], stages)
            parameters, squares = model.fit(percent[:, None])
            lags = np.eye(design.shape[1])[-len(LAGS) :]
            error = np.sqrt(np.diag((model.loadings(lags) @ model.band_power(squares))[..., 0]))
            rows += [
                (region, *row) for row in zip(LAGS, lags @ parameters[:, 0], error, strict=True)
            ]
    return pd.DataFrame(rows, columns=COLUMNS)


def pool_responses(runs: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Weight the runs' `fit_responses` by their precision."""
    table = pd.concat(runs)
    weight = table.pop("standard_error") ** -2
    table = table.assign(effect=table["effect"] * weight, weight=weight)
    table = table.groupby(["region", "lag"], sort=False, as_index=False).sum()
    weight = table.pop("weight")
    return table.assign(effect=table["effect"] / weight, standard_error=weight**-0.5).round(4)
