"""Whether a seed's coupling changes with spindles: a psychophysiological interaction.

The interaction is formed at the neural level (Gitelman et al. 2003), with a term for each class
of spindle (McLaren et al. 2012).
"""

import numpy as np
import pandas as pd
from nilearn.glm.first_level import spm_hrf
from scipy import linalg

from sleepbold.events import covered, spans_of
from sleepbold.fmri.conditions import SPINDLE_CLASSES
from sleepbold.fmri.design import FEWEST_DEGREES, VolumeTiming, independent_columns
from sleepbold.sleep.stages import stage_at
from sleepbold.types import Array

_STEP = 0.5  # seconds between the neural signal's samples
_FINE = 10


def response_matrix(timing: VolumeTiming) -> tuple[Array, Array]:
    """Return the times of the neural signal, and the matrix that takes it to the volumes."""
    times = np.arange(_STEP / 2 - 10, timing.times[-1], _STEP)
    hrf = spm_hrf(_STEP, _FINE)
    lags = np.arange(len(hrf)) * _STEP / _FINE
    return times, np.interp(timing.times[:, None] - times, lags, hrf * _FINE, left=0, right=0)


def deconvolve(course: Array, response: Array, space: Array) -> Array:
    """Return the likeliest white neural signal behind ``course``, seen within the basis ``space``.

    The ratio of noise to signal is the one of the largest marginal likelihood.
    """
    seen = space.T @ response
    gains, vectors = linalg.eigh(seen @ seen.T)
    terms = vectors.T @ (space.T @ course)
    spread = gains.clip(0) + gains.mean() * np.logspace(-2, 2, 41)[:, None]
    cost = len(terms) * np.log(np.mean(terms**2 / spread, axis=1)) + np.log(spread).sum(axis=1)
    return seen.T @ (vectors @ (terms / spread[cost.argmin()]))


def ppi_design(
    course: Array,
    design: pd.DataFrame,
    spindles: pd.DataFrame,
    hypnogram: pd.DataFrame,
    timing: VolumeTiming,
) -> pd.DataFrame | None:
    """Add a seed and its interactions to the spindle model; None if too few volumes remain.

    The interactions are named ``ppi_`` and the class. Spindles come only in some stages, so each
    stage gets a coupling of its own: else one that differs by stage would pass for an interaction.
    """
    space = linalg.null_space(design.to_numpy().T)
    percent = space @ (space.T @ (100 * course / np.median(course)))
    times, response = response_matrix(timing)
    neural = deconvolve(percent, response, space)
    stages = stage_at(hypnogram, times.clip(0))
    columns = {"seed": percent}
    for stage in np.unique(stages):
        columns[f"seed_{stage}"] = response @ (neural * (stages == stage))
        columns[f"seed_in_{stage}"] = percent * (stage_at(hypnogram, timing.times - 5) == stage)
    fine = (times[:, None] + _STEP * (np.arange(_FINE) / _FINE - 0.45)).ravel()
    for kind in SPINDLE_CLASSES.values():
        active = covered(spans_of(spindles[spindles["trial_type"] == kind]), fine)
        columns[f"ppi_{kind}"] = response @ (neural * active.reshape(-1, _FINE).mean(axis=1))
    full = pd.concat([design, pd.DataFrame(columns)], axis=1)
    full = full.loc[:, independent_columns(full.to_numpy())]
    return full if len(full) - full.shape[1] >= FEWEST_DEGREES else None


def ppi_contrasts(full: pd.DataFrame, contrasts: dict[str, dict[str, float]]) -> dict[str, Array]:
    """Put the weights that the spindle contrasts give the classes on their interactions."""
    found = {}
    for name in ("spindles", *SPINDLE_CLASSES):
        row = {f"ppi_{kind}": weight for kind, weight in contrasts.get(name, {}).items()}
        if row and row.keys() <= set(full):
            found[name] = np.array([[row.get(column, 0.0) for column in full]])
    return found
