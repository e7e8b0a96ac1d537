"""Measuring the nuisances that a run's table of confounds does not hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.fmri.first_level.brain_wide import global_signal, tissue_components
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.nuisance.body import arousal_signals, physio_signals
from sleepbold.fmri.nuisance.columns import nuisance_signals, tabled_components
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.nuisance.physio_files import Trace, read_physio
from sleepbold.fmri.series import Series
from sleepbold.tables import read_tsv
from sleepbold.types import Array
from sleepbold.workflows.results import Body


def arousal_spans(body: Body) -> Array:
    """Return start and end of each arousal, as rows."""
    return np.reshape(body.arousals, (-1, 2))


def heartbeats_of(body: Body) -> Array:
    """Return the seconds of the R peaks."""
    return read_tsv(body.beats)["onset"].to_numpy(dtype=float) if body.beats else np.empty(0)


@dataclass(frozen=True)
class RunSignals:
    """What a nuisance can be measured from."""

    confounds: Confounds
    series: Series
    timing: VolumeTiming
    body: Body
    heartbeats: Array | None = None
    """In place of the body's, which are a file."""


def _global(run: RunSignals) -> pd.DataFrame:
    return pd.DataFrame({"global_signal": global_signal(run.series)})


def _compcor(run: RunSignals) -> pd.DataFrame:
    if tabled_components(run.confounds):
        return pd.DataFrame(nuisance_signals(run.confounds, ["compcor"]))
    return tissue_components(run.series, run.confounds.censored, run.timing.tr)


def _physio(run: RunSignals) -> pd.DataFrame:
    beats = heartbeats_of(run.body) if run.heartbeats is None else run.heartbeats
    return physio_signals(run.timing, beats, _traces(run.body))


def _arousals(run: RunSignals) -> pd.DataFrame:
    return arousal_signals(run.timing, arousal_spans(run.body))


MEASURES: dict[str, Callable[[RunSignals], pd.DataFrame]] = {
    "global": _global,
    "compcor": _compcor,
    "physio": _physio,
    "arousals": _arousals,
}
"""By the name in `sleepbold.fmri.settings.NUISANCES`. Each gives a column for each regressor."""


def measure_nuisances(
    confounds: Confounds,
    names: Sequence[str],
    series: Series,
    timing: VolumeTiming,
    body: Body,
    heartbeats: Array | None = None,
) -> Confounds:
    """Return ``confounds`` with those of ``names`` that need measuring."""
    run = RunSignals(confounds, series, timing, body, heartbeats)
    measured = {name: measure(run) for name, measure in MEASURES.items() if name in names}
    for name, table in measured.items():
        if len(table) != timing.count or table.isna().to_numpy().any():
            raise ValueError(f"The nuisance {name} must have a number for each volume.")
    return replace(confounds, measured=measured)


def _traces(body: Body) -> dict[str, Trace]:
    traces: dict[str, Trace] = {}
    for file in body.physio:
        if not (found := read_physio(file, body.first_volume)):
            warn(f"{file.path.name} has no usable column named cardiac or respiratory.")
        for kind, trace in found.items():
            if traces.setdefault(kind, trace) is not trace:
                warn(f"The {kind} trace is that of {traces[kind].source}, not of {trace.source}.")
    return traces
