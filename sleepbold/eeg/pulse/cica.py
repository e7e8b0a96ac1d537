"""Constrained ICA of the pulse artifact, after FASST.

Each quiet window of 90 s proposes a correction matrix that projects out sources resembling the
artifact's template. The matrix that leaves the least mutual information with the template wins.
"""

import numpy as np

from sleepbold.eeg.pulse.templates import mean_template
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.settings import PulseSettings
from sleepbold.errors import BadDataError, warn
from sleepbold.signals import bandpass
from sleepbold.threads import slices
from sleepbold.types import Array

_WINDOW = round(90 * RATE)
_MOST_WINDOWS = 6
_FEWEST_CHANNELS, _ADVISED_CHANNELS = 6, 30
_EXPLAINED = 0.995  # of the template's power, by the references
_CLOSENESS = 0.95  # of the best correlation with its reference that a source must keep
_BINS = 16


def constrained_ica(data: Array, beats: Array, settings: PulseSettings) -> None:
    """Apply the best window's correction matrix to ``data``, in place."""
    if len(data) < _FEWEST_CHANNELS:
        raise BadDataError(
            f"constrained ICA needs {_FEWEST_CHANNELS} good channels, and there are {len(data)}. "
            "Choose another eeg.pulse.method."
        )
    if len(data) < _ADVISED_CHANNELS:
        warn(f"Under {_ADVISED_CHANNELS} channels, constrained ICA removes much EEG too.")
    signal = bandpass(data, RATE, 1, 30)
    template = signal.copy()
    mean_template(template, beats, settings)
    template = signal - template
    windows = slices(data.shape[1], _WINDOW)
    windows.sort(key=lambda part: np.abs(signal[:, part] - template[:, part]).max())  # movement
    matrices = [correction(signal[:, part], template[:, part]) for part in windows[:_MOST_WINDOWS]]
    signal, template = signal[:, ::8], template[:, ::8]
    before = mutual_information(signal, template)
    ratios = [np.mean(mutual_information(m @ signal, template) / before) for m in matrices]
    data[:] = matrices[int(np.argmin(ratios))] @ data


def correction(signal: Array, template: Array) -> Array:
    """Return the matrix that removes the sources steered by the template's components."""
    variance, axes = np.linalg.eigh(np.cov(signal))
    keep = variance > 1e-6 * variance[-1]
    whitener = (axes[:, keep] / np.sqrt(variance[keep])).T
    white = whitener @ signal
    power, topographies = (x[..., ::-1] for x in np.linalg.eigh(np.cov(template)))
    count = min(
        1 + int(np.searchsorted(np.cumsum(power), _EXPLAINED * power.sum())), keep.sum() // 3
    )
    found = np.empty((0, len(white)))
    for reference in topographies[:, :count].T @ template:
        found = np.vstack([found, _one_source(white, reference, found)])
    mixing = axes[:, keep] * np.sqrt(variance[keep]) @ found.T
    return (np.eye(len(signal)) - mixing @ found @ whitener).astype(np.float32)


def _one_source(white: Array, reference: Array, found: Array) -> Array:
    """Maximise negentropy by fixed-point steps, within a cone around the reference's filter."""

    def unit(vector: Array) -> Array:
        vector = vector - found.T @ (found @ vector)
        return vector / np.linalg.norm(vector)

    weights = centre = unit(white @ reference)
    for _ in range(50):
        curve = np.tanh(weights @ white)
        step = unit(white @ curve / white.shape[1] - np.mean(1 - curve**2) * weights)
        step *= np.sign(step @ centre)
        if (closeness := step @ centre) < _CLOSENESS:
            step = _CLOSENESS * centre + (1 - _CLOSENESS**2) ** 0.5 * unit(
                step - closeness * centre
            )
        converged, weights = step @ weights > 1 - 1e-6, step
        if converged:
            break
    return weights


def mutual_information(first: Array, second: Array) -> Array:
    """Return the mutual information (nats) of each pair of rows, from bins of equal counts."""
    values = []
    for pair in zip(first, second, strict=True):
        a, b = (np.argsort(np.argsort(row)) * _BINS // len(row) for row in pair)
        joint = np.bincount(a * _BINS + b) / len(a)
        joint = joint[joint > 0]
        values.append(np.sum(joint * np.log(joint * _BINS**2)))
    return np.array(values)
