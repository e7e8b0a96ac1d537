"""The steps from a raw recording to clean EEG."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sleepbold.edits import Edit, same_event, settle, shifted
from sleepbold.eeg.clean import CleanEEG, clean_eeg
from sleepbold.eeg.io import write_brainvision
from sleepbold.eeg.reading.pauses import without_pauses
from sleepbold.eeg.reading.sites import get_sites
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import about
from sleepbold.events import make_events, spans_of
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.eeg import plot_alignment, plot_cleaning
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import StepContext
from sleepbold.workflows.records import EEGSource
from sleepbold.workflows.results import (
    Cleaned,
    Clock,
    Recording,
)
from sleepbold.workflows.steps.sources import locate_source


def cleaner(
    source: EEGSource,
    tr: float | None,
    n_volumes: int | None,
    channels: tuple[tuple[str, bool], ...],
    beat_edits: tuple[Edit, ...],
    settings: EEGSettings,
    threads: int | None,
) -> partial[CleanEEG]:
    """Return `clean_eeg` with a run's arguments, of which the first is the open recording.

    ``channels`` are those that a reviewer found good or bad.
    """
    trusted = [name for name, good in channels if good]
    bads = {*source.bads, *(name for name, _ in channels)}.difference(trusted)
    found = locate_source(replace(source, bads=tuple(sorted(bads))), tr, n_volumes, settings)
    found.raw.info["bads"] = [name for name in found.raw.info["bads"] if name not in trusted]
    return partial(
        clean_eeg,
        found.raw,
        tr,
        settings=settings,
        scans=found.scans,
        marked=found.marked,
        beat_edits=beat_edits,
        trusted=trusted,
        threads=threads,
    )


def clean(
    context: StepContext,
    source: EEGSource,
    tr: float | None,
    n_volumes: int | None,
    channels: tuple[tuple[str, bool], ...],
    beat_edits: tuple[Edit, ...],
    settings: EEGSettings,
) -> Cleaned:
    """Remove the scanner's artifacts."""
    with about(source.path):
        run = cleaner(source, tr, n_volumes, channels, beat_edits, settings, context.threads)
        result, recorded = run(), run.args[0]
    raw = result.raw
    duration = raw.n_times / raw.info["sfreq"]
    clock = Clock(
        result.start, duration, result.tr, result.first_volume, result.pauses, result.gaps
    )
    metadata = result.describe() | {
        "SoftwareFilters": {
            "ZeroPhase": {"HighPassHz": settings.highpass, "LowPassHz": settings.lowpass}
        },
        "Settings": settings.model_dump(mode="json"),
    }
    write_brainvision(raw, header := context.product("clean", ".vhdr", metadata))
    own_type = {"eeg": "SEEG"} if source.intracranial else {}
    table = pd.DataFrame(
        {
            "name": raw.ch_names,
            "type": [own_type.get(kind, kind.upper()) for kind in raw.get_channel_types()],
            "units": "µV",
            "low_cutoff": settings.highpass,
            "high_cutoff": settings.lowpass,
            "status": ["bad" if name in raw.info["bads"] else "good" for name in raw.ch_names],
            "status_description": [result.bad_channels.get(name) for name in raw.ch_names],
        }
    )
    write_tsv(context.product("channels", ".tsv"), table)
    write_tsv(found := context.folder / "artifacts.tsv", result.artifacts)
    beats = context.product("heartbeats", ".tsv", {"Count": len(result.heartbeats)})
    write_tsv(beats, result.heartbeats)
    first = result.first_recorded
    example_start = float(without_pauses(result.start + first, result.pauses))
    beat_times = result.heartbeats["onset"].to_numpy()
    figure = plot_cleaning(recorded, example_start, *result.example, beat_times, first)
    save(figure, context.product("run_figure", ".png", desc="cleaning"))
    if result.tr:
        figure = plot_alignment(recorded, result.start, duration, result.tr, first, result.pauses)
        save(figure, context.product("run_figure", ".png", desc="alignment"))
    kinds = tuple(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    eeg = Recording(header, kinds, tuple(raw.info["bads"]), tuple(get_sites(raw).items()), found)
    return Cleaned(eeg, clock, beats, beats if result.corrections["Pulse"] else None)


def artifacts(
    context: StepContext, eeg: Recording, clock: Clock, edits: tuple[Edit, ...]
) -> Recording:
    """Publish the bad stretches, with a reviewer's changes, and mark the EEG with them."""
    table = read_tsv(eeg.artifacts).assign(review=None)
    if own := settle(shifted(edits, clock.start)):
        for edit in (edit for edit in own if not edit.keep):
            table = table[~(same_event(spans_of(table), edit) & (table["channel"] == edit.label))]
        kept = [edit for edit in own if edit.keep]
        start, stop = np.reshape([edit.span for edit in kept], (-1, 2)).clip(0, clock.duration).T
        added = make_events(
            start, stop - start, "artifact", channel=[e.label for e in kept], review="added"
        )
        table = pd.concat([table, added]).sort_values("onset", kind="stable")
    described = {
        "channel": {"Description": "The channel that is bad, or `all`"},
        "reason": {
            "Levels": {
                "detected": "too large, a burst of fast activity, or flat",
                "marked": "marked bad in the recording or in events.tsv",
                "no EEG": "not recorded; the samples are zero",
                "cut": "beside a cut in the recording",
            }
        },
        "review": {"Description": "`added` where a reviewer marked it"},
    }
    write_tsv(path := context.product("artifacts", ".tsv", described), table)
    return replace(eeg, artifacts=path)
