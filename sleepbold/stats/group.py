"""Testing a second-level model, with its errors controlled over the voxels."""

from dataclasses import dataclass, replace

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


def permutation_test(
    model: Model, mask: Array, settings: GroupSettings, seed: int = 0
) -> GroupResult:
    """Return the model's maps, with those of `corrected_p`."""
    result = corrected_p(model, mask, settings, seed)
    return replace(result, maps=model.maps | result.maps)


def corrected_p(model: Model, mask: Array, settings: GroupSettings, seed: int = 0) -> GroupResult:
    """Compare the statistic with its largest value in the brain under each rearrangement.

    The result's maps are ``logp`` and ``logq`` alone.
    """
    neighbours, threshold = neighbours_in(mask), model.threshold(settings.cluster_forming_p)

    def evidence(values: Array) -> Array:
        if settings.correction == "cluster":
            return find_clusters(values, neighbours, threshold)[1]
        return enhance(values, neighbours) if settings.correction == "tfce" else np.abs(values)

    rearranged = model.rearranged(settings.permutations, seed)
    observed = next(rearranged).copy()  # a view would hold its whole batch in memory
    found = evidence(observed)
    null = np.sort([found.max(initial=0), *(evidence(row).max(initial=0) for row in rearranged)])
    p = 1 - np.searchsorted(null, found * (1 - 1e-9)) / len(null)
    if settings.correction == "cluster":
        labels = find_clusters(observed, neighbours, threshold)[0]
        p = np.append(1, p)[labels]
    else:
        labels = find_clusters(np.sign(observed) * (p < settings.alpha), neighbours, 0.5)[0]
    q = false_discovery_control(model.p).clip(1e-300)
    corrected = {"logp": np.abs(np.log10(p)), "logq": np.abs(np.log10(q))}
    return GroupResult(corrected, labels, len(null))
