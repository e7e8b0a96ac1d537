"""Finding heartbeats inside the magnet, in the ECG or in the pulse artifact itself.

Blood flow in the field can make the T wave taller than R, but not steeper. So beats are sought
in the QRS band, matched to their own mean shape, and chained by the regularity of the rhythm.
All times are fractional samples at the working rate.
"""

import numpy as np

from sleepbold.eeg.numerics.epochs import Epochs
from sleepbold.eeg.pulse import rhythm
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.signals import bandpass, moving_mean, robust_sd, vertex
from sleepbold.types import Array

FEWEST_BEATS = 8
_QRS = round(0.1 * RATE)  # samples on either side of R
_CLEAR_ECG = 3.5  # `rhythm.clarity`; noise that is matched to itself gives about 2.3
_ARTIFACT_DELAY = 0.25  # seconds from R to the centre of the artifact's power, in a typical person
_ARTIFACT = round(0.7 * RATE)  # samples after R
_SOURCES = 5


def find_heartbeats(ecg: Array, eeg: Array) -> tuple[Array, str]:
    """Return the R peaks and where they were found: ``ECG``, ``EEG`` or ``nowhere``.

    Ectopic beats, and stretches where the ECG fails, are filled in from the EEG.
    """
    found = [(*_from_ecg(lead), lead) for lead in ecg]
    beats, clarity, lead = max(found, key=lambda one: one[1], default=(ecg, 0.0, ecg))
    if clarity >= _CLEAR_ECG and len(beats) >= FEWEST_BEATS:
        return np.sort(np.r_[beats, _at_wide_qrs(_in_gaps(beats, eeg), beats, lead)]), "ECG"
    beats = _from_eeg(eeg)
    return beats, "EEG" if len(beats) else "nowhere"


