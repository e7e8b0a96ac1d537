"""Opening EDF and BDF recordings.

MNE reads the header, and the samples of a plain file. It shifts a slower channel when a read starts
within a record, and lays the records of EDF+D end to end; such files are read here.
"""

import copy
import re
from collections.abc import Iterator
from datetime import timedelta
from functools import lru_cache
from math import gcd
from pathlib import Path
from typing import Any

import mne
import numpy as np

from sleepbold.eeg.reading.headers import AGAIN, as_typed, decoded, noted, volts_of
from sleepbold.eeg.reading.pauses import SKIP
from sleepbold.errors import BadDataError
from sleepbold.types import Array

_REACH = 24  # samples on either side; exact to 1e-4 up to 0.44 of a channel's own rate
_BYTES_AT_ONCE = 1 << 23
_MOST_PAUSES = 30  # a bit that rises more often is another program's trigger
_SECONDS = rb"\d{1,12}(?:\.\d{0,30})?"
_LIST = re.compile(rb"([+-]%b)(?:\x15(%b))?\x14([^\0]*)" % (_SECONDS, _SECONDS))


def open_edf(path: Path) -> mne.io.BaseRaw:
    """Open a recording, with every channel at the rate of the fastest and zeros in any gaps."""
    reader = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    # As a "stim channel", a trigger's voltage would be cut to a whole number.
    raw = reader(path, stim_channel=None, encoding="latin-1", verbose="error")
    extras = raw._raw_extras[0]
    with path.open("rb") as file:
        head = file.read(256)
        file.seek(256 + 96 * len(extras["n_samps"]))
        units = [decoded(file.read(8)).strip(" \0") for _ in extras["n_samps"]]
    for channel, signal in enumerate(extras["sel"]):
        if raw.ch_names[channel].lower() in ("status", "trigger"):
            extras["units"][channel] = 1
        elif extras["units"][channel] == 1:
            extras["units"][channel] = volts_of(units[signal]) or 1
    records = _Records(path, extras)
    broken = head[192:197] in (b"EDF+D", b"BDF+D")
    stamps, notes = _parse_lists(records.lists(records.count if broken else 1))
    if stamps and stamps[0] is not None and raw.info["meas_date"] and abs(stamps[0]) < 1e6:
        raw.set_meas_date(raw.info["meas_date"] + timedelta(seconds=stamps[0]))
    if broken:
        records.place(stamps)
    if len(records.stretches) > 1:
        raw = _RawRecords(raw, records, notes + records.gaps())
    elif records.own.min() < records.fastest:
        raw = _RawRecords(raw, records, raw.annotations)
    if "Status" in raw.ch_names and len(records.stretches) == 1:
        for onset in records.resumptions(raw.ch_names.index("Status")):
            raw.annotations.append(onset, 0, "boundary")
    if renamed := {name: as_typed(name) for name in raw.ch_names if as_typed(name) != name}:
        raw.rename_channels(renamed, verbose="error")
    noted(raw, "rates").update(zip(raw.ch_names, records.own / records.seconds, strict=True))
    return raw


def with_steps(raw: mne.io.BaseRaw, names: list[str]) -> mne.io.BaseRaw:
    """Return a view in which the slower of these channels are held, and not interpolated."""
    if not isinstance(raw, _RawRecords):
        return raw
    view = copy.copy(raw)
    held = {int(raw._read_picks[0][raw.ch_names.index(name)]) for name in names}
    view._raw_extras = [raw._raw_extras[0] | {"held": held}]
    return view


def _parse_lists(lists: Iterator[bytes]) -> tuple[list[float | None], mne.Annotations]:
    """Return each record's time, and the annotations, counted from the first record's."""
    stamps: list[float | None] = []
    found: list[tuple[float, float, str]] = []
    for content in lists:
        entries = _LIST.findall(content)
        keeps_time = entries and entries[0][2].startswith(b"\x14")
        stamps.append(float(entries[0][0]) if keeps_time else None)
        for onset, duration, texts in entries:
            for text in filter(None, texts.split(b"\x14")):
                since = float(onset) - (stamps[0] or 0)
                found.append((since, float(duration or 0), text.decode("latin-1")))
    return stamps, mne.Annotations(*([row[i] for row in found] for i in range(3)))


