"""The quadratic-parameter sinusoid (Palliyali et al. 2015), fitted to single spindles."""

import numpy as np

from sleepbold.spindles.measure import MEASURING_BAND
from sleepbold.spindles.trace import RATE, Trace, analytic
from sleepbold.types import Array

WAVEFORM = ("fit_a", "fit_b", "fit_c", "fit_d", "fit_e", "fit_f", "fit_r2")


def fit_waveform(trace: Trace, start: float, stop: float) -> Array:
    """Fit exp(a + bt + ct²) cos(d + et + ft²), with t in seconds from the spindle's middle.

    Returns `WAVEFORM`. The fit starts from the analytic signal's amplitude and phase, which spares
    it the false minima that fixed starting values lead to.
    """
    from scipy.optimize import least_squares  # slow to import

    samples = np.arange(round(start * RATE), min(round(stop * RATE), len(trace.signal)))
    if len(samples) < 2 * len(WAVEFORM):
        return np.full(len(WAVEFORM), np.nan)
    around = np.arange(samples[0] - 100, samples[-1] + 101).clip(0, len(trace.signal) - 1)
    signal = analytic(trace.band(*MEASURING_BAND)[around].astype(float))[100:-100]
    powers = np.vander(samples / RATE - (start + stop) / 2, 3, increasing=True)
    size = np.abs(signal) + 1e-9
    first = np.linalg.lstsq(
        powers * size[:, None], (np.array([np.log(size), np.unwrap(np.angle(signal))]) * size).T
    )[0].T.ravel()
    fit = least_squares(
        lambda p: np.exp((powers @ p[:3]).clip(max=20)) * np.cos(powers @ p[3:]) - signal.real,
        first,
        method="lm",
    )
    fit.x[3] = (fit.x[3] + np.pi) % (2 * np.pi) - np.pi
    return np.append(fit.x, 1 - 2 * fit.cost / np.sum(signal.real**2)).round(3)
