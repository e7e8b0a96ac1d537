"""The step that measures a person's coupling of spindles to slow oscillations."""

from pathlib import Path

from sleepbold.sleep.coupling import CouplingRun, pool_coupling
from sleepbold.sleep.oscillations import slow_trace
from sleepbold.sleep.wave_settings import SlowWaveSettings
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.coupling import plot_coupling
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import StepContext
from sleepbold.workflows.results import Events, Recording
from sleepbold.workflows.steps.columns import COUPLING_COLUMNS, PHASE_COLUMNS, POWER_COLUMNS
from sleepbold.workflows.steps.sources import open_clean


def couple_spindles(
    context: StepContext,
    eeg: dict[str, Recording],
    hypnograms: dict[str, Path],
    spindles: dict[str, Events],
    waves: dict[str, Events],
    settings: SlowWaveSettings,
) -> None:
    """Pool the runs that have spindles and waves."""
    runs = {
        run: CouplingRun(
            slow_trace(open_clean(eeg[run], preload=False), settings.channel),
            read_tsv(hypnograms[run]),
            read_tsv(found.merged),
            read_tsv(waves[run].oscillations or waves[run].merged),
        )
        for run, found in spindles.items()
    }
    if not runs:
        return
    result = pool_coupling(list(runs.values()), settings)
    facts = {"Runs": list(runs), "Settings": settings.model_dump(mode="json")}
    for desc, table, columns in (
        ("coupling", result.measures, COUPLING_COLUMNS),
        ("couplingPhases", result.histogram, PHASE_COLUMNS),
        ("troughPower", result.power, POWER_COLUMNS),
    ):
        write_tsv(context.product("measures", ".tsv", columns | facts, desc=desc), table)
    if result.measures["n_oscillations"].any():
        figure = plot_coupling(result.measures, result.histogram, result.power)
        save(figure, context.product("unit_figure", ".png", desc="coupling"))
