"""Staging from delta and alpha alone (Jain 2021), for recordings with no EOG, EMG or scalp."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from sleepbold.errors import warn
from sleepbold.signals import bandpass
from sleepbold.sleep.settings import StagingSettings
from sleepbold.sleep.stages import STAGES
from sleepbold.types import Array

_RATE = 100.0
_BANDS = ((0.5, 4.0), (8.0, 12.0))


def stage_by_bands(channels: Iterable[Array], settings: StagingSettings) -> Array:
    """Return each epoch's evidence for the stages, from channels of shape (epochs, samples).

    Much delta is N2; else much alpha is W; else R. "Much" is judged against the recording's own
    lower mode, so it must hold both sleep and waking.
    """
    from scipy.signal import hilbert  # slow to import

    def envelopes(epochs: Array) -> list[Array]:
        waves = (bandpass(epochs.ravel(), _RATE, *band).reshape(epochs.shape) for band in _BANDS)
        return [np.abs(hilbert(wave)).mean(axis=1) for wave in waves]

    delta, alpha = np.mean([envelopes(epochs) for epochs in channels], axis=0)
    if np.quantile(delta, 0.9) < 1.5 * np.quantile(delta, 0.1):
        warn("Delta hardly varies, as in a recording of one stage, which `jain` cannot stage.")
    deep = _excess(delta, settings.delta_sd)
    awake = _excess(alpha, 1.0, among=deep <= 0)
    evidence = np.zeros((len(delta), len(STAGES)))
    stage = np.where(deep > 0, STAGES.index("N2"), np.where(awake > 0, 0, STAGES.index("R")))
    margin = np.where(deep > 0, deep, np.minimum(-deep, np.abs(awake)))
    evidence[np.arange(len(delta)), stage] = special.ndtr(margin)
    return evidence


def _excess(values: Array, spreads: float, among: Array | None = None) -> Array:
    """Return how many standard deviations each value lies above the lower mode's threshold."""
    from sklearn.mixture import GaussianMixture  # slow to import

    values = values / (np.median(values) + 1e-30)
    fitted = values if among is None or among.sum() < 4 else values[among]
    model = GaussianMixture(2, n_init=3, random_state=0).fit(fitted[:, None])
    lower = model.means_.argmin()
    return (values - model.means_[lower, 0]) / np.sqrt(model.covariances_[lower, 0, 0]) - spreads
