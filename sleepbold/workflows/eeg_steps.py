"""The step from a raw recording to clean EEG."""

from typing import Any

import pandas as pd

from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import write_brainvision
from sleepbold.eeg.markers import read_markers
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import about
from sleepbold.tables import write_tsv
from sleepbold.workflows.records import EEGSource
from sleepbold.workflows.sources import open_source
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
    return {
        "eeg": str(desk.folder / "clean_raw.fif"),
        "beats": str(beats),
        "residue": str(beats) if result.corrections["Pulse"] else None,
        "clock": clock,
    }
