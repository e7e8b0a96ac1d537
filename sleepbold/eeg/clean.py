"""The whole way from a raw recording to clean EEG."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from sleepbold.edits import Edit
from sleepbold.eeg.interference.ica import remove_residue
from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.pulse.heartbeats import FEWEST_BEATS
from sleepbold.eeg.quality import bads, residuals
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.channels import LOOP, is_loop, require_channels
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.reading.sites import (
    get_sites,
    is_intracranial,
    set_sites,
    shown_channel,
    site_names,
)
from sleepbold.eeg.reference import rereference
from sleepbold.eeg.section import Section, correct_section
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing.markers import Markers, Scan
from sleepbold.eeg.timing.scanning import has_gradient_artifact
from sleepbold.eeg.timing.volumes import locate_scans
from sleepbold.errors import BadDataError, warn
from sleepbold.events import make_events
from sleepbold.signals import bandpass, robust_sd
from sleepbold.threads import each, slices, using_threads
from sleepbold.types import Array

_KEPT_KINDS = ("eeg", "ecg", "eog", "emg", LOOP)
_INTRACRANIAL_GAIN = 5.0
_SHORTEST = 10.0  # seconds
_SECTION = round(20 * 60 * RATE)  # each has models of its own, which bounds time and memory
_SECTION_VALUES = 50_000_000
_OVERLAP = round(6 * RATE)


@dataclass(frozen=True)
class CleanEEG:
    """What `clean_eeg` returns. Time zero is the start of the first volume."""

    raw: mne.io.BaseRaw
    """The clean recording at 250 Hz, with its bad channels and stretches marked."""
    heartbeats: pd.DataFrame
    """One event per R peak."""
    artifacts: pd.DataFrame
    """One event per bad stretch, with its ``channel`` or ``all``."""
    bad_channels: dict[str, str]
    """The reason for each."""
    quality: residuals.Quality
    start: float
    """Seconds from the start of the original recording to time zero."""
    tr: float | None
    """The TR as the EEG's clock measures it; None if there was no scan."""
    reference: str
    corrections: dict[str, Any]
    """What was done: ``VolumesFrom``, ``Gradient``, ``Pulse``, ``HeartbeatsFrom``,
    ``GradientWindow`` (volumes), ``Loops`` (channels) and ``PumpLines`` (Hz)."""
    example: tuple[str, Array]
    """A channel, and its first minutes before and after the pulse artifact's removal: µV against
    the recording's own reference, unfiltered."""

    def describe(self) -> dict[str, Any]:
        """Return the facts for a sidecar."""
        return {
            "SamplingFrequency": RATE,
            "EEGReference": self.reference,
            "RecordingDuration": self.raw.n_times / RATE,
            "StartInRecording": self.start,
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
    """
    settings = settings or EEGSettings()
    if raw.n_times < _SHORTEST * raw.info["sfreq"]:
        raise BadDataError(f"the recording is under {_SHORTEST:g} s long. Check that it is whole.")
    raw = _with_loops_typed(raw, settings)
    kinds = _kinds(raw, settings)
    with using_threads(threads):
        scans: list[Scan] = []
        if tr:
            scans = locate_scans(
                raw, tr, settings.markers, n_volumes=n_volumes, position=position, extra=markers
            )
        if not scans and settings.gradient.method != "none" and has_gradient_artifact(raw):
            given = f"does not repeat every {tr:g} s" if tr else "has no BOLD run to give its TR"
            raise BadDataError(
                f"the recording shows a gradient artifact, but {given}. Check the TR; if there "
                'was no scan, set eeg.gradient.method = "none".'
            )
        reader = BlockReader(raw, list(kinds))
        if LOOP in (types := np.array(list(kinds.values()))):
            # Files often give loops no unit. Only their shape counts, but 32 bits have a range.
            reader.match_units(types == LOOP, types == "eeg")
        data, beats, sections = _correct(reader, scans, kinds, settings, beat_edits)
        _warn_of_idle_loops(raw, sections, settings)
        kinds = {name: kind for name, kind in kinds.items() if kind != LOOP}
        return _finish(reader, data[: len(kinds)], beats, sections, scans, kinds, settings, trusted)


def _with_loops_typed(raw: mne.io.BaseRaw, settings: EEGSettings) -> mne.io.BaseRaw:
    """Return ``raw``, or a view of it in which the loops have their type."""
    loops = [name for name in raw.ch_names if is_loop(name)]
    if isinstance(settings.loops, tuple):
        rows = require_channels(raw.ch_names, settings.loops, "eeg.loops")
        loops += [raw.ch_names[row] for row in rows]
    if not loops:
        return raw
    view = copy.copy(raw)  # the samples are shared
    view.info = raw.info.copy()
    types = dict.fromkeys(loops, LOOP)
    return view.set_channel_types(types, on_unit_change="ignore", verbose="error")


def _loops(raw: mne.io.BaseRaw, settings: EEGSettings) -> list[str]:
    """Return the loops that are to be used."""
    if isinstance(settings.loops, tuple):
        return [raw.ch_names[row] for row in require_channels(raw.ch_names, settings.loops, "")]
    typed = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return [name for name, kind in typed if kind == LOOP and settings.loops == "auto"]


def _warn_of_idle_loops(
    raw: mne.io.BaseRaw, sections: Sequence[Section], settings: EEGSettings
) -> None:
    idle = [n for n in _loops(raw, settings) if any(n not in part.loops for part in sections)]
    if idle:
        warn(
            f"These carbon-wire loops are flat, saturated or marked bad, and were not used: "
            f"{', '.join(idle)}."
        )


def _kinds(raw: mne.io.BaseRaw, settings: EEGSettings) -> dict[str, str]:
    """Return the type of each channel to keep, the EEG first and the loops last."""
    good_eeg(raw)
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    if settings.ecg_channel:
        (row,) = require_channels(raw.ch_names, [settings.ecg_channel], "eeg.ecg_channel")
        kinds = {name: kind for name, kind in kinds.items() if kind != "ecg"}
        kinds[raw.ch_names[row]] = "ecg"
    loops = set(_loops(raw, settings)).difference(raw.info["bads"])
    kinds = {name: kind for name, kind in kinds.items() if kind != LOOP or name in loops}
    return {name: kind for kind in _KEPT_KINDS for name in kinds if kinds[name] == kind}


def _correct(
    reader: BlockReader,
    scans: Sequence[Scan],
    kinds: dict[str, str],
    settings: EEGSettings,
    edits: Sequence[Edit],
) -> tuple[Array, Array, list[Section]]:
    """Correct overlapping sections, and blend them into one array; also return the beats."""
    origin = round(scans[0].start * reader.sfreq) if scans else 0
    end = min(round(scans[-1].stop * reader.sfreq), reader.length) if scans else reader.length
    length = int((end - origin) * RATE / reader.sfreq + 1e-6)
    usable = np.array(["bad" if n in reader.raw.info["bads"] else k for n, k in kinds.items()])
    data = np.empty((len(kinds), length), dtype=np.float32)
    beats, sections, shown = [], [], list(kinds).index(shown_channel(reader.raw))
    for part in slices(length, min(_SECTION, _SECTION_VALUES // len(kinds))):
        wanted = range(max(0, part.start - _OVERLAP), min(length, part.stop + _OVERLAP))
        values, section = correct_section(
            reader, origin, wanted, scans, usable, settings, shown, edits
        )
        lead = part.start - wanted.start
        fade = lead // 3  # the ends of a section are its worst
        if fade:
            ramp = np.linspace(0, 1, fade, dtype=np.float32)
            seam = data[:, part.start - fade : part.start]
            seam += ramp * (values[:, lead - fade : lead] - seam)
        data[:, part] = values[:, lead : lead + part.stop - part.start]
        del values
        found = section.beats + wanted.start
        beats.append(found[(found >= part.start - 0.1 * RATE) & (found < part.stop)])
        sections.append(section)
    joined = np.concatenate(beats)
    return data, joined[np.diff(joined, prepend=-RATE) > 0.2 * RATE], sections


def _finish(
    reader: BlockReader,
    data: Array,
    beats: Array,
    sections: Sequence[Section],
    scans: Sequence[Scan],
    kinds: dict[str, str],
    settings: EEGSettings,
    trusted: Sequence[str],
) -> CleanEEG:
    """Filter, set bad channels aside, re-reference, and judge the result."""

    def filter_row(row: Array) -> None:
        row[:] = bandpass(row, RATE, settings.highpass, settings.lowpass, order=6)

    each(filter_row, data)
    names = list(kinds)
    scalp = [name for name in names if kinds[name] == "eeg"]
    bad = _bad_channels(reader, data[: len(scalp)], scalp, trusted)
    good = [name for name in scalp if name not in bad]
    rows = np.array([names.index(name) for name in good])
    corrections = _corrections(sections, scans, settings, "ecg" in kinds.values())
    if settings.ica:
        corrections["ICARemoved"] = remove_residue(data, rows, np.array(list(kinds.values())))
    sites = site_names(reader.raw, good)
    reference = rereference(data[: len(scalp)], scalp, good, sites, settings.reference)
    size = float(np.median(robust_sd(data[rows[:: len(rows) // 16 + 1], ::25], axis=1)))
    if not 0.3 < size < 5000:
        raise BadDataError(
            f"the cleaned EEG varies by {size:.3g} µV, where 10 to 50 is usual. Check the unit in "
            "the header, or set eeg.scale to the factor that mends it."
        )

    gain = _INTRACRANIAL_GAIN if is_intracranial(reader.raw) else 1
    artifacts = bads.find_bad_stretches([data[row] for row in rows], good, gain)
    sample = data[rows[:: -(-len(rows) // 8)]]
    everywhere = artifacts.loc[artifacts["channel"] == bads.ALL_CHANNELS, "duration"].sum()
    figures = residuals.Quality(
        residuals.slice_residual(sample, sections[0].harmonics),
        residuals.beat_residual(sample, beats) if len(beats) >= FEWEST_BEATS else None,
        round(float(everywhere * RATE / data.shape[1]), 4),
    )
    figures.warn_if_poor()

    info = mne.create_info(names, RATE, list(kinds.values()))
    info["bads"] = list(bad)
    cleaned = mne.io.RawArray(np.multiply(data, 1e-6, dtype=float), info, verbose="error")
    set_sites(cleaned, get_sites(reader.raw))
    bads.annotate(cleaned, artifacts)
    start, tr = (scans[0].start, scans[0].period) if scans else (0.0, None)
    heartbeats = make_events(beats / RATE, 0.0, "heartbeat")
    example = shown_channel(reader.raw), sections[0].example
    return CleanEEG(
        cleaned, heartbeats, artifacts, bad, figures, start, tr, reference, corrections, example
    )


def _bad_channels(
    reader: BlockReader, data: Array, scalp: list[str], trusted: Sequence[str]
) -> dict[str, str]:
    marked = {name: "marked bad" for name in reader.raw.info["bads"] if name in reader.names}
    found = bads.find_bad_channels(data, scalp, reader.clipped_share())
    found = {name: why for name, why in found.items() if name not in trusted}
    listed = ", ".join(f"{name} ({why})" for name, why in found.items() if name not in marked)
    if all(name in found or name in marked for name in scalp):
        raise BadDataError(
            f"no EEG channel is usable: {listed}. Check the file, and the amplifier's range."
        )
    if listed:
        warn(f"These channels are bad, and are left out of the reference and detection: {listed}.")
    return found | marked


def _corrections(
    sections: Sequence[Section], scans: Sequence[Scan], settings: EEGSettings, has_ecg: bool
) -> dict[str, Any]:
    """Say what was corrected, and warn of what was not."""
    gradient = any(section.gradient_removed for section in sections)
    pulse = any(section.pulse_removed for section in sections)
    sources = sorted({section.beat_source for section in sections})
    if not scans:
        warn("No scan was found, so times count from the start of the recording.")
    elif not gradient and settings.gradient.method != "none":
        warn("There is no gradient artifact, as after an earlier correction, so none was removed.")
    if "EEG" in sources:
        warn(
            "With no usable ECG, the heartbeats were found in the EEG. Their intervals hold, but "
            "all may lie up to 0.1 s from the R peaks."
        )
    if settings.pulse.method != "none":
        if (gradient or has_ecg) and "nowhere" in sources:
            warn(
                "No heartbeats were found in the ECG or the EEG, so any pulse artifact remains. "
                "Check the recording, and eeg.ecg_channel."
            )
        elif not pulse:
            warn(
                "There is no pulse artifact, as outside the magnet or after an earlier correction."
            )
    return {
        "VolumesFrom": scans[0].label if scans else None,
        "Gradient": settings.gradient.method if gradient else None,
        "Pulse": settings.pulse.method if pulse else None,
        "HeartbeatsFrom": " and ".join(sources),
        "GradientWindow": min(filter(None, (part.window for part in sections)), default=None),
        "Loops": list(dict.fromkeys(name for section in sections for name in section.loops)),
        "PumpLines": sorted({line for section in sections for line in section.lines}),
    }
