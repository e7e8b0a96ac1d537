"""The one place that decides what each source's times count from, and in which unit."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Literal

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset import sidecars
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.bidsapp.dataset.scan_hints import scan_hints, scans_table
from sleepbold.eeg.quality.marked import marked_in_recording
from sleepbold.eeg.reading.annotations import read_timeline, start_of
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.reading.headers import own_rate
from sleepbold.eeg.reading.pauses import describe_pauses, pauses_of
from sleepbold.eeg.reading.references import references_of
from sleepbold.eeg.reading.sites import site_names
from sleepbold.eeg.reference import choose_reference
from sleepbold.eeg.selection import kept_channels, prepared
from sleepbold.eeg.timing.clock_times import clock_time
from sleepbold.eeg.timing.event_tables import labelled_rows
from sleepbold.eeg.timing.markers import FEWEST_VOLUMES, is_scanner_label, read_markers
from sleepbold.eeg.timing.pieces import gaps_between, run_pieces
from sleepbold.errors import BadDataError, about, pass_over, warn
from sleepbold.files import require_file
from sleepbold.workflows.records import EEGSource, Run, TableSource
from sleepbold.workflows.results import Clock
from sleepbold.workflows.steps.sources import Located, locate_source, unknown_origin

Origin = Literal["recording", "first_volume"]
_ZEROS = {
    "recording": "the start of the recording",
    "first_volume": "the first stored volume",
    None: "an unknown start",
}
_PER_SECOND = {"": None, "s": None, "sec": None, "second": None, "ms": 1e3, "msec": 1e3}
_PER_SECOND |= {"millisecond": 1e3, "min": 1 / 60, "minute": 1 / 60}


def timed_source(root: Path, pair: Pair, config: Config) -> EEGSource:
    """Return a pair's recording, with what the dataset says of the scan's place in it."""
    found = eeg_events(root, pair, config), bold_events(root, pair, config)
    tables = tuple(dict.fromkeys(filter(None, found)))
    for table in tables:
        if table.origin is None:
            _require_origin(table, config)
    listings = [scans_table(path) for path in (pair.bold, pair.eeg) if path and pair.bold]
    pair.sidecars += dict.fromkeys(filter(None, listings))
    _check_continuity(root, pair.eeg)
    return replace(
        sidecars.eeg_source(root, pair.eeg),
        events=next((table.path for table in tables if table.origin == "recording"), None),
        position=pair.position,
        hints=scan_hints(root, pair, config.eeg.markers),
        tables=tables,
    )


def event_tables(root: Path, pair: Pair, source: EEGSource, config: Config) -> list[TableSource]:
    """Return the run's tables of events, each with its time zero and its unit."""
    return list(source.tables)


def eeg_events(root: Path, pair: Pair, config: Config) -> TableSource | None:
    """Return the events.tsv that applies to the recording.

    BIDS counts from the start of the file that a table belongs to. One that is inherited, or copied
    beside both, belongs to two files that start at different times.
    """
    if not (path := sidecars.nearest(root, pair.eeg, "events.tsv")):
        return None
    stated, inherited = config.eeg.events.origin, path.parent != pair.eeg.parent
    if pair.bold is None:
        if inherited and stated == "first_volume":
            pass_over(path.name, "its times count from the first volume, and there is no BOLD.")
            return None
        return _timed(root, pair, path, "recording", config)
    beside = sidecars.nearest(root, pair.bold, "events.tsv")
    if not inherited and not (beside and _same_content(path, beside)):
        return _timed(root, pair, path, "recording", config)
    return _timed(root, pair, path, _stated_origin(config), config)


def bold_events(root: Path, pair: Pair, config: Config) -> TableSource | None:
    """Return the events.tsv that applies to the BOLD.

    In BIDS it counts from the first stored volume, however many were discarded before.
    """
    if not pair.bold or not (path := sidecars.nearest(root, pair.bold, "events.tsv")):
        return None
    other = sidecars.nearest(root, pair.eeg, "events.tsv")
    if other and _same_content(path, other):
        return eeg_events(root, pair, config)
    stated = config.eeg.events.origin if path.parent != pair.bold.parent else "auto"
    return _timed(root, pair, path, "first_volume" if stated == "auto" else stated, config)


def _stated_origin(config: Config) -> Origin | None:
    """Where only the scores of a table are wanted, their own setting will do."""
    if config.eeg.events.origin != "auto":
        return config.eeg.events.origin
    more = config.trials.conditions or config.scores.file or config.glm.events
    return None if config.scores.origin == "auto" or more else config.scores.origin


def _same_content(first: Path, second: Path) -> bool:
    for path in (first, second):
        require_file(path)
    return first == second or first.read_bytes() == second.read_bytes()


def _timed(
    root: Path, pair: Pair, path: Path, origin: Origin | None, config: Config
) -> TableSource:
    """Give a table its unit: that of `eeg.markers.rate`, else its sidecar's, else seconds."""
    column = sidecars.metadata(root, path, "events").get("onset")
    stated = str(column.get("Units", "")) if isinstance(column, dict) else ""
    unit = re.sub(r"(?<=\w\w)s$", "", stated.strip().lower())
    if origin == "recording" and config.eeg.markers.rate:
        return TableSource(path, origin, rate=config.eeg.markers.rate)
    if origin != "first_volume" and unit.startswith("sample"):
        return TableSource(path, origin, rate=read_timeline(pair.eeg).sfreq)
    if unit not in _PER_SECOND and "second" not in unit and unit != "n/a":
        warn(
            f"The sidecar of {path.name} gives its onsets in {stated!r}. They are taken as seconds."
        )
    return TableSource(path, origin, rate=_PER_SECOND.get(unit))


