"""The one place that decides what each source's times count from."""

from dataclasses import replace
from pathlib import Path

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset import sidecars
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.eeg.timing.volumes import locate_scans
from sleepbold.errors import about
from sleepbold.workflows.records import EEGSource, Run, TableSource
from sleepbold.workflows.steps.sources import open_source, source_markers


def timed_source(root: Path, pair: Pair, config: Config) -> EEGSource:
    """Return a pair's recording, with what the dataset says of the scan's place in it."""
    return replace(sidecars.eeg_source(root, pair.eeg), position=pair.position)


def event_tables(root: Path, pair: Pair, source: EEGSource, config: Config) -> list[TableSource]:
    """Return the run's tables of events, each with its time zero."""
    events = [TableSource(source.events, "recording")] if source.events else []
    if pair.bold and (table := sidecars.nearest(root, pair.bold, "events.tsv")):
        events.append(TableSource(table, "first_volume"))
    return events


def describe_timing(run: Run, config: Config) -> str:
    """Return the dry run's lines on where the run lies in its recording."""
    raw = open_source(run.eeg, config.eeg)
    if run.tr is None:
        return "timing: no BOLD, so times count from the start of the recording"
    markers = source_markers(run.eeg, config.eeg)
    with about(run.eeg.path):
        (scan,) = locate_scans(
            raw,
            run.tr,
            config.eeg.markers,
            n_volumes=run.n_volumes,
            position=run.eeg.position,
            extra=markers,
        )
    bold = run.bold or run.raw_bold
    reference = f"; slices stand for {bold.reference_time:.3g} s" if bold else ""
    return (
        f"timing: {len(scan.onsets)} volumes by {scan.label!r}, every {scan.period:.6f} s from "
        f"{scan.start:.3f} s{reference}"
    )
