"""Whether a seed's coupling changes with spindles: a psychophysiological interaction.

The interaction is formed at the neural level (Gitelman et al. 2003), with a term for each class
of spindle (McLaren et al. 2012).
"""

import numpy as np
import pandas as pd
from nilearn.glm.first_level import spm_hrf
from scipy import linalg

from sleepbold.errors import warn
from sleepbold.events import FAST_SPINDLE, covered, spans_of
from sleepbold.fmri.first_level.conditions import SPINDLE_CLASSES
from sleepbold.fmri.first_level.design import (
    BASES,
    FEWEST_DEGREES,
    VolumeTiming,
    event_responses,
    in_time,
    independent_columns,
)
from sleepbold.sleep.stages import stage_at
from sleepbold.types import Array

_STEP = 0.5  # seconds between the neural signal's samples
_FINE = 10
_BRIEF = 0.2  # seconds of a response that ignores the spindle's duration
_EVENTS_PER_TERM = 3
_LONG_UNSEEN = 30.0  # seconds; less cannot give a coupling of its own
# What is left of an interaction, in volumes of the seed's variance. In simulated runs at a TR of
# 2 s, each spindle of a class after the first gives up to 0.08.
_LEAST_TOLD, _LITTLE_TOLD = 0.005, 0.1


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


def shared_responses(
    spindles: pd.DataFrame, others: pd.DataFrame | None, timing: VolumeTiming
) -> pd.DataFrame:
    """Return the responses that differ between spindles by their amplitude, duration or coupling.

    Terms are added in order of their weight, while each has `_EVENTS_PER_TERM` spindles: more
    would fit every spindle on its own, and leave nothing of the interaction.
    """
    spindles = in_time(spindles, timing)
    size = np.zeros(len(spindles))
    if "amplitude" in spindles and spindles["amplitude"].mean() > 0:
        size = (spindles["amplitude"] / spindles["amplitude"].mean() - 1).fillna(0).to_numpy()
    brief = spindles.assign(duration=_BRIEF)
    fast = (spindles["trial_type"] == FAST_SPINDLE).to_numpy()
    coupled = (spindles["coupled"] == 1).to_numpy() if "coupled" in spindles else 0.0
    terms: list[tuple[str, pd.DataFrame, Array | float, tuple[str, ...]]] = [
        ("amplitude", spindles, size, BASES[:1]),
        ("onset", brief, 1.0, BASES[:1]),
        ("onset_amplitude", brief, size, BASES[:1]),
        ("amplitude", spindles, size, BASES[1:]),
        ("amplitude_squared", spindles, size**2, BASES[:1]),
        ("coupled", spindles, coupled, BASES[:1]),
        ("fast_amplitude", spindles, size * fast, BASES[:1]),
        ("fast_onset", brief, fast, BASES[:1]),
        ("fast_amplitude_squared", spindles, size**2 * fast, BASES[:1]),
        ("onset", brief, 1.0, BASES[1:]),
        ("onset_amplitude", brief, size, BASES[1:]),
    ]
    columns: dict[str, Array] = {}
    for name, events, sizes, bases in terms:
        if len(columns) + len(bases) > len(spindles) / _EVENTS_PER_TERM:
            break
        if np.any(sizes):
            own = event_responses(events.assign(trial_type=name, modulation=sizes), timing)
            columns |= {name + basis: own[name + basis] for basis in bases}
    if others is not None:
        columns |= event_responses(others, timing)
    return pd.DataFrame(columns, range(timing.count)).add_prefix("shared_")


def _sparing(design: pd.DataFrame, spindles: pd.DataFrame) -> pd.DataFrame:
    """Where a class is rare, let both share the response's derivatives; if all are, drop those."""
    fewest = len(BASES) * _EVENTS_PER_TERM
    if spindles["trial_type"].value_counts().min() >= fewest:
        return design
    for basis in BASES[1:]:
        own = design.filter(regex=f"^({'|'.join(SPINDLE_CLASSES.values())}).*{basis}$")
        design = design.drop(columns=own.columns)
        if len(spindles) >= fewest:
            design = design.assign(**{f"spindle{basis}": own.sum(axis=1)})
    return design


