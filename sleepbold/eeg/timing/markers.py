"""From a recording's markers to the times of the volumes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from sleepbold.eeg.timing.triggers import channel_markers
from sleepbold.errors import BadDataError
from sleepbold.tables import MISSING, read_table
from sleepbold.types import Array

Markers = Mapping[str, Array]
"""Times in seconds from the start of the recording, by label."""

FEWEST_VOLUMES = 5
LABEL_COLUMNS: tuple[str, ...] = (
    "trial_type",
    "value",
    "category",
    "description",
    "label",
    "event_type",
    "type",
)
LABEL_COLUMNS += ("annotation", "event", "marker")
DRIFT = 1e-4
"""The share by which the clocks of two devices may differ."""
_LONGEST_DROPOUT = 10  # volumes
_SCANNER_LABEL = re.compile(r"r ?128|vol|scan|slice|mri?\b|mri?_|\btr(ev)?\b|\bv +1\b", re.I)
# The amplifier writes "Sync On" every 2 s, which is also a common TR.
_HOUSEKEEPING = re.compile(r"sync ?(on|off|status)|new segment|boundary", re.I)


@dataclass(frozen=True)
class Scan:
    """Volumes acquired in a row. Times are seconds from the recording's start, with `pauses`."""

    onsets: Array
    period: float
    """The TR as the EEG's clock measures it."""
    label: str
    span: tuple[float, float] = (0.0, np.inf)
    """The stretch of the recording that it lies in, and whose times can be relied on."""
    pauses: tuple[tuple[float, float], ...] = ()
    """Onset and length of the pauses within scans that the recording's own times leave out."""
    unrecorded: int = 0
    """Volumes of the BOLD file that precede `onsets`, and have no EEG."""
    first_volume: int = 0
    """The `MarkerSettings.first_volume` that gives this alignment."""

    @property
    def zero(self) -> float:
        """When the first stored volume begins; negative if the EEG starts later."""
        return self.start - self.unrecorded * self.period

    @property
    def starts_unseen(self) -> bool:
        """Whether the scan may have begun before the EEG did."""
        return self.start - self.span[0] <= 1.5 * self.period

    @property
    def ends_unseen(self) -> bool:
        """Whether the scan may have gone on after the EEG ended."""
        return self.span[1] < self.stop + 0.05

    @property
    def start(self) -> float:
        return float(self.onsets[0])

    @property
    def stop(self) -> float:
        return float(self.onsets[-1] + self.period)


def annotation_markers(raw: mne.io.BaseRaw) -> dict[str, Array]:
    """Return the annotations."""
    onset = raw.annotations.onset - raw.first_time
    labels = np.array(list(raw.annotations.description), dtype=str)
    return {str(label): onset[labels == label] for label in np.unique(labels)}


def trigger_channels(raw: mne.io.BaseRaw) -> list[str]:
    """Return the channels typed as triggers, but not those that only repeat an annotation."""
    names = [raw.ch_names[row] for row in mne.pick_types(raw.info, stim=True, exclude=())]
    return [name for name in names if name not in raw.annotations.description]


def recording_markers(
    raw: mne.io.BaseRaw, channels: Sequence[str] | None = None
) -> dict[str, Array]:
    """Return the annotations, and the codes of the trigger channels or of these ``channels``."""
    markers = annotation_markers(raw)
    for name in trigger_channels(raw) if channels is None else channels:
        for code, times in channel_markers(raw, name).items():
            markers[f"{name}/{code}" if code in markers else code] = times
    return markers


def read_markers(path: Path, rate: float | None = None) -> dict[str, Array]:
    """Return the events of a table with an ``onset`` column, labelled by its other columns.

    With ``rate``, the onsets are counts of samples at so many Hz.
    """
    table = read_table(path, ("onset",))
    onset = table.numbers("onset") / (rate or 1)
    markers: dict[str, Array] = {}
    for column in LABEL_COLUMNS:
        if table.find(column):
            labels = table.cells[column].to_numpy(dtype=str)
            for label in np.unique(labels):
                times = onset[(labels == label) & ~np.isnan(onset)]
                seen = any(np.array_equal(times, other) for other in markers.values())
                if label.lower() not in MISSING and not seen:
                    markers.setdefault(str(label), times)
    return markers


