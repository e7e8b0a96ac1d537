"""Head movements, as the raw EEG and as the BOLD's realignment show them.

A movement turns the leads in the gradients' field, so the gradient artifact takes another shape
and keeps it: a step. It may also leave a burst of muscle, or a large slow swing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
from scipy import fft, ndimage

from sleepbold.eeg.gradient.template import align_volumes
from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.numerics.epochs import Epochs
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.downsample import RATE, downsample
from sleepbold.eeg.reading.pauses import without_pauses
from sleepbold.events import covered, stretches
from sleepbold.signals import bandpass, is_mains, moving_quantile, robust_sd
from sleepbold.threads import slices
from sleepbold.types import Array

STEP, MUSCLE, SWING = "step", "muscle", "swing"
_CHANNELS = 8
_WAVEFORMS = 4  # three gradients, and the table's vibration
_BIN = 0.13  # seconds
_EDGE = 16  # samples at a volume's ends, where the filters ring as the scan starts and stops
_AT_ONCE = 1200.0  # seconds
_CONTEXT = 3  # volumes on either side that a movement is judged against
_BANDS = {MUSCLE: (25.0, None), SWING: (1.5, 8.0)}
_THRESHOLDS = {STEP: 2.5, MUSCLE: 2.5, SWING: 4.0}  # times the usual RMS
_WITHOUT_SCAN = 2.0  # seconds that stand in for a volume
_SMALLEST_SHIFT = 0.15  # mm above the usual displacement


@dataclass(frozen=True)
class EEGMovements:
    """Times are seconds from the first stored volume."""

    events: pd.DataFrame
    """``onset``, its ``uncertainty``, ``kind``, and ``strength`` in multiples of the threshold."""
    seen: Array
    """Start and end of each stretch that could be looked at."""

    def sees(self, times: Array, margin: float) -> Array:
        """Mark the ``times`` that lie at least ``margin`` within such a stretch."""
        times, (first, last) = np.asarray(times)[..., None], self.seen.T
        return np.any((times > first + margin) & (times < last - margin), axis=-1)


def longest_lag(tr: float) -> int:
    """Return the volumes by which the clocks are tried against each other, either way."""
    return max(30, round(30 / tr))


def eeg_movements(
    raw: mne.io.BaseRaw,
    start: float,
    duration: float,
    tr: float | None,
    channels: Sequence[str] | None = None,
    *,
    pauses: Sequence[tuple[float, float]] = (),
    gaps: Sequence[tuple[float, float]] = (),
) -> EEGMovements:
    """Find head movements in a recording that has not been cleaned.

    The run begins ``start`` seconds into ``raw``, and ``tr`` is as the EEG's clock measures it.
    The search reaches `longest_lag` beyond both ends, since the BOLD may truly lie there.
    ``pauses`` are those that the recording's own times leave out, as onset and length, and
    ``gaps`` the stretches of the run that have no EEG.
    """
    names = list(channels or good_eeg(raw))
    reader = BlockReader(raw, names[:: -(-len(names) // _CHANNELS)])
    period, beyond = (tr, longest_lag(tr)) if tr else (_WITHOUT_SCAN, 0)
    end = reader.length / reader.sfreq + sum(length for _, length in pauses)
    recorded = range(int(np.ceil(-start / period - 1e-6)), int((end - start) / period + 1e-6))
    missing = np.reshape(gaps, (-1, 2)) / period - [1, 0]
    stored = range(max(0, recorded.start), min(round(duration / period), recorded.stop))
    first, last = max(recorded.start, -beyond), min(recorded.stop, stored.stop + beyond)
    bins = max(4, round(period / _BIN))
    pieces = []
    for part in slices(last - first, round(_AT_ONCE / period)):
        own = range(first + part.start, first + part.stop)
        volumes = np.arange(max(first, own.start - _CONTEXT), min(last, own.stop + _CONTEXT))
        inside = (volumes >= stored.start) & (volumes < stored.stop)
        onsets = without_pauses(start + volumes * period, pauses)
        signs = _signs(reader, onsets, period, inside, ~covered(missing, volumes), bins)
        pieces.append(signs[(own.start - volumes[0]) * bins :][: len(own) * bins])
    signs = pd.concat(pieces, ignore_index=True)
    times = (first + (np.arange(len(signs)) + 0.5) / bins) * period
    seen = (first + stretches(signs[MUSCLE].notna().to_numpy()) / bins) * period
    return EEGMovements(_events(signs, times, bins), seen)


def _signs(
    reader: BlockReader, onsets: Array, period: float, stored: Array, recorded: Array, bins: int
) -> pd.DataFrame:
    """Return each kind of evidence in ``bins`` parts of each volume; NaN outside the scan."""
    wanted = range(int(onsets[0] * RATE) - 32, int((onsets[-1] + period) * RATE) + 32)
    data = downsample(reader, 0, wanted, (0, reader.length))
    starts, length = onsets * RATE - wanted.start, int(period * RATE)
    fast = bandpass(data, RATE, *_BANDS[MUSCLE])
    volumes = Epochs(starts, length).cut(fast)
    scanning, steps = recorded, np.full(len(starts) * bins, np.nan)
    if (stored := stored & recorded).sum() > 2 * _CONTEXT and _repeats(volumes[:, stored]):
        power = np.mean(volumes**2, axis=(0, 2))
        scanning = recorded & (power > 0.7 * np.median(power[stored]))
        starts[scanning] = align_volumes(data, starts[scanning], period * RATE)
        volumes = Epochs(starts, length).cut(fast)
        volumes[..., :_EDGE] = volumes[..., -_EDGE:] = 0
        steps = _steps(volumes, scanning, bins)
    slow = Epochs(starts, length).cut(bandpass(data, RATE, *_BANDS[SWING]))
    return pd.DataFrame(
        {
            STEP: steps,
            MUSCLE: _bursts(volumes, scanning, bins),
            SWING: _bursts(slow, scanning, bins),
        }
    )


def _without_mains(waves: Array) -> Array:
    hum = is_mains(fft.rfftfreq(waves.shape[-1], 1 / RATE))
    return fft.irfft(fft.rfft(waves) * ~hum, waves.shape[-1])


def _repeats(volumes: Array) -> bool:
    """Tell whether there is a gradient artifact: most of the fast signal repeats."""
    some = _without_mains(volumes[:, :: 1 + volumes.shape[1] // 64])
    return bool(np.median(np.mean(some.mean(axis=1) ** 2, axis=1) / _level(some)) > 0.3)


def _level(volumes: Array) -> Array:
    return np.median(np.mean(volumes**2, axis=2), axis=1) + 1e-12


def _in_bins(values: Array, bins: int) -> Array:
    """Sum the samples of each volume (the last axis) in ``bins`` parts."""
    return np.add.reduceat(values, np.arange(bins) * values.shape[-1] // bins, axis=-1)


def _steps(volumes: Array, scanning: Array, bins: int) -> Array:
    """Return how far the artifact's shape after each moment differs from that before it."""
    mean = volumes[:, scanning].mean(axis=1)
    waveforms = np.linalg.svd(_without_mains(mean), full_matrices=False)[2][:_WAVEFORMS]
    rest = np.where(scanning[:, None], volumes - mean[:, None], np.nan)
    shares = np.concatenate([_in_bins(rest * wave, bins) for wave in waveforms])
    shapes = pd.DataFrame(shares.reshape(len(shares), -1).T).rolling(bins).sum()

    def change(gap: int) -> Array:
        difference = (shapes.shift(-bins - gap) - shapes.shift(gap)).to_numpy()
        usual = robust_sd(difference[np.isfinite(difference[:, 0])], axis=0) + 1e-9
        return np.sqrt(np.mean((difference / usual) ** 2, axis=1))

    # The nearest volumes give the time. Only a change that lasts also shows in those beyond.
    near, far = change(0), change(bins)
    return np.where(np.isnan(near), np.nan, np.fmin(near, far))


