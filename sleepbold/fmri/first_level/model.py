"""One run's first-level model, from its events. The command and the notebook both build it here."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.quality.bads import is_bad
from sleepbold.errors import warn
from sleepbold.events import make_events
from sleepbold.fmri.first_level.conditions import (
    SPINDLE_CLASSES,
    Contrasts,
    Judge,
    Mix,
    gather_events,
    usual_mixes,
)
from sleepbold.fmri.first_level.design import (
    VolumeTiming,
    event_responses,
    in_time,
    make_design,
    observed,
    physiology,
    volume_states,
)
from sleepbold.fmri.first_level.glm import Estimate, fit_glm
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.questions.answers import answer_questions
from sleepbold.fmri.questions.cells import divide_events
from sleepbold.fmri.questions.selection import EventTable, Selection, select_events, source_of
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import GLMSettings
from sleepbold.sleep.power import delta_power
from sleepbold.types import Array

_NOTABLY_UNSEEN = 0.2  # of the run


@dataclass(frozen=True)
class ModelInputs:
    """All that a run's model is made of. Times are seconds from the start of the first volume."""

    timing: VolumeTiming
    confounds: Confounds
    """With the nuisances that have to be measured."""
    from_eeg: pd.DataFrame
    """What `eeg_by_volume` returns."""
    hypnogram: pd.DataFrame
    spindles: pd.DataFrame
    waves: pd.DataFrame | None = None
    arousals: Array = field(default_factory=lambda: np.empty((0, 2)))
    """Start and end of each."""
    stimuli: pd.DataFrame | None = None
    """The events of ``[trials]``."""
    tables: Sequence[EventTable] = ()
    """The user's, for ``glm.events``."""
    oscillations: pd.DataFrame | None = None
    """The waves that count for coupling, and make ``slowWaves``. None: ``waves``."""

    @property
    def slow_waves(self) -> pd.DataFrame | None:
        """The events of the contrast ``slowWaves``."""
        return self.waves if self.oscillations is None else self.oscillations


@dataclass(frozen=True)
class Model:
    """A run's design, and the contrasts that it can estimate."""

    design: pd.DataFrame
    contrasts: Contrasts
    censored: Array
    stages: Array
    """Of each volume."""
    conditions: list[str]
    """The built-in conditions in the design, by the names of their contrasts."""
    counts: dict[str, int]
    """The events behind each of the user's conditions and modulators, by label."""

    @property
    def mixes(self) -> dict[str, Mix]:
        """Each contrast's weights on the canonical terms, by column."""
        return {
            name: {column: w for column, w in zip(self.design, rows[0].tolist(), strict=True) if w}
            for name, rows in self.contrasts.weights.items()
        }

    def fit(self, series: Series, names: Collection[str] | None = None) -> dict[str, Estimate]:
        """Estimate the contrasts ``names``, or all."""
        weights = self.contrasts.weights
        wanted = {name: rows for name, rows in weights.items() if names is None or name in names}
        return fit_glm(series, self.design, wanted, self.censored, self.stages)


def eeg_by_volume(
    raw: mne.io.BaseRaw, timing: VolumeTiming, heartbeats: Array, searched: Sequence[str] = ()
) -> pd.DataFrame:
    """Return each volume's delta power, heart rate and share of time without usable EEG.

    The EEG is also of no use while most of the channels ``searched`` for spindles are bad.
    """
    bad = is_bad(raw, raw.times)
    if searched:
        bad |= (
            sum(is_bad(raw, raw.times, name).astype(int) for name in searched) > len(searched) / 2
        )
    table = physiology(timing, delta_power(raw), raw.info["sfreq"], heartbeats, bad)
    if (share := table["bad_eeg"].fillna(1).mean()) > _NOTABLY_UNSEEN:
        warn(
            f"{share:.0%} of the scan has no usable EEG. It is modelled apart, so the maps of "
            "spindles rest on the remainder."
        )
    return table


def build_model(inputs: ModelInputs, settings: GLMSettings) -> Model:
    """Return a run's design and contrasts, with a note on each contrast that it cannot give."""
    timing, censored, catalogue = inputs.timing, inputs.confounds.censored, settings.catalogue()

    def seen(events: pd.DataFrame) -> pd.DataFrame:
        return observed(in_time(events, timing), timing, censored)

    built_in = gather_events(inputs.spindles, inputs.slow_waves, settings)
    if inputs.stimuli is not None and len(inputs.stimuli):
        built_in = pd.concat([built_in, inputs.stimuli])
    cells = divide_events(
        built_in, _selections(inputs, settings), catalogue, inputs.hypnogram, seen
    )
    events = in_time(cells.events, timing)
    design = make_design(
        timing, events, inputs.hypnogram, inputs.from_eeg, inputs.confounds, settings
    )
    judge = Judge(design, settings.min_events, _aliased(design, events, timing))
    shown = seen(built_in)
    mixes, inflation = usual_mixes(judge, shown, settings, cells.divided)
    answers = answer_questions(catalogue, cells.terms, mixes, judge, _lasting(shown))
    weights = {name: judge.rows(mix) for name, mix in (mixes | answers).items()}
    own = {name: judge.inflation(mix) for name, mix in answers.items()}
    counts = {label: term.count for label, term in cells.terms.items()}
    stages = volume_states(inputs.hypnogram, timing)
    contrasts = Contrasts(weights, inflation | own)
    return Model(design, contrasts, censored, stages, list(inflation), counts)


def _selections(inputs: ModelInputs, settings: GLMSettings) -> dict[str, Selection]:
    conditions = settings.catalogue().conditions
    start, stop = inputs.arousals.T
    detected = {
        "spindles": inputs.spindles,
        "slow_waves": inputs.waves,
        "slow_oscillations": inputs.oscillations,
        "arousals": make_events(start, stop - start, "arousal"),
    }
    wanted = set(map(source_of, conditions.values()))
    tables = [
        EventTable.of(events, source)
        for source, events in detected.items()
        if source in wanted and events is not None
    ]
    return select_events(conditions, [*inputs.tables, *tables])


def _lasting(events: pd.DataFrame) -> dict[str, float]:
    """Return the seconds of each built-in condition's average event, by its contrast."""
    plain = events[~events["trial_type"].astype(str).str.match("amplitude|mod")]
    seconds = plain.groupby("trial_type")["duration"].mean().to_dict()
    classes = {name: seconds[kind] for name, kind in SPINDLE_CLASSES.items() if kind in seconds}
    return seconds | classes | {"spindles": max(classes.values(), default=1.0)}


def _aliased(design: pd.DataFrame, events: pd.DataFrame, timing: VolumeTiming) -> set[str]:
    """Return the regressors that also stand for one that repeated them, and was left out."""
    lost = events[~events["trial_type"].isin(design.columns)]
    responses, matrix = event_responses(lost, timing), design.to_numpy(dtype=float)
    sizes, aliased = np.linalg.norm(matrix, axis=0), set()
    for name in lost["trial_type"].unique():
        if size := np.linalg.norm(responses[name]):
            shares = np.linalg.lstsq(matrix / sizes, responses[name] / size)[0]
            aliased |= set(design.columns[np.abs(shares) > 0.01])
    return aliased & set(events["trial_type"])
