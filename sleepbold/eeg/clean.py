"""The whole way from a raw recording to clean EEG."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import mne
import numpy as np
import pandas as pd

from sleepbold.edits import Edit
from sleepbold.eeg.account import corrections_made
from sleepbold.eeg.finishing import finish_channels
from sleepbold.eeg.joining import Corrected, correct_pieces, spread, within
from sleepbold.eeg.pulse.heartbeats import FEWEST_BEATS
from sleepbold.eeg.quality import bads, residuals
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.channels import LOOP
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.reading.pauses import with_pauses
from sleepbold.eeg.reading.sites import (
    get_sites,
    is_intracranial,
    set_sites,
    shown_channel,
)
from sleepbold.eeg.selection import kept_channels, prepared, warn_of_idle_loops
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing.hints import ScanHints
from sleepbold.eeg.timing.markers import Markers, Scan
from sleepbold.eeg.timing.pieces import SHORTEST, clock_at_zero, gaps_between, run_pieces
from sleepbold.eeg.timing.scanning import has_gradient_artifact
from sleepbold.eeg.timing.volumes import locate_scans
from sleepbold.errors import BadDataError
from sleepbold.events import covered, make_events, spans_of
from sleepbold.threads import using_threads
from sleepbold.types import Array

_INTRACRANIAL_GAIN = 5.0


@dataclass(frozen=True)
class CleanEEG:
    """What `clean_eeg` returns. Time zero is the start of the first volume."""

    raw: mne.io.BaseRaw
    """The clean recording at 250 Hz, with its bad channels and stretches marked."""
    heartbeats: pd.DataFrame
    """One event per R peak."""
    artifacts: pd.DataFrame
    """One event per bad stretch, with its ``channel`` or ``all``, and its ``reason``."""
    bad_channels: dict[str, str]
    """The reason for each."""
    quality: residuals.Quality
    start: float
    """Seconds from the start of the original recording to time zero, which may precede it."""
    tr: float | None
    """The TR as the EEG's clock measures it; None if there was no scan."""
    reference: str
    corrections: dict[str, Any]
    """What was done: ``VolumesFrom``, ``Gradient``, ``Pulse``, ``HeartbeatsFrom``,
    ``GradientWindow`` (volumes), ``Loops`` (channels) and ``PumpLines`` (Hz)."""
    example: tuple[str, Array]
    """A channel, and its first minutes before and after the pulse artifact's removal: µV against
    the recording's own reference, unfiltered."""
    first_volume: int | None = None
    """The `MarkerSettings.first_volume` that gives this alignment; None if there was no scan."""
    pauses: tuple[tuple[float, float], ...] = ()
    """Onset and length of the pauses within scans that the recording's own times leave out."""
    gaps: tuple[tuple[float, float], ...] = ()
    """Start and stop of the stretches with no EEG, which are zero and bad."""

    @property
    def first_recorded(self) -> float:
        """When the EEG, and so the `example`, begins."""
        return self.gaps[0][1] if self.gaps and not self.gaps[0][0] else 0.0

    def describe(self) -> dict[str, Any]:
        """Return the facts for a sidecar."""
        return {
            "SamplingFrequency": RATE,
            "EEGReference": self.reference,
            "RecordingDuration": self.raw.n_times / RATE,
            "StartInRecording": self.start,
            "FirstVolume": self.first_volume,
            "PausesLeftOut": [list(pause) for pause in self.pauses],
            "WithoutEEG": [list(gap) for gap in self.gaps],
            "StretchesMarkedBad": int(np.sum(self.artifacts.get("reason") == "marked")),
            "MeasuredRepetitionTime": self.tr,
            "Corrections": self.corrections,
            "BadChannels": self.bad_channels,
            "Sites": get_sites(self.raw),
            "Quality": {
                "SliceResidual": self.quality.slice_residual,
                "BeatResidual": self.quality.beat_residual,
                "BadShare": self.quality.bad_share,
            },
        }


