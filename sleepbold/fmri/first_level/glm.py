"""Fitting the first-level model, and combining runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold.fmri.first_level.distributions import z_of_f, z_of_t
from sleepbold.fmri.first_level.noise import local_means
from sleepbold.fmri.first_level.spectrum import SpectralModel
from sleepbold.fmri.images import Grid, stack_maps
from sleepbold.fmri.series import Series
from sleepbold.threads import slices
from sleepbold.types import Array

_VOXELS_AT_ONCE = 4000
_VOXELS_FOR_THE_SPECTRUM = 1000


@dataclass(frozen=True)
class Estimate:
    """One contrast of one run. Effects are per cent signal change for a sustained event."""

    effects: Array
    """Shape (rows of the contrast, voxels)."""
    covariance: Array
    """Shape (rows, rows, voxels)."""
    dof: float
    grid: Grid

    def save(self, path: Path) -> None:
        """Write an ``.npz`` file."""
        np.savez(
            path, effects=self.effects, covariance=self.covariance, dof=self.dof, **vars(self.grid)
        )

    @classmethod
    def load(cls, path: Path) -> "Estimate":
        """Read what `save` wrote."""
        with np.load(path) as saved:
            grid = Grid(saved["mask"], saved["affine"])
            return cls(saved["effects"], saved["covariance"], float(saved["dof"]), grid)


def fit_glm(
    series: Series,
    design: pd.DataFrame,
    contrasts: Mapping[str, Array],
    censored: Array,
    stages: Array | None = None,
) -> dict[str, Estimate]:
    """Fit ``design`` as a `SpectralModel`, whose noise differs between the volumes' ``stages``.

    ``censored`` volumes stay out of the mean.
    """
    if not contrasts:
        return {}
    voxels = series.data.shape[1]
    scale = 100 / (np.float32(~censored) @ series.data / np.sum(~censored))

    def percent(part: slice) -> Array:
        return series.data[:, part] * scale[part].astype(float) - 100

    sample = percent(slice(None, None, max(1, voxels // _VOXELS_FOR_THE_SPECTRUM)))
    model = SpectralModel(design.to_numpy(dtype=float), sample, stages)
    effects = {name: np.empty((len(rows), voxels), "f4") for name, rows in contrasts.items()}
    power = np.empty((model.bands.shape[1], voxels))
    level, chance = np.empty((2, voxels))
    signs = np.resize([1.0, -1.0], len(design))
    for part in slices(voxels, _VOXELS_AT_ONCE):
        parameters, squares = model.fit(percent(part))
        for name, rows in contrasts.items():
            effects[name][:, part] = rows @ parameters
        power[:, part] = model.band_power(squares)
        level[part] = np.maximum(squares.sum(axis=0) / model.free.sum(), 1e-20)
        chance[part] = signs @ squares / level[part] - signs @ model.free
    # Neighbours share the shape of their spectrum, not its level. How much of the shape's error
    # survives their averaging is seen in a difference between frequencies that is all error.
    *shapes, pooled_chance = local_means(np.vstack([power / level, chance]), series.grid)
    surviving = min(1.0, np.mean(pooled_chance**2) / max(np.mean(chance**2), 1e-30))
    power = np.array(shapes) * level
    return {
        name: Estimate(
            effects[name],
            (model.loadings(rows) @ power).astype("f4"),
            round(1 / (surviving / model.dof(rows[0]) + (1 - surviving) / model.free.sum()), 1),
            series.grid,
        )
        for name, rows in contrasts.items()
    }


def combine_runs(estimates: Sequence[Estimate]) -> dict[str, nib.Nifti1Image]:
    """Weight the runs by their precision.

    Returns ``effect``, ``variance``, ``t`` and ``z`` of the canonical term. From the runs that
    have three bases, also ``derivative``, ``dispersion``, their joint ``F`` and its z, ``Fz``.
    """
    # One call, so that all runs come onto one grid; the offset keeps a true zero in the mask.
    layers = [
        np.vstack([e.effects, e.covariance.reshape(-1, e.effects.shape[1])]) for e in estimates
    ]
    stacked, grid = stack_maps(
        [
            e.grid.image(row + 1e-30)
            for e, rows in zip(estimates, layers, strict=True)
            for row in rows
        ]
    )
    runs = np.split(stacked.astype(float), np.cumsum([len(rows) for rows in layers])[:-1])
    weights = [1 / run[len(e.effects)] for e, run in zip(estimates, runs, strict=True)]
    variance = 1 / np.sum(weights, axis=0)
    effect = variance * sum(weight * run[0] for weight, run in zip(weights, runs, strict=True))
    # Weights that are estimates make the mean less precise than they say (Meier 1953).
    shares = [(weight * variance, e.dof) for weight, e in zip(weights, estimates, strict=True)]
    widening = 1 + 4 * sum(share * (1 - share) / dof for share, dof in shares)
    variance *= widening
    t = effect / np.sqrt(variance)
    maps = {"effect": effect, "variance": variance, "t": t}
    maps["z"] = z_of_t(t, sum(estimate.dof for estimate in estimates))
    if full := [
        (e.dof, run) for e, run in zip(estimates, runs, strict=True) if len(e.effects) == 3
    ]:
        precisions = [np.linalg.inv(run[3:].T.reshape(-1, 3, 3)) for _, run in full]
        score = sum(p @ run[:3].T[..., None] for p, (_, run) in zip(precisions, full, strict=True))
        joint = np.linalg.solve(np.sum(precisions, axis=0), score)
        f = np.sum(joint * score, axis=(1, 2)) / 3 / widening
        maps |= {"derivative": joint[:, 1, 0], "dispersion": joint[:, 2, 0], "F": f}
        maps["Fz"] = z_of_f(f, 3, sum(dof for dof, _ in full))
    return {name: grid.image(values) for name, values in maps.items()}
