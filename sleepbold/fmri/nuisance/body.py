"""Regressors for what breathing, the pulse and arousals do to BOLD."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import signal, stats

from sleepbold.errors import warn
from sleepbold.events import covered, make_events, stretches
from sleepbold.fmri.first_level.design import VolumeTiming, event_responses
from sleepbold.fmri.nuisance.physio_files import Trace
from sleepbold.signals import bandpass, moving_mean, vertex
from sleepbold.types import Array

_RATE = 10.0  # Hz, of the slow signals
_LAGS = np.arange(0, 50, 1 / _RATE)
_WINDOW = 6.0  # seconds over which the heart's rate is taken
_DELAYS = ((3, 1.0), (6, 1.0), (9, 1.25), (8, 2.2), (8, 3.3))  # gamma shapes and scales (s)
_LONGEST_BRIDGE = 1.0  # seconds of a gap in a trace
_LEAST_COVERED, _FULLY_COVERED = 0.5, 0.95
_SLOWEST_BREATHING, _SLOWEST_PULSE = 2.0, 10.0  # Hz of sampling


def _rise(lags: Array) -> Array:
    return 0.6 * lags**2.1 * np.exp(-lags / 1.6)


def _fall(lags: Array) -> Array:
    """With `_rise`, the two lobes of the response to breathing (Birn et al. 2008)."""
    return -0.0023 * lags**3.54 * np.exp(-lags / 4.25)


def _cardiac_response(lags: Array) -> Array:
    """Chang et al. (2009)."""
    return 0.6 * lags**2.7 * np.exp(-lags / 1.6) - 16 * stats.norm.pdf(lags, 12, 3)


def physio_signals(timing: VolumeTiming, beats: Array, traces: dict[str, Trace]) -> pd.DataFrame:
    """Return the regressors of pulse and breathing: their phases (Glover et al. 2000) and rates.

    The pulse comes from the EEG's ``beats``, or from the trace ``cardiac`` if that covers more.
    """
    pulses = [_pulse(timing, beats)]
    if (trace := traces.get("cardiac")) and _fast_enough(trace, _SLOWEST_PULSE, "pulse"):
        pulses.append(_pulse(timing, _beats_in(trace)))
    best = pulses[-1] if _share(pulses[-1]) > _share(pulses[0]) + 0.05 else pulses[0]
    parts = {"pulse": best, "breathing": pd.DataFrame()}
    if (trace := traces.get("respiratory")) and _fast_enough(trace, _SLOWEST_BREATHING, "breath"):
        parts["breathing"] = _breathing(timing, trace)
    used = [pd.DataFrame(index=range(timing.count))]
    for name, part in parts.items():
        if (share := _share(part)) >= _LEAST_COVERED:
            used.append(part.fillna(0))
        if not share:
            warn(f"The nuisance physio has no {name}: no _physio file or ECG of this run gives it.")
        elif share < _FULLY_COVERED:
            warn(
                f"The {name} is known for {share:.0%} of the volumes, and the nuisance physio "
                f"{'leaves it out' if share < _LEAST_COVERED else 'models it only there'}. If a "
                "_physio file should cover the run, check its StartTime and SamplingFrequency."
            )
    return pd.concat(used, axis=1)


def arousal_signals(timing: VolumeTiming, spans: Array) -> pd.DataFrame:
    """Return the response to arousals, with the long fall that their deep breaths bring."""
    spans = spans[(spans[:, 1] > 0) & (spans[:, 0] < timing.times[-1])]
    if not len(spans):
        warn(
            "No arousal is marked in this run, so the nuisance arousals adds nothing. Score them "
            "as rows named arousal in the EEG's events.tsv, or in the review."
        )
        return pd.DataFrame(index=range(timing.count))
    onsets = spans[:, 0].clip(0)
    columns = event_responses(make_events(onsets, spans[:, 1] - onsets, "arousal"), timing)
    aroused = covered(spans, _clock(timing)).astype(float)
    return pd.DataFrame(columns | {"arousal_late": _response(timing, aroused, _fall)})


def _share(part: pd.DataFrame) -> float:
    return float(part.notna().all(axis=1).mean()) if part.size else 0.0


def _fast_enough(trace: Trace, least: float, what: str) -> bool:
    if trace.sfreq < least:
        warn(f"{trace.source} is sampled at {trace.sfreq:g} Hz, too slowly to time each {what}.")
    return trace.sfreq >= least


def _clock(timing: VolumeTiming) -> Array:
    """Return the slow signals' times; they start early enough for a response to be under way."""
    return np.arange(-_LAGS[-1], timing.times[-1] + _WINDOW, 1 / _RATE)


