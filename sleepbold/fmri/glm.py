"""Fitting the first-level model, and combining runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import ARModel, compute_fixed_effects

from sleepbold.fmri.images import stack_maps
from sleepbold.fmri.noise import autocorrelation
from sleepbold.fmri.series import Series
from sleepbold.threads import slices
from sleepbold.types import Array

_VOXELS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Estimate:
    """One contrast. The effect is per cent signal change for a sustained event."""

    effect: nib.Nifti1Image
    variance: nib.Nifti1Image
    dof: float


def fit_glm(
    series: Series, design: pd.DataFrame, contrasts: Mapping[str, Array], censored: Array
) -> dict[str, Estimate]:
    """Fit ``design`` with nilearn's AR(1) model. ``censored`` volumes stay out of the mean."""
    if not contrasts:
        return {}
    matrix = design.to_numpy()
    scale = 100 / (~censored @ series.data / np.sum(~censored))
    rho = np.round(autocorrelation(series.data, matrix, series.grid), 2)
    maps = np.empty((len(contrasts), 2, len(rho)))
    for value in np.unique(rho):
        model, voxels = ARModel(matrix, float(value)), np.flatnonzero(rho == value)
        for part in slices(len(voxels), _VOXELS_AT_ONCE):
            chosen = voxels[part]
            fit = model.fit(series.data[:, chosen] * scale[chosen] - 100)
            for out, weights in zip(maps, contrasts.values(), strict=True):
                contrast = fit.Tcontrast(weights)
                out[0, chosen], out[1, chosen] = contrast.effect, contrast.sd**2
    dof = float(design.shape[0] - design.shape[1])
    return {
        name: Estimate(series.grid.image(effect), series.grid.image(variance), dof)
        for name, (effect, variance) in zip(contrasts, maps, strict=True)
    }


def combine_runs(estimates: Sequence[Estimate]) -> dict[str, nib.Nifti1Image]:
    """Return ``effect``, ``variance`` and ``z`` of the runs weighted by their precision."""
    _, grid = stack_maps([estimate.variance for estimate in estimates])
    effect, variance, _, z = compute_fixed_effects(
        [estimate.effect for estimate in estimates],
        [estimate.variance for estimate in estimates],
        mask=grid.image(np.ones(grid.mask.sum())),
        precision_weighted=True,
        dofs=[estimate.dof for estimate in estimates],
    )
    maps = {"effect": effect, "variance": variance, "z": z}
    return {name: grid.image(image.get_fdata()[grid.mask]) for name, image in maps.items()}
