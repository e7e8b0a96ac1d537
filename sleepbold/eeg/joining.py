"""Correcting a run piece by piece and section by section, and joining the results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sleepbold.edits import Edit, shifted
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.reading.sites import shown_channel
from sleepbold.eeg.section import Section, correct_section
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing.pieces import Piece
from sleepbold.signals import bandpass
from sleepbold.threads import each, slices
from sleepbold.types import Array

_SECTION = round(20 * 60 * RATE)  # each has models of its own, which bounds time and memory
_SECTION_VALUES = 50_000_000
_OVERLAP = round(6 * RATE)


@dataclass(frozen=True)
class Corrected:
    """The pieces of a run, corrected, filtered and laid end to end."""

    data: Array
    beats: Array
    """Samples of `data`."""
    sections: list[Section]


def within(pieces: Sequence[Piece], wanted: range) -> list[Piece]:
    """Return what the pieces hold of the samples ``wanted``; slivers at its ends are left out."""
    cut = []
    for piece in pieces:
        own = range(max(piece.samples.start, wanted.start), min(piece.samples.stop, wanted.stop))
        if own == piece.samples or len(own) >= min(_OVERLAP, len(wanted)):
            cut.append(replace(piece, samples=own))
    return cut


def correct_pieces(
    reader: BlockReader,
    pieces: Sequence[Piece],
    kinds: dict[str, str],
    settings: EEGSettings,
    edits: Sequence[Edit],
) -> Corrected:
    """Correct and filter each piece on its own."""

    def filter_row(row: Array) -> None:
        row[:] = bandpass(row, RATE, settings.highpass, settings.lowpass, order=6)

    edges = np.cumsum([0, *(len(piece.samples) for piece in pieces)])
    data = np.empty((len(kinds), edges[-1]), dtype=np.float32)
    beats, sections = [], []
    for piece, start, stop in zip(pieces, edges, edges[1:], strict=False):
        own = data[:, start:stop]
        found, parts = _correct(reader, piece, own, kinds, settings, shifted(edits, piece.paused))
        each(filter_row, own)
        beats.append(found + start)
        sections += parts
    return Corrected(data, np.concatenate(beats), sections)


def _correct(
    reader: BlockReader,
    piece: Piece,
    data: Array,
    kinds: dict[str, str],
    settings: EEGSettings,
    edits: Sequence[Edit],
) -> tuple[Array, list[Section]]:
    """Correct overlapping sections, and blend them into ``data``; return beats and sections."""
    usable = np.array(["bad" if n in reader.raw.info["bads"] else k for n, k in kinds.items()])
    beats, sections, shown = [], [], list(kinds).index(shown_channel(reader.raw))
    for part in slices(len(piece.samples), min(_SECTION, _SECTION_VALUES // len(kinds))):
        lead = min(part.start, _OVERLAP)
        wanted = piece.samples[part.start - lead : part.stop + _OVERLAP]
        values, section = correct_section(
            reader, piece.origin, wanted, piece.scans, usable, settings, shown, edits
        )
        fade = lead // 3  # the ends of a section are its worst
        if fade:
            ramp = np.linspace(0, 1, fade, dtype=np.float32)
            seam = data[:, part.start - fade : part.start]
            seam += ramp * (values[:, lead - fade : lead] - seam)
        data[:, part] = values[:, lead : lead + part.stop - part.start]
        del values
        found = section.beats + part.start - lead
        beats.append(found[(found >= part.start - 0.1 * RATE) & (found < part.stop)])
        sections.append(section)
    joined = np.concatenate(beats)
    return joined[np.diff(joined, prepend=-RATE) > 0.2 * RATE], sections


def spread(data: Array, pieces: Sequence[Piece], wanted: range) -> Array:
    """Return the samples ``wanted`` in volts: the pieces in their places, and zeros between."""
    volts, used = np.zeros((len(data), len(wanted))), 0
    for piece in pieces:
        first, count = piece.samples.start - wanted.start, len(piece.samples)
        place = volts[:, first : first + count]
        np.multiply(data[:, used : used + count], 1e-6, out=place, dtype=float)
        used += count
    return volts
