"""Finding a recording's scans: by its markers, a table's, a channel's pulses or the artifact."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import mne
import numpy as np

from sleepbold.eeg.reading.headers import own_rate
from sleepbold.eeg.reading.pauses import pauses_of
from sleepbold.eeg.timing.bridging import scans_across, scans_between
from sleepbold.eeg.timing.markers import (
    Markers,
    Scan,
    chains,
    find_scans,
    named,
    recording_markers,
    trigger_channels,
)
from sleepbold.eeg.timing.scanning import scans_in_artifact
from sleepbold.eeg.timing.triggers import channel_markers, pulsed_channels
from sleepbold.errors import warn


def channel_of(raw: mne.io.BaseRaw, label: str) -> str | None:
    """Return the channel that a `Scan.label` names, if it names one."""
    names = [name for name in raw.ch_names if f"{label}/".startswith(f"channel {name}/")]
    return max(names, key=len, default=None)


def recorded_scans(
    raw: mne.io.BaseRaw, tr: float, label: str | None, extra: Markers, counts: Collection[int] = ()
) -> list[Scan]:
    """Return the scans that the first source to show any shows.

    ``counts`` are the numbers of volumes that are expected.
    """
    sfreq, pauses = raw.info["sfreq"], pauses_of(raw)
    duration = raw.n_times / sfreq
    for markers, wanted, rate in _sources(raw, tr, label, extra):
        scans = find_scans(markers, tr, rate, wanted)
        if scans and (whole := _from_whole_volume(markers, scans[0], duration)) is not markers:
            markers = whole
            scans = find_scans(markers, tr, rate, wanted)
        if scans and pauses:
            scans = scans_across(markers[scans[0].label], scans[0], rate, pauses, duration, counts)
        elif scans:
            scans = scans_between(_set_apart(scans, markers, rate, counts), (), duration)
        if scans:
            return [_straightened(scan) for scan in scans] if rate < sfreq else scans
    scans = scans_between(scans_in_artifact(raw, tr), pauses, duration) if label is None else []
    if scans:
        warn("No marker repeats with the TR, so the volumes were found from the artifact.")
    return scans


def _set_apart(
    scans: list[Scan], markers: Markers, sfreq: float, counts: Collection[int]
) -> list[Scan]:
    """Part the scans at their lost markers, if more of them then have one of the ``counts``.

    A scan that follows another soon, and in step with it, looks like more of the same.
    """

    def fitting(found: list[Scan]) -> int:
        return sum(len(scan.onsets) in counts for scan in found)

    if not counts or fitting(scans) == len(scans):
        return scans
    label = scans[0].label
    apart = chains(markers[label], scans[0].period, sfreq, label, dropout=2)
    return apart if len(apart) > len(scans) and fitting(apart) > fitting(scans) else scans


def _sources(
    raw: mne.io.BaseRaw, tr: float, label: str | None, extra: Markers
) -> Iterator[tuple[Markers, str | None, float]]:
    """Yield markers, the label to look for, and the rate that they were sampled at."""
    sfreq, typed = raw.info["sfreq"], trigger_channels(raw)
    slow = [name for name in typed if own_rate(raw, name) < sfreq]
    yield recording_markers(raw, [name for name in typed if name not in slow]), label, sfreq
    for name in slow:
        yield from _in_channel(raw, name, label)
    yield extra, label, sfreq
    chosen = [name for name in raw.ch_names if label and name.lower() == label.lower()]
    for name in chosen or dict.fromkeys([*typed, *pulsed_channels(raw, tr)]):
        yield from _in_channel(raw, name, None if chosen else label)


def _in_channel(
    raw: mne.io.BaseRaw, name: str, label: str | None
) -> Iterator[tuple[Markers, str | None, float]]:
    for changes in (False, True):
        markers = {
            f"channel {name}" + f"/{code}" * (code != name): times
            for code, times in channel_markers(raw, name, changes).items()
        }
        if label is None or named(markers, label):
            yield markers, label, own_rate(raw, name)


def _from_whole_volume(markers: Markers, scan: Scan, duration: float) -> Markers:
    """Drop the slice markers of a volume that had begun when the recording did."""
    times = np.unique(markers[scan.label])
    own = times[(times >= scan.start - 1e-3) & (times < scan.stop + 0.99 * scan.period)]
    slices = int(np.median(np.diff(np.searchsorted(own, scan.onsets - 1e-3))))
    longest = np.diff(own[: 2 * slices + 1]).max()
    # The scan's last marker closes a volume, if the recording outlasts it.
    if slices < 3 or own[0] > longest or own[-1] + 1.5 * longest > duration:
        return markers
    last_volume = np.searchsorted(own, scan.onsets[-2] - 1e-3)
    return {**markers, scan.label: times[times >= own[(len(own) - last_volume) % slices]]}


def _straightened(scan: Scan) -> Scan:
    """Even out the onsets from a slow channel, which shows each pulse up to one sample late."""
    line = scan.period * np.arange(len(scan.onsets))
    return replace(scan, onsets=line + max(np.quantile(scan.onsets - line, 0.02), scan.span[0]))
