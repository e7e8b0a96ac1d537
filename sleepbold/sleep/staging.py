"""Automatic staging: YASA's evidence, the signs of waking, and a hidden Markov model over both.

A person's runs are staged together, since each is too short for the classifier.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import microvolts
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.eeg.reading.channels import require_channels
from sleepbold.errors import BadDataError, warn
from sleepbold.events import covered
from sleepbold.signals import resample
from sleepbold.sleep import waking
from sleepbold.sleep.bands import stage_by_bands
from sleepbold.sleep.classifier import EPOCH, RATE, Classifier
from sleepbold.sleep.settings import StagingSettings
from sleepbold.sleep.stages import STAGES, UNSCORED, make_hypnogram
from sleepbold.sleep.staging_channels import (
    alike_recordings,
    posterior_channels,
    shared_channels,
    staged_channels,
    staging_method,
)
from sleepbold.types import Array

_SAMPLES = int(EPOCH * RATE)
_FEWEST_EPOCHS, _ADVISED_EPOCHS = 2, 30
_STAY = np.array([0.65, 0.5, 0.65, 0.65, 0.65])  # low, since YASA's features already span minutes
# Where sleep goes on leaving W, N1, N2, N3 and R: round figures for healthy adults.
_MOVES = np.array(
    [
        [0, 0.8, 0.16, 0.01, 0.03],
        [0.3, 0, 0.62, 0.01, 0.07],
        [0.17, 0.3, 0, 0.46, 0.07],
        [0.08, 0.04, 0.87, 0, 0.01],
        [0.3, 0.45, 0.24, 0.01, 0],
    ]
)


@dataclass(frozen=True)
class Evidence:
    """What one recording's EEG says of its stages."""

    stages: Array
    """Shape (epochs, 5)."""
    bad: Array
    """Like the next two, a mark for each second of the epochs."""
    alpha: Array
    muscle: Array
    seconds: float
    final: bool = False
    """Whether `stages` stand as they are."""

    def save(self, path: Path) -> None:
        """Write an ``.npz`` file."""
        np.savez(path, **vars(self))

    @classmethod
    def load(cls, path: Path) -> "Evidence":
        """Read what `save` wrote."""
        with np.load(path) as saved:
            return cls(**{name: saved[name][()] for name in saved})

    @property
    def unscorable(self) -> Array:
        """Mark the epochs that are mostly bad."""
        return self._share(self.bad) > 0.5

    def _share(self, marks: Array) -> Array:
        return marks.reshape(len(self.stages), -1).mean(axis=1)

    def probabilities(self, movements: Array | None = None) -> Array:
        """Return each epoch's stages' probabilities, given any start and stop of ``movements``."""
        if self.final:
            return self.stages
        stirred = self.muscle | self.bad
        if movements is not None:
            stirred |= covered(movements, np.arange(len(stirred)) + 0.5)
        aroused = waking.arousal_seconds(stirred)
        odds = waking.waking_odds(self._share(self.alpha | aroused))
        odds[self.unscorable] = 1  # a loose electrode or a gap says nothing of waking
        smoothed = smooth_stages(np.where(self.unscorable[:, None], 1, self.stages) * odds)
        # YASA's features span minutes, so smoothing counts their evidence twice, and it takes
        # movement for slow waves. So all but the epoch's own signs of waking counts half, and only
        # for the calm part of the epoch.
        trust = (1 - self._share(aroused)[:, None]) / 2
        chance = odds * (smoothed / odds) ** trust
        return chance / chance.sum(axis=1, keepdims=True)

    def hypnogram(self, movements: Array | None = None) -> pd.DataFrame:
        """Return the likeliest stages, with their probability as ``confidence``."""
        chance, onset = self.probabilities(movements), EPOCH * np.arange(len(self.stages))
        stages = np.where(self.unscorable, UNSCORED, np.array(STAGES)[chance.argmax(axis=1)])
        confidence = np.where(self.unscorable, np.nan, chance.max(axis=1).round(3))
        hypnogram = make_hypnogram(onset, np.diff(onset, append=self.seconds), stages)
        return hypnogram.assign(confidence=confidence)


