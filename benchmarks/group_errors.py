"""Each kind of group test's family-wise error: python -m benchmarks.group_errors [DATA]"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, signal, stats

from benchmarks.common import row, table
from sleepbold.bidsapp.group.comparisons import designs
from sleepbold.simulate.group import simulate_maps, smooth_noise
from sleepbold.stats.checks import doubts
from sleepbold.stats.group import corrected_p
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


def unequal_groups(patients, ratio, half=False):
    """With ``half``, the patients are noisier in half of the brain only."""

    def make(rng, side):
        ill, maps = np.arange(PEOPLE) < patients, noise(rng, side)
        maps[ill, : side**3 // (1 + half)] *= ratio
        return LinearModel(maps + 2, np.column_stack([ill, np.ones(PEOPLE)]))

    return make


def noisier_with(draw, growth=0.4):
    """Noise grows by half for each SD of the covariate, unless ``growth`` is zero."""

    def make(rng, side):
        x = stats.zscore(draw(rng))
        maps = noise(rng, side) * np.exp(growth * x)[:, None] + 2
        return LinearModel(maps, np.column_stack([x, np.ones(PEOPLE)]))

    return make


def small(column, ratio=1):
    """Eight people, of whom the first three have ``ratio`` times the noise."""

    def make(rng, side):
        maps = smooth_noise((8, side, side, side), rng).reshape(8, -1)
        maps[:3] *= ratio
        return LinearModel(maps + 2, np.column_stack([column(rng), np.ones(8)]))

    return make


def with_gaps(model, *shape):
    """Four people each lack a part of the brain."""

    def make(rng, side):
        maps = noise(rng, side, *shape)
        for person in range(4):
            maps[person, ..., : rng.integers(side**3)] = np.nan
        return model(maps)

    return make


def weighted(rng, side, effect=0.0, between=0.3, fold=10, people=PEOPLE, weighting=True):
    """People's numbers of spindles differ ``fold`` times; the ``effect`` is in a corner."""
    variance = np.geomspace(1, fold, people)
    truth = np.zeros((people, side, side, side))
    truth[:, :4, :4, :4] = effect
    maps = simulate_maps(truth, np.sqrt(variance / variance.mean()), between, rng)
    effects, variances = (x.reshape(people, -1) for x in (maps.effects, maps.variances))
    return LinearModel(effects, np.ones((people, 1)), variances if weighting else None)


def skewed_maps(rng, side, spread):
    """Log-normal values of mean zero."""
    values = np.exp(spread * smooth_noise((PEOPLE, side, side, side), rng))
    return values.reshape(PEOPLE, -1) - np.exp(spread**2 / 2)


KINDS = {
    "One sample": lambda rng, side: LinearModel(noise(rng, side), np.ones((PEOPLE, 1))),
    "Paired (stages, sessions)": paired,
    "One sample, adjusted": with_covariates(""),
    "Two groups, adjusted": with_covariates("_groups-bVsA"),
    "Covariate": with_covariates("_covariate-age"),
    "5 of 16 with 3 times the noise": unequal_groups(5, 3),
    "The same, in half of the brain": unequal_groups(5, 3, half=True),
    "5 of 16 with a third of it": unequal_groups(5, 1 / 3),
    "3 of 16 with 3 times the noise": unequal_groups(3, 3),
    "3 of 8 with 3 times the noise": small(lambda rng: np.arange(8) < 3, 3),
    "Covariate, 8 people": small(lambda rng: rng.normal(size=8)),
    "Noise that grows with a covariate": noisier_with(lambda rng: rng.normal(size=PEOPLE)),
    "The same, a long-tailed covariate": noisier_with(lambda rng: rng.lognormal(0, 0.8, PEOPLE)),
    "The same, without that growth": noisier_with(lambda rng: rng.lognormal(0, 0.8, PEOPLE), 0),
    "Weighted, 20 to 200 spindles": weighted,
    "Short fields of view, t": with_gaps(lambda maps: LinearModel(maps, np.ones((PEOPLE, 1)))),
    "Short fields of view, F": with_gaps(JointModel, 3),
    "F over HRF bases": bases,
    "Stage": factorial("stage"),
    "Subregion": factorial("subregion"),
    "Stage × subregion": factorial("stageBySubregion"),
}
SLOW = [kind for kind in KINDS if kind.startswith(("The same", "5 of 16 with a", "3 of 16"))]


