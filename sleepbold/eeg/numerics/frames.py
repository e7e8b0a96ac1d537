"""Short-time spectra that add up to the signal again."""

import numpy as np
from scipy import fft

from sleepbold.types import Array


def _window(length: int) -> Array:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length).astype(np.float32)


def to_frames(data: Array, length: int) -> Array:
    """Return the spectra of half-overlapping frames, shape (channels, frames, frequencies)."""
    hop = length // 2
    padded = np.pad(data, [(0, 0), (hop, hop + -data.shape[1] % hop)], "symmetric")
    frames = np.lib.stride_tricks.sliding_window_view(padded, length, axis=1)[:, ::hop]
    return fft.rfft(frames * _window(length))


def from_frames(spectra: Array, samples: int) -> Array:
    """Undo `to_frames`."""
    frames = fft.irfft(spectra)
    frames *= _window(frames.shape[2])
    hop = frames.shape[2] // 2
    return (frames[:, 1:, :hop] + frames[:, :-1, hop:]).reshape(len(frames), -1)[:, :samples]