def ppi_design(
    course: Array,
    design: pd.DataFrame,
    spindles: pd.DataFrame,
    hypnogram: pd.DataFrame,
    timing: VolumeTiming,
    others: pd.DataFrame | None = None,
) -> pd.DataFrame | None:
    """Add a seed and its interactions to the spindle model; None if too few volumes remain.

    The interactions are named ``ppi_`` and the class. Spindles come only in some stages, so each
    stage gets a coupling of its own: else one that differs by stage would pass for an interaction.
    So would any response that seed and target share and the model lacks: `shared_responses` adds
    those, with the ones to the ``others``, which are events that the design does not hold.
    """
    design = _sparing(design, in_time(spindles, timing))
    design = pd.concat([design, shared_responses(spindles, others, timing)], axis=1)
    design = design.loc[:, independent_columns(design.to_numpy())]
    if len(design) - design.shape[1] < FEWEST_DEGREES:
        return None
    space = linalg.null_space(design.to_numpy().T)
    percent = space @ (space.T @ (100 * course / np.median(course)))
    times, response = response_matrix(timing)
    neural = deconvolve(percent, response, space)
    stages = stage_at(hypnogram, times.clip(0))
    columns = {"seed": percent}
    for stage in np.unique(stages):
        columns[f"seed_{stage}"] = response @ (neural * (stages == stage))
        columns[f"seed_in_{stage}"] = percent * (stage_at(hypnogram, timing.times - 5) == stage)
    if (unseen := _unseen_volumes(design)).sum() * timing.tr >= _LONG_UNSEEN:
        columns["seed_in_bad_eeg"] = percent * unseen  # it holds the coupling of unseen spindles
    fine = (times[:, None] + _STEP * (np.arange(_FINE) / _FINE - 0.45)).ravel()
    for kind in SPINDLE_CLASSES.values():
        active = covered(spans_of(spindles[spindles["trial_type"] == kind]), fine)
        columns[f"ppi_{kind}"] = response @ (neural * active.reshape(-1, _FINE).mean(axis=1))
    full = pd.concat([design, pd.DataFrame(columns)], axis=1)
    full = full.loc[:, independent_columns(full.to_numpy())]
    return full if len(full) - full.shape[1] >= FEWEST_DEGREES else None


def _unseen_volumes(design: pd.DataFrame) -> Array:
    """Mark the volumes that reflect time without usable EEG."""
    level = design["bad_eeg"].to_numpy() if "bad_eeg" in design else np.zeros(len(design))
    return level > (level.min() + level.max()) / 2


def ppi_contrasts(full: pd.DataFrame, contrasts: dict[str, dict[str, float]]) -> dict[str, Array]:
    """Return the interactions' contrasts, for those of the spindles that are in ``contrasts``.

    ``spindles`` weights the classes by what the run tells of each. By their time, a class of one
    or two spindles, whose estimate can be of any size, would swamp the other.
    """
    told = {
        column: np.sum(_own_part(full, column) ** 2)
        for kind in SPINDLE_CLASSES.values()
        if (column := f"ppi_{kind}") in full
    }
    found = {}
    for name, kinds in (("spindles", SPINDLE_CLASSES), *((n, [n]) for n in SPINDLE_CLASSES)):
        own = {c: told.get(c, 0.0) for c in (f"ppi_{SPINDLE_CLASSES[kind]}" for kind in kinds)}
        if name not in contrasts:
            continue
        total, what = sum(own.values()), "spindles" if name == "spindles" else f"{name} spindles"
        share = total / full["seed"].var() if "seed" in full else 0.0
        if share < _LEAST_TOLD:
            warn(f"The run has too few {what} for their PPI, and is left out of it.")
            continue
        if share < _LITTLE_TOLD:
            warn(f"The PPI of {what} rests on few of them: read its z, not its effect.")
        found[name] = np.array([[own.get(column, 0.0) / total for column in full]])
    return found


def _own_part(full: pd.DataFrame, column: str) -> Array:
    target, others = full[column].to_numpy(), full.drop(columns=column).to_numpy()
    return target - others @ np.linalg.lstsq(others, target)[0]
