"""The part of the gradient artifact that the amplifier folded down as it sampled.

The readout switches at about a kilohertz. Sampled at 1 or 2 kHz, what the amplifier's filter lets
through lands among the EEG's frequencies. It does not repeat with the volumes, but turns with the
place between two samples at which each volume starts, which is known.
"""

import numpy as np

from sleepbold.eeg.numerics.lowrank import wiener_gain
from sleepbold.types import Array

_FOLDS = np.array([1, 2])
_FEWEST_VOLUMES = 20


def fit_aliases(series: Array, starts: Array) -> tuple[Array, Array]:
    """Return scores (volumes, k) and loadings (channels, k, terms) of what is folded.

    ``series`` (channels, volumes, terms) has no mean, and ``starts`` are the volumes' onsets in the
    recording's own samples. Loadings that chance would give are zero.
    """
    angle = 2 * np.pi * (starts % 1)[:, None] * _FOLDS
    waves = np.hstack([np.cos(angle), np.sin(angle)])
    axes, sizes, _ = np.linalg.svd(waves - waves.mean(axis=0), full_matrices=False)
    # With synchronised clocks the place never changes, and the mean volume holds it all.
    varies = (sizes > 0.05 * np.sqrt(len(starts))) & (len(starts) >= _FEWEST_VOLUMES)
    scores = axes[:, varies].astype(np.float32)
    loadings = scores.T @ series
    if not varies.any():
        return scores, loadings
    explained, total = (np.einsum("cvt,cvt->ct", x, x) for x in (loadings, series))
    noise = np.maximum(total - explained, 1e-6 * total) / (len(starts) - varies.sum()) + 1e-20
    ratio = np.mean((explained / noise).reshape(len(series), -1, 2), axis=(0, 2)) / varies.sum()
    gain = np.repeat(wiener_gain(ratio / 2, 2 * varies.sum()) > 0, 2) * (
        1 - 1 / np.repeat(ratio, 2).clip(1)
    )
    return scores, loadings * gain.astype(np.float32)