def stage_sleep(
    recordings: Sequence[mne.io.BaseRaw], settings: StagingSettings | None = None
) -> list[pd.DataFrame]:
    """Stage one person's recordings together, given in the order they were made.

    Those that share no fitting channel, as of two devices, are staged apart.

    Returns
    -------
    list of pandas.DataFrame
        For each recording ``onset duration stage confidence`` in 30 s epochs. The confidence is
        the stage's probability. Epochs that are mostly bad are ``n/a``.
    """
    settings = settings or StagingSettings()
    hypnograms: dict[int, pd.DataFrame] = {}
    for group in alike_recordings(recordings, settings):
        found = gather_evidence([recordings[i] for i in group], settings)
        hypnograms |= {i: evidence.hypnogram() for i, evidence in zip(group, found, strict=True)}
    return [hypnograms[i] for i in range(len(recordings))]


def gather_evidence(
    recordings: Sequence[mne.io.BaseRaw], settings: StagingSettings
) -> list[Evidence]:
    """Do what `stage_sleep` does, short of deciding, so that head movement can still be added."""
    durations = [raw.n_times / raw.info["sfreq"] for raw in recordings]
    counts = [max(1, int(seconds / EPOCH + 2 / 3)) for seconds in durations]
    if sum(counts) < _FEWEST_EPOCHS:
        raise BadDataError("the recording is under a minute long, too short to stage.")
    if sum(counts) < _ADVISED_EPOCHS:
        warn(
            f"Staging from only {sum(durations) / 60:.0f} minutes is unreliable. Check the stages."
        )

    def pieces(name: str) -> list[Array]:
        return [_whole_epochs(raw, name, n) for raw, n in zip(recordings, counts, strict=True)]

    names, edges = staged_channels(recordings, settings), np.cumsum(counts)[:-1]
    bads = [is_bad(raw, np.arange(n * EPOCH)) for raw, n in zip(recordings, counts, strict=True)]
    if staging_method(recordings[0], settings) == "jain":
        channels = (np.concatenate(pieces(name)).reshape(-1, _SAMPLES) for name in names)
        parts = np.split(stage_by_bands(channels, settings), edges)
        return [
            Evidence(part, bad, np.zeros_like(bad), np.zeros_like(bad), seconds, final=True)
            for part, bad, seconds in zip(parts, bads, durations, strict=True)
        ]
    others = {}
    for kind, wanted in (("eog", settings.eog), ("emg", settings.emg)):
        if wanted:
            (index,) = require_channels(shared_channels(recordings), [wanted], f"staging.{kind}")
            others[kind] = np.concatenate(pieces(recordings[0].ch_names[index]))
    posterior = posterior_channels(recordings) or names
    eeg = {name: pieces(name) for name in dict.fromkeys([*names, *posterior])}
    classifiers = [Classifier(name, np.concatenate(eeg[name]), others) for name in names]
    signs = [
        (
            bad,
            waking.alpha_seconds([eeg[name][run] for name in posterior]),
            waking.muscle_seconds([eeg[name][run] for name in names]),
        )
        for run, bad in enumerate(bads)
    ]

    def judged(asleep: Array | None) -> list[Evidence]:
        parts = np.split(np.mean([own.evidence(asleep) for own in classifiers], axis=0), edges)
        return [
            Evidence(part, *marks, seconds)
            for part, marks, seconds in zip(parts, signs, durations, strict=True)
        ]

    deep = np.isin(STAGES, ("N2", "N3"))
    asleep = [(run.probabilities() @ deep > 0.5) & ~run.unscorable for run in judged(None)]
    return judged(np.concatenate(asleep))


def _whole_epochs(raw: mne.io.BaseRaw, name: str, count: int) -> Array:
    samples = resample(microvolts(raw, [name])[0], raw.info["sfreq"], RATE)
    missing = max(0, count * _SAMPLES - len(samples))
    return np.pad(samples - samples.mean(), (0, missing), "symmetric")[: count * _SAMPLES]


def smooth_stages(evidence: Array) -> Array:
    """Return each epoch's stage probabilities given all epochs: the forward-backward algorithm."""
    moves = _MOVES * (1 - _STAY[:, None]) + np.diag(_STAY)
    forward, backward = evidence.copy(), np.ones_like(evidence)
    for epoch in range(1, len(evidence)):
        forward[epoch] *= forward[epoch - 1] @ moves
        forward[epoch] /= forward[epoch].sum()
        backward[-epoch - 1] = moves @ (evidence[-epoch] * backward[-epoch])
        backward[-epoch - 1] /= backward[-epoch - 1].sum()
    return forward * backward / np.sum(forward * backward, axis=1, keepdims=True)