def errors(kind, groups, side, **settings):
    """How many null groups show anything at a family-wise p, and at a q, below 0.05.

    Last comes the share of voxels at an uncorrected p below 0.05.
    """
    mask, found, make = np.ones((side,) * 3, bool), np.zeros(3), KINDS.get(kind, kind)
    for seed in range(groups):
        model = make(np.random.default_rng([seed, len(kind) if kind in KINDS else 0]), side)
        maps = corrected_p(model, mask, GroupSettings(**settings), seed).maps
        found[:2] += [maps[name].max() > -np.log10(0.05) + 1e-9 for name in ("logp", "logq")]
        found[2] += np.mean(abs(next(model.rearranged(1, 0))) > model.threshold(0.05)) / groups
    return found


def power(groups):
    table("People", "Spindles differ", "SD between people", "Found, equal", "Found, mixed")
    for people, fold, between, effect in (
        (16, 10, 0.3, 0.65),
        (16, 10, 1.0, 0.9),
        (16, 1, 0.3, 0.65),
        (8, 10, 0.3, 1.1),
        (30, 10, 0.3, 0.42),
    ):
        study = {"effect": effect, "between": between, "fold": fold, "people": people}
        ways = (partial(weighted, weighting=way, **study) for way in (False, True))
        found = [errors(way, groups, 10, permutations=201)[0] / groups for way in ways]
        row(people, f"{fold}×", f"{between:g}", *(f"{share:.0%}" for share in found))


def skew(groups):
    table("Skewness of people's values", "Cluster", "Voxel", "Noted")
    ones, names = np.ones((PEOPLE, 1)), list(map(str, range(PEOPLE)))
    for spread in (0.01, 0.1, 0.2, 0.3):

        def make(rng, side, spread=spread):
            return LinearModel(skewed_maps(rng, side, spread), ones)

        found = [
            errors(make, groups, 12, correction=way, permutations=201)[0] / groups
            for way in ("cluster", "voxel")
        ]
        draws = (skewed_maps(np.random.default_rng(seed), 20, spread) for seed in range(40))
        noted = np.mean([any(doubts(maps, ones, names)) for maps in draws])
        row(
            f"{stats.lognorm.stats(spread, moments='s'):.1f}",
            *(f"{x:.1%}" for x in (*found, noted)),
        )


def real_noise(data):
    """Return a maker of models of invented events in real resting BOLD, 6 to 60 of them a run.

    Each of seven people gives two runs, which count as people; the regions stand for voxels.
    """
    bold = np.load(data / "resting/hcp.npz")["bold"]
    runs = np.vstack(np.split(100 * bold / bold.mean(axis=1, keepdims=True), 2, axis=1))
    runs, response = signal.detrend(runs, axis=1), stats.gamma.pdf(0.72 * np.arange(25), 6)

    def make(rng, side):
        effects, variances = [], []
        for run, count in zip(runs, rng.permutation(np.geomspace(6, 60, len(runs))), strict=True):
            events = np.bincount(rng.integers(len(run), size=int(count)), minlength=len(run))
            x = signal.detrend(np.convolve(events, response)[: len(run)])
            effects.append(x @ run / (x @ x))
            variances.append(run.var(axis=0) / (x @ x))  # far too small: it presumes white noise
        own = (np.array(maps)[:, : side**3] for maps in (effects, variances))
        return LinearModel(next(own), np.ones((len(runs), 1)), next(own))

    return make


def main(data=None, groups=400):
    low, high = stats.binom.interval(0.95, groups, 0.05)
    print(
        f"{groups} null groups of {PEOPLE}; 5% gives {low / groups:.1%} to {high / groups:.1%} by "
        "chance."
    )
    table("Test", "Cluster", "Voxel", "TFCE", "FDR", "Voxels at p < 0.05")
    for kind in KINDS:
        found = [
            errors(kind, groups, side, correction=way, permutations=101)
            for way, side in (("cluster", 12), ("voxel", 8), ("tfce", 8))
        ]
        counts = (*(own[0] for own in found), found[0][1])
        row(kind, *(f"{count / groups:.1%}" for count in counts), f"{found[0][2]:.1%}")
    if data:
        found = errors(real_noise(Path(data)), groups, 4, correction="voxel", permutations=101)
        shares = (found[0] / groups, found[1] / groups, found[2])
        row("Weighted, in real BOLD", "", f"{shares[0]:.1%}", "", *(f"{x:.1%}" for x in shares[1:]))
    power(groups // 2)
    skew(groups // 2)


if __name__ == "__main__":
    main(*sys.argv[1:])
