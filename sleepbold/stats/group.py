"""Testing a second-level model, with its errors controlled over the voxels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import false_discovery_control

from sleepbold.stats.clusters import enhance, find_clusters, neighbours_in
from sleepbold.stats.models import Model
from sleepbold.stats.settings import GroupSettings
from sleepbold.types import Array


@dataclass(frozen=True)
class GroupResult:
    """A test, with one value per voxel of the mask."""

    maps: dict[str, Array]
    """The model's, with ``logp`` and ``logq``: −log10 of the family-wise p and of the FDR's q."""
    labels: Array
    """The clusters: above the forming threshold, or else of the significant voxels."""
    permutations: int
    within: dict[str, Array] = field(default_factory=dict)
    """For each small volume, ``logp`` corrected within it alone; zero outside."""


def permutation_test(
    model: Model,
    mask: Array,
    settings: GroupSettings,
    seed: int = 0,
    volumes: Mapping[str, Array] | None = None,
) -> GroupResult:
    """Return the model's maps, with those of `corrected_p`."""
    result = corrected_p(model, mask, settings, seed, volumes)
    return replace(result, maps=model.maps | result.maps)


def share_as_large(found: Array, largest: Sequence[float] | Array) -> Array:
    """Return the corrected p of each of ``found``, from the ``largest`` of each rearrangement."""
    return 1 - np.searchsorted(np.sort(largest), found * (1 - 1e-9)) / len(largest)


def corrected_p(
    model: Model,
    mask: Array,
    settings: GroupSettings,
    seed: int = 0,
    volumes: Mapping[str, Array] | None = None,
) -> GroupResult:
    """Compare the statistic with its largest value in the brain under each rearrangement.

    The result's maps are ``logp`` and ``logq`` alone. Each of ``volumes`` marks some of the
    mask's voxels, which are also compared with the largest statistic among them.
    """
    neighbours, threshold = neighbours_in(mask), model.threshold(settings.cluster_forming_p)

    def evidence(values: Array) -> Array:
        if settings.correction == "cluster":
            return find_clusters(values, neighbours, threshold)[1]
        return enhance(values, neighbours) if settings.correction == "tfce" else np.abs(values)

    small = {name: np.flatnonzero(inside) for name, inside in (volumes or {}).items()}

    def largest(values: Array) -> list[float]:
        return [evidence(values).max(initial=0), *(np.abs(values[v]).max() for v in small.values())]

    rearranged = model.rearranged(settings.permutations, seed)
    observed = next(rearranged).copy()  # a view would hold its whole batch in memory
    null, *of_volumes = np.transpose([largest(observed), *map(largest, rearranged)])
    p = share_as_large(evidence(observed), null)
    within = {name: np.zeros(len(observed)) for name in small}
    for (name, voxels), own in zip(small.items(), of_volumes, strict=True):
        within[name][voxels] = np.abs(np.log10(share_as_large(np.abs(observed[voxels]), own)))
    if settings.correction == "cluster":
        labels = find_clusters(observed, neighbours, threshold)[0]
        p = np.append(1, p)[labels]
    else:
        labels = find_clusters(np.sign(observed) * (p < settings.alpha), neighbours, 0.5)[0]
    q = false_discovery_control(model.p).clip(1e-300)
    corrected = {"logp": np.abs(np.log10(p)), "logq": np.abs(np.log10(q))}
    return GroupResult(corrected, labels, len(null), within)
