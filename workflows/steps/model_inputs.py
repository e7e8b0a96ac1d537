"""From the files of a run's earlier steps to what its first-level model is made of."""

from collections.abc import Sequence
from pathlib import Path

from sleepbold.eeg.quality.bads import ALL_CHANNELS
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.first_level.model import ModelInputs, eeg_by_volume
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.questions.selection import EventTable
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import GLMSettings
from sleepbold.tables import read_table, read_tsv
from sleepbold.types import Array
from sleepbold.workflows.records import TableSource
from sleepbold.workflows.results import Body, Clock, Events, Recording
from sleepbold.workflows.steps.nuisances import arousal_spans, heartbeats_of, measure_nuisances
from sleepbold.workflows.steps.sources import open_clean, unknown_origin


def model_inputs(
    opened: tuple[Series, VolumeTiming, Confounds],
    eeg: Recording,
    hypnogram: Path,
    events: Path,
    waves: Events,
    stimuli: Path | None,
    body: Body,
    settings: GLMSettings,
    clock: Clock | None = None,
    tables: Sequence[tuple[str, TableSource]] = (),
    searched: Path | None = None,
) -> ModelInputs:
    """Read a run's events and measure its nuisances. ``searched`` lists the spindles' channels."""
    series, timing, confounds = opened
    listed = read_tsv(searched)["channel"].unique() if searched else ()
    channels = [name for name in listed if name != ALL_CHANNELS]
    clock = clock or Clock(body.first_volume, timing.count * timing.tr, timing.tr)
    return ModelInputs(
        timing,
        measure_nuisances(confounds, settings.modelled_nuisance, series, timing, body),
        eeg_by_volume(open_clean(eeg), timing, heartbeats_of(body), channels),
        read_tsv(hypnogram),
        read_tsv(events),
        read_tsv(waves.merged),
        arousal_spans(body),
        read_tsv(stimuli) if stimuli else None,
        [open_events(name, source, clock) for name, source in tables],
        read_tsv(waves.oscillations) if waves.oscillations else None,
    )


def open_events(name: str, source: TableSource, clock: Clock) -> EventTable:
    """Read a user's table of events, which ``name`` stands for in the settings."""

    def to_run(times: Array) -> Array:
        if source.origin is None:  # only now, since no condition may need this table
            raise unknown_origin(source.path)
        return clock.from_recording(times) if source.origin == "recording" else times

    return EventTable(read_table(source.path, ("onset",)), name, to_run, source.rate or 1.0)
