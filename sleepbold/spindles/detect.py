"""From a recording to tables of spindles."""

from dataclasses import dataclass, replace

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.reading.sites import is_intracranial
from sleepbold.errors import BadDataError
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE, make_events, overlap_labels, spans_of
from sleepbold.sleep.stages import stage_at
from sleepbold.spindles.detectors import choose_detector
from sleepbold.spindles.detectors.lajnef import find_k_complexes
from sleepbold.spindles.measure import MEASURING_BAND, measure, slow_phase
from sleepbold.spindles.search import Search, spindle_channels
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import Trace, per_span
from sleepbold.spindles.waveform import WAVEFORM, fit_waveform
from sleepbold.threads import using_threads
from sleepbold.types import Array

_DECIMALS = {"frequency": 2, "amplitude": 2, "confidence": 3, "chirp": 2, "symmetry": 2, "peak": 3}
_MEASURES = (*_DECIMALS, "so_phase")


@dataclass(frozen=True)
class Spindles:
    """One table with a row per spindle, and one with a row for each channel that showed it."""

    merged: pd.DataFrame
    by_channel: pd.DataFrame


@dataclass(frozen=True)
class ChannelRule:
    """How many channels must show a spindle; thresholds are multiples of the detector's."""

    channels: int = 1
    together: float = 1.0
    """The threshold in each of them."""
    alone: float = np.inf
    """The threshold at which one channel is enough."""

    def __str__(self) -> str:
        if self.channels == 1:
            return "in any channel"
        lower = f" at {self.together:g} times the threshold" * (self.together != 1)
        single = f", or in one at {self.alone:g} times" * bool(np.isfinite(self.alone))
        return f"in {self.channels} channels{lower}{single}"


def channel_rule(raw: mne.io.BaseRaw, settings: SpindleSettings) -> ChannelRule:
    """Return the rule that holds for a recording."""
    detector, names = choose_detector(settings), spindle_channels(raw, settings)
    if (settings.min_channels or 1) > len(names):
        raise BadDataError(
            f"spindles.min_channels is {settings.min_channels}, but only {', '.join(names)} can "
            "be searched. Lower it."
        )
    if settings.min_channels and settings.min_channels > 1:
        return ChannelRule(settings.min_channels, detector.leniency or 1.0)
    if settings.min_channels or not detector.leniency or len(names) < 4 or is_intracranial(raw):
        return ChannelRule()
    return ChannelRule(2, detector.leniency, detector.alone)


