"""The steps from a run's clean EEG and stages to its events and spectra."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from sleepbold.edits import Edit, apply_edits, shifted
from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.quality.bads import ALL_CHANNELS
from sleepbold.eeg.reading.sites import shown_channel
from sleepbold.errors import about, warn
from sleepbold.events import FAST_SPINDLE, make_events, spans_of
from sleepbold.sleep import spectra as spectral
from sleepbold.sleep.settings import SlowWaveSettings
from sleepbold.sleep.slow_waves import detect_slow_waves, is_coupled, measure_waves
from sleepbold.sleep.summary import searched_minutes
from sleepbold.spindles.detect import (
    Spindles,
    channel_rule,
    detect_k_complexes,
    find_spindles,
    measure_marks,
)
from sleepbold.spindles.search import spindle_channels
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.trials.measure import measure_trials, read_stimuli, trial_events
from sleepbold.trials.settings import TrialSettings
from sleepbold.types import Array
from sleepbold.viz.eeg import plot_sleep
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import Desk
from sleepbold.workflows.records import TableSource
from sleepbold.workflows.steps.columns import SLOW_WAVE_COLUMNS, SPINDLE_COLUMNS
from sleepbold.workflows.steps.sources import open_clean, open_marks

_Tables = tuple[pd.DataFrame, pd.DataFrame]


def _reviewed(
    tables: _Tables,
    edits: Sequence[Edit],
    clock: dict[str, float],
    measure: Callable[[Array], _Tables],
) -> _Tables:
    """Apply edits to the merged events and to those by channel; ``measure`` the added ones."""
    merged, by_channel = tables
    own = shifted(edits, clock["start"])
    stays, accepted, added = apply_edits(spans_of(merged), own)
    gone = spans_of(merged[~stays])
    middles = spans_of(by_channel).mean(axis=1)[:, None]
    by_channel = by_channel[~((middles >= gone[:, 0]) & (middles < gone[:, 1])).any(axis=1)]
    parts = [
        (merged.assign(review=["accepted" if yes else None for yes in accepted])[stays], by_channel)
    ]
    if len(added := added[(added[:, 0] >= 0) & (added[:, 1] <= clock["duration"])]):
        new, new_by_channel = measure(added)
        parts.append((new.assign(review="added"), new_by_channel))
    first, second = (
        pd.concat(side).sort_values("onset", kind="stable", ignore_index=True)
        for side in zip(*parts, strict=True)
    )
    return first, second


def slow_waves(
    desk: Desk,
    eeg: str,
    clock: dict[str, float],
    hypnogram: str,
    edits: tuple[Edit, ...],
    settings: SlowWaveSettings,
) -> dict[str, Any]:
    """Detect slow waves and K-complexes."""
    raw, table = open_clean(eeg), read_tsv(Path(hypnogram))
    found = detect_slow_waves(raw, table, settings)
    merged, by_channel = _reviewed(
        (found.merged, found.by_channel),
        edits,
        clock,
        lambda spans: (measure_waves(raw, spans, table, settings), found.by_channel[:0]),
    )
    facts = SLOW_WAVE_COLUMNS | {
        "Count": int((merged["trial_type"] == "slow_wave").sum()),
        "KComplexes": int(merged["k_complex"].sum()),
        "Settings": settings.model_dump(mode="json"),
    }
    paths = [
        desk.product("slow_waves", ".tsv", facts),
        desk.product("channel_slow_waves", ".tsv", SLOW_WAVE_COLUMNS),
        desk.folder / "minutes.tsv",
    ]
    minutes = searched_minutes(raw, table, settings.stages, good_eeg(raw))
    for path, content in zip(paths, (merged, by_channel, minutes), strict=True):
        write_tsv(path, content)
    return {"waves": str(paths[0]), "wave_tables": list(map(str, paths))}


def _detected(
    raw: mne.io.BaseRaw,
    residue: str | None,
    clock: dict[str, float],
    hypnogram: pd.DataFrame,
    examples: TableSource | None,
    settings: SpindleSettings,
) -> Spindles:
    beats = read_tsv(Path(residue))["onset"].to_numpy(dtype=float) if residue else None
    known = spans_of(open_marks(examples, clock)) if examples else None
    return find_spindles(raw, hypnogram, settings, beats, known)


def spindles(
    desk: Desk,
    eeg: str,
    residue: str | None,
    clock: dict[str, float],
    hypnogram: str,
    waves: str,
    marks: TableSource | None,
    examples: TableSource | None,
    edits: tuple[Edit, ...],
    settings: SpindleSettings,
) -> dict[str, Any]:
    """Detect spindles, or measure the user's ``marks``. ``residue`` lists corrected heartbeats."""
    raw, table = open_clean(eeg), read_tsv(Path(hypnogram))

    def measure(spans: Array) -> _Tables:
        events = make_events(spans[:, 0], np.diff(spans)[:, 0], "spindle", confidence=1.0)
        result = measure_marks(raw, events, table, settings)
        return result.merged, result.by_channel

    if marks:
        found = measure_marks(raw, open_marks(marks, clock), table, settings)
    else:
        found = _detected(raw, residue, clock, table, examples, settings)
    merged, by_channel = _reviewed((found.merged, found.by_channel), edits, clock, measure)
    for events in (merged, by_channel):
        events["coupled"] = is_coupled(events, read_tsv(Path(waves)))
    names = spindle_channels(raw, settings)
    searched = searched_minutes(raw, table, settings.stages, names)
    total = searched.loc[searched["channel"] == ALL_CHANNELS, "minutes"].sum()
    if total and merged.empty:
        warn(f"There are no spindles in {total:.1f} minutes of {' and '.join(settings.stages)}.")
    counted = merged["stage"].isin(settings.stages).sum()
    facts = SPINDLE_COLUMNS | {
        "Source": f"the marks in {marks.path.name}"
        if marks
        else f"the detector {settings.detector}",
        "Channels": names,
        "ChannelRule": None if marks else str(channel_rule(raw, settings)),
        "Count": len(merged),
        "FastCount": int((merged["trial_type"] == FAST_SPINDLE).sum()),
        "PerMinute": round(counted / total, 2) if total else None,
        "Settings": settings.model_dump(mode="json"),
    }
    paths = [
        desk.product("spindles", ".tsv", facts),
        desk.product("channel_spindles", ".tsv", SPINDLE_COLUMNS),
        desk.folder / "minutes.tsv",
    ]
    for path, content in zip(paths, (merged, by_channel, searched), strict=True):
        write_tsv(path, content)
    if settings.detector == "lajnef" and not marks:
        described = {key: SLOW_WAVE_COLUMNS[key] for key in ("channel", "trough", "peak")}
        write_tsv(
            desk.product("k_complexes", ".tsv", described), detect_k_complexes(raw, table, settings)
        )
    return {"events": str(paths[0]), "spindle_tables": list(map(str, paths))}