class _Records:
    """A file's data records, and where each lies in time."""

    def __init__(self, path: Path, extras: dict[str, Any]) -> None:
        self.path, self.extras = path, extras
        self.count, self.seconds = int(extras["n_records"]), float(extras["record_length"][0])
        self.own = extras["n_samps"][extras["sel"]]
        """Each channel's samples in a record."""
        self.fastest = int(self.own.max())
        self.sfreq = self.fastest / self.seconds
        self.edges = np.r_[0, np.cumsum(extras["n_samps"])] * extras["dtype_byte"]
        self.stretches = [(0, self.count, 0)]
        """The first record, the number of records and the first sample of each."""

    @property
    def length(self) -> int:
        _, count, sample = self.stretches[-1]
        return sample + count * self.fastest

    def stored(self, first: int, stop: int) -> Array:
        size = int(self.edges[-1])
        offset = self.extras["data_offset"] + first * size
        content = np.fromfile(self.path, np.uint8, (stop - first) * size, offset=offset)
        return content.reshape(-1, size)

    def lists(self, count: int) -> Iterator[bytes]:
        """Yield the annotation bytes of the first ``count`` records."""
        step = max(1, _BYTES_AT_ONCE // int(self.edges[-1]))
        places = [slice(*self.edges[signal : signal + 2]) for signal in self.extras["tal_idx"]]
        for first in range(0, count, step):
            for record in self.stored(first, min(count, first + step)):
                yield b"\0".join(record[place].tobytes() for place in places)

    def place(self, stamps: list[float | None]) -> None:
        """Lay the records at their own times."""
        self.stretches = []
        for record, stamp in enumerate(stamps):
            if stamp is None:
                raise BadDataError(
                    f"{self.path} has gaps in time (EDF+D), and its record {record + 1} does not "
                    f"say when it begins. {AGAIN}"
                )
            sample = round((stamp - (stamps[0] or 0)) * self.sfreq)
            late = sample - self.length if record else np.inf
            if abs(late) <= max(1, 0.002 * self.sfreq):  # times are often written to 1 ms
                first, count, start = self.stretches[-1]
                self.stretches[-1] = first, count + 1, start
            elif late > 0:
                self.stretches.append((record, 1, sample))
            else:
                raise BadDataError(
                    f"{self.path}: record {record + 1} begins at {stamp:g} s, before the one ahead "
                    f"of it has ended. {AGAIN}"
                )

    def resumptions(self, channel: int) -> Array:
        """Return when a BioSemi recording went on after a pause: bit 16 of its status rises."""
        extras = self.extras
        if extras["dtype_byte"] != 3 or extras["cal"][channel] != 1:
            return np.empty(0)
        first, stop = self.edges[extras["sel"][channel] :][:2]
        shape = self.count, int(self.edges[-1])
        stored = np.memmap(self.path, np.uint8, "r", extras["data_offset"], shape)
        bit = (stored[:, first + 2 : stop : 3] & 1).ravel()
        rises = np.flatnonzero(bit[1:] > bit[:-1]) + 1
        return rises[: len(rises) * (len(rises) <= _MOST_PAUSES)] * self.seconds / self.own[channel]

    def gaps(self) -> mne.Annotations:
        _, counts, starts = np.array(self.stretches).T
        ends = (starts + counts * self.fastest)[:-1]
        return mne.Annotations(ends / self.sfreq, (starts[1:] - ends) / self.sfreq, SKIP)

    def read(self, out: Array, channels: Array, start: int, held: set[int]) -> None:
        """Fill ``out`` with the samples from ``start``, in volts."""
        out[:] = 0
        step = max(1, _BYTES_AT_ONCE // int(self.edges[-1])) * self.fastest
        margin = -(-(_REACH + 1) // int(self.own[channels].min()))
        for record, count, sample in self.stretches:
            last = min(start + out.shape[1] - sample, count * self.fastest)
            for first in range(max(0, start - sample), last, step):
                stop = min(first + step, last)
                low = max(0, first // self.fastest - margin)
                high = min(count, -(-stop // self.fastest) + margin)
                stored = self.stored(record + low, record + high)
                wanted = range(first - low * self.fastest, stop - low * self.fastest)
                for row, channel in zip(out, channels, strict=True):
                    ratio = self.fastest, int(self.own[channel])
                    values = _faster(self._volts(stored, channel), *ratio, wanted, channel in held)
                    row[first + sample - start : stop + sample - start] = values

    def _volts(self, stored: Array, channel: int) -> Array:
        extras, width = self.extras, self.extras["dtype_byte"]
        signal = extras["sel"][channel]
        own = stored[:, self.edges[signal] : self.edges[signal + 1]].reshape(-1, width)
        words = np.zeros((len(own), 4), np.uint8)
        words[:, 4 - width :] = own  # the shift back keeps the sign
        digital = words.view("<i4")[:, 0] >> 8 * (4 - width)
        physical = digital * extras["cal"][channel] + extras["offsets"][channel]
        return physical * extras["units"][channel]


def _faster(values: Array, up: int, down: int, wanted: range, held: bool) -> Array:
    """Return the samples ``wanted`` of ``values`` at ``up / down`` times their rate."""
    up, down = up // gcd(up, down), down // gcd(up, down)
    if up == down:
        return values[wanted.start : wanted.stop]
    if held:
        return values[np.arange(wanted.start, wanted.stop) * down // up]
    from scipy.signal import upfirdn  # slow to import

    # From a sample that both rates share, so that the result is the same for any block.
    shared = wanted.start // up
    padded = np.pad(values, _REACH, "reflect", reflect_type="odd")
    piece = padded[shared * down : wanted.stop * down // up + 2 * _REACH + 1]
    lead = -2 * _REACH * up % down
    first = (2 * _REACH * up + lead) // down + wanted.start - shared * up
    return upfirdn(np.r_[np.zeros(lead), _taps(up)], piece, up, down)[first : first + len(wanted)]


@lru_cache(maxsize=16)
def _taps(up: int) -> Array:
    """Return a windowed sinc whose every phase sums to 1, so that an offset gives no ripple."""
    lag = np.arange(-_REACH * up, _REACH * up) / up
    taps = (np.sinc(lag) * np.i0(9 * np.sqrt(1 - (lag / _REACH) ** 2))).reshape(-1, up)
    return (taps / taps.sum(axis=0)).ravel()


class _RawRecords(mne.io.BaseRaw):
    def __init__(self, opened: mne.io.BaseRaw, records: _Records, notes: mne.Annotations) -> None:
        super().__init__(
            opened.info,
            last_samps=[records.length - 1],
            filenames=opened.filenames,
            raw_extras=[{"records": records, "held": set()}],
            orig_format="int",
            orig_units=opened._orig_units,
            verbose="error",
        )
        self.set_annotations(notes, emit_warning=False, verbose="error")

    def _read_segment_file(
        self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Array, mult: Array | None
    ) -> None:
        extras = self._raw_extras[fi]
        channels = np.arange(extras["orig_nchan"])[idx]
        out = data if mult is None else np.empty((len(channels), stop - start))
        extras["records"].read(out, channels, start, extras["held"])
        data[:] = out * cals if mult is None else mult @ out
