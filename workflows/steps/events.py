"""The steps from a run's clean EEG and stages to its events and spectra."""

from collections.abc import Callable, Sequence
from pathlib import Path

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
from sleepbold.sleep.oscillations import detect_slow_oscillations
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
from sleepbold.workflows.engine.step import Failure, StepContext
from sleepbold.workflows.records import TableSource
from sleepbold.workflows.results import (
    Clock,
    Events,
    Recording,
    Trials,
)
from sleepbold.workflows.steps.columns import (
    OSCILLATION_COLUMNS,
    SLOW_WAVE_COLUMNS,
    SPINDLE_COLUMNS,
)
from sleepbold.workflows.steps.score_sources import open_marks
from sleepbold.workflows.steps.sources import open_clean

_Tables = tuple[pd.DataFrame, pd.DataFrame]


def _reviewed(
    tables: _Tables,
    edits: Sequence[Edit],
    clock: Clock,
    measure: Callable[[Array], _Tables],
) -> _Tables:
    """Apply edits to the merged events and to those by channel; ``measure`` the added ones."""
    merged, by_channel = tables
    own = shifted(edits, clock.start)
    stays, accepted, added = apply_edits(spans_of(merged), own)
    gone = spans_of(merged[~stays])
    middles = spans_of(by_channel).mean(axis=1)[:, None]
    by_channel = by_channel[~((middles >= gone[:, 0]) & (middles < gone[:, 1])).any(axis=1)]
    parts = [
        (merged.assign(review=["accepted" if yes else None for yes in accepted])[stays], by_channel)
    ]
    if len(added := added[(added[:, 0] >= 0) & (added[:, 1] <= clock.duration)]):
        new, new_by_channel = measure(added)
        parts.append((new.assign(review="added"), new_by_channel))
    first, second = (
        pd.concat(side).sort_values("onset", kind="stable", ignore_index=True)
        for side in zip(*parts, strict=True)
    )
    return first, second


def slow_waves(
    context: StepContext,
    eeg: Recording,
    clock: Clock,
    hypnogram: Path,
    edits: tuple[Edit, ...],
    settings: SlowWaveSettings,
) -> Events:
    """Detect slow waves and K-complexes, and the slow oscillations that count for coupling."""
    raw, table = open_clean(eeg), read_tsv(hypnogram)
    found = detect_slow_waves(raw, table, settings)

    def measure(spans: Array) -> _Tables:
        return measure_waves(raw, spans, table, settings), found.by_channel[:0]

    merged, by_channel = _reviewed((found.merged, found.by_channel), edits, clock, measure)
    counted = merged
    if settings.criterion == "relative":
        largest = detect_slow_oscillations(raw, table, settings)
        counted, _ = _reviewed((largest, found.by_channel[:0]), edits, clock, measure)
    counted = counted[["onset", "duration", "trial_type", *OSCILLATION_COLUMNS]]
    about_counted = {"Count": len(counted), "Criterion": settings.criterion}
    facts = SLOW_WAVE_COLUMNS | {
        "Count": int((merged["trial_type"] == "slow_wave").sum()),
        "KComplexes": int(merged["k_complex"].sum()),
        "Settings": settings.model_dump(mode="json"),
    }
    paths = [
        context.product("slow_waves", ".tsv", facts),
        context.product("channel_slow_waves", ".tsv", SLOW_WAVE_COLUMNS),
        context.folder / "minutes.tsv",
        context.product("slow_oscillations", ".tsv", OSCILLATION_COLUMNS | about_counted),
    ]
    minutes = searched_minutes(raw, table, settings.stages, good_eeg(raw))
    for path, content in zip(paths, (merged, by_channel, minutes, counted), strict=True):
        write_tsv(path, content)
    return Events(*paths)


def _detected(
    raw: mne.io.BaseRaw,
    beats: Path | None,
    clock: Clock,
    hypnogram: pd.DataFrame,
    examples: TableSource | None,
    settings: SpindleSettings,
) -> Spindles:
    times = read_tsv(beats)["onset"].to_numpy(dtype=float) if beats else None
    known = spans_of(open_marks(examples, clock)) if examples else None
    return find_spindles(raw, hypnogram, settings, times, known)


