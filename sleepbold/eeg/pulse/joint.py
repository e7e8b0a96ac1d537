"""The joint model of the pulse artifact.

A beat's artifact is a steady part, scaled by the beat's force and moved by its delay, which changes
slowly or at movements; plus a few factors that change with every beat. A factor is a pattern over
all the artifact's sources and the whole beat. Its scores are read from data whitened by the EEG's
own covariance, where an artifact stands out most. The numbers of sources and factors are those that
chance would not give. Only the fit is subtracted, so EEG that shares the artifact's topography or
band is kept.
"""

import numba
import numpy as np
from scipy import fft

from sleepbold.eeg.numerics.epochs import Epochs
from sleepbold.eeg.numerics.lowrank import strong_components
from sleepbold.eeg.pulse import factors
from sleepbold.eeg.pulse.ejection import force_and_delay
from sleepbold.eeg.pulse.shrinkage import denoise
from sleepbold.eeg.pulse.train import Train
from sleepbold.eeg.pulse.whitening import (
    apply_filter,
    source_filters,
    trust,
    whiten,
    whitening_filter,
)
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.threads import each, slices
from sleepbold.types import Array

_STEP = 3  # the model runs at a third of the working rate: up to 41 Hz
_RATE = RATE / _STEP
_BEFORE, _LONGEST = 0.12, 1.3  # seconds before and after the R peak that its artifact may reach
_DRIFT = 0.15  # Hz; slower signal is not modelled
_EMPHASIS = 0.88  # of the sample before is taken off each, which levels the spectrum from 1.7 Hz
_ORDER = 8  # of the whitening filter: 0.1 s
_DELAYS = (0.085, 0.025)  # seconds that a beat may be moved, in turn
_FIRST_FACTORS = 6
_SHORTEST = 1.15  # seconds modelled at least; a real beat rings for about one
_MOST_SOURCES = 24
_WEAKEST_SOURCE = 0.03  # the steady artifact's power over the EEG's