def other_spindles(
    desk: Desk,
    eeg: str,
    residue: str | None,
    clock: dict[str, float],
    hypnogram: str,
    waves: str,
    examples: TableSource | None,
    settings: SpindleSettings,
) -> dict[str, Any]:
    """Detect spindles with a further detector, unreviewed."""
    table = _detected(
        open_clean(eeg), residue, clock, read_tsv(Path(hypnogram)), examples, settings
    ).merged
    write_tsv(
        path := desk.folder / "events.tsv",
        table.assign(coupled=is_coupled(table, read_tsv(Path(waves)))),
    )
    return {f"events_{settings.detector}": str(path)}


def trials(
    desk: Desk,
    eeg: str,
    clock: dict[str, float],
    sources: tuple[TableSource, ...],
    settings: TrialSettings,
) -> dict[str, Any]:
    """Measure the response to each stimulus, from the first of ``sources`` that lists any."""
    for source in sources:
        if len(stimuli := read_stimuli(source.path, settings.conditions)):
            stimuli["onset"] -= clock["start"] if source.origin == "recording" else 0
            with about(source.path):
                table = measure_trials(open_clean(eeg), stimuli, settings)
            facts = {"StimuliFile": source.path.name, "Settings": settings.model_dump(mode="json")}
            write_tsv(path := desk.product("trials", ".tsv", facts), table)
            write_tsv(events := desk.folder / "stimuli.tsv", trial_events(table, settings))
            return {"trials": str(path), "stimuli": str(events)}
    warn(f"No events.tsv of this run has a trial_type among {', '.join(settings.conditions)}.")
    return {"stimuli": None}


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


def sleep_figure(
    desk: Desk, eeg: str, hypnogram: str, events: str, motion: str | None
) -> dict[str, Any]:
    """Draw the run's sleep."""
    moved = None
    if motion:
        times, displacement, limit = read_tsv(Path(motion)).to_numpy(dtype=float).T
        moved = times, displacement, limit[0]
    figure = plot_sleep(open_clean(eeg), read_tsv(Path(hypnogram)), read_tsv(Path(events)), moved)
    save(figure, desk.product("run_figure", ".png", desc="sleep"))
    return {}