def clean_eeg(
    raw: mne.io.BaseRaw,
    tr: float | None,
    settings: EEGSettings | None = None,
    *,
    n_volumes: int | None = None,
    position: tuple[int, int] = (0, 1),
    markers: Markers | None = None,
    beat_edits: Sequence[Edit] = (),
    trusted: Sequence[str] = (),
    threads: int | None = None,
    hints: ScanHints | None = None,
    scans: Sequence[Scan] | None = None,
    marked: pd.DataFrame | None = None,
    part: tuple[float, float] | None = None,
    added: Mapping[str, Array] | None = None,
) -> CleanEEG:
    """Remove the gradient and pulse artifacts, go down to 250 Hz and re-reference.

    An artifact that is not there is not corrected.

    Parameters
    ----------
    raw
        The recording, as `read_eeg` opens it. It is read in blocks and left unchanged.
    tr
        The repetition time in seconds; None for a recording made with no scan.
    n_volumes
        The volumes in the BOLD file; the result covers exactly these. Without it, the result runs
        from the first volume of the first scan through the last volume of the last.
    position
        For a recording of several BOLD files: this file's index, and their number.
    markers
        Seconds by label, for a recording that holds no scanner markers itself.
    beat_edits
        R peaks to add or remove, in seconds from the start of the recording.
    trusted
        Channels never to call bad.
    threads
        By default, one for each processor.
    hints
        What a dataset says of the scan's place in the recording.
    scans
        What `locate_scans` gives, if it is known already.
    marked
        Bad stretches beside the recording's own: ``onset`` in seconds from the first volume,
        ``duration`` and ``channel``.
    part
        Clean only from and to these seconds of the result, whose times then count from there.
    added
        Known µV by channel, at 250 Hz and as long as the result. They are added before any
        artifact is estimated, to see what becomes of them.
    """
    settings = settings or EEGSettings()
    if raw.n_times < SHORTEST * raw.info["sfreq"]:
        raise BadDataError(f"the recording is under {SHORTEST:g} s long. Check that it is whole.")
    raw = prepared(raw, settings)
    with using_threads(threads):
        if scans is None and tr:
            scans = locate_scans(
                raw,
                tr,
                settings.markers,
                n_volumes=n_volumes,
                position=position,
                extra=markers,
                hints=hints,
            )
        kinds = kept_channels(raw, settings, scans := scans or ())
        if not scans and settings.gradient.method != "none" and has_gradient_artifact(raw):
            given = f"does not repeat every {tr:g} s" if tr else "has no BOLD run to give its TR"
            raise BadDataError(
                f"the recording shows a gradient artifact, but {given}. Check the TR; if there "
                'was no scan, set eeg.gradient.method = "none".'
            )
        pieces, length = run_pieces(raw, scans)
        wanted = range(length)[slice(*(round(at * RATE) for at in part or (0, length / RATE)))]
        if not (pieces := within(pieces, wanted)):
            raise BadDataError(f"there is no EEG in the part {part}. Choose another.")
        reader = BlockReader(raw, list(kinds))
        reader.added = wanted.start, added or {}
        if LOOP in (types := np.array(list(kinds.values()))):
            # Files often give loops no unit. Only their shape counts, but 32 bits have a range.
            reader.match_units(types == LOOP, types == "eeg")
        corrected = correct_pieces(reader, pieces, kinds, settings, beat_edits)
        warn_of_idle_loops(raw, [section.loops for section in corrected.sections], settings)
        kinds = {name: kind for name, kind in kinds.items() if kind != LOOP}
        data = corrected.data[: len(kinds)]
        corrections = corrections_made(corrected.sections, scans, settings, "ecg" in kinds.values())
        bad, reference = finish_channels(reader, data, kinds, settings, trusted, corrections)
        good = {n: row for row, n in enumerate(kinds) if kinds[n] == "eeg" and n not in bad}
        gain = _INTRACRANIAL_GAIN if is_intracranial(raw) else 1
        found = bads.find_bad_stretches([data[row] for row in good.values()], list(good), gain)

        gaps = gaps_between(pieces, wanted)
        start = (scans[0].zero if scans else 0.0) + wanted.start / RATE
        known = bads.known_bad(raw, scans, settings.bad_labels, marked, gaps, wanted)
        artifacts = pd.concat([_across(found, gaps).assign(reason="detected"), known])
        artifacts = artifacts.sort_values("onset", kind="stable", ignore_index=True)
        figures = _quality(corrected, list(good.values()), artifacts, len(wanted))

    info = mne.create_info(list(kinds), RATE, list(kinds.values()))
    info["bads"] = list(bad)
    cleaned = mne.io.RawArray(spread(data, pieces, wanted), info, verbose="error")
    if clock := clock_at_zero(raw, pieces):
        cleaned.set_meas_date(clock + timedelta(seconds=wanted.start / RATE))
    set_sites(cleaned, get_sites(raw))
    bads.annotate(cleaned, artifacts)
    return CleanEEG(
        cleaned,
        _across(make_events(corrected.beats / RATE, 0.0, "heartbeat"), gaps),
        artifacts,
        bad,
        figures,
        start,
        scans[0].period if scans else None,
        reference,
        corrections,
        (shown_channel(raw), corrected.sections[0].example),
        scans[0].first_volume if scans else None,
        scans[0].pauses if scans else (),
        tuple((first, last) for first, last in gaps.tolist()),
    )


def _across(events: pd.DataFrame, gaps: Array) -> pd.DataFrame:
    """Return events that were found in the pieces laid end to end, with the gaps put back."""
    if not len(gaps) or events.empty:
        return events
    lengths = gaps[:, 1] - gaps[:, 0]
    seams = list(zip(gaps[:, 1] - np.cumsum(lengths), lengths, strict=True))
    start, stop = spans_of(events).T
    onset = with_pauses(start, seams)
    duration = np.maximum(0, with_pauses(stop - 1e-3, seams) + 1e-3 - onset)
    return events.assign(onset=onset.round(4), duration=duration.round(4))


def _quality(
    corrected: Corrected, rows: Sequence[int], artifacts: pd.DataFrame, length: int
) -> residuals.Quality:
    """Judge the good ``rows``, and warn if they are poor."""
    sample, beats = corrected.data[rows[:: -(-len(rows) // 8)]], corrected.beats
    everywhere = spans_of(artifacts[artifacts["channel"] == bads.ALL_CHANNELS])
    figures = residuals.Quality(
        residuals.slice_residual(sample, corrected.sections[0].harmonics),
        residuals.beat_residual(sample, beats) if len(beats) >= FEWEST_BEATS else None,
        round(float(covered(everywhere, (np.arange(length) + 0.5) / RATE).mean()), 4),
    )
    figures.warn_if_poor()
    return figures