def spindles(
    context: StepContext,
    eeg: Recording,
    beats: Path | None,
    clock: Clock,
    hypnogram: Path,
    waves: Events,
    marks: TableSource | None,
    examples: TableSource | None,
    edits: tuple[Edit, ...],
    settings: SpindleSettings,
) -> Events:
    """Detect spindles, or measure the user's ``marks``. ``beats`` are the corrected ones."""
    raw, table = open_clean(eeg), read_tsv(hypnogram)

    def measure(spans: Array) -> _Tables:
        events = make_events(spans[:, 0], np.diff(spans)[:, 0], "spindle", confidence=1.0)
        result = measure_marks(raw, events, table, settings)
        return result.merged, result.by_channel

    if marks:
        found = measure_marks(raw, open_marks(marks, clock), table, settings)
    else:
        found = _detected(raw, beats, clock, table, examples, settings)
    merged, by_channel = _reviewed((found.merged, found.by_channel), edits, clock, measure)
    for events in (merged, by_channel):
        events["coupled"] = is_coupled(events, read_tsv(waves.oscillations or waves.merged))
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
        context.product("spindles", ".tsv", facts),
        context.product("channel_spindles", ".tsv", SPINDLE_COLUMNS),
        context.folder / "minutes.tsv",
    ]
    for path, content in zip(paths, (merged, by_channel, searched), strict=True):
        write_tsv(path, content)
    if settings.detector == "lajnef" and not marks:
        described = {key: SLOW_WAVE_COLUMNS[key] for key in ("channel", "trough", "peak")}
        write_tsv(
            context.product("k_complexes", ".tsv", described),
            detect_k_complexes(raw, table, settings),
        )
    return Events(*paths)


def other_spindles(
    context: StepContext,
    eeg: Recording,
    beats: Path | None,
    clock: Clock,
    hypnogram: Path,
    waves: Events,
    examples: TableSource | None,
    settings: SpindleSettings,
) -> Path:
    """Detect spindles with a further detector, unreviewed."""
    table = _detected(open_clean(eeg), beats, clock, read_tsv(hypnogram), examples, settings).merged
    write_tsv(
        path := context.folder / "events.tsv",
        table.assign(coupled=is_coupled(table, read_tsv(waves.oscillations or waves.merged))),
    )
    return path


def trials(
    context: StepContext,
    eeg: Recording,
    clock: Clock,
    sources: tuple[TableSource, ...],
    settings: TrialSettings,
) -> Trials:
    """Measure the response to each stimulus, from the first of ``sources`` that lists any."""
    for source in sources:
        if len(stimuli := read_stimuli(source.path, settings.conditions)):
            stimuli[["onset", "duration"]] /= source.rate or 1
            if source.origin == "recording":
                stimuli["onset"] = clock.from_recording(stimuli["onset"].to_numpy())
            with about(source.path):
                table = measure_trials(open_clean(eeg), stimuli, settings)
            facts = {"StimuliFile": source.path.name, "Settings": settings.model_dump(mode="json")}
            write_tsv(path := context.product("trials", ".tsv", facts), table)
            write_tsv(events := context.folder / "stimuli.tsv", trial_events(table, settings))
            return Trials(path, events)
    warn(f"No events.tsv of this run has a trial_type among {', '.join(settings.conditions)}.")
    return Trials(None, None)


def spectra(context: StepContext, eeg: Recording, hypnogram: Path) -> Path:
    """Compute one channel's spectrogram, and every channel's mean spectrum per stage."""
    raw = open_clean(eeg)
    onsets, power = spectral.spectrogram(raw, name := shown_channel(raw))
    table = pd.DataFrame(power, columns=[f"{hertz:g}" for hertz in spectral.FREQUENCIES])
    table.insert(0, "onset", onsets)
    facts = {"Description": "Windows of 4 s; one column per Hz", "Channel": name, "Units": "µV²/Hz"}
    write_tsv(context.product("spectrogram", ".tsv", facts), table.round(4))
    write_tsv(
        path := context.folder / "spectra.tsv", spectral.stage_spectra(raw, read_tsv(hypnogram))
    )
    return path


def sleep_figure(
    context: StepContext,
    eeg: Recording,
    hypnogram: Path,
    spindles: Events,
    motion: Path | Failure | None,
) -> None:
    """Draw the run's sleep."""
    moved = None
    if isinstance(motion, Path):
        times, displacement, limit = read_tsv(motion).to_numpy(dtype=float).T
        moved = times, displacement, limit[0]
    figure = plot_sleep(open_clean(eeg), read_tsv(hypnogram), read_tsv(spindles.merged), moved)
    save(figure, context.product("run_figure", ".png", desc="sleep"))
