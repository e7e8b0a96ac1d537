"""Where a scan begins and ends, and so which slice opens a volume, from the artifact alone.

Neither edge can be trusted by itself. Scanners play preparing pulses before the first volume, some
just like a slice, and a scan may end before its last volume does. All times are seconds.
"""

import numpy as np

from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.errors import warn
from sleepbold.events import stretches
from sleepbold.signals import moving_mean
from sleepbold.types import Array

SAME_MOMENT = 0.015
"""Seconds within which two edges agree; no slice is shorter."""
_SMOOTHING = 0.002


def _activity(reader: BlockReader, start: int, stop: int) -> Array:
    """Return how fast the signal changes, which the gradients outdo all else in."""
    steps = np.abs(np.diff(reader.read(start, stop))).sum(axis=0)
    return moving_mean(steps, max(3, round(_SMOOTHING * reader.sfreq)))


def find_edge(reader: BlockReader, inside: float, tr: float, direction: int) -> float | None:
    """Return when the artifact ceases (``direction`` 1) or begins (-1) to repeat with the TR.

    ``inside`` is a time in the scan within two volumes of that edge. None if the recording stops
    before the scan does.
    """
    sfreq = reader.sfreq
    shift, at = round(tr * sfreq), round(inside * sfreq)
    start, stop = max(0, at - 4 * shift), min(reader.length, at + 4 * shift)
    activity = _activity(reader, start, stop)[::direction]
    first = max(shift, at - start if direction > 0 else stop - at)
    now, before = activity[first:], activity[first - shift : len(activity) - shift]
    if not len(now):
        return None
    threshold = 0.1 * np.quantile(activity[first - shift : first], 0.99)
    # A sample either way is allowed for, as the TR is no whole number of them.
    nearby = np.array([np.roll(before, lag) for lag in (-1, 0, 1)])
    missing = (nearby.min(axis=0) > 2 * threshold) & (now < 0.4 * nearby.min(axis=0))
    unlike = missing | ((now > 2 * threshold) & (now > 2.5 * nearby.max(axis=0)))
    loud = before > 2 * threshold
    if unlike.sum() < 0.02 * loud[:shift].sum() + 3:
        return None
    # The edge is where such samples stop being stray ones.
    balance = np.r_[0, np.cumsum(unlike - 0.1 * loud)]
    change = int(np.argmin(balance[: np.argmax(balance - np.minimum.accumulate(balance)) + 1]))
    found = first + change + int(np.argmax(unlike[change:]))
    if direction > 0:  # the first activity that fails to come
        while activity[found - 1 - shift] > threshold > activity[found - 1]:
            found -= 1
        return (start + found) / sfreq
    repeated = np.minimum(activity[shift:], activity[:-shift]) > threshold
    active = np.flatnonzero(repeated[: found - shift - round(_SMOOTHING * sfreq)])
    return (stop - shift - active[-1]) / sfreq if len(active) else (stop - found) / sfreq


def _after_pause(reader: BlockReader, inside: float, tr: float) -> float | None:
    """Return a time at which the slices resume after their one longest pause, if there is one."""
    start, shift = round(inside * reader.sfreq), round(tr * reader.sfreq)
    activity = _activity(reader, start, min(reader.length, start + 3 * shift))
    quiet = stretches(activity < 0.1 * np.quantile(activity, 0.99))
    quiet = quiet[(quiet[:, 1] >= shift) & (quiet[:, 1] < min(2 * shift, len(activity)))]
    if not len(quiet):
        return None
    lengths = np.r_[np.diff(quiet)[:, 0], 0] / reader.sfreq
    second, longest = np.argsort(lengths)[-2:]
    if lengths[longest] < 1.15 * lengths[second] + _SMOOTHING:
        return None
    return float(start + quiet[longest, 1]) / reader.sfreq


def volume_start(reader: BlockReader, start: float | None, stop: float | None, tr: float) -> float:
    """Return a time at which some volume begins, given the edges of a scan that are seen."""

    def apart(first: float, second: float) -> float:
        return (second - first + tr / 2) % tr - tr / 2

    edges = [edge for edge in (start, stop) if edge is not None]
    if not edges:
        return 0.0
    if len(edges) == 2 and abs(apart(*edges)) < SAME_MOMENT:
        return edges[0]
    pause = _after_pause(reader, max(0, edges[0] + (0.5 if start is not None else -3.5) * tr), tr)
    if pause is not None:
        for edge in edges:
            if abs(apart(edge, pause)) < SAME_MOMENT:
                return edge
        warn(
            f"The scan's edge lies {abs(apart(edges[0], pause)):.3f} s from the pause between its "
            "volumes. Volumes are taken to begin after that pause; check the alignment's figure."
        )
        return pause
    if len(edges) == 1:
        return edges[0]
    # A little more than whole volumes is preparation; a little less is a scan cut short.
    over = apart(*edges)
    warn(
        f"The gradient artifact lasts {abs(over):.3f} s {'more' if over > 0 else 'less'} than a "
        "whole number of volumes, and its slices are evenly spaced. That is taken to be "
        f"{'preparation before the first' if over > 0 else 'missing from the last'} volume; if "
        "it is not, all times are off by as much."
    )
    return edges[1] if over > 0 else edges[0]