def detect_spindles(
    raw: mne.io.BaseRaw,
    hypnogram: pd.DataFrame | None = None,
    settings: SpindleSettings | None = None,
    *,
    heartbeats: Array | None = None,
    examples: Array | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Find spindles, merge them over channels, measure them, and class them slow or fast.

    Parameters
    ----------
    raw
        Clean EEG, best against the mastoids. Its bad channels and annotations are respected.
    hypnogram
        ``onset duration stage`` in seconds from the first sample. Without one, the whole
        recording is searched.
    heartbeats
        Seconds of the R peaks, for EEG from the scanner: residue locked to them is discounted.
    examples
        Start and stop in seconds of a few marked spindles, for the detector ``cluster``.
    threads
        By default, one for each processor.

    Returns
    -------
    pandas.DataFrame
        One row per spindle, with the columns of the ``desc-spindles`` output.
    """
    with using_threads(threads):
        return find_spindles(
            raw, hypnogram, settings or SpindleSettings(), heartbeats, examples
        ).merged


def find_spindles(
    raw: mne.io.BaseRaw,
    hypnogram: pd.DataFrame | None,
    settings: SpindleSettings,
    heartbeats: Array | None = None,
    examples: Array | None = None,
) -> Spindles:
    """Do what `detect_spindles` does, and keep each channel's events too."""
    detector = choose_detector(settings)
    names = spindle_channels(raw, settings)
    rule = channel_rule(raw, settings)
    detector = replace(detector, threshold=detector.threshold * rule.together)
    search = Search(raw, hypnogram, settings.stages, heartbeats, examples)
    shared = None
    if detector.jointly and (all_traces := list(search.apply(lambda trace: trace, names).values())):
        shared = detector.jointly(all_traces, detector)

    def examine(trace: Trace) -> tuple[Trace, pd.DataFrame]:
        spans = detector(trace, settings) if shared is None else detector.vet(shared, trace)
        return trace, _measured(trace, spans)

    found = search.apply(examine, names)
    table = _stack({name: events for name, (_, events) in found.items()})
    table["spindle"] = overlap_labels(table[["start", "stop"]].to_numpy(dtype=float))
    groups = table.groupby("spindle")
    agreed = groups["channel"].transform("nunique") >= min(rule.channels, len(found))
    confidence = groups["confidence"].transform("max")
    clear = np.isfinite(rule.alone) & (confidence >= 1 / (1 + (rule.together / rule.alone) ** 2))
    keep = (agreed | clear) & (confidence >= settings.min_confidence)
    traces = {name: trace for name, (trace, _) in found.items()}
    return _tables(table[keep], traces, hypnogram, settings, detector.max_duration)


def detect_k_complexes(
    raw: mne.io.BaseRaw, hypnogram: pd.DataFrame | None, settings: SpindleSettings
) -> pd.DataFrame:
    """Return the K-complexes that `lajnef` finds, each on the channel where it is deepest."""
    search = Search(raw, hypnogram, settings.stages)
    found = search.apply(find_k_complexes, spindle_channels(raw, settings))
    if not found:
        return make_events(np.empty(0), 1.0, "k_complex", trough=0.0, peak=0.0, channel="")
    table = _stack(found).sort_values("trough")
    return table[~pd.Series(overlap_labels(spans_of(table))).duplicated().to_numpy()].sort_values(
        "onset"
    )


def measure_marks(
    raw: mne.io.BaseRaw,
    marks: pd.DataFrame,
    hypnogram: pd.DataFrame | None,
    settings: SpindleSettings,
) -> Spindles:
    """Measure a user's own spindles. All are kept, and a class that a mark names stands."""
    spans = np.column_stack([spans_of(marks), marks["confidence"]])
    found = Search(raw, None, ()).apply(
        lambda trace: (trace, _measured(trace, spans).assign(spindle=range(len(spans)))),
        spindle_channels(raw, settings),
    )
    table = _stack({name: events for name, (_, events) in found.items()})
    if "spindle" not in table:
        table["spindle"] = 0
    traces = {name: trace for name, (trace, _) in found.items()}
    result = _tables(table, traces, hypnogram, settings, np.inf)
    if len(result.merged):
        named = marks["trial_type"].to_numpy()
        result.merged["trial_type"] = np.where(
            np.isin(named, (FAST_SPINDLE, SLOW_SPINDLE)), named, result.merged["trial_type"]
        )
    return result


def _measured(trace: Trace, found: Array) -> pd.DataFrame:
    table = measure(trace, found).assign(
        start=found[:, 0], stop=found[:, 1], confidence=found[:, 2]
    )
    return table.assign(so_phase=slow_phase(trace, table["peak"].to_numpy()))


def _stack(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=["start", "stop", *_MEASURES], dtype=float).assign(channel="")
    return pd.concat(
        [table.assign(channel=name) for name, table in tables.items()], ignore_index=True
    )


def _tables(
    table: pd.DataFrame,
    traces: dict[str, Trace],
    hypnogram: pd.DataFrame | None,
    settings: SpindleSettings,
    longest: float,
) -> Spindles:
    """Merge the rows of each ``spindle``; its measures are those where it is largest."""
    groups = table.groupby("spindle")
    best = table.sort_values("amplitude", ascending=False, kind="stable").drop_duplicates("spindle")
    best = best.set_index("spindle").sort_index()
    start, stop = groups["start"].min(), groups["stop"].max()
    whole = stop - start <= longest  # else several spindles have run together
    best = best.assign(
        start=start.where(whole, best["start"]),
        stop=stop.where(whole, best["stop"]),
        confidence=groups["confidence"].max(),
    )
    extra = {
        "topography": _topography(best[["start", "stop"]].to_numpy(dtype=float), traces),
        "n_channels": groups["channel"].nunique().to_numpy(),
    }
    if settings.waveform:
        fits = [
            fit_waveform(traces[name], *span)
            for name, *span in best[["channel", "start", "stop"]].to_numpy()
        ]
        extra |= dict(zip(WAVEFORM, np.reshape(fits, (-1, len(WAVEFORM))).T, strict=True))
    return Spindles(
        _events(best, hypnogram, settings, extra), _events(table, hypnogram, settings, {})
    )


def _events(
    table: pd.DataFrame,
    hypnogram: pd.DataFrame | None,
    settings: SpindleSettings,
    extra: dict[str, Array],
) -> pd.DataFrame:
    table = table.round(_DECIMALS | {"so_phase": 2}).reset_index(drop=True)
    start, stop = table["start"].to_numpy(), table["stop"].to_numpy()
    return make_events(
        start,
        stop - start,
        np.where(table["frequency"] >= settings.fast_from, FAST_SPINDLE, SLOW_SPINDLE),
        channel=table["channel"],
        stage=stage_at(hypnogram, (start + stop) / 2),
        **table[list(_MEASURES)].astype(float).round(3),
        **extra,
    )


def _topography(spans: Array, traces: dict[str, Trace]) -> Array:
    """Compare the spindle band's power in front of Cz with that behind, or else with the centre."""
    power: dict[int, list[Array]] = {}
    for trace in traces.values():
        if (row := trace.row) is not None:
            wave = trace.band(*MEASURING_BAND)
            power.setdefault(row, []).append(per_span(wave**2, spans))
    if len(power) < 2:
        return np.full(len(spans), None)
    front, back = (np.mean(power[side(power)], axis=0) for side in (max, min))
    return np.where(front > back, "anterior", "posterior")
