"""The step that pools a person's runs into tables and figures of sleep."""

from collections.abc import Sequence
from pathlib import Path

import mne
import pandas as pd

from sleepbold.eeg.quality.bads import ALL_CHANNELS
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.sleep import spectra as spectral
from sleepbold.sleep.summary import in_the_dark, sleep_statistics, summarise_events
from sleepbold.sleep.travel import mean_travel
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.trials.measure import effect_sizes
from sleepbold.viz.events import plot_spindles, plot_travel
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import StepContext
from sleepbold.workflows.results import (
    Events,
    Night,
    Recording,
    Stages,
)
from sleepbold.workflows.steps.columns import TRAVEL_COLUMNS
from sleepbold.workflows.steps.sources import open_clean

_SPINDLE_MEANS = ("duration", "amplitude", "frequency", "chirp", "symmetry", "coupled", "so_phase")
_WAVE_MEANS = ("duration", "amplitude", "trough", "slope", "delay")


def _pooled(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


class _Pool:
    """One kind of event over a person's runs."""

    def __init__(self, runs: Sequence[Events]) -> None:
        self.by_run = [read_tsv(run.merged) for run in runs]
        self.merged = _pooled(self.by_run)
        self.by_channel = _pooled([read_tsv(run.by_channel) for run in runs])
        self.minutes = _pooled([read_tsv(run.minutes) for run in runs])
        merged = self.merged.assign(channel=ALL_CHANNELS)
        self.rows = pd.concat([merged, self.by_channel], ignore_index=True)


def summarise(
    context: StepContext,
    eeg: dict[str, Recording],
    stages: dict[str, Stages],
    nights: dict[str, Night],
    spindles: dict[str, Events],
    waves: dict[str, Events],
    spectra: dict[str, Path],
) -> None:
    """Pool the runs that have all of these."""
    if not (runs := [run for run in spindles if run in spectra and run in nights]):
        return
    own_spindles, own_waves = (_Pool([kind[run] for run in runs]) for kind in (spindles, waves))
    wave_rows = own_waves.rows
    wave_rows = pd.concat(
        [wave_rows, wave_rows[wave_rows["k_complex"] == 1].assign(trial_type="k_complex")]
    )
    wave_means = summarise_events(
        wave_rows, own_waves.minutes, ("slow_wave", "delta_wave", "k_complex"), _WAVE_MEANS
    )
    counted = [count for run in runs if (count := nights[run].arousal_count) is not None]
    hypnograms = [read_tsv(stages[run].hypnogram) for run in runs]
    night = in_the_dark(hypnograms, [nights[run].lights for run in runs])
    spectrum = spectral.pool_spectra([read_tsv(spectra[run]) for run in runs])
    tables = {
        "sleep": sleep_statistics(night, sum(counted) if counted else None),
        "spindles": summarise_events(
            own_spindles.rows, own_spindles.minutes, (FAST_SPINDLE, SLOW_SPINDLE), _SPINDLE_MEANS
        ),
        "slowwaves": wave_means[
            (wave_means["trial_type"] != "k_complex") | (wave_means["channel"] == ALL_CHANNELS)
        ],
        "spectra": spectrum,
        "bandpower": spectral.band_power(spectrum),
    }
    staging = " and ".join(sorted({stages[run].staged_by for run in runs}))
    for name, table in tables.items():
        path = context.product(
            "measures", ".tsv", {"Runs": list(runs), "Staging": staging}, desc=name
        )
        write_tsv(path, table.assign(staging=staging))

    recordings = [open_clean(eeg[run], preload=False) for run in runs]
    travel = mean_travel(list(zip(recordings, own_waves.by_run, strict=True)))
    facts = TRAVEL_COLUMNS | {"Runs": list(runs)}
    write_tsv(context.product("measures", ".tsv", facts, desc="travel"), travel)
    _draw(context, recordings, own_spindles, own_waves, travel)


def _draw(
    context: StepContext,
    recordings: Sequence[mne.io.BaseRaw],
    spindles: _Pool,
    waves: _Pool,
    travel: pd.DataFrame,
) -> None:
    if spindles.merged["peak"].notna().any():
        figure = plot_spindles(list(zip(recordings, spindles.by_run, strict=True)))
        save(figure, context.product("unit_figure", ".png", desc="spindles"))
    if len(waves.merged):
        figure = plot_travel(list(zip(recordings, waves.by_run, strict=True)), travel)
        save(figure, context.product("unit_figure", ".png", desc="slowwaves"))


def compare_trials(
    context: StepContext, runs: dict[str, Path], conditions: tuple[str, ...]
) -> None:
    """Compare the first two conditions over all of a person's trials."""
    facts = {"Runs": list(runs), "Conditions": list(conditions[:2])}
    table = effect_sizes([read_tsv(path) for path in runs.values()], conditions)
    write_tsv(context.product("measures", ".tsv", facts, desc="trials"), table)
