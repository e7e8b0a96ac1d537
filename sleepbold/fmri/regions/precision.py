"""How much more precise a region's mean is than its voxels.

Neighbouring voxels share most of their noise, and far ones some. So the variance of a mean is not
the voxels' divided by their number, and no map tells what it is. It is measured here on a run's
time courses, as a ratio to the square of `RegionMeans.largest_errors`.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from sleepbold.fmri.connectivity.staged_run import StagedRun
from sleepbold.fmri.first_level.glm import fit_glm
from sleepbold.fmri.images import Grid
from sleepbold.fmri.series import Series
from sleepbold.threads import slices
from sleepbold.types import Array

_VOXELS_FOR_THE_SPECTRUM = 500
_VOXELS_AT_ONCE = 10_000


def _weights(shares: sparse.csr_array) -> tuple[Array, Array]:
    """Return the voxels of any region, and their weights in each; zeros for one that is absent."""
    voxels = np.unique(shares.indices)
    weights = shares[:, voxels].toarray()
    return voxels, weights / weights.sum(axis=1, keepdims=True).clip(1e-30)


def contrast_variances(
    series: Series,
    shares: sparse.csr_array,
    design: pd.DataFrame,
    contrasts: Mapping[str, Array],
    censored: Array,
    stages: Array | None = None,
) -> dict[str, Array]:
    """Return each contrast's variance in each region, by fitting the regions' mean time courses."""
    voxels, weights = _weights(shares)
    present, courses = weights.any(axis=1), np.zeros((len(design), len(weights)))
    for part in slices(len(voxels), _VOXELS_AT_ONCE):
        own = series.data[:, voxels[part]].astype(float)
        courses += own / own[~censored].mean(axis=0) @ weights[:, part].T
    # Some voxels go along, so that the volumes are weighted as they were for the maps.
    some = series.data[:, :: max(1, series.data.shape[1] // _VOXELS_FOR_THE_SPECTRUM)]
    data = np.hstack([courses[:, present], some])
    unrelated = Grid(np.ones((data.shape[1], 1, 1), dtype=bool), np.diag([1e3, 1e3, 1e3, 1]))
    fitted = fit_glm(Series(data, unrelated, {}), design, contrasts, censored, stages)
    variances = {name: np.full(len(weights), np.nan) for name in fitted}
    for name, estimate in fitted.items():
        variances[name][present] = estimate.covariance[0, 0, : present.sum()]
    return variances


def stage_ratios(series: Series, shares: sparse.csr_array, run: StagedRun) -> dict[str, Array]:
    """Return by stage the mean correlation between each region's denoised voxels.

    Their chance correlations with a seed go together by as much, so this is the ratio of variances.
    """
    voxels, weights = _weights(shares)
    means = [np.zeros((own.sum(), len(weights))) for own in run.rows]
    for part in slices(len(voxels), _VOXELS_AT_ONCE):
        for mean, own in zip(means, run.centred(series.data[:, voxels[part]]), strict=True):
            mean += own / np.linalg.norm(own, axis=0).clip(1e-30) @ weights[:, part].T
    return {
        stage: np.where(weights.any(axis=1), np.sum(mean**2, axis=0), np.nan)
        for stage, mean in zip(run.stages, means, strict=True)
    }


def pooled_ratios(runs: pd.DataFrame) -> pd.Series:
    """Return by ``of`` and ``region`` the runs' mean ``ratio``, each counting by its ``weight``."""
    runs = runs.dropna().assign(weighted=lambda own: own["ratio"] * own["weight"])
    sums = runs.groupby(["of", "region"])[["weighted", "weight"]].sum()
    return sums["weighted"] / sums["weight"]
