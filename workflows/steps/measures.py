"""The step that pools a person's runs into tables and figures of sleep."""

from pathlib import Path
from typing import Any

import pandas as pd

from sleepbold.eeg.quality.bads import ALL_CHANNELS
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.sleep import spectra as spectral
from sleepbold.sleep.summary import in_the_dark, sleep_statistics, summarise_events
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.trials.measure import effect_sizes
from sleepbold.viz.events import plot_slow_waves, plot_spindles
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import Desk
from sleepbold.workflows.steps.sources import open_clean

SUMMARISED = (
    "eeg",
    "hypnogram",
    "staging",
    "arousals",
    "lights",
    "spindle_tables",
    "wave_tables",
    "spectra",
)
_SPINDLE_MEANS = ("duration", "amplitude", "frequency", "chirp", "symmetry", "coupled", "so_phase")
_WAVE_MEANS = ("duration", "amplitude", "trough", "slope", "delay")


def summarise(desk: Desk, runs: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Pool the runs. ``runs`` holds the earlier steps' `SUMMARISED`."""

    def each(key: str, index: int | None = None) -> list[pd.DataFrame]:
        return [
            read_tsv(Path(run[key] if index is None else run[key][index])) for run in runs.values()
        ]

    def pooled(key: str, index: int) -> pd.DataFrame:
        tables = each(key, index)
        return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)

    spindle_rows, wave_rows = (
        pd.concat([pooled(key, 0).assign(channel=ALL_CHANNELS), pooled(key, 1)], ignore_index=True)
        for key in ("spindle_tables", "wave_tables")
    )
    wave_rows = pd.concat(
        [wave_rows, wave_rows[wave_rows["k_complex"] == 1].assign(trial_type="k_complex")]
    )
    waves = summarise_events(
        wave_rows, pooled("wave_tables", 2), ("slow_wave", "delta_wave", "k_complex"), _WAVE_MEANS
    )
    counted = [run["arousals"] for run in runs.values() if run["arousals"] is not None]
    night = in_the_dark(each("hypnogram"), [run["lights"] for run in runs.values()])
    spectrum = spectral.pool_spectra(each("spectra"))
    tables = {
        "sleep": sleep_statistics(night, sum(counted) if counted else None),
        "spindles": summarise_events(
            spindle_rows, pooled("spindle_tables", 2), (FAST_SPINDLE, SLOW_SPINDLE), _SPINDLE_MEANS
        ),
        "slowwaves": waves[
            (waves["trial_type"] != "k_complex") | (waves["channel"] == ALL_CHANNELS)
        ],
        "spectra": spectrum,
        "bandpower": spectral.band_power(spectrum),
    }
    staging = " and ".join(sorted({run["staging"] for run in runs.values()}))
    for name, table in tables.items():
        path = desk.product("measures", ".tsv", {"Runs": list(runs), "Staging": staging}, desc=name)
        write_tsv(path, table.assign(staging=staging))

    recordings = [open_clean(run["eeg"], preload=False) for run in runs.values()]
    spindles = pooled("spindle_tables", 0)
    if spindles["peak"].notna().any():
        figure = plot_spindles(list(zip(recordings, each("spindle_tables", 0), strict=True)))
        save(figure, desk.product("unit_figure", ".png", desc="spindles"))
    if len(pooled("wave_tables", 0)):
        phases = spindles.loc[spindles["coupled"] == 1, "so_phase"].dropna().to_numpy(dtype=float)
        waves_by_run = list(zip(recordings, each("wave_tables", 0), strict=True))
        figure = plot_slow_waves(waves_by_run, pooled("wave_tables", 1), phases)
        save(figure, desk.product("unit_figure", ".png", desc="slowwaves"))
    return {}


def compare_trials(desk: Desk, runs: dict[str, str], conditions: tuple[str, ...]) -> dict[str, Any]:
    """Compare the first two conditions over all of a person's trials."""
    facts = {"Runs": list(runs), "Conditions": list(conditions[:2])}
    table = effect_sizes([read_tsv(Path(path)) for path in runs.values()], conditions)
    write_tsv(desk.product("measures", ".tsv", facts, desc="trials"), table)
    return {}
