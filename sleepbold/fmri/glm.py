"""Fitting the first-level model, and combining runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import compute_contrast, compute_fixed_effects
from nilearn.glm.first_level import run_glm

from sleepbold.fmri.images import stack_maps
from sleepbold.fmri.series import Series
from sleepbold.types import Array

_VOXELS_AT_ONCE = 40_000


@dataclass(frozen=True)
class Estimate:
    """One contrast. The effect is per cent signal change for a sustained event."""

    effect: nib.Nifti1Image
    variance: nib.Nifti1Image
    dof: float


def fit_glm(
    series: Series, design: pd.DataFrame, contrasts: Mapping[str, Array], censored: Array
) -> dict[str, Estimate]:
    """Fit ``design`` with AR(1) noise; ``censored`` volumes stay out of the mean that scales it."""
    if not contrasts:
        return {}
    maps = np.empty((len(contrasts), 2, series.data.shape[1]))
    for first in range(0, series.data.shape[1], _VOXELS_AT_ONCE):
        part = slice(first, first + _VOXELS_AT_ONCE)
        data = series.data[:, part].astype(float)
        data = 100 * (data / data[~censored].mean(axis=0) - 1)
        labels, results = run_glm(data, design.to_numpy(), noise_model="ar1")
        for out, weights in zip(maps, contrasts.values(), strict=True):
            contrast = compute_contrast(labels, results, weights, stat_type="t")
            out[:, part] = contrast.effect_size(), contrast.effect_variance()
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
