"""One-sample tests of maps, corrected by the permutation distribution of cluster mass."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage, special

from sleepbold.stats.settings import GroupSettings
from sleepbold.types import Array

CLUSTER_COLUMNS = ("cluster", "x", "y", "z", "peak_z", "volume_mm3", "mass", "p_fwe")
_FLIPS_AT_ONCE = 64


@dataclass(frozen=True)
class GroupResult:
    """A two-sided test, with one value per voxel of the mask."""

    effect: Array
    z: Array
    logp: Array
    """−log10 of the corrected p of the voxel's cluster; 0 outside clusters."""
    clusters: pd.DataFrame
    permutations: int


def one_sample_test(
    maps: Array, mask: Array, affine: Array, settings: GroupSettings, seed: int = 0
) -> GroupResult:
    """Test whether ``maps`` (people, voxels) differ from zero; give differences for a paired test.

    Clusters are voxels of one sign that share a face; their mass is the sum of ``|t|`` above the
    forming threshold (Bullmore et al. 1999).
    """
    maps = np.asarray(maps, dtype=float)
    dof = len(maps) - 1
    threshold = -special.stdtrit(dof, settings.cluster_forming_p / 2)
    inside = mask[ndimage.find_objects(mask.astype(np.int8))[0]]
    t = _t_values(maps, np.ones((1, len(maps))))[0]
    labels, mass = _clusters(t, inside, threshold)
    flips = _sign_flips(len(maps), settings.permutations, seed)
    null = np.zeros(len(flips))
    if len(mass):
        for first in range(0, len(flips), _FLIPS_AT_ONCE):
            flipped = _t_values(maps, flips[first : first + _FLIPS_AT_ONCE])
            for index, row in enumerate(flipped, start=first):
                null[index] = _clusters(row, inside, threshold)[1].max(initial=0)
    p = (null >= mass[:, None] * (1 - 1e-9)).mean(axis=1)
    z = np.sign(t) * -special.ndtri(np.maximum(special.stdtr(dof, -np.abs(t)), 1e-300))
    logp = np.abs(np.log10(np.append(1, p)))[labels]
    table = _cluster_table(z, labels, mass, p, np.argwhere(mask), affine)
    return GroupResult(maps.mean(axis=0), z, logp, table, len(flips))


def _sign_flips(people: int, most: int, seed: int) -> Array:
    """Return rows of ±1, the unflipped one first. A row and its negative are the same test."""
    if 2 ** (people - 1) <= most:
        bits = (np.arange(2 ** (people - 1))[:, None] >> np.arange(people)) & 1
    else:
        bits = np.random.default_rng(seed).integers(2, size=(most, people))
        bits[0] = 0
    return 1.0 - 2.0 * bits


def _t_values(maps: Array, flips: Array) -> Array:
    people = len(maps)
    mean = flips @ maps / people
    square = np.einsum("pv,pv->v", maps, maps) / people
    variance = (square - mean**2) / (people - 1)
    spread = np.sqrt(variance.clip(0))
    return np.divide(mean, spread, out=np.zeros_like(mean), where=variance > 1e-12 * square)


def _clusters(t: Array, mask: Array, threshold: float) -> tuple[Array, Array]:
    """Return each voxel's cluster number (0 for none), and each cluster's mass."""
    labels, count = np.zeros(len(t), dtype=np.int32), 0
    volume = np.zeros(mask.shape, dtype=bool)
    for above in (t > threshold, t < -threshold):
        if above.any():
            volume[mask] = above
            numbers, found = ndimage.label(volume)
            labels[above] = numbers[volume] + count
            count += found
    return labels, np.bincount(labels, np.abs(t) - threshold, count + 1)[1:]


def _cluster_table(
    z: Array, labels: Array, mass: Array, p: Array, voxels: Array, affine: Array
) -> pd.DataFrame:
    size = abs(np.linalg.det(affine[:3, :3]))
    rows = []
    for rank, cluster in enumerate(np.argsort(-mass, kind="stable"), start=1):
        members = np.flatnonzero(labels == cluster + 1)
        peak = members[np.argmax(np.abs(z[members]))]
        place = nib.affines.apply_affine(affine, voxels[peak])
        rows.append((rank, *place, z[peak], len(members) * size, mass[cluster], p[cluster]))
    table = pd.DataFrame(rows, columns=CLUSTER_COLUMNS)
    return table.round({"x": 1, "y": 1, "z": 1, "peak_z": 2, "volume_mm3": 0, "mass": 2})
