"""What else is fitted with a run's model: its checks, the response's time course, and the PPI."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.events import make_events
from sleepbold.fmri.first_level import brain_wide, fir, ppi
from sleepbold.fmri.first_level.conditions import SPINDLE_CLASSES, Mix
from sleepbold.fmri.first_level.design import VolumeTiming, volume_states
from sleepbold.fmri.first_level.glm import Estimate, fit_glm
from sleepbold.fmri.first_level.model import Model, ModelInputs
from sleepbold.fmri.series import Series, usable_seeds
from sleepbold.types import Array

_RESPONDING = ("thalamus", "hippocampus")


def companions(waves: pd.DataFrame | None, arousals: Array) -> pd.DataFrame:
    """Return the events that come with spindles and have responses of their own."""
    tables = [make_events(arousals[:, 0], arousals[:, 1] - arousals[:, 0], "arousal")]
    if waves is not None and len(waves):
        tables.append(waves[["onset", "duration"]].assign(trial_type="slowWaves"))
    return pd.concat(tables)


def check_spindle_map(series: Series, model: Model, inputs: ModelInputs) -> dict[str, Any]:
    """Measure what else than spindles their map may show; return it as the sidecar has it."""
    if (rows := model.contrasts.weights.get("spindles")) is None:
        return {}
    following = brain_wide.global_following(
        series, model.design, rows, model.censored, model.stages
    )
    others = companions(inputs.slow_waves, inputs.arousals)
    overlap = brain_wide.overlaps(model.design, rows[0], others, inputs.timing)
    return {"GlobalSignal": following.facts, "Overlap": overlap}


def response_courses(series: Series, model: Model, inputs: ModelInputs) -> pd.DataFrame | None:
    """Return the thalamus's and the hippocampus's response to spindles, if the run can give it."""
    if "spindles" not in model.contrasts.weights:
        return None
    own = ("amplitude", "coupled", *SPINDLE_CLASSES.values())
    nuisance = model.design.loc[:, ~model.design.columns.str.startswith(own)]
    courses = {name: series.seeds[name] for name in usable_seeds(series, _RESPONDING)}
    onsets = inputs.spindles["onset"].to_numpy()
    responses = fir.fit_responses(courses, onsets, nuisance, inputs.timing, model.stages)
    if responses.empty:
        warn("The run is too short, or has too few spindles, for response time courses.")
    return responses if len(responses) else None


def fit_interactions(
    series: Series,
    timing: VolumeTiming,
    censored: Array,
    design: pd.DataFrame,
    contrasts: Mapping[str, Mix],
    spindles: pd.DataFrame,
    hypnogram: pd.DataFrame,
    others: pd.DataFrame,
    seeds: Sequence[str],
) -> dict[str, dict[str, Estimate]]:
    """Add each seed and its interaction with spindles to a run's model, and fit that.

    ``others`` are the `companions`. The estimates are by seed and class of spindle.
    """
    if "spindles" not in contrasts:
        return {}
    volumes = censored, volume_states(hypnogram, timing)
    others = others[~others["trial_type"].isin(design.columns)]
    response = np.array([[contrasts["spindles"].get(column, 0.0) for column in design]])
    found = {}
    for seed in usable_seeds(series, seeds):
        course = series.seeds[seed]
        if (full := ppi.ppi_design(course, design, spindles, hypnogram, timing, others)) is None:
            warn("The run has too few volumes for a PPI, and is left out of it.")
            break
        found[seed] = fit_glm(series, full, ppi.ppi_contrasts(full, dict(contrasts)), *volumes)
        z = brain_wide.typical_fit(course[:, None], design, response, *volumes)["z"]
        if found[seed] and abs(z) > brain_wide.NOTABLE_Z:
            warn(
                f"The seed {seed} itself responds to spindles (z = {z:.1f}). In regions that do "
                "too, a PPI may only show that the response varies between spindles in both."
            )
    return found
