"""The steps from a raw recording to spindles."""

from pathlib import Path
from typing import Any

import pandas as pd

from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import write_brainvision
from sleepbold.eeg.markers import read_markers
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import about, warn
from sleepbold.events import FAST_SPINDLE
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import UNSCORED, crop_hypnogram, seconds_per_stage
from sleepbold.spindles.detect import detect_spindles, searched_seconds, spindle_channels
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.eeg import plot_overview
from sleepbold.viz.style import save
from sleepbold.workflows.records import EEGSource, ScoreSource
from sleepbold.workflows.sources import find_scores, open_clean, open_source
from sleepbold.workflows.step import Desk


def clean(
    desk: Desk, source: EEGSource, tr: float | None, n_volumes: int | None, settings: EEGSettings
) -> dict[str, Any]:
    """Remove the scanner's artifacts. ``clock`` places the result in the recording."""
    with about(source.path):
        result = clean_eeg(
            open_source(source),
            tr,
            settings,
            n_volumes=n_volumes,
            position=source.position,
            markers=read_markers(source.events) if source.events and tr else None,
            threads=desk.threads,
        )
    raw = result.raw
    clock = {"start": result.start, "duration": raw.n_times / raw.info["sfreq"], "tr": result.tr}
    filters = {"ZeroPhase": {"HighPassHz": settings.highpass, "LowPassHz": settings.lowpass}}
    metadata = result.describe() | {
        "SoftwareFilters": filters,
        "Settings": settings.model_dump(mode="json"),
    }
    write_brainvision(raw, desk.product("clean", ".vhdr", metadata))
    channels = pd.DataFrame(
        {
            "name": raw.ch_names,
            "type": [kind.upper() for kind in raw.get_channel_types()],
            "units": "µV",
            "status": ["bad" if name in raw.info["bads"] else "good" for name in raw.ch_names],
            "status_description": [result.bad_channels.get(name) for name in raw.ch_names],
        }
    )
    write_tsv(desk.product("channels", ".tsv"), channels)
    described = {"channel": {"Description": "The channel that is bad, or `all`"}}
    write_tsv(desk.product("artifacts", ".tsv", described), result.artifacts)
    beats = desk.product("heartbeats", ".tsv", {"Count": len(result.heartbeats)})
    write_tsv(beats, result.heartbeats)
    raw.save(desk.folder / "clean_raw.fif", verbose="error")
    return {"eeg": str(desk.folder / "clean_raw.fif"), "beats": str(beats), "clock": clock}


def stages(
    desk: Desk, sources: tuple[ScoreSource, ...], clock: dict[str, float], settings: ScoreSettings
) -> dict[str, Any]:
    """Put the sleep scores on the derivatives' clock."""
    metadata: dict[str, Any] = {"ScoresFile": None, "Settings": settings.model_dump(mode="json")}
    if found := find_scores(sources, settings):
        source, scores = found
        start = clock["start"] if source.origin == "recording" else 0.0
        hypnogram = crop_hypnogram(scores, start, clock["duration"])
        metadata |= {"ScoresFile": source.path.name, "ScoresOrigin": source.origin}
        if source.run and settings.origin == "auto":
            warn(
                f"The times in {source.path.name} are taken to count from the first volume. If "
                'they count from the start of the EEG, set scores.origin = "recording".'
            )
        if (unscored := seconds_per_stage(hypnogram).get(UNSCORED, 0)) > 30:
            warn(
                f"{unscored:.0f} of {clock['duration']:.0f} s have no stage in {source.path.name}."
            )
    else:
        hypnogram = crop_hypnogram(None, 0.0, clock["duration"])
        warn(
            "No sleep scores were found, so the run gives no spindles and no maps. Add rows with "
            "the trial_type W, N1, N2, N3 or R to the EEG's events.tsv."
        )
    path = desk.product("stages", ".tsv", metadata | {"Seconds": seconds_per_stage(hypnogram)})
    write_tsv(path, hypnogram)
    return {"hypnogram": str(path)}


def spindles(desk: Desk, eeg: str, hypnogram: str, settings: SpindleSettings) -> dict[str, Any]:
    """Detect spindles."""
    raw, scores = open_clean(eeg), read_tsv(Path(hypnogram))
    found = detect_spindles(raw, scores, settings)
    minutes = searched_seconds(raw, scores, settings) / 60
    metadata = {
        "frequency": {"Description": "The spectral peak", "Units": "Hz"},
        "amplitude": {"Description": "Peak to peak in the spindle band", "Units": "µV"},
        "confidence": {"Description": "The detector's evidence, from 0 to 1"},
        "channel": {"Description": "The channel where the spindle is largest"},
        "n_channels": {"Description": "How many channels showed the spindle"},
        "Channels": spindle_channels(raw, settings),
        "Count": len(found),
        "FastCount": int((found["trial_type"] == FAST_SPINDLE).sum()),
        "PerMinute": round(len(found) / minutes, 2) if minutes else None,
        "Settings": settings.model_dump(mode="json"),
    }
    write_tsv(path := desk.product("spindles", ".tsv", metadata), found)
    return {"events": str(path)}


def eeg_figure(
    desk: Desk, source: EEGSource, eeg: str, clock: dict[str, float], hypnogram: str, events: str
) -> dict[str, Any]:
    """Draw the run's EEG."""
    tables = read_tsv(Path(hypnogram)), read_tsv(Path(events))
    figure = plot_overview(open_source(source), clock["start"], open_clean(eeg), *tables)
    save(figure, desk.product("run_figure", ".png", desc="eeg"))
    return {}
