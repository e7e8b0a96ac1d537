"""The events that the first level models, and the contrasts that a run can estimate of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sleepbold.errors import UsageError, warn
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.fmri.first_level.design import BASES
from sleepbold.fmri.settings import GLMSettings, contrast_title
from sleepbold.types import Array

SPINDLE_CLASSES = {"fast": FAST_SPINDLE, "slow": SLOW_SPINDLE}
_MOST_INFLATION, _NOTABLE_INFLATION = 20.0, 5.0
_ENDLESS = 1e9
Mix = dict[str, float]
"""A weight for each of some regressors."""


@dataclass(frozen=True)
class Contrasts:
    """What a run can estimate."""

    weights: dict[str, Array]
    """One row on the canonical terms, then one on each derivative if the design has both."""
    inflation: dict[str, float]
    """Each condition's variance inflation factor."""


@dataclass(frozen=True)
class Term:
    """The response to some events, as a weighted sum of the regressors that hold them."""

    weights: Mix
    counts: dict[str, int]
    """The events in each regressor."""
    seconds: float | None = None
    """How long the average one lasts."""
    moves: dict[str, float] = field(default_factory=dict)
    """How far along each modulator, by its label, the response is to be taken."""
    lack: str | None = None
    """Why the run has none."""

    @property
    def count(self) -> int:
        return sum(self.counts.values())


class Judge:
    """Tells which sums of a design's regressors can be estimated.

    ``aliased`` regressors stand in the design for another too, which repeated them.
    """

    def __init__(self, design: pd.DataFrame, min_events: int, aliased: Collection[str] = ()):
        self.design, self.min_events = design, min_events
        matrix = design.to_numpy(dtype=float)
        sizes = np.linalg.norm(matrix, axis=0)  # a modulator may be in any unit
        solution = np.linalg.pinv(matrix / sizes) / sizes[:, None]
        usable = [(n, name) for n, name in enumerate(design) if name not in aliased]
        self._solution = {name: solution[n] for n, name in usable}
        self._squares = {name: len(matrix) * matrix[:, n].var() for n, name in usable}

    def inflation(self, mix: Mix) -> float:
        """Return how many times larger the variance is than if no regressor resembled another."""
        if not mix or not mix.keys() <= self._solution.keys():
            return _ENDLESS
        variance = np.sum(sum(w * self._solution[name] for name, w in mix.items()) ** 2)
        alone = sum(w**2 / max(self._squares[name], 1e-300) for name, w in mix.items())
        return round(min(float(variance / alone), _ENDLESS), 2)

    def can_tell(self, mix: Mix) -> bool:
        """Tell whether the estimate is worth having."""
        return self.inflation(mix) <= _MOST_INFLATION

    def mix(self, term: Term) -> Mix:
        """Return a term's weights, without the cells of a stray event that cannot be estimated."""
        kept = {
            name: weight
            for name, weight in term.weights.items()
            if term.counts[name] >= self.min_events or self.can_tell({name: 1.0})
        }
        if sum(term.counts[name] for name in kept) < self.min_events:
            return term.weights
        scale = sum(term.weights.values()) / sum(kept.values())
        return {name: weight * scale for name, weight in kept.items()}

    def warn_if_noisy(self, title: str, mix: Mix) -> None:
        """Note a notable inflation."""
        if (factor := self.inflation(mix)) > _NOTABLE_INFLATION:
            warn(
                f"{title}: collinear with other regressors (variance inflated {factor:.0f} times), "
                "so the estimate is noisy."
            )

    def rows(self, mix: Mix) -> Array:
        """Return a row on the canonical terms, and one on each derivative if all have both."""
        complete = all(kind + basis in self.design for kind in mix for basis in BASES)
        bases = BASES if complete else BASES[:1]
        rows = [{kind + basis: weight for kind, weight in mix.items()} for basis in bases]
        return np.array([[row.get(column, 0.0) for column in self.design] for row in rows])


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
    """Return the contrasts of the conditions that have enough events and can be told apart."""
    judge = Judge(design, settings.min_events)
    mixes, inflation = usual_mixes(judge, events, settings)
    return Contrasts({name: judge.rows(mix) for name, mix in mixes.items()}, inflation)


def usual_mixes(
    judge: Judge,
    events: pd.DataFrame,
    settings: GLMSettings,
    divided: Mapping[str, Term] | None = None,
) -> tuple[dict[str, Mix], dict[str, float]]:
    """Return the built-in contrasts that a run gives, and each condition's variance inflation.

    ``spindles`` weights fast and slow by their share of spindle time, so that it is the response
    to the average spindle and a rare class adds little noise. ``divided`` are the kinds of event
    that the design holds in several regressors.
    """
    asked = ["amplitude"] * settings.amplitude
    asked += [name.replace("slow_waves", "slowWaves") for name in settings.modelled_conditions]
    others = [
        kind for kind in (*asked, *events["trial_type"]) if kind not in SPINDLE_CLASSES.values()
    ]
    conditions = SPINDLE_CLASSES | {kind: kind for kind in others}
    held = {name: {kind: 1.0} for name, kind in conditions.items() if kind in judge.design}
    for name, kind in conditions.items():
        if divided and kind in divided and divided[kind].count:
            held[name] = judge.mix(divided[kind])
    estimable = [name for name, mix in held.items() if judge.can_tell(mix)]
    counts = events["trial_type"].value_counts()
    mixes: dict[str, Mix] = {}
    seconds = events.groupby("trial_type")["duration"].sum()
    classes = {n: kind for n, kind in SPINDLE_CLASSES.items() if n in estimable and kind in counts}
    if sum(counts[kind] for kind in classes.values()) >= settings.min_events:
        total = sum(seconds[kind] for kind in classes.values())
        mixes["spindles"] = {
            column: weight * seconds[kind] / total
            for name, kind in classes.items()
            for column, weight in held[name].items()
        }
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
            mixes[name] = held[name]
            judge.warn_if_noisy(contrast_title(name), held[name])
    if mixes.keys() >= SPINDLE_CLASSES.keys():
        mixes["fastVsSlow"] = held["fast"] | {name: -w for name, w in held["slow"].items()}
    return mixes, {name: judge.inflation(mix) for name, mix in held.items()}
