"""The events that the first level models, and the contrasts that a run can estimate of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sleepbold.errors import UsageError, warn
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.fmri.first_level.design import BASES
from sleepbold.fmri.settings import GLMSettings, contrast_title
from sleepbold.types import Array

SPINDLE_CLASSES = {"fast": FAST_SPINDLE, "slow": SLOW_SPINDLE}
_MOST_INFLATION, _NOTABLE_INFLATION = 20.0, 5.0


@dataclass(frozen=True)
class Contrasts:
    """What a run can estimate."""

    weights: dict[str, Array]
    """One row on the canonical terms, then one on each derivative if the design has both."""
    inflation: dict[str, float]
    """Each condition's variance inflation factor."""


def gather_events(
    spindles: pd.DataFrame, waves: pd.DataFrame | None, settings: GLMSettings
) -> pd.DataFrame:
    """Return ``onset duration trial_type modulation``. Further types bear their contrast's name."""
    parts = [spindles.assign(modulation=1.0)]
    if settings.amplitude and len(spindles):
        # Within each class, so that it does not repeat the difference between fast and slow.
        excess = spindles["amplitude"] - spindles.groupby("trial_type")["amplitude"].transform(
            "mean"
        )
        parts.append(spindles.assign(trial_type="amplitude", modulation=excess.fillna(0)))
    if "coupled" in settings.conditions:
        parts.append(
            spindles[spindles["coupled"] == 1].assign(trial_type="coupled", modulation=1.0)
        )
    if "slow_waves" in settings.modelled_conditions:
        if waves is None:
            raise UsageError("glm.conditions needs the slow waves. Give their table.")
        parts.append(waves.assign(trial_type="slowWaves", modulation=1.0))
    columns = ["onset", "duration", "trial_type", "modulation"]
    return pd.concat([part[columns] for part in parts if len(part)] or [parts[0][columns]])


def make_contrasts(design: pd.DataFrame, events: pd.DataFrame, settings: GLMSettings) -> Contrasts:
    """Return the contrasts of the conditions that have enough events and can be told apart.

    ``spindles`` weights fast and slow by their share of spindle time, so that it is the response
    to the average spindle and a rare class adds little noise.
    """
    asked = ["amplitude"] * settings.amplitude
    asked += [name.replace("slow_waves", "slowWaves") for name in settings.modelled_conditions]
    others = [
        kind for kind in (*asked, *events["trial_type"]) if kind not in SPINDLE_CLASSES.values()
    ]
    conditions = SPINDLE_CLASSES | {kind: kind for kind in others}
    inflation = {n: _inflation(design, kind) for n, kind in conditions.items() if kind in design}
    estimable = [name for name, factor in inflation.items() if factor <= _MOST_INFLATION]
    counts = events["trial_type"].value_counts()
    mixes: dict[str, dict[str, float]] = {}
    seconds = events.groupby("trial_type")["duration"].sum()
    classes = [
        kind for name, kind in SPINDLE_CLASSES.items() if name in estimable and kind in counts
    ]
    if counts[classes].sum() >= settings.min_events:
        mixes["spindles"] = {kind: seconds[kind] / seconds[classes].sum() for kind in classes}
    for name, kind in conditions.items():
        lost = f"the contrast {name}" + " and fastVsSlow" * (name in SPINDLE_CLASSES)
        if (count := counts.get(kind, 0)) < settings.min_events:
            what = f"{name} spindles" if name in SPINDLE_CLASSES else "events"
            warn(
                f"With {count} {what} (glm.min_events is {settings.min_events}), this run is "
                f"left out of {lost}."
            )
        elif name not in estimable:
            warn(f"This run is left out of {lost}: it cannot be told from the other regressors.")
        else:
            mixes[name] = {kind: 1.0}
            if inflation[name] > _NOTABLE_INFLATION:
                warn(
                    f"{contrast_title(name)}: collinear with other regressors (variance inflated "
                    f"{inflation[name]:.0f} times), so the estimate is noisy."
                )
    if mixes.keys() >= SPINDLE_CLASSES.keys():
        mixes["fastVsSlow"] = {FAST_SPINDLE: 1.0, SLOW_SPINDLE: -1.0}
    return Contrasts({name: _rows(design, mix) for name, mix in mixes.items()}, inflation)


def _rows(design: pd.DataFrame, mix: dict[str, float]) -> Array:
    complete = all(kind + basis in design for kind in mix for basis in BASES)
    rows = [{kind + basis: w for kind, w in mix.items()} for basis in (BASES if complete else [""])]
    return np.array([[row.get(column, 0.0) for column in design] for row in rows])


def _inflation(design: pd.DataFrame, column: str) -> float:
    target, others = design[column].to_numpy(), design.drop(columns=column).to_numpy()
    rest = target - others @ np.linalg.lstsq(others, target)[0]
    return round(float(target.var() / max(rest.var(), 1e-9 * target.var())), 2)
