"""How results are scored against truth. The tests use the same rules; none uses sleepbold."""

import numpy as np
from scipy import signal

SCORED_CHANNELS = ("Fz", "Cz", "Pz", "C3", "C4")
BROADBAND, SIGMA = (0.5, 30), (11, 16)


def band(data, limits, sfreq=250):
    return signal.sosfiltfilt(signal.butter(4, limits, "bandpass", fs=sfreq, output="sos"), data)


def eeg_error(cleaned, truth):
    """RMS of the error over RMS of the truth, broadband and sigma, less 2 s at each end."""
    length = min(cleaned.shape[-1], truth.shape[-1])
    error, truth = cleaned[..., :length] - truth[..., :length], truth[..., :length]
    return tuple(
        float(band(error, limits)[..., 500:-500].std() / band(truth, limits)[..., 500:-500].std())
        for limits in (BROADBAND, SIGMA)
    )


def amplitude_kept(cleaned, truth, spans, limits):
    """The events' band-passed peak-to-peak amplitude over the truth's, where each is largest."""
    cleaned, truth = band(cleaned, limits), band(truth, limits)
    sizes = []
    for start, stop in np.rint(np.asarray(spans) * 250).astype(int):
        true = np.ptp(truth[:, start:stop], axis=1)
        sizes.append((np.ptp(cleaned[true.argmax(), start:stop]), true.max()))
    return float(np.divide(*np.sum(sizes, axis=0)))


def beat_f1(found, true, seconds, tolerance=0.05):
    found, true = np.asarray(found), true[(true >= 0) & (true < seconds)]
    hits = np.sum(np.abs(found[:, None] - true).min(axis=0, initial=np.inf) < tolerance)
    return float(2 * hits / (len(found) + len(true)))


def spans_of(events):
    return np.column_stack([events["onset"], events["onset"] + events["duration"]]).astype(float)


def count_matches(found, true, least=0.2):
    """Match spans one to one, the best first, at an intersection over union of ``least``."""
    if not len(found) or not len(true):
        return 0
    low = np.maximum(found[:, :1], true[:, 0]), np.minimum(found[:, :1], true[:, 0])
    high = np.minimum(found[:, 1:], true[:, 1]), np.maximum(found[:, 1:], true[:, 1])
    overlap, hits = (high[0] - low[0]) / (high[1] - low[1]), 0
    while overlap.max() >= least:
        row, column = np.unravel_index(overlap.argmax(), overlap.shape)
        overlap[row], overlap[:, column], hits = 0, 0, hits + 1
    return hits


def event_f1(found, true):
    return 2 * count_matches(found, true) / (len(found) + len(true))
