"""Measuring the nuisances that a run's table of confounds does not hold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.fmri.first_level.brain_wide import global_signal, tissue_components
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.nuisance.body import arousal_signals, physio_signals
from sleepbold.fmri.nuisance.columns import tabled_components
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.nuisance.physio_files import Trace, read_physio
from sleepbold.fmri.series import Series
from sleepbold.tables import read_tsv
from sleepbold.types import Array
from sleepbold.workflows.results import (
    Body,
)


def arousal_spans(body: Body) -> Array:
    """Return start and end of each arousal, as rows."""
    return np.reshape(body.arousals, (-1, 2))


def heartbeats_of(body: Body) -> Array:
    """Return the seconds of the R peaks."""
    return read_tsv(body.beats)["onset"].to_numpy(dtype=float) if body.beats else np.empty(0)


def measure_nuisances(
    confounds: Confounds, names: Sequence[str], series: Series, timing: VolumeTiming, body: Body
) -> Confounds:
    """Return ``confounds`` with those of ``names`` that need measuring."""
    measured = {}
    if "global" in names:
        measured["global"] = pd.DataFrame({"global_signal": global_signal(series)})
    if "compcor" in names and not tabled_components(confounds):
        measured["compcor"] = tissue_components(series, confounds.censored, timing.tr)
    if "physio" in names:
        measured["physio"] = physio_signals(timing, heartbeats_of(body), _traces(body))
    if "arousals" in names:
        measured["arousals"] = arousal_signals(timing, arousal_spans(body))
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
