"""From a recording to one table of spindles."""

from collections.abc import Callable

import mne
import numpy as np
import pandas as pd
from scipy import signal

from sleepbold.eeg.bads import is_bad
from sleepbold.eeg.channels import find_channels, require_channels
from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.errors import BadDataError, UsageError, warn
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE, make_events, overlap_groups
from sleepbold.signals import rate_ratio, robust_sd
from sleepbold.sleep.stages import stage_at
from sleepbold.spindles import default
from sleepbold.spindles.measure import MEASURING_BAND, measure
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace
from sleepbold.types import Array

DETECTORS: dict[str, Callable[[Trace], Array]] = {
    "default": default.detect,
}
"""Each takes one channel and returns rows of start (s), stop (s) and confidence (0 to 1)."""

USUAL_CHANNELS = ("Fz", "Cz", "Pz", "F3", "F4", "C3", "C4")
_COLUMNS = ("onset", "duration", "channel", "frequency", "amplitude", "confidence", "n_channels")
_LOWEST_RATE = 40.0
_SHORTEST_SEARCH = 10.0  # seconds; less gives no estimate of the background


def check_detector(name: str) -> None:
    """Raise `UsageError` unless ``name`` is a detector."""
    if name not in DETECTORS:
        raise UsageError(f"There is no detector {name!r}. Choose from: {', '.join(DETECTORS)}.")


def detect_spindles(
    raw: mne.io.BaseRaw,
    hypnogram: pd.DataFrame | None = None,
    settings: SpindleSettings | None = None,
) -> pd.DataFrame:
    """Find spindles, merge them over channels, and class them slow or fast.

    Parameters
    ----------
    raw
        Clean EEG, best against the mastoids.
    hypnogram
        ``onset duration stage`` in seconds from the first sample. Without one, the whole
        recording is searched.

    Returns
    -------
    pandas.DataFrame
        One row per spindle: ``onset`` and ``duration`` (s), ``trial_type``, the ``channel`` where
        it is largest, ``stage``, ``frequency`` (Hz), peak-to-peak ``amplitude`` (µV),
        ``confidence`` (0 to 1) and ``n_channels`` that showed it.
    """
    settings = settings or SpindleSettings()
    check_detector(settings.detector)
    traces = _traces(raw, hypnogram, settings)
    rows = _merge(traces, settings) if traces else []
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[3:6], float))
    table = table.round({"frequency": 2, "amplitude": 2, "confidence": 3})
    middle = (table["onset"] + table["duration"] / 2).to_numpy(dtype=float)
    return make_events(
        table["onset"],
        table["duration"].astype(float),
        np.where(table["frequency"] >= settings.fast_from, FAST_SPINDLE, SLOW_SPINDLE),
        channel=table["channel"],
        stage=stage_at(hypnogram, middle),
        **table[list(_COLUMNS[3:])],
    )


def spindle_channels(raw: mne.io.BaseRaw, settings: SpindleSettings) -> list[str]:
    """Return the channels that `detect_spindles` searches."""
    if settings.channels:
        usable = [name for name in raw.ch_names if name not in raw.info["bads"]]
        return [usable[i] for i in require_channels(usable, settings.channels, "spindles.channels")]
    good = good_eeg(raw)
    return [good[i] for i in find_channels(good, USUAL_CHANNELS)] or good


def searched_seconds(
    raw: mne.io.BaseRaw, hypnogram: pd.DataFrame | None, settings: SpindleSettings
) -> float:
    """Return the time that `detect_spindles` searches: the chosen stages less bad stretches."""
    times = np.arange(0, raw.n_times / raw.info["sfreq"], 1 / RATE)
    return float(_searched(raw, hypnogram, settings, times).sum() / RATE)


def _searched(
    raw: mne.io.BaseRaw, hypnogram: pd.DataFrame | None, settings: SpindleSettings, times: Array
) -> Array:
    good = ~is_bad(raw, times)
    return (
        good if hypnogram is None else good & np.isin(stage_at(hypnogram, times), settings.stages)
    )


def _traces(
    raw: mne.io.BaseRaw, hypnogram: pd.DataFrame | None, settings: SpindleSettings
) -> dict[str, Trace]:
    sfreq = raw.info["sfreq"]
    if sfreq < _LOWEST_RATE:
        raise BadDataError(f"{sfreq:g} Hz is too low a rate for spindles. Export at 50 Hz or more.")
    up, down = rate_ratio(sfreq, RATE)
    times = np.arange(-(-raw.n_times * up // down)) / RATE
    searched = _searched(raw, hypnogram, settings, times)
    if searched.sum() < _SHORTEST_SEARCH * RATE:
        what = "recording" if hypnogram is None else " or ".join(settings.stages)
        warn(f"There is under {_SHORTEST_SEARCH:g} s of {what}, so no spindles were sought.")
        return {}
    traces = {}
    for name in spindle_channels(raw, settings):
        samples = microvolts(raw, [name])[0]
        resampled = signal.resample_poly(samples, up, down, padtype="line").astype(np.float32)
        bad = is_bad(raw, times, name)
        trace = Trace(resampled, searched & ~bad, bad)
        if trace.searched.sum() < _SHORTEST_SEARCH * RATE:
            continue
        size = robust_sd(trace.band(1, 20)[trace.searched]) if np.ptp(samples) else 0
        if size == 0:
            warn(f"Channel {name} is flat, and was not searched for spindles.")
            continue
        if not 0.3 < size < 1000:
            warn(
                f"Channel {name} varies by {size:.3g} µV, unlike EEG. Its unit in the file is "
                "probably wrong, and so are the spindles' amplitudes."
            )
        traces[name] = trace
    return traces


def _merge(traces: dict[str, Trace], settings: SpindleSettings) -> list[tuple[object, ...]]:
    """Join the channels' overlapping candidates; measure each spindle where it is largest."""
    names, candidates, waves = list(traces), [], []
    for channel, trace in enumerate(traces.values()):
        found = DETECTORS[settings.detector](trace)
        duration = found[:, 1] - found[:, 0]
        keep = (duration >= settings.min_duration) & (duration <= settings.max_duration)
        keep &= np.array([trace.is_sound(start, stop) for start, stop in found[:, :2]], dtype=bool)
        candidates.append(np.column_stack([found[keep], np.full(keep.sum(), channel)]))
        waves.append(trace.band(*MEASURING_BAND, order=8))
    table = np.concatenate(candidates)
    searched = np.any([trace.searched for trace in traces.values()], axis=0)
    rows: list[tuple[object, ...]] = []
    for group in overlap_groups(table[:, :2]):
        members = table[group]
        channels = members[:, 3].astype(int)
        measures = [
            measure(waves[channel][round(start * RATE) : round(stop * RATE)])
            for channel, (start, stop) in zip(channels, members[:, :2], strict=True)
        ]
        best = int(np.argmax([amplitude for _, amplitude in measures]))
        start, stop = members[:, 0].min(), members[:, 1].max()
        if stop - start > settings.max_duration:
            start, stop = members[best, :2]
        if searched[int((start + stop) / 2 * RATE)]:
            name, count = names[channels[best]], len(set(channels))
            rows.append((start, stop - start, name, *measures[best], members[:, 2].max(), count))
    return rows