def find_scans(markers: Markers, tr: float, sfreq: float, label: str | None = None) -> list[Scan]:
    """Return the scans marked by volume or slice markers; none if no marker repeats with ``tr``.

    Markers that are missing within a scan are filled in, and doubled ones passed over.
    """
    if label is None:
        names = [name for name in markers if not _HOUSEKEEPING.search(name)]
    else:
        names = named(markers, label)
    found = {name: scans for name in names if (scans := chains(markers[name], tr, sfreq, name))}
    if not found:
        return []
    found = {name: found[name] for name in found if is_scanner_label(name)} or found
    best = max(found.values(), key=lambda scans: sum(len(scan.onsets) for scan in scans))
    if any(abs(scans[0].start - best[0].start) > 0.05 for scans in found.values()):
        raise BadDataError(
            f"the markers {', '.join(map(repr, found))} all repeat with the TR but start at "
            "different times. Set eeg.markers.label to the scanner's."
        )
    return best


def is_scanner_label(label: str) -> bool:
    """Tell whether a marker is named like a scanner's."""
    return bool(_SCANNER_LABEL.search(label))


def counting_rate(markers: Markers, tr: float) -> float | None:
    """Return the rate at which some markers would repeat with ``tr``, were they sample counts."""
    for label in sorted(markers, key=is_scanner_label, reverse=True):
        times = markers[label]
        if len(times) >= FEWEST_VOLUMES and (rate := np.median(np.diff(np.sort(times))) / tr) > 90:
            return float(f"{rate:.4g}")
    return None


def describe_markers(markers: Markers) -> str:
    """Summarise the commonest markers, for error messages."""
    parts = []
    for label in sorted(markers, key=lambda name: -len(markers[name]))[:6]:
        times = np.sort(markers[label])
        spacing = f", every {np.median(np.diff(times)):.6g} s" if len(times) > 1 else ""
        parts.append(f"{label!r} ({len(times)}{spacing})")
    return "; ".join(parts) or "none"


def named(markers: Markers, label: str) -> list[str]:
    """Return the labels that a user means by ``label``: ``r128`` is ``Response/R128``."""
    return [name for name in markers if _plain(label) in (_plain(name), _plain_code(name))]


def _plain(label: str) -> str:
    return label.lower().replace(" ", "")


def _plain_code(label: str) -> str:
    return _plain(label).rpartition("/")[2]


def chains(
    times: Array,
    tr: float,
    sfreq: float,
    label: str,
    gaps: Sequence[tuple[float, float]] = (),
    dropout: int = _LONGEST_DROPOUT,
) -> list[Scan]:
    """Return the scans that one marker shows. None of its ``times`` is expected in the ``gaps``.

    A scan ends where ``dropout`` volumes in a row have no marker.
    """
    times = np.unique(times)
    if len(times) < FEWEST_VOLUMES:
        return []
    intervals = np.diff(times)
    spacing = np.median(intervals[intervals > 0.01]) if intervals.max() > 0.01 else 0.0
    tolerance = max(min(0.005 * tr, 0.4 * spacing), 2.5 / sfreq)
    scans, first = [], 0
    while first < len(times):
        numbers, onsets = _follow(times, first, tr, tolerance, gaps, dropout)
        if len(numbers) < FEWEST_VOLUMES or np.mean(np.diff(numbers) == 1) < 0.7:
            first += 1
            continue
        scans.append(_fill(numbers, onsets, sfreq, label))
        first = int(np.searchsorted(times, scans[-1].stop - tolerance))
    return scans


def _follow(
    times: Array,
    first: int,
    tr: float,
    tolerance: float,
    gaps: Sequence[tuple[float, float]],
    dropout: int,
) -> tuple[Array, Array]:
    """Step from marker ``first`` a TR at a time; return volume numbers and their markers."""
    numbers, onsets, step, lost = [0], [times[first]], 1, 0
    while lost < dropout:
        expected = onsets[-1] + step * tr
        after = np.searchsorted(times, expected)
        near = times[max(after - 1, 0) : after + 1]
        nearest = near[np.argmin(np.abs(near - expected))]
        if abs(nearest - expected) <= tolerance + DRIFT * (step - 1) * tr:
            numbers.append(numbers[-1] + step)
            onsets.append(nearest)
            step, lost = 1, 0
        else:
            step += 1
            lost += not any(start <= expected < stop for start, stop in gaps)
    return np.array(numbers), np.array(onsets)


def _fill(numbers: Array, onsets: Array, sfreq: float, label: str) -> Scan:
    period = float(np.polyfit(numbers, onsets, 1)[0])
    every = np.arange(numbers[-1] + 1)
    filled = np.interp(every, numbers, onsets)
    start = np.median((onsets - numbers * period)[:9])
    if abs(filled[0] - start) > 1.5 / sfreq:  # a stray marker just before the real one
        filled[0] = start
    return Scan(filled, period, label)
