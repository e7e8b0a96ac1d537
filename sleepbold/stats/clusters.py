"""Clusters of voxels of one sign that share a face."""

import numba
import numpy as np

from sleepbold.types import Array

_TFCE_STEP, _TFCE_TOP = 0.2, 60.0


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
def _root(parents: Array, voxel: int) -> int:
    while parents[voxel] != voxel:
        parents[voxel] = parents[parents[voxel]]
        voxel = parents[voxel]
    return voxel


@numba.njit(cache=True, nogil=True)
def enhance(values: Array, neighbours: Array) -> Array:
    """Return the threshold-free cluster enhancement (Smith and Nichols 2009; E 0.5, H 2).

    The threshold falls step by step, and clusters only ever grow and merge.
    """
    heights = np.minimum(np.abs(values), _TFCE_TOP)
    order = np.argsort(-heights)
    parents, sizes = np.full(len(values), -1), np.ones(len(values))
    enhanced, joined = np.zeros(len(values)), 0
    for level in range(int(heights.max() / _TFCE_STEP), 0, -1):
        height = level * _TFCE_STEP
        while joined < len(order) and heights[order[joined]] >= height:
            voxel = order[joined]
            parents[voxel], joined = voxel, joined + 1
            for other in neighbours[voxel]:
                if other >= 0 and parents[other] >= 0 and values[other] * values[voxel] > 0:
                    own, theirs = _root(parents, voxel), _root(parents, other)
                    if own != theirs:
                        parents[own] = theirs
                        sizes[theirs] += sizes[own]
        for voxel in order[:joined]:
            enhanced[voxel] += np.sqrt(sizes[_root(parents, voxel)]) * height**2 * _TFCE_STEP
    return enhanced
