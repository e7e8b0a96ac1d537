"""Clusters of voxels of one sign that share a face."""

import numba
import numpy as np

from sleepbold.types import Array

_TFCE_STEP, _TFCE_LEVELS = 0.2, 300  # so a statistic counts up to 60
_Index = np.uint32  # Numba checks every signed index for counting from the end


def neighbours_in(mask: Array) -> Array:
    """Return the six neighbours of each voxel of the mask, by index; −1 where there is none."""
    index = np.full(np.add(mask.shape, 2), -1, dtype=np.int32)
    index[1:-1, 1:-1, 1:-1][mask] = np.arange(mask.sum())
    voxels = np.argwhere(mask) + 1
    steps = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    return np.column_stack([index[tuple((voxels + step).T)] for step in steps])


@numba.njit(cache=True, nogil=True)
def find_clusters(values: Array, neighbours: Array, threshold: float) -> tuple[Array, Array]:
    """Return each voxel's cluster (0 for none), and each cluster's sum beyond ±``threshold``."""
    labels, stack = np.zeros(len(values), np.int32), np.empty(len(values), np.int32)
    masses = [0.0]
    for start in range(len(values)):
        if abs(values[start]) <= threshold or labels[start]:
            continue
        sign, size, mass = np.sign(values[start]), 1, 0.0
        stack[0], labels[start] = start, len(masses)
        while size:
            size -= 1
            voxel = stack[size]
            mass += abs(values[voxel]) - threshold
            for other in neighbours[voxel]:
                if other >= 0 and not labels[other] and sign * values[other] > threshold:
                    labels[other], stack[size] = len(masses), other
                    size += 1
        masses.append(mass)
    return labels, np.array(masses)[1:]


@numba.njit(cache=True, nogil=True)
def _ranked(values: Array) -> tuple[Array, Array, int]:
    """Sort the voxels by counting: the positive from the highest, then the negative likewise.

    Return each voxel's rank, the height in steps at each rank, and the first negative rank. One
    more rank, the last, stands for "no neighbour".
    """
    count, per_sign = len(values), _TFCE_LEVELS + 1
    bins, filled = np.empty(count, _Index), np.zeros(2 * per_sign, np.int64)
    for voxel, value in enumerate(values):
        level = int(min(abs(value) / _TFCE_STEP, _TFCE_LEVELS)) if abs(value) > 0 else 0
        bins[voxel] = _TFCE_LEVELS - level + per_sign * (value < 0)
        filled[bins[voxel]] += 1
    free = np.cumsum(filled) - filled
    first_negative = free[per_sign]
    ranks, levels = np.full(count + 1, count, _Index), np.empty(count, np.uint16)
    for voxel in range(count):
        ranks[voxel] = free[bins[voxel]]
        levels[ranks[voxel]] = _TFCE_LEVELS - bins[voxel] % per_sign
        free[bins[voxel]] += 1
    return ranks, levels, first_negative


@numba.njit(cache=True, nogil=True)
def _earlier_neighbours(
    ranks: Array, first_negative: int, neighbours: Array
) -> tuple[Array, Array]:
    """Return by rank the ranks of the neighbours of one sign that come before, and their number."""
    earlier, counts = np.empty(neighbours.shape, _Index), np.empty(len(neighbours), np.uint8)
    for voxel in range(len(neighbours)):
        own, found = ranks[voxel], _Index(0)
        first = first_negative * (own >= first_negative)
        # Without an `if`, which the processor would mispredict half of the time.
        for side in range(neighbours.shape[1]):
            other = ranks[neighbours[voxel, side]]
            earlier[own, found] = other
            found = _Index(found + ((first <= other) & (other < own)))
        counts[own] = found
    return earlier, counts


@numba.njit(cache=True, nogil=True)
def enhance(values: Array, neighbours: Array) -> Array:
    """Return the threshold-free cluster enhancement (Smith and Nichols 2009; E 0.5, H 2).

    Voxels join from the highest down, so clusters only ever grow and merge. A cluster's root is
    credited as if its size held down to zero, and the credit is amended whenever it grows. A root
    that joins another keeps the difference between their credits, and gets the other's at the end.
    """
    ranks, levels, first_negative = _ranked(values)
    earlier, counts = _earlier_neighbours(ranks, first_negative, neighbours)
    sums_below = np.cumsum((np.arange(_TFCE_LEVELS + 1) * _TFCE_STEP) ** 2 * _TFCE_STEP)
    roots, sizes = np.empty(len(values), _Index), np.ones(len(values), _Index)
    credit, merges, merged = np.zeros(len(values)), np.empty((len(values), 2), _Index), 0
    for rank in range(len(values)):
        if not levels[rank]:
            continue
        own, below = _Index(rank), sums_below[levels[rank]]
        roots[own], credit[own] = own, below
        for side in range(counts[rank]):
            other = roots[roots[earlier[rank, side]]]
            while roots[other] != other:
                roots[other] = roots[roots[other]]
                other = roots[other]
            roots[earlier[rank, side]] = other
            if other == own:
                continue
            smaller, own = (own, other) if sizes[own] <= sizes[other] else (other, own)
            extent = np.sqrt(sizes[own] + sizes[smaller])
            credit[own] += (extent - np.sqrt(sizes[own])) * below
            credit[smaller] += (extent - np.sqrt(sizes[smaller])) * below - credit[own]
            roots[smaller] = own
            sizes[own] += sizes[smaller]
            merges[merged, 0], merges[merged, 1] = smaller, own
            merged += 1
    for merge in range(merged - 1, -1, -1):
        credit[merges[merge, 0]] += credit[merges[merge, 1]]
    return credit[ranks[:-1]]