def _require_origin(table: TableSource, config: Config) -> None:
    """Refuse a table of unknown origin if it is needed. Scores and bad stretches ask later."""
    conditions = {name.lower() for name in config.trials.conditions}

    def is_needed(label: str) -> bool:
        return label.lower() in conditions or "arousal" in label.lower()

    marks = "events" in (config.spindles.marks, config.spindles.examples)
    volumes = any(
        is_scanner_label(label) and len(times) >= FEWEST_VOLUMES
        for label, times in read_markers(table.path).items()
    )
    if marks or volumes or len(labelled_rows(table.path, None, is_needed)):
        raise unknown_origin(table.path)
    pass_over(
        table.path.name,
        "it serves the EEG and the BOLD alike, so its times may count from either. To use it, set "
        "eeg.events.origin.",
    )


def _check_continuity(root: Path, eeg: Path) -> None:
    try:
        stated = str(sidecars.metadata(root, eeg, eeg.parent.name).get("RecordingType")).lower()
    except BadDataError:  # `eeg_source` gives the note
        return
    if stated in ("discontinuous", "epoched") and not read_timeline(eeg).pauses:
        warn(
            f"The sidecar calls {eeg.name} {stated}, but the file does not say where it is "
            "interrupted. It is taken as continuous."
        )


def physio_origin(eeg: Path, table: Path) -> Origin | None:
    """Return what a ``_physio`` file counts from; None, with a note, if it cannot be placed."""
    if table.parent != eeg.parent:
        return "first_volume"
    if cuts := [pause for pause in read_timeline(eeg).pauses if not pause.filled]:
        pass_over(table.name, f"it counts from an EEG that is interrupted {describe_pauses(cuts)}.")
        return None
    return "recording"


def planned_clock(run: Run, config: Config) -> Clock:
    """Return the clock that cleaning will give a run."""
    with about(run.eeg.path):
        found = locate_source(run.eeg, run.tr, run.n_volumes, config.eeg)
        pieces, length = run_pieces(found.raw, found.scans)
    gaps = tuple((start, stop) for start, stop in gaps_between(pieces, range(length)).tolist())
    if not found.scans:
        return Clock(0.0, length / RATE, None, gaps=gaps)
    scan = found.scans[0]
    return Clock(scan.zero, length / RATE, scan.period, scan.first_volume, scan.pauses, gaps)


def describe_timing(run: Run, config: Config) -> str:
    """Return the dry run's lines on the run's place in its recording, and on each clock."""
    with about(run.eeg.path):
        found = locate_source(run.eeg, run.tr, run.n_volumes, config.eeg)
        run_pieces(found.raw, found.scans)
        lines = [_volumes(run, found), *_clocks(run, found), *_channels(found, config)]
    return "\n  ".join(lines)


def _volumes(run: Run, found: Located) -> str:
    if not found.scans:
        return "timing: no BOLD, so times count from the start of the recording"
    scan, bold = found.scans[0], run.bold or run.raw_bold
    reference = f"; slices stand for {bold.reference_time:.3g} s" if bold else ""
    skipped = f"; first_volume is {scan.first_volume}" if scan.first_volume else ""
    return (
        f"timing: {scan.unrecorded + len(scan.onsets)} volumes by {scan.label!r}, every "
        f"{scan.period:.6f} s from {scan.zero:.3f} s{skipped}{reference}"
    )


def _clocks(run: Run, found: Located) -> list[str]:
    raw, hints = found.raw, run.eeg.hints
    rates = sorted({own_rate(raw, name) for name in raw.ch_names}, reverse=True)
    own = f"{raw.n_times / raw.info['sfreq']:.1f} s at {', '.join(f'{hz:g}' for hz in rates)} Hz"
    own += f", from {start:%Y-%m-%d %H:%M:%S}" if (start := start_of(raw)) else ""
    own += f"; interrupted {describe_pauses(pauses)}" if (pauses := pauses_of(raw)) else ""
    lines = {run.eeg.path: own}
    for table in filter(None, (*run.eeg.tables, run.marks, run.examples)):
        unit = f"counts at {table.rate:g} Hz" if table.rate else "seconds"
        lines.setdefault(table.path, f"{unit} from {_ZEROS[table.origin]}")
    for physio in run.physio:
        lines[physio.path] = f"StartTime, in seconds from {_ZEROS[physio.origin]}"
    texts = [f"clock of {path.name}: {text}" for path, text in lines.items()]
    if hints.files and ((file := hints.files[hints.index]).by_scanner or file.by_user):
        texts.append(
            f"clock of the BOLD: from its first stored volume, after {file.by_scanner} discarded "
            f"by the scanner and {file.by_user} by the user"
        )
    if found.scans and (clock := clock_time(raw, hints, found.scans[0])):
        texts.append(f"clock times, as a check only: {clock}")
    return texts


def _channels(found: Located, config: Config) -> list[str]:
    """Return the lines on channels and bad stretches, with the notes that cleaning gives."""
    raw, settings = prepared(found.raw, config.eeg), config.eeg
    kinds = kept_channels(raw, settings, found.scans)
    scalp = [name for name in kinds if kinds[name] == "eeg"]
    good = [name for name in scalp if name not in raw.info["bads"]]
    recorded = references_of(raw, scalp)
    reference = choose_reference(recorded, good, site_names(raw, good), settings.reference)
    counts = Counter(kind.upper().replace("REF_MEG", "loops") for kind in kinds.values())
    listed = ", ".join(f"{count} {kind}" for kind, count in counts.items())
    lines = [f"channels: {listed}; reference: {reference.words}"]
    marks = len(marked_in_recording(raw, settings.bad_labels))
    in_tables = 0 if found.marked is None else len(found.marked)
    if marks or in_tables:
        lines.append(f"stretches marked bad: {marks} in the recording, {in_tables} in events.tsv")
    return lines
