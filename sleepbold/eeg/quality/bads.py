"""Finding bad channels and bad stretches, and respecting them."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
import pandas as pd
from scipy import ndimage

from sleepbold.eeg.quality.marked import ALL_CHANNELS as ALL_CHANNELS
from sleepbold.eeg.quality.marked import marked_in_recording, moved
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.reading.pauses import pauses_of, with_pauses
from sleepbold.eeg.timing.markers import Scan
from sleepbold.events import covered, make_events, spans_of, stretches
from sleepbold.signals import bandpass, moving_quantile
from sleepbold.threads import each
from sleepbold.types import Array

SATURATED = 0.1
"""A channel that clips in more than this share of the blocks read is bad."""
_WINDOW = round(0.5 * RATE)
_FLAT, _NOISY = 0.02, 6.0  # of the median channel's size
_LARGEST = 500.0  # µV from the baseline; the deepest slow waves stay within it
_BURST = 5.0  # times the size of the fast activity in the two minutes around
_LARGEST_FAST = 40.0  # µV RMS
_SEAM = 0.5  # seconds on either side of a cut, whose step rings in the filters
_WIDESPREAD = 0.3  # of the channels


def _windows(row: Array) -> Array:
    return np.pad(row, (0, -len(row) % _WINDOW), "symmetric").reshape(-1, _WINDOW)


def find_bad_channels(
    data: Array, names: Sequence[str], clipped: Mapping[str, float]
) -> dict[str, str]:
    """Return the reason by name for channels that are ``saturated``, ``flat`` or ``noisy``."""

    def sizes(row: Array) -> tuple[float, float]:
        windows = _windows(row)[:: max(1, len(row) // (600 * _WINDOW))]
        return np.median(windows.std(axis=1)), np.median(np.diff(windows).std(axis=1))

    size = np.array([sizes(row) for row in data])
    alive = size[:, 0] > 1e-3
    relative = size / np.median(size[alive], axis=0) if alive.any() else size
    bads = {}
    for name, (whole, fast), living in zip(names, relative, alive, strict=True):
        if clipped[name] > SATURATED:
            bads[name] = "saturated"
        elif not living or whole < _FLAT:
            bads[name] = "flat"
        elif max(whole, fast) > _NOISY:
            bads[name] = "noisy"
    return bads


def find_bad_stretches(
    rows: Sequence[Array], names: Sequence[str], gain: float = 1.0
) -> pd.DataFrame:
    """Return events where a channel is too large, has a burst of fast activity, or is flat.

    Where many channels are bad at once, the event's ``channel`` is ``all``. ``gain`` is how
    many times larger than on the scalp the signals are.
    """

    def judge(row: Array) -> Array:
        windows = _windows(row)
        peak = np.abs(windows - moving_quantile(windows.mean(axis=1), 21)[:, None]).max(axis=1)
        fast = _windows(bandpass(row, RATE, 22, None, order=8)).std(axis=1)
        usual = np.maximum(np.median(fast), moving_quantile(fast, 241))
        burst = fast > np.minimum(_BURST * usual + 1, gain * _LARGEST_FAST)
        return (peak > gain * _LARGEST) | burst | (fast < 0.02 * np.median(fast))

    bad = np.array(each(judge, rows))
    everywhere = ndimage.binary_dilation(bad.mean(axis=0) >= _WIDESPREAD)
    masks = [everywhere, *(ndimage.binary_dilation(row & ~everywhere) for row in bad)]
    spans = [stretches(mask) * _WINDOW for mask in masks]
    channels = np.repeat([ALL_CHANNELS, *names], [len(found) for found in spans])
    start, stop = np.minimum(np.concatenate(spans), len(rows[0])).T / RATE
    return make_events(start, stop - start, "artifact", channel=channels)


def known_bad(
    raw: mne.io.BaseRaw,
    scans: Sequence[Scan],
    labels: str | Sequence[str],
    marked: pd.DataFrame | None,
    gaps: Array,
    wanted: range,
) -> pd.DataFrame:
    """Return the stretches of the samples ``wanted`` that are bad whatever they look like.

    They are those that the recording marks by ``labels``, the ``marked`` ones (on the run's clock),
    the ``gaps`` (from the start of ``wanted``) and the seams where the recording was cut.
    """
    zero, left_out = (scans[0].zero, scans[0].pauses) if scans else (0.0, ())
    offset, duration = wanted.start / RATE, len(wanted) / RATE
    tables = [moved(marked_in_recording(raw, labels), left_out, zero + offset)]
    tables += [] if marked is None else [moved(marked, (), offset)]
    tables = [table.assign(reason="marked") for table in tables]
    cuts = np.array([pause.onset for pause in pauses_of(raw) if not pause.filled])
    seams = np.add.outer(with_pauses(cuts, left_out) - zero - offset, [-_SEAM, _SEAM])
    for reason, spans in (("no EEG", gaps), ("cut", seams)):
        start, stop = spans.T
        tables.append(
            make_events(start, stop - start, "artifact", channel=ALL_CHANNELS, reason=reason)
        )
    table = pd.concat([table for table in tables if len(table)] or tables[:1])
    start, stop = spans_of(table).clip(0, duration).T
    return table.assign(onset=start.round(4), duration=(stop - start).round(4))[stop > start]


def annotate(raw: mne.io.BaseRaw, artifacts: pd.DataFrame) -> None:
    """Add ``artifacts`` to the recording as annotations named ``BAD_artifact``."""
    known = artifacts[artifacts["channel"].isin([ALL_CHANNELS, *raw.ch_names])]
    if len(known):
        channels = [() if name == ALL_CHANNELS else (name,) for name in known["channel"]]
        onset = known["onset"].to_numpy() + raw.first_time
        raw.annotations.append(onset, known["duration"], ["BAD_artifact"] * len(known), channels)


def is_bad(raw: mne.io.BaseRaw, times: Array, channel: str | None = None) -> Array:
    """Mark the sorted ``times`` that annotations call bad: in all channels, or in ``channel``."""
    notes = raw.annotations
    chosen = [
        text.lower().startswith("bad") and (not names or channel in names)
        for text, names in zip(notes.description, notes.ch_names, strict=True)
    ]
    onset = notes.onset - raw.first_time
    return covered(np.column_stack([onset, onset + notes.duration])[np.array(chosen, bool)], times)
