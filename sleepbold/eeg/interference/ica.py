"""An optional ICA that removes what is left of the heart and the eyes."""

import warnings

import numpy as np

from sleepbold.eeg.reading.downsample import RATE
from sleepbold.errors import warn
from sleepbold.signals import bandpass
from sleepbold.threads import slices
from sleepbold.types import Array

_FEWEST_CHANNELS, _MOST_COMPONENTS = 4, 32
_MOST_SAMPLES = 60_000
# Frontal slow waves reach the EOG too, so only a close match counts as the eyes'.
_LEAST_CORRELATION = {"ecg": 0.3, "eog": 0.7}


def remove_residue(data: Array, rows: Array, kinds: Array) -> int:
    """Remove from ``rows`` the components that follow an ECG or EOG channel; return how many."""
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    guides = np.flatnonzero(np.isin(kinds, list(_LEAST_CORRELATION)))
    if len(rows) < _FEWEST_CHANNELS or not len(guides):
        warn(f"ICA needs {_FEWEST_CHANNELS} good channels and an ECG or EOG, and was left out.")
        return 0
    step = max(2, data.shape[1] // _MOST_SAMPLES)
    eeg, others = (
        np.array([bandpass(data[row], RATE, 1, 30)[::step] for row in chosen], dtype=float)
        for chosen in (rows, guides)
    )
    size = np.abs(eeg).max(axis=0)
    calm = size < 10 * np.median(size)
    variance = np.linalg.eigvalsh(np.cov(eeg[:, calm]))
    count = min(_MOST_COMPONENTS, int(np.sum(variance > 1e-6 * variance[-1])))
    ica = FastICA(count, random_state=0, tol=1e-3)
    with warnings.catch_warnings():
        # Gaussian EEG never settles; the artifacts, which are not Gaussian, do within a few steps.
        warnings.simplefilter("ignore", ConvergenceWarning)
        sources = ica.fit_transform(eeg[:, calm].T).T
    others = others[:, calm] - others[:, calm].mean(axis=1, keepdims=True)
    others /= np.linalg.norm(others, axis=1, keepdims=True) + 1e-12
    correlation = np.abs(sources @ others.T) / np.linalg.norm(sources, axis=1, keepdims=True)
    chosen = np.any(correlation > [_LEAST_CORRELATION[kind] for kind in kinds[guides]], axis=1)
    artifact = (ica.mixing_[:, chosen] @ ica.components_[chosen]).astype(np.float32)
    for part in slices(data.shape[1], _MOST_SAMPLES):
        data[rows, part] -= artifact @ data[rows, part]
    return int(chosen.sum())
