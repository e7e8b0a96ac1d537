"""YASA's classifier, which learnt from whole nights, adapted to short runs.

It scales features to each recording's range, and reads the time of night. A short run has less
range and no such time, and in a scanner it may be mostly waking. So the scaled features are shrunk
by how short the runs are, and centred as if they were mostly sleep. The time of night is
averaged out; with no sleep at all, it is the evening.
"""

import logging
import warnings
from itertools import pairwise

import mne
import numpy as np

from sleepbold.errors import BadDataError
from sleepbold.events import stretches
from sleepbold.signals import bandpass, robust_sd
from sleepbold.sleep.stages import STAGES
from sleepbold.types import Array

RATE = 100.0
EPOCH = 30.0
_NIGHT = 900  # epochs
_SHRINKAGE = 0.1  # exponent on the share of a night
_TIMES_OF_NIGHT = (0.1, 0.3, 0.5, 0.7)
_EVENING = (0.01, 0.03, 0.05, 0.07)  # the first half hour
_ASLEEP = 0.6  # the share of a usual night in N2 and N3


class Classifier:
    """One EEG channel's features, with those of the ``others``: ``eog`` and ``emg``, in µV."""

    def __init__(self, name: str, eeg: Array, others: dict[str, Array]) -> None:
        import yasa

        size = float(robust_sd(bandpass(eeg, RATE, 1, 20)[::10]))
        if not 0.3 < size < 1000:
            raise BadDataError(
                f"channel {name} varies by {size:.3g} µV, unlike EEG, and stages depend on "
                "amplitude. Mend the unit in the file, or choose another with staging.channels."
            )
        logging.getLogger("yasa").setLevel(logging.ERROR)
        info = mne.create_info(["eeg", *others], RATE, ["eeg", *others])
        volts = np.array([eeg, *others.values()], float) * 1e-6
        raw = mne.io.RawArray(volts, info, verbose="error")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of flat epochs, and of the version that saved it
            stager = yasa.SleepStaging(raw, "eeg", **{f"{kind}_name": kind for kind in others})
            features = stager.get_features()
            self._model = stager._load_model("auto")
        self._features = features[self._model.feature_name_]
        self._slow = _slow_wave_share(eeg)

    def evidence(self, asleep: Array | None = None) -> Array:
        """Return each epoch's evidence for the stages, shape (epochs, 5).

        ``asleep`` marks the epochs that a first pass has found to be N2 or N3.
        """
        features = self._features.copy()
        scaled = [column for column in features if column.endswith("min_norm")]
        share = _ASLEEP if asleep is None else asleep.mean()
        if asleep is not None and 0 < share < _ASLEEP:
            weights = np.where(asleep, _ASLEEP / share, (1 - _ASLEEP) / (1 - share))
            features[scaled] -= np.quantile(
                features[scaled].fillna(0), 0.5, axis=0, weights=weights, method="inverted_cdf"
            )
        features[scaled] *= min(1, len(features) / _NIGHT) ** _SHRINKAGE
        guesses = [
            self._model.predict_proba(
                features.assign(time_norm=time, time_hour=7.5 * time), num_threads=1
            )
            for time in (_TIMES_OF_NIGHT if share else _EVENING)
        ]
        order = [list(self._model.classes_).index(stage) for stage in STAGES]
        evidence = np.mean(guesses, axis=0)[:, order] + 1e-3
        evidence[:, STAGES.index("N3")] *= np.clip(self._slow / 0.25, 0.03, 2)
        return evidence / evidence.sum(axis=1, keepdims=True)


def _slow_wave_share(eeg: Array) -> Array:
    """Return the share of each epoch in waves of 0.5–2 Hz and 75 µV; N3 is scored from a fifth."""
    slow, large = bandpass(eeg, RATE, 0.4, 2.5, order=2), np.zeros(len(eeg))
    starts = stretches(slow < 0)[:, 0]
    for start, stop in pairwise(starts):
        if (
            45 <= stop - start <= 220
            and np.ptp(eeg[start:stop]) >= 75
            and np.ptp(slow[start:stop]) > 50
        ):
            large[start:stop] = 1
    return large.reshape(-1, int(EPOCH * RATE)).mean(axis=1)
