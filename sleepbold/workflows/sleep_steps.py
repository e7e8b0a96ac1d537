"""The steps from clean EEG to stages, events and a person's measures."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepbold.eeg.bads import ALL_CHANNELS
from sleepbold.eeg.io import good_eeg
from sleepbold.errors import about, warn
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.sleep import spectra as spectral
from sleepbold.sleep.scores import read_arousals
from sleepbold.sleep.settings import ScoreSettings, SlowWaveSettings, StagingSettings
from sleepbold.sleep.slow_waves import detect_slow_waves, is_coupled
from sleepbold.sleep.stages import UNSCORED, crop_hypnogram, seconds_per_stage
from sleepbold.sleep.staging import stage_sleep
from sleepbold.sleep.summary import searched_minutes, sleep_statistics, summarise_events
from sleepbold.spindles.detect import find_spindles, measure_marks
from sleepbold.spindles.marks import read_marks
from sleepbold.spindles.search import spindle_channels
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.eeg import plot_overview, shown_channel
from sleepbold.viz.style import save
from sleepbold.workflows.columns import SLOW_WAVE_COLUMNS, SPINDLE_COLUMNS
from sleepbold.workflows.records import EEGSource, TableSource
from sleepbold.workflows.sources import find_scores, open_clean, open_source
from sleepbold.workflows.step import Desk

_SPINDLE_MEANS = ("duration", "amplitude", "frequency", "chirp", "symmetry", "coupled", "so_phase")


def scores(
    desk: Desk, sources: tuple[TableSource, ...], clock: dict[str, float], settings: ScoreSettings
) -> dict[str, Any]:
    """Put the human scores on the derivatives' clock; ``scored`` is None if there are none."""
    found = find_scores(sources, settings)
    if not found:
        return {"scored": None}
    source, table = found
    start = clock["start"] if source.origin == "recording" else 0.0
    hypnogram = crop_hypnogram(table, start, clock["duration"])
    if source.run and settings.origin == "auto":
        warn(
            f"The times in {source.path.name} are taken to count from the first volume. If "
            'they count from the start of the EEG, set scores.origin = "recording".'
        )
    if (unscored := seconds_per_stage(hypnogram).get(UNSCORED, 0)) > 30:
        warn(f"{unscored:.0f} of {clock['duration']:.0f} s have no stage in {source.path.name}.")
    write_tsv(path := desk.folder / "scored.tsv", hypnogram)
    arousals = read_arousals(source.path) - start
    facts = {
        "Staging": "human",
        "ScoresFile": source.path.name,
        "ScoresOrigin": source.origin,
        "Arousals": int(np.sum((arousals >= 0) & (arousals < clock["duration"])))
        if len(arousals)
        else None,
        "Settings": settings.model_dump(mode="json"),
    }
    return {"scored": {"table": str(path), "facts": facts}}


def staging(desk: Desk, runs: dict[str, str], settings: StagingSettings) -> dict[str, Any]:
    """Stage a session's clean recordings together."""
    with about(" and ".join(runs)):
        hypnograms = stage_sleep(
            [open_clean(path, preload=False) for path in runs.values()], settings
        )
    staged: dict[str, Any] = {}
    for run, hypnogram in zip(runs, hypnograms, strict=True):
        write_tsv(path := desk.folder / f"staged{len(staged)}.tsv", hypnogram)
        facts = {
            "Staging": "automatic",
            "Description": "Staged automatically, by YASA adapted to short runs; not by a person.",
            "StagedWith": list(runs),
            "confidence": {"Description": "The model's probability of the stage"},
            "Settings": settings.model_dump(mode="json"),
        }
        staged[run] = {"table": str(path), "facts": facts}
    return {"staged": staged}


def stages(desk: Desk, source: dict[str, Any] | None, clock: dict[str, float]) -> dict[str, Any]:
    """Publish the stages that the analysis uses, whoever gave them."""
    if source is None:
        hypnogram, facts = crop_hypnogram(None, 0.0, clock["duration"]), {"Staging": "none"}
        warn(
            "The run has no sleep scores and was not staged, so it gives no spindles and no maps. "
            "Add rows with the trial_type W, N1, N2, N3 or R to the EEG's events.tsv."
        )
    else:
        hypnogram, facts = read_tsv(Path(source["table"])), source["facts"]
    if facts["Staging"] == "automatic":
        warn(
            "Sleep was staged automatically, not by a person (mean confidence "
            f"{hypnogram['confidence'].mean():.2f}). Every result depends on it: check the stages."
        )
    path = desk.product("stages", ".tsv", facts | {"Seconds": seconds_per_stage(hypnogram)})
    write_tsv(path, hypnogram)
    return {"hypnogram": str(path), "staging": facts["Staging"], "arousals": facts.get("Arousals")}


def slow_waves(desk: Desk, eeg: str, hypnogram: str, settings: SlowWaveSettings) -> dict[str, Any]:
    """Detect slow waves and K-complexes."""
    raw, table = open_clean(eeg), read_tsv(Path(hypnogram))
    found = detect_slow_waves(raw, table, settings)
    facts = SLOW_WAVE_COLUMNS | {
        "Count": int((found.merged["trial_type"] == "slow_wave").sum()),
        "KComplexes": int(found.merged["k_complex"].sum()),
        "Settings": settings.model_dump(mode="json"),
    }
    write_tsv(merged := desk.product("slow_waves", ".tsv", facts), found.merged)
    write_tsv(
        by_channel := desk.product("channel_slow_waves", ".tsv", SLOW_WAVE_COLUMNS),
        found.by_channel,
    )
    write_tsv(
        minutes := desk.folder / "minutes.tsv",
        searched_minutes(raw, table, settings.stages, good_eeg(raw)),
    )
    return {"waves": str(merged), "wave_tables": [str(merged), str(by_channel), str(minutes)]}


