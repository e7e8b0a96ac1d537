"""Recurrence quantification, with a fixed share of neighbours for each state."""

import numba
import numpy as np

from sleepbold.types import Array

MEASURES = ("DET", "MaxL", "AvgL", "LAM", "TT", "MaxV")
_NEIGHBOURS = 0.1
_FEWEST_STATES = 50


@numba.njit(cache=True, nogil=True)
def recurrence_matrix(samples: Array, dimension: int, delay: int) -> Array:
    """Mark in each state's row the tenth of the other states that lie nearest to it."""
    count = len(samples) - (dimension - 1) * delay
    matrix, distance = np.zeros((count, count), dtype=np.bool_), np.empty(count)
    for i in range(count):
        distance[:] = 0
        for lag in range(0, dimension * delay, delay):
            for j in range(count):
                distance[j] += (samples[i + lag] - samples[j + lag]) ** 2
        distance[i] = np.inf
        for _ in range(round(_NEIGHBOURS * count)):
            nearest = np.argmin(distance)
            matrix[i, nearest], distance[nearest] = True, np.inf
    return matrix


@numba.njit(cache=True, nogil=True)
def quantify(matrix: Array) -> Array:
    """Return `MEASURES` of the lines of two or more points; lengths are shares of the states."""
    count, values = len(matrix), np.zeros(6)
    for column, down in ((0, 1), (3, 0)):  # along the diagonals, then along a state's row
        points = lines = longest = 0
        for i in range(count):
            for j in range(count):
                if matrix[i, j] and not (i >= down and j > 0 and matrix[i - down, j - 1]):
                    n = 1
                    while max(i + n * down, j + n) < count and matrix[i + n * down, j + n]:
                        n += 1
                    if n >= 2:
                        points, lines, longest = points + n, lines + 1, max(longest, n)
        values[column] = points / max(1, matrix.sum())
        # The order of the names: MaxL before AvgL, but TT before MaxV.
        values[column + 2 - down] = longest / count
        values[column + 1 + down] = points / max(1, lines) / count
    return values


def recurrence_score(samples: Array) -> float:
    """Return AvgL summed over the dimensions 2 to 5 and the delays 5 to 20 that leave 50 states."""
    return float(
        sum(
            quantify(recurrence_matrix(samples, dimension, delay))[2]
            for dimension in range(2, 6)
            for delay in range(5, 21)
            if len(samples) - (dimension - 1) * delay >= _FEWEST_STATES
        )
    )
