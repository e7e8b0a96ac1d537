"""Automatic staging with YASA, adapted to short runs.

YASA learnt from whole nights: it scales features to each recording's range, and reads the time
of night. A short run has less range and no such time. So a person's runs are staged together,
the scaled features are shrunk by how short they are, the time of night is averaged out, deep
sleep must show its slow waves, and a hidden Markov model smooths the result.
"""

import logging
import warnings
from collections.abc import Sequence
from itertools import pairwise

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.bads import is_bad
from sleepbold.eeg.channels import require_channels
from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.sites import at_sites, is_intracranial
from sleepbold.errors import BadDataError, warn
from sleepbold.events import stretches
from sleepbold.signals import bandpass, resample, robust_sd
from sleepbold.sleep.bands import stage_by_bands
from sleepbold.sleep.settings import StagingSettings
from sleepbold.sleep.stages import STAGES, UNSCORED, make_hypnogram
from sleepbold.types import Array

EPOCH = 30.0
_RATE = 100.0
_SAMPLES = int(EPOCH * _RATE)
_NIGHT = 900  # epochs
_SHRINKAGE = 0.1  # exponent on the share of a night
_TIMES_OF_NIGHT = (0.1, 0.3, 0.5, 0.7)
_PREFERRED = (("C4", "C3"), ("Cz",), ("F4", "F3"), ("Fz",), ("P4", "P3", "Pz"))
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


def stage_sleep(
    recordings: Sequence[mne.io.BaseRaw], settings: StagingSettings | None = None
) -> list[pd.DataFrame]:
    """Stage one person's recordings together, given in the order they were made.

    Returns
    -------
    list of pandas.DataFrame
        For each recording ``onset duration stage confidence`` in 30 s epochs. The confidence is
        the stage's probability. Epochs that are mostly bad are ``n/a``.
    """
    settings = settings or StagingSettings()
    durations = [raw.n_times / raw.info["sfreq"] for raw in recordings]
    counts = [max(1, int(seconds / EPOCH + 2 / 3)) for seconds in durations]
    if sum(counts) < _FEWEST_EPOCHS:
        raise BadDataError("the recording is under a minute long, too short to stage.")
    if sum(counts) < _ADVISED_EPOCHS:
        warn(
            f"Staging from only {sum(durations) / 60:.0f} minutes is unreliable. Check the stages."
        )

    def joined(name: str) -> Array:
        pieces = []
        for raw, count in zip(recordings, counts, strict=True):
            samples = resample(microvolts(raw, [name])[0], raw.info["sfreq"], _RATE)
            missing = max(0, count * _SAMPLES - len(samples))
            pieces.append(
                np.pad(samples - samples.mean(), (0, missing), "symmetric")[: count * _SAMPLES]
            )
        return np.concatenate(pieces)

    if staging_method(recordings[0], settings) == "jain":
        names = _channels(recordings, settings)
        evidence = stage_by_bands((joined(name).reshape(-1, _SAMPLES) for name in names), settings)
        parts = np.split(evidence, np.cumsum(counts)[:-1])
        return [
            _hypnogram(*run, smooth=False) for run in zip(recordings, parts, durations, strict=True)
        ]
    others = {
        kind: joined(
            recordings[0].ch_names[
                require_channels(_shared(recordings), [name], f"staging.{kind}")[0]
            ]
        )
        for kind, name in (("eog", settings.eog), ("emg", settings.emg))
        if name
    }
    guesses = [
        _probabilities(name, joined(name), others) for name in _channels(recordings, settings)
    ]
    parts = np.split(np.mean(guesses, axis=0), np.cumsum(counts)[:-1])
    return [_hypnogram(*run) for run in zip(recordings, parts, durations, strict=True)]


def staging_method(raw: mne.io.BaseRaw, settings: StagingSettings) -> str:
    """Return the method that stages ``raw``."""
    if settings.method == "auto":
        return "jain" if is_intracranial(raw) else "yasa"
    return settings.method