def _response(timing: VolumeTiming, values: Array, kernel: Callable[[Array], Array]) -> Array:
    whole = np.convolve(values, kernel(_LAGS))[: len(values)] / _RATE
    return np.interp(timing.times, _clock(timing), whole)


def _harmonics(name: str, phase: Array) -> dict[str, Array]:
    waves = (("sin", np.sin), ("cos", np.cos))
    return {f"{name}_{kind}{n}": wave(n * phase) for n in (1, 2) for kind, wave in waves}


def _centred(values: Array, known: Array) -> Array:
    return np.where(known, values - values[known].mean(), 0)


def _pulse(timing: VolumeTiming, beats: Array) -> pd.DataFrame:
    """Return the pulse's regressors; the phases are NaN where no normal beat spans the volume."""
    intervals, clock = np.diff(beats), _clock(timing)
    if len(intervals) < 10:
        return pd.DataFrame()
    normal = np.abs(np.log(intervals / np.median(intervals))) < np.log(1.7)
    spans = np.column_stack([beats[:-1], beats[1:]])[normal]
    if not (known := covered(spans, clock)).any():
        return pd.DataFrame()
    phase = 2 * np.pi * np.interp(timing.times, beats, np.arange(len(beats)))
    rate = np.interp(clock, spans.mean(axis=1), 60 / intervals[normal])
    rate = _centred(moving_mean(rate, round(_WINDOW * _RATE)), known)
    slow = _response(timing, rate, _cardiac_response)
    columns = _harmonics("cardiac", np.where(covered(spans, timing.times), phase, np.nan))
    return pd.DataFrame(
        columns | {"cardiac_rate": slow, "cardiac_rate_derivative": np.gradient(slow)}
    )


def _bridged(trace: Trace) -> tuple[Array, Array]:
    """Return the values with their gaps filled, and where the gap was too long to trust."""
    present = np.isfinite(trace.values)
    gaps = stretches(~present)
    long = gaps[gaps[:, 1] - gaps[:, 0] > _LONGEST_BRIDGE * trace.sfreq]
    values = np.interp(trace.times, trace.times[present], trace.values[present])
    return values - values.mean(), covered(long, np.arange(len(values)))


def _beats_in(trace: Trace) -> Array:
    """Time a pulse wave or an ECG by its steepest flanks."""
    values, lost = _bridged(trace)
    slope = np.gradient(bandpass(values, trace.sfreq, 0.5, min(20, trace.sfreq / 3)))
    slope *= np.sign(np.mean(slope**3))
    height = 0.5 * np.quantile(slope[~lost], 0.98)
    peaks = signal.find_peaks(slope, height, distance=0.35 * trace.sfreq)[0]
    if len(peaks) > 2:  # a later flank of the same beat is less steep
        apart = 0.6 * np.quantile(np.diff(peaks), 0.75)
        peaks = signal.find_peaks(slope, height, distance=apart)[0]
    return trace.start + vertex(slope, peaks[~lost[peaks]]) / trace.sfreq


def _breathing(timing: VolumeTiming, trace: Trace) -> pd.DataFrame:
    """Return the regressors of breathing; the phases are NaN where the trace is missing."""
    values, lost = _bridged(trace)
    clock = _clock(timing)
    if not (known := np.interp(clock, trace.times, lost, left=1, right=1) < 0.5).any():
        return pd.DataFrame()
    belt = np.interp(clock, trace.times, bandpass(values, trace.sfreq, 0.05, 1.0, order=2))
    # The phase is the share of samples below this one, signed by breathing in or out.
    filled = np.searchsorted(np.sort(belt[known]), np.interp(timing.times, clock, belt))
    phase = (
        np.pi * filled / known.sum() * np.sign(np.interp(timing.times, clock, np.gradient(belt)))
    )
    phase[np.interp(timing.times, clock, known) < 0.5] = np.nan
    depth, flow = (
        _centred(moving_mean(np.abs(signal.hilbert(own * known)), round(_RATE)), known)
        for own in (belt, np.gradient(belt))
    )
    columns = _harmonics("breathing", phase)
    columns["breathing_flow"] = _response(timing, flow, lambda lags: _rise(lags) + _fall(lags))
    # The response's shape differs between people and regions, so it is fitted at several delays.
    for shape, scale in _DELAYS:
        kernel = stats.gamma(shape, scale=scale).pdf
        columns[f"breathing_depth_{(shape - 1) * scale:.0f}s"] = _response(timing, depth, kernel)
    return pd.DataFrame(columns)
