"""Each kind of group test's family-wise error: python -m benchmarks.group_errors"""

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from benchmarks.common import row, table
from sleepbold.bidsapp.group_tests import designs
from sleepbold.stats.group import permutation_test
from sleepbold.stats.models import Cells, JointModel, LinearModel
from sleepbold.stats.settings import GroupSettings

PEOPLE = 16


def noise(rng, side, *shape):
    """Smooth maps, of people who differ in their noise."""
    maps = ndimage.gaussian_filter(
        rng.normal(size=(PEOPLE, *shape, side, side, side)), 1.2, axes=(-3, -2, -1), mode="wrap"
    )
    maps = maps.reshape(PEOPLE, *shape, -1) / maps.std()
    return (maps.T * rng.lognormal(0, 0.3, PEOPLE)).T


def paired(rng, side):
    """Two stages or sessions, which share a person's own pattern."""
    both = noise(rng, side, 2) * [[1], [2]] + 3 * noise(rng, side, 1) + 5
    return LinearModel(both[:, 0] - both[:, 1], np.ones((PEOPLE, 1)))


def with_covariates(suffix):
    """Every effect is there, except the one tested."""

    def make(rng, side):
        groups = pd.Series(["a"] * 7 + ["b"] * (PEOPLE - 7))
        age = rng.normal(0, 1, PEOPLE) + (groups == "b")
        (design,) = (
            d
            for d in designs(list(groups.index), groups, pd.DataFrame({"age": age}))
            if d.suffix == suffix
        )
        matrix = design.matrix.to_numpy()
        return LinearModel(noise(rng, side) + 2 * matrix[:, 1:].sum(axis=1, keepdims=True), matrix)

    return make


def bases(rng, side):
    return JointModel(np.array([[1, 0, 0], [1.5, 3, 0], [-2, 1, 4]]) @ noise(rng, side, 3))


def factorial(term):
    """Stages missing for some, unequal variances, correlated subregions, and the other effects."""

    def make(rng, side):
        present = rng.uniform(size=(PEOPLE, 3)) < [0.85, 1, 0.65]
        cells = (
            noise(rng, side, 3, 3) * [[[1]], [[1.5]], [[3]]]
            + noise(rng, side, 3, 1)
            + 3 * noise(rng, side, 1, 1)
        )
        cells += (term != "stage") * np.array([[[0]], [[2]], [[4]]]) + (
            term != "subregion"
        ) * np.array([[0], [1], [3]])
        scores = np.einsum("pksr,psrv->pkv", Cells(present).weights(term), cells)
        return JointModel(scores[present.sum(axis=1) >= (1 if term == "subregion" else 2)])

    return make


KINDS = {
    "One sample": lambda rng, side: LinearModel(noise(rng, side), np.ones((PEOPLE, 1))),
    "Paired (stages, sessions)": paired,
    "One sample, adjusted": with_covariates(""),
    "Two groups, adjusted": with_covariates("_groups-bVsA"),
    "Covariate": with_covariates("_covariate-age"),
    "F over HRF bases": bases,
    "Stage": factorial("stage"),
    "Subregion": factorial("subregion"),
    "Stage × subregion": factorial("stageBySubregion"),
}


def errors(kind, groups, side, **settings):
    """How many null groups show anything at a family-wise p, and at a q, below 0.05."""
    mask, found = np.ones((side,) * 3, bool), np.zeros(2, int)
    for seed in range(groups):
        model = KINDS[kind](np.random.default_rng([seed, len(kind)]), side)
        maps = permutation_test(model, mask, GroupSettings(**settings), seed).maps
        found += [maps[name].max() > -np.log10(0.05) + 1e-9 for name in ("logp", "logq")]
    return found


def main(groups=400):
    low, high = stats.binom.interval(0.95, groups, 0.05)
    print(
        f"{groups} null groups of {PEOPLE}; 5% gives {low / groups:.1%} to {high / groups:.1%} by "
        "chance."
    )
    table("Test", "Cluster", "Voxel", "TFCE", "FDR")
    for kind in KINDS:
        found = [
            errors(kind, groups, side, correction=way, permutations=201)
            for way, side in (("cluster", 14), ("voxel", 8), ("tfce", 8))
        ]
        row(kind, *(f"{count / groups:.1%}" for count in (*(own[0] for own in found), found[0][1])))


if __name__ == "__main__":
    main()