def spindles(
    desk: Desk,
    eeg: str,
    residue: str | None,
    clock: dict[str, float],
    hypnogram: str,
    waves: str,
    marks: TableSource | None,
    settings: SpindleSettings,
) -> dict[str, Any]:
    """Detect spindles, or measure the user's ``marks``. ``residue`` lists corrected heartbeats."""
    raw, table = open_clean(eeg), read_tsv(Path(hypnogram))
    if marks:
        events = read_marks(marks.path, among_others=marks.origin == "recording")
        events["onset"] -= clock["start"] if marks.origin == "recording" else 0
        inside = (events["onset"] >= 0) & (
            events["onset"] + events["duration"] <= clock["duration"]
        )
        if not inside.all():
            warn(f"{(~inside).sum()} marks in {marks.path.name} lie outside the run.")
        found = measure_marks(raw, events[inside], table, settings)
    else:
        beats = read_tsv(Path(residue))["onset"].to_numpy(dtype=float) if residue else None
        found = find_spindles(raw, table, settings, beats)
    for events in (found.merged, found.by_channel):
        events["coupled"] = is_coupled(events, read_tsv(Path(waves)))
    names = spindle_channels(raw, settings)
    searched = searched_minutes(raw, table, settings.stages, names)
    total = searched.loc[searched["channel"] == ALL_CHANNELS, "minutes"].sum()
    if total and found.merged.empty:
        warn(f"There are no spindles in {total:.1f} minutes of {' and '.join(settings.stages)}.")
    facts = SPINDLE_COLUMNS | {
        "Source": f"the marks in {marks.path.name}"
        if marks
        else f"the detector {settings.detector}",
        "Channels": names,
        "Count": len(found.merged),
        "FastCount": int((found.merged["trial_type"] == FAST_SPINDLE).sum()),
        "PerMinute": round(found.merged["stage"].isin(settings.stages).sum() / total, 2)
        if total
        else None,
        "Settings": settings.model_dump(mode="json"),
    }
    write_tsv(merged := desk.product("spindles", ".tsv", facts), found.merged)
    write_tsv(
        by_channel := desk.product("channel_spindles", ".tsv", SPINDLE_COLUMNS), found.by_channel
    )
    write_tsv(minutes := desk.folder / "minutes.tsv", searched)
    return {"events": str(merged), "spindle_tables": [str(merged), str(by_channel), str(minutes)]}


def spectra(desk: Desk, eeg: str, hypnogram: str) -> dict[str, Any]:
    """Compute one channel's spectrogram, and every channel's mean spectrum per stage."""
    raw = open_clean(eeg)
    onsets, power = spectral.spectrogram(raw, name := shown_channel(raw))
    table = pd.DataFrame(power, columns=[f"{hertz:g}" for hertz in spectral.FREQUENCIES])
    table.insert(0, "onset", onsets)
    facts = {"Description": "Windows of 4 s; one column per Hz", "Channel": name, "Units": "µV²/Hz"}
    write_tsv(desk.product("spectrogram", ".tsv", facts), table.round(4))
    write_tsv(
        path := desk.folder / "spectra.tsv", spectral.stage_spectra(raw, read_tsv(Path(hypnogram)))
    )
    return {"spectra": str(path)}


def eeg_figure(
    desk: Desk, source: EEGSource, eeg: str, clock: dict[str, float], hypnogram: str, events: str
) -> dict[str, Any]:
    """Draw the run's EEG."""
    tables = read_tsv(Path(hypnogram)), read_tsv(Path(events))
    figure = plot_overview(open_source(source), clock["start"], open_clean(eeg), *tables)
    save(figure, desk.product("run_figure", ".png", desc="eeg"))
    return {}


def summarise(desk: Desk, runs: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Pool the runs into a person's tables. ``runs`` holds the earlier steps' `SUMMARISED`."""

    def pooled(key: str, index: int) -> pd.DataFrame:
        tables = [read_tsv(Path(run[key][index])) for run in runs.values()]
        return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)

    spindle_rows, wave_rows = (
        pd.concat([pooled(key, 0).assign(channel=ALL_CHANNELS), pooled(key, 1)], ignore_index=True)
        for key in ("spindle_tables", "wave_tables")
    )
    wave_rows = pd.concat(
        [wave_rows, wave_rows[wave_rows["k_complex"] == 1].assign(trial_type="k_complex")]
    )
    wave_means = ("duration", "amplitude", "trough", "slope", "delay")
    waves = summarise_events(
        wave_rows, pooled("wave_tables", 2), ("slow_wave", "delta_wave", "k_complex"), wave_means
    )
    counted = [run["arousals"] for run in runs.values() if run["arousals"] is not None]
    hypnograms = [read_tsv(Path(run["hypnogram"])) for run in runs.values()]
    spectrum = spectral.pool_spectra([read_tsv(Path(run["spectra"])) for run in runs.values()])
    tables = {
        "sleep": sleep_statistics(hypnograms, sum(counted) if counted else None),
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
    return {}


SUMMARISED = ("hypnogram", "staging", "arousals", "spindle_tables", "wave_tables", "spectra")