def estimate_pulse(data: Array, beats: Array, rounds: int = 4) -> Array:
    """Return the artifact in ``data`` (channels, samples); ``beats`` are fractional samples.

    With no ``rounds``, the estimate is the first rough one, which also holds some EEG.
    """
    size = fft.next_fast_len(-(-data.shape[1] // _STEP), real=True)
    gain = 1 - 1 / (1 + (np.arange(size, dtype=np.float32) * (_RATE / 2 / size / _DRIFT)) ** 4)

    def down(part: slice) -> Array:
        padded = np.pad(data[part], [(0, 0), (0, _STEP * size - data.shape[1])], "symmetric")
        return fft.idct(fft.dct(padded, norm="forward")[:, :size] * gain, norm="forward")

    parts = slices(len(data), 4)
    slow = np.concatenate(each(down, parts))
    # Least squares would otherwise serve the slow waves, and break the beats' edges to do so.
    slow -= _EMPHASIS * np.pad(slow[:, :-1], [(0, 0), (1, 0)], "edge")
    artifact = _Model(slow, (beats - (_STEP - 1) / 2) / _STEP).fit(rounds)
    _undo_emphasis(artifact)
    out = np.empty_like(data)

    def up(part: slice) -> None:
        terms = fft.dct(artifact[part], norm="forward")
        out[part] = fft.idct(terms, n=_STEP * size, norm="forward")[:, : data.shape[1]]

    each(up, parts)
    return out


@numba.njit(cache=True, nogil=True)
def _undo_emphasis(data: Array) -> None:
    for row in data:
        for i in range(1, len(row)):
            row[i] += _EMPHASIS * row[i - 1]


class _Model:
    """The fit to one stretch of data at `_RATE`."""

    def __init__(self, data: Array, beats: Array) -> None:
        self.data, self.count = data, len(beats)
        self.rng = np.random.default_rng(0)
        self._place(beats, np.ones(len(beats), np.float32), trust(data, round(1.2 * _RATE)))

    def _place(self, beats: Array, force: Array, weights: Array) -> None:
        """Fit the mean beat to beats of these times and forces."""
        self.beats = beats
        starts, longest = beats - _BEFORE * _RATE, round((_BEFORE + _LONGEST) * _RATE)
        # What a beat's tail and the next beat's start explain alike is given to the start,
        # the more so the fewer beats there are to tell them apart.
        train = Train(starts, longest, weights, force)
        lateness = np.linspace(0, 1, longest) ** 6
        mean = train.mean(self.data, 1e-4 + (0.03 + 200 / self.count) * lateness)
        rest = self.data - train.signal(train.ones, mean)
        self.length = _extent(mean, float(np.mean(rest**2 * weights)) / self.count)
        self.train = Train(starts, self.length, weights, force)
        self.mean = mean[..., : self.length].copy()
        self.average = self.train.signal(self.train.ones, self.mean)
        # Scores are read where the beat has the data to itself.
        own = min(float(np.quantile(np.diff(beats), 0.1)), self.length)
        self.own = Epochs(beats, round(own), reach=4)

    def _follow_ejection(self, reach: float) -> None:
        """Give each beat its force, and move it by its delay of up to ``reach`` seconds."""
        train, rest = self.train, self.data - self.average
        leading, room = _leading(rest), _ORDER
        rest = leading @ rest
        taps = whitening_filter(rest, train.weights, _ORDER // 2)
        mean = np.pad(leading @ train.tapered(self.mean[:, 0]), [(0, 0), (room, room)])
        force, delay = force_and_delay(
            self.own.cut(apply_filter(taps, rest)),
            apply_filter(taps, mean),
            room + _BEFORE * _RATE,
            train.ones[:, 0],
            round(reach * _RATE),
        )
        self._place(self.beats + delay, force, train.weights)

    def fit(self, rounds: int) -> Array:
        """Return the artifact. The EEG's covariance and the artifact are estimated in turn."""
        for reach in _DELAYS if rounds else ():
            self._follow_ejection(reach)
        varying = self.data - self.average
        leading = _leading(varying)
        steps = np.diff(leading @ varying) * np.sqrt(self.train.weights[1:])
        rows = factors.as_rows(self.own.cut(steps))
        scores = strong_components(rows, min(_FIRST_FACTORS, self.count // 8), margin=0)[0]
        steady = self.average
        quick = self.train.signal(scores, self.train.regress(scores, varying, 1))
        eeg = varying - quick
        for turn in range(rounds):
            if turn % 2 == 0:  # these settle sooner than the quick part
                self.train.weights = trust(eeg, round(0.4 * _RATE))
                steady = self._steady_part(varying, eeg, leading)
            quick, eeg = self._quick_part(steady, eeg)
        return steady + quick

    def _steady_part(self, varying: Array, eeg: Array, leading: Array) -> Array:
        """Return the mean beat and its slow changes, in every channel."""
        train = self.train
        white = whiten(leading @ varying, leading @ eeg, train.weights, _ORDER // 2)
        scores = np.hstack([train.ones, train.ones * factors.slow_scores(self.own.cut(white))])
        loadings = train.regress(scores, varying, 3)
        loadings[:, :1] += self.mean
        return train.signal(scores, denoise(loadings, eeg * np.sqrt(train.weights), self.count))

    def _quick_part(self, steady: Array, eeg: Array) -> tuple[Array, Array]:
        """Return what changes from beat to beat, and a new estimate of the EEG."""
        train, root = self.train, np.sqrt(self.train.weights)
        filters, ratio = source_filters(steady, eeg * root, self.length)
        rank = int(np.clip(np.sum(ratio > _WEAKEST_SOURCE), 1, _MOST_SOURCES))
        patterns, varying = np.linalg.inv(filters)[:, :rank], self.data - steady
        sources, noise = filters[:rank] @ varying, filters[:rank] @ eeg
        white = whiten(sources, noise, train.weights, _ORDER)
        plain, expected, error = factors.quick_scores(self.own.cut(white), self.rng)
        loadings = denoise(train.regress(plain, sources, 2), noise * root, self.count)
        quick = patterns @ train.signal(expected, loadings)
        # The fit takes some EEG along. Noise of that size is put back for the next covariance,
        # which would otherwise shrink with each round.
        return quick, varying - quick + patterns @ train.signal(error, loadings)


def _extent(mean: Array, chance: float) -> int:
    """Return the samples within which the ``mean`` beat has sunk to ``chance``, a power."""
    power = np.mean(mean[:, 0] ** 2, axis=0)
    end = np.argmax(np.cumsum(power - 6 * chance - 0.001 * power.mean())) + 0.12 * _RATE
    return int(np.clip(end, _SHORTEST * _RATE, mean.shape[2]))


def _leading(data: Array) -> Array:
    """Return filters for the principal components that are enough to read scores from."""
    if len(data) <= _MOST_SOURCES:
        return np.eye(len(data), dtype=np.float32)
    steps = np.diff(data)
    return np.linalg.eigh(steps @ steps.T)[1].T[::-1][:_MOST_SOURCES]
