"""Each beat's force and delay, which all channels share even where its sources differ.

Taking them out first matters twice over. A delay of a few milliseconds is no linear change at
15 Hz, and an ectopic beat's 30 ms is none at all. And a strong beat is also strong in all that
varies about it, so one set of factors then fits weak and strong beats alike.
"""

import numpy as np

from sleepbold.eeg.numerics.epochs import Epochs
from sleepbold.eeg.pulse.factors import as_rows
from sleepbold.signals import robust_sd, vertex
from sleepbold.types import Array

_STEP = 0.25  # samples between the delays that are tried
_STRONGEST = 2.5


def force_and_delay(
    rest: Array, mean: Array, first: float, force: Array, reach: int
) -> tuple[Array, Array]:
    """Return each beat's force, and the samples by which it comes later than modelled.

    ``rest`` (sources, beats, samples) is the whitened data less the model, which holds ``force``
    times the whitened ``mean`` beat; an epoch starts at the mean's sample ``first``. Delays of up
    to ``reach`` samples are tried. Both results are drawn to the usual as far as they are noise.
    """
    delays = np.arange(-reach, reach + _STEP, _STEP)
    shapes = as_rows(Epochs(first - delays, rest.shape[2], reach=8).cut(mean))
    rows, centre = as_rows(rest), len(delays) // 2
    energy = np.sum(shapes**2, axis=1) + 1e-12
    match = rows @ shapes.T + force[:, None] * (shapes @ shapes[centre])
    power = np.mean(rows**2, axis=1)
    noise = np.maximum(power, np.median(power) + 1e-12)[:, None]

    # The log likelihood of each delay, for a force that is not too far from the usual.
    held = np.maximum(0, match + 10 * noise) ** 2 / (energy + 10 * noise) / (2 * noise)
    steepness = np.sum((shapes[centre + 1] - shapes[centre - 1]) ** 2) / (2 * _STEP) ** 2
    chance = np.median(noise) / (steepness + 1e-12)
    spread = max(float(robust_sd(_peak(held, delays))) ** 2 - chance, 0.1 * chance, 1e-3)
    delay = _peak(held - 2 * np.log1p(delays**2 / (3 * spread)), delays)  # Student's t

    best = np.rint((delay + reach) / _STEP).astype(int)
    measured = (match[np.arange(len(rows)), best] / energy[best]).clip(0, _STRONGEST)
    error = noise[:, 0] / energy[centre]
    variance = max(
        0.0,
        float(
            np.average((measured - np.median(measured)) ** 2 - error, weights=1 / noise[:, 0] ** 2)
        ),
    )
    usual = np.average(measured, weights=1 / noise[:, 0])
    force = usual + (measured - usual) * variance / (variance + error)
    return (force / (force.mean() + 1e-12)).astype(np.float32), delay


def _peak(values: Array, places: Array) -> Array:
    """Return where each row is highest, from the parabola through its three top values."""
    starts = np.arange(len(values)) * values.shape[1]
    tops = starts + 1 + np.argmax(values[:, 1:-1], axis=1)
    return places[0] + _STEP * (vertex(values.ravel(), tops) - starts)
