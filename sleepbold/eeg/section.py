"""Correcting one section of a recording, with the gradient and the pulse estimated in turn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sleepbold.edits import Edit, apply_edits, shifted
from sleepbold.eeg.gradient import template
from sleepbold.eeg.interference.loops import subtract_loops
from sleepbold.eeg.interference.pump import remove_lines
from sleepbold.eeg.pulse.heartbeats import find_heartbeats, with_earlier_beat
from sleepbold.eeg.pulse.joint import estimate_pulse
from sleepbold.eeg.pulse.methods import PULSE_METHODS
from sleepbold.eeg.quality import residuals
from sleepbold.eeg.quality.bads import SATURATED
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.channels import LOOP
from sleepbold.eeg.reading.downsample import RATE, downsample
from sleepbold.eeg.reading.headers import own_rate
from sleepbold.eeg.settings import EEGSettings, GradientSettings
from sleepbold.eeg.timing.markers import Scan
from sleepbold.types import Array

_EXAMPLE = round(240 * RATE)
_TEMPLATE_VOLUMES = 60  # the fewest to learn from, if the scan has them
_GRADIENT_PRESENT = 0.5  # `gradient.artifact_ratio`
_PULSE_PRESENT = 0.25  # `quality.locked_share`


@dataclass(frozen=True)
class Section:
    """What was found in a section."""

    beats: Array
    """Samples from the section's start."""
    beat_source: str
    gradient_removed: bool
    pulse_removed: bool
    harmonics: Array
    """Hz, where the gradient artifact was strongest."""
    example: Array
    """One channel's first minutes, before and after the pulse artifact's removal."""
    window: int | None = None
    """Volumes in the gradient's template."""
    loops: tuple[str, ...] = ()
    """The carbon-wire loops that were used."""
    lines: tuple[float, ...] = ()
    """Hz of the pump's lines that were removed."""


class _ScanPart:
    """The volumes of one scan that reach into the samples ``wanted``."""

    def __init__(self, reader: BlockReader, origin: int, wanted: range, scan: Scan) -> None:
        sfreq, period = reader.sfreq, scan.period * RATE
        onsets = (scan.onsets - origin / sfreq) * RATE
        first, last = np.searchsorted(onsets, [wanted.start - period, wanted.stop])
        missing = max(0, _TEMPLATE_VOLUMES - (last - first))
        onsets = onsets[max(0, first - missing) : last + missing]
        covered = range(
            int(onsets[0]) - template.MARGIN, int(onsets[-1] + period) + template.MARGIN
        )
        span = round(scan.start * sfreq), min(round(scan.stop * sfreq), reader.length)
        # Of a few whole numbers of TRs, the one nearest to a whole number of samples.
        shifts = scan.period * sfreq * np.arange(1, min(9, len(scan.onsets) - 1))
        repeat = round(min(shifts, key=lambda shift: abs(shift - round(shift))))
        self.data = downsample(reader, origin, covered, span, repeat)
        start = max(wanted.start, int(np.ceil(onsets[0] - 0.5)))
        stop = min(wanted.stop, int(np.ceil(onsets[-1] + period)))
        self.inner = slice(start - covered.start, stop - covered.start)
        self.place = slice(start - wanted.start, stop - wanted.start)
        onsets = template.align_volumes(self.data, onsets - covered.start, period)
        self.volumes = template.Volumes(onsets, period)
        self.starts = (onsets + covered.start) * own_rate(reader.raw, reader.names[0]) / RATE
        self.harmonics = np.empty(0)

    def correct(self, out: Array, settings: GradientSettings) -> bool:
        """Put this part into ``out``, less its artifact if it has one; tell whether it has."""
        self.series, frequency = self.volumes.analyse(self.data), self.volumes.frequency
        ratio = template.artifact_ratio(self.series, frequency)
        if settings.method == "none" or ratio < _GRADIENT_PRESENT:
            out[:, self.place] = self.data[:, self.inner]
            return False
        self.harmonics = residuals.strongest_harmonics(self.series.mean(axis=1), frequency)
        self._subtract(out, self.series.copy(), settings)
        return True

    def correct_again(
        self, out: Array, rows: Array, pulse: Array, settings: GradientSettings
    ) -> None:
        """Do the same, with the ``pulse`` artifact of ``rows`` kept out of the templates."""
        padded = np.zeros((len(pulse), self.data.shape[1]), dtype=np.float32)
        padded[:, self.inner] = pulse[:, self.place]
        self.series[rows] -= self.volumes.analyse(padded)
        self._subtract(out, self.series, settings)

    def _subtract(self, out: Array, series: Array, settings: GradientSettings) -> None:
        self.window = template.keep_artifact(series, self.volumes.frequency, settings, self.starts)
        corrected = self.data.copy()
        self.volumes.subtract(corrected, series)
        out[:, self.place] = corrected[:, self.inner]