def _match(signals: Array, beats: Array, before: int, after: int) -> Array:
    """Return at each sample how well the signals around it match their median beat."""
    some = beats[:: -(-len(beats) // 300)]
    shapes = np.median(Epochs(some - before, before + after, 4).cut(signals), axis=1)
    padded = np.pad(signals, [(0, 0), (before, after - 1)])
    return np.sum([np.correlate(*pair) for pair in zip(padded, shapes, strict=True)], axis=0)


def _from_ecg(ecg: Array) -> tuple[Array, float]:
    qrs = bandpass(ecg[None], RATE, 10, 35, order=2)
    evidence = np.sqrt(moving_mean(qrs[0] ** 2, round(0.06 * RATE)).clip(0))
    beats = rhythm.track(
        evidence - np.median(evidence), rhythm.typical_interval(evidence, RATE), RATE, 2.0
    )
    clarity = 0.0
    for _ in range(2):
        if len(beats) < FEWEST_BEATS:
            return np.empty(0), 0.0
        match = _match(qrs, beats, _QRS, _QRS)
        clarity = rhythm.clarity(match, beats)
        beats = rhythm.track(match, beats, RATE, float(np.clip(clarity / 4, 1, 4)))
    if len(beats) < FEWEST_BEATS:
        return np.empty(0), 0.0
    # Bursts of noise give peaks too, but not the T wave that follows a true beat.
    shapes = Epochs(beats - _QRS, 4 * _QRS, 4).cut(bandpass(ecg[None], RATE, 3, 40, order=2))[0]
    mean = np.median(shapes, axis=0)
    misfit = np.linalg.norm(shapes - mean, axis=1)
    inside = (beats > _QRS) & (beats < len(ecg) - 3 * _QRS)
    false = inside & (misfit > max(0.8 * np.linalg.norm(mean), 2.5 * np.median(misfit)))
    sharp = np.abs(bandpass(mean, RATE, 8, None, order=2)[: 2 * _QRS])
    offset = vertex(sharp, 1 + np.argmax(sharp[1:-1], keepdims=True)) - _QRS
    beats = beats[~false] + offset
    return beats[(beats >= 0) & (beats < len(ecg))], clarity


def _sources(eeg: Array) -> Array:
    """Return the strongest components of the band where the artifact dominates, evened out."""
    fast = bandpass(eeg[:: -(-len(eeg) // 32)], RATE, 3, 20, order=2)
    limit = 6 * robust_sd(fast[:, ::16], axis=1)[:, None]
    fast = np.clip(fast, -limit, limit)
    variance, axes = np.linalg.eigh(fast @ fast.T / fast.shape[1])
    variance, axes = variance[-_SOURCES:], axes[:, -_SOURCES:]
    return (axes / np.sqrt(variance.clip(0) + 0.02 * variance[-1] + 1e-12)).T @ fast


def _from_eeg(eeg: Array) -> Array:
    """Return no beats unless the EEG holds an artifact that repeats like a heart."""
    sources = _sources(eeg)
    power = moving_mean(np.sum(sources**2, axis=0), round(0.2 * RATE))
    interval = rhythm.typical_interval(power, RATE)
    beats = rhythm.track(power - np.quantile(power, 0.2), interval, RATE, 1.0)
    half = _ARTIFACT // 2
    for _ in range(4):
        if len(beats) < FEWEST_BEATS:
            return np.empty(0)
        beats = rhythm.track(_match(sources, beats, half, half), beats, RATE, 1.5)
    if len(beats) < FEWEST_BEATS or rhythm.irregularity(beats) > 0.1:
        return np.empty(0)
    energy = np.sum(Epochs(beats - half, 2 * half, 4).cut(sources).mean(axis=1) ** 2, axis=0)
    if energy.mean() < 0.2 * np.sum(sources.var(axis=1)):
        return np.empty(0)
    beats = beats + np.average(np.arange(-half, half), weights=energy**2) - _ARTIFACT_DELAY * RATE
    return beats[beats >= 0]


def _in_gaps(beats: Array, eeg: Array) -> Array:
    """Return the beats that the EEG shows where the ECG has lost them."""
    edges = np.r_[-0.1 * RATE, beats, eeg.shape[1] - 0.3 * RATE]
    if not np.any(np.diff(edges) > 1.45 * rhythm.local_interval(beats, edges[1:])):
        return np.empty(0)
    sources = _sources(eeg)
    match = _match(sources, beats, 0, _ARTIFACT)
    if (clarity := rhythm.clarity(match, beats)) < 1.5:  # no artifact to go by
        return np.empty(0)
    # An ectopic beat is early and weak, so a clear artifact must count for more than the rhythm.
    match = np.sign(match) * np.abs(match) ** 0.7
    others = rhythm.track(match, beats, RATE, float(np.clip(clarity, 1.5, 4)))
    after = np.searchsorted(beats, others).clip(1, len(beats) - 1)
    distance = np.minimum(np.abs(beats[after] - others), np.abs(others - beats[after - 1]))
    return others[distance > 0.45 * rhythm.local_interval(beats, others)]


def _at_wide_qrs(others: Array, beats: Array, ecg: Array) -> Array:
    """Move the ``others``, which the EEG gave, to a peak of the ECG like the ``beats``' in size."""
    if not len(others):
        return others
    qrs = np.abs(bandpass(ecg, RATE, 6, 30, order=2))
    usual, others = np.median(qrs[beats.astype(int)]), others.copy()
    for number, beat in enumerate(np.rint(others).astype(int)):
        first = max(0, beat - _QRS)
        near, around = qrs[first : beat + _QRS], qrs[max(0, beat - 10 * _QRS) : beat + 10 * _QRS]
        if near.max() > max(0.3 * usual, 6 * np.median(around)):
            others[number] = first + np.argmax(near)
    return others


def with_earlier_beat(beats: Array, eeg: Array) -> Array:
    """Add the beat before the data's start, whose artifact reaches in, where it fits best."""
    interval = float(np.median(np.diff(beats[:9])))
    start = bandpass(eeg[:: -(-len(eeg) // 8), : round(40 * RATE)], RATE, 2, 20, order=2)
    length = round(1.5 * interval)
    shape = np.median(Epochs(beats[beats < start.shape[1] - length], length, 4).cut(start), axis=1)
    shape[:, round(interval) :] = 0
    seen = start[:, : max(1, min(round(beats[0]), length))]
    earlier = beats[0] - np.arange(0.75 * interval, 1.3 * interval, 0.25)
    guesses = Epochs(-earlier, seen.shape[1], 4).cut(shape)
    misfit = np.sum((guesses - seen[:, None]) ** 2, axis=(0, 2))
    return np.r_[earlier[np.argmin(misfit)], beats]