def _bursts(volumes: Array, scanning: Array, bins: int) -> Array:
    """Return the size of what a volume shares with neither neighbour, which a step is not."""
    change = np.diff(volumes, axis=1)
    power = np.mean(_in_bins(change**2, bins) / _level(change)[:, None, None], axis=0)
    power[~(scanning[1:] & scanning[:-1])] = np.nan
    edge = np.full((1, bins), np.nan)
    least = np.fmin(np.vstack([edge, power]), np.vstack([power, edge])).ravel()
    return np.sqrt(pd.Series(least).rolling(3, center=True).mean().to_numpy())


def _events(signs: pd.DataFrame, times: Array, bins: int) -> pd.DataFrame:
    """Return the peaks of the evidence. A burst beside a step belongs to it."""
    width = times[1] - times[0]
    rows: list[tuple[float, float, str, float]] = []
    for kind, threshold in _THRESHOLDS.items():
        values = signs[kind].to_numpy()
        known, ratio = np.isfinite(values), np.zeros(len(values))
        # Waking has more muscle than sleep, so each moment is judged by the minute around it.
        usual = moving_quantile(values[known], round(60 / width))
        ratio[known] = values[known] / (threshold * usual + 1e-12)
        reach = bins if kind == STEP else max(bins, round(1.5 / width))
        taken = np.array([row[0] for row in rows])
        for peak in np.flatnonzero(ratio == ndimage.maximum_filter1d(ratio, 2 * reach + 1)):
            if ratio[peak] < 1 or np.any(np.abs(taken - times[peak]) < 1.5 * reach * width):
                continue
            around = slice(max(0, peak - reach), peak + reach + 1)
            top = np.maximum(ratio[around] - ratio[peak] / 2, 0)
            onset, uncertainty = np.average(times[around] + width / 2, weights=top), width / 2
            if kind != STEP:  # the head moves between a burst's start and its middle
                first, last = times[around][top > 0][[0, -1]]
                onset, uncertainty = first + (last - first) / 5, width + (last - first) / 6
            rows.append((onset, uncertainty, kind, ratio[peak]))
    table = pd.DataFrame(rows, columns=["onset", "uncertainty", "kind", "strength"])
    numbers = dict.fromkeys(("onset", "uncertainty", "strength"), float)
    return table.astype(numbers).sort_values("onset", ignore_index=True)


def bold_movements(displacement: Array) -> pd.DataFrame:
    """Return the peaks of framewise ``displacement``, with their ``size`` in mm.

    ``volume`` is the first in the new position, or lies between those that share the movement;
    then ``shared`` is true.
    """
    known = displacement[1:][np.isfinite(displacement[1:])]
    usual, spread = (np.median(known), robust_sd(known)) if len(known) else (0.0, 0.0)
    excess = np.pad(np.nan_to_num(displacement - usual), 1)
    rows = []
    for peak in np.flatnonzero(excess > max(_SMALLEST_SHIFT, 5 * spread)):
        before, at, after = around = excess[peak - 1 : peak + 2]
        if at > before and at >= after:
            parts = np.where(around > max(0.15 * at, 3 * spread), around, 0)
            volume = peak - 1 + np.average([-1, 0, 1], weights=parts)
            rows.append((volume, parts.sum(), np.count_nonzero(parts) > 1))
    table = pd.DataFrame(rows, columns=["volume", "size", "shared"])
    return table.astype({"volume": float, "size": float, "shared": bool})