def _shared(recordings: Sequence[mne.io.BaseRaw]) -> list[str]:
    """Return the first recording's channel names, blanked where another lacks the channel."""
    return [
        n if all(n in raw.ch_names for raw in recordings) else "" for n in recordings[0].ch_names
    ]


def _channels(recordings: Sequence[mne.io.BaseRaw], settings: StagingSettings) -> list[str]:
    first, *rest = (good_eeg(raw) for raw in recordings)
    good = [name for name in first if all(name in names for names in rest)]
    if not good:
        raise BadDataError("the runs have no good EEG channel in common. Stage them one by one.")
    if settings.channels:
        return [good[i] for i in require_channels(good, settings.channels, "staging.channels")]
    if staging_method(recordings[0], settings) == "jain":
        return good
    for names in _PREFERRED:
        if found := at_sites(recordings[0], good, names):
            return found
    warn(f"No channel is named as a central one, so {good[0]} is staged. See staging.channels.")
    return good[:1]


def _probabilities(name: str, eeg: Array, others: dict[str, Array]) -> Array:
    """Return each epoch's evidence for the stages, shape (epochs, 5)."""
    import yasa

    size = float(robust_sd(bandpass(eeg, _RATE, 1, 20)[::10]))
    if not 0.3 < size < 1000:
        raise BadDataError(
            f"channel {name} varies by {size:.3g} µV, unlike EEG, and stages depend on amplitude. "
            "Mend the unit in the file, or choose another with staging.channels."
        )
    logging.getLogger("yasa").setLevel(logging.ERROR)
    info = mne.create_info(["eeg", *others], _RATE, ["eeg", *others])
    raw = mne.io.RawArray(np.array([eeg, *others.values()], float) * 1e-6, info, verbose="error")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of flat epochs, and of the version that saved the model
        stager = yasa.SleepStaging(raw, "eeg", **{f"{kind}_name": kind for kind in others})
        features = stager.get_features()
        model = stager._load_model("auto")
        features = features[model.feature_name_]
        scaled = [column for column in features if column.endswith("min_norm")]
        features[scaled] *= min(1, len(features) / _NIGHT) ** _SHRINKAGE
        guesses = [
            model.predict_proba(
                features.assign(time_norm=time, time_hour=7.5 * time), num_threads=1
            )
            for time in _TIMES_OF_NIGHT
        ]
    evidence = np.mean(guesses, axis=0)[:, [list(model.classes_).index(s) for s in STAGES]] + 1e-3
    evidence[:, STAGES.index("N3")] *= np.clip(_slow_wave_share(eeg) / 0.25, 0.03, 2)
    return evidence / evidence.sum(axis=1, keepdims=True)


def _slow_wave_share(eeg: Array) -> Array:
    """Return the share of each epoch in waves of 0.5–2 Hz and 75 µV; N3 is scored from a fifth."""
    slow, large = bandpass(eeg, _RATE, 0.4, 2.5, order=2), np.zeros(len(eeg))
    starts = stretches(slow < 0)[:, 0]
    for start, stop in pairwise(starts):
        if (
            45 <= stop - start <= 220
            and np.ptp(eeg[start:stop]) >= 75
            and np.ptp(slow[start:stop]) > 50
        ):
            large[start:stop] = 1
    return large.reshape(-1, _SAMPLES).mean(axis=1)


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


def _hypnogram(
    raw: mne.io.BaseRaw, evidence: Array, seconds: float, smooth: bool = True
) -> pd.DataFrame:
    onset = EPOCH * np.arange(len(evidence))
    bad = (
        is_bad(raw, np.arange(len(evidence) * EPOCH)).reshape(len(evidence), -1).mean(axis=1) > 0.5
    )
    chance = smooth_stages(np.where(bad[:, None], 1, evidence)) if smooth else evidence
    stages = np.where(bad, UNSCORED, np.array(STAGES)[chance.argmax(axis=1)])
    hypnogram = make_hypnogram(onset, np.diff(onset, append=seconds), stages)
    return hypnogram.assign(confidence=np.where(bad, np.nan, chance.max(axis=1).round(3)))