def correct_section(
    reader: BlockReader,
    origin: int,
    wanted: range,
    scans: Sequence[Scan],
    kinds: Array,
    settings: EEGSettings,
    shown: int,
    edits: Sequence[Edit],
) -> tuple[Array, Section]:
    """Return the samples ``wanted`` (at `RATE`, from the raw sample ``origin``), corrected.

    ``kinds`` has each channel's type, and ``bad`` for those not to learn from. ``shown`` is
    the example's row, and ``edits`` change the heartbeats, in seconds of the recording.
    """
    start, stop = (origin / reader.sfreq + at / RATE for at in (wanted.start, wanted.stop))
    scans = [scan for scan in scans if scan.start < stop and scan.stop > start]
    parts = [_ScanPart(reader, origin, wanted, scan) for scan in scans]
    data = _between_scans(reader, origin, wanted, [part.place for part in parts])
    parts = [part for part in parts if part.correct(data, settings.gradient)]

    harmonics = [part.harmonics for part in parts]

    usable = _usable(data, kinds, reader)
    ecg, eeg = data[kinds == "ecg"], data[usable & (kinds == "eeg")]
    beats, source = find_heartbeats(ecg, eeg) if len(eeg) else (np.empty(0), "nowhere")
    if edits:
        stays, _, added = apply_edits(np.column_stack([beats, beats]) / RATE, shifted(edits, start))
        beats = np.sort(np.r_[beats[stays], RATE * added[:, 0]])
        beats = beats[(beats >= 0) & (beats < len(wanted))]
    before = data[shown, :_EXAMPLE].copy()
    pulse = settings.pulse
    present = (
        len(beats) > 0
        and pulse.method != "none"
        and residuals.locked_share(eeg, beats) > _PULSE_PRESENT
    )
    train = with_earlier_beat(beats, eeg) if present else beats
    del eeg
    loops = _working_loops(data, kinds, usable, reader)
    sensed = usable | loops
    others = ~sensed & ~np.isin(kinds, ("ecg", LOOP))
    if present and parts:
        rough = estimate_pulse(data[sensed], train, rounds=0)
        for part in parts:
            part.correct_again(data, sensed, rough, settings.gradient)
        del rough, part
    window = min((part.window for part in parts), default=None)
    del parts
    for rows, method in ((sensed, pulse.method), (others, "aas")):
        if present and rows.any():
            own = data[rows]
            PULSE_METHODS[method](own, train, pulse)
            data[rows] = own
            del own
    if loops.any():
        subtract_loops(data, np.flatnonzero(usable | others), np.flatnonzero(loops))
    strongest = np.concatenate([[], *harmonics[:1]])
    lines = []
    if settings.pump and usable.any() and (present or harmonics):
        # What a published method leaves of the gradient artifact is that method's result.
        spared = strongest[: 0 if settings.gradient.method == "adaptive" else None]
        lines = remove_lines(data, np.flatnonzero(usable), spared)
    example = np.array([before, data[shown, :_EXAMPLE]])
    used = tuple(name for name, works in zip(reader.names, loops, strict=True) if works)
    return data, Section(
        beats, source, bool(harmonics), present, strongest, example, window, used, tuple(lines)
    )


def _between_scans(reader: BlockReader, origin: int, wanted: range, scans: list[slice]) -> Array:
    """Return an array for the section, with the samples outside ``scans`` filled in."""
    data = np.empty((len(reader.names), len(wanted)), dtype=np.float32)
    edges = [0, *(edge for place in scans for edge in (place.start, place.stop)), len(wanted)]
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        if start < stop:
            gap = wanted[start:stop]
            first, last = (origin + round(at * reader.sfreq / RATE) for at in (gap.start, gap.stop))
            last = min(last, reader.length)
            data[:, start:stop] = downsample(reader, origin, gap, (min(first, last - 1), last))
    return data


def _usable(data: Array, kinds: Array, reader: BlockReader) -> Array:
    """Mark the channels that the pulse artifact is learnt from."""
    clipped = np.array(list(reader.clipped_share().values()))
    usable = np.isin(kinds, ("eeg", "eog")) & (clipped <= SATURATED)
    if usable.any():
        size = _sizes(data)
        typical = np.median(size[usable])
        usable &= (size > 0.01 * typical) & (size < 10 * typical)
    return usable


def _sizes(data: Array) -> Array:
    return np.median(np.abs(data[:, 2::32] - data[:, :-2:32]), axis=1)


def _working_loops(data: Array, kinds: Array, usable: Array, reader: BlockReader) -> Array:
    """Mark the loops that are neither flat nor saturated."""
    clipped = np.array(list(reader.clipped_share().values()))
    loops = (kinds == LOOP) & (clipped <= SATURATED) & usable.any()
    if loops.any():
        size = _sizes(data)
        loops &= size > 1e-3 * size[loops].max()
    return loops
