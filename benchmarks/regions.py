"""Errors of the tests in and between regions: python -m benchmarks.regions [DATA_DIR]

With DATA_DIR, also in the real resting BOLD of seven people (Human Connectome Project),
and in the voxels of one person (Haxby et al. 2001).
"""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks import resting
from benchmarks.common import row, table
from benchmarks.first_level import designed, haxby, invented
from sleepbold.fmri.connectivity.matrices import stage_matrices
from sleepbold.fmri.connectivity.staged_run import stage_run
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.first_level.glm import fit_glm
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE, Confounds
from sleepbold.fmri.regions.precision import contrast_variances
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import ConnectivitySettings
from sleepbold.simulate.group import smooth_noise
from sleepbold.simulate.untidy import bursts
from sleepbold.sleep.stages import make_hypnogram
from sleepbold.stats.edges import edge_test
from sleepbold.stats.family import family_test
from sleepbold.stats.group import corrected_p
from sleepbold.stats.models import LinearModel
from sleepbold.stats.settings import GroupSettings

SETTINGS = GroupSettings(permutations=400)
REGIONS = 11
TIMING = VolumeTiming(400, 3 * resting.TR, 0.0)


@dataclass(frozen=True)
class Study:
    """Simulated means of regions that correlate at 0.4, with a true effect of zero."""

    people: int
    sd: np.ndarray | float = 1.0
    tested: np.ndarray | None = None
    """The design's first column; unset, the mean is tested."""
    variances: np.ndarray | None = None
    missing: float = 0.0
    skewed: bool = False

    def draw(self, rng):
        def noise(*shape):
            return (rng.gamma(4, size=shape) - 4) / 2 if self.skewed else rng.normal(size=shape)

        values = 0.4**0.5 * noise(self.people, 1) + 0.6**0.5 * noise(self.people, REGIONS)
        values = values * np.reshape(self.sd, (-1, 1)) + 2 * (self.tested is not None)
        values[rng.random(values.shape) < self.missing] = np.nan
        columns = [] if self.tested is None else [self.tested]
        design = np.column_stack([*columns, np.ones(self.people)])
        if self.variances is None:
            return values, design, None
        return values, design, np.tile(self.variances[:, None], REGIONS)


WITHIN = np.geomspace(0.2, 2, 16)
FIVE, AGES = np.arange(16) < 5, np.linspace(0, 1, 16) ** 2
STUDIES = {
    "8 people": Study(8),
    "16 people": Study(16),
    "Variances differ tenfold; weighted": Study(16, np.sqrt(WITHIN + 0.1), None, WITHIN),
    "The same, their variances given 4 times too large": Study(
        16, np.sqrt(WITHIN + 0.1), None, 4 * WITHIN
    ),
    "Alike, but weighted as if tenfold": Study(16, 1.0, None, 4 * WITHIN),
    "15% of values missing": Study(16, missing=0.15),
    "5 of 16 are patients": Study(16, 1.0, FIVE),
    "The 5 have 3 times the noise": Study(16, 1 + 2 * FIVE, FIVE),
    "A slope": Study(16, 1.0, AGES),
    "A slope; noise grows threefold with it": Study(16, 1 + 2 * AGES, AGES),
    "Skewed people (skewness 0.7)": Study(16, skewed=True),
}


def rates(tables):
    """Return the share of null families with any finding, and of intervals that hold zero."""
    errors = np.mean([(own["p_corrected"] < 0.05).any() for own in tables])
    return errors, np.mean([np.mean(own["ci_low"] * own["ci_high"] <= 0) for own in tables])


def simulated(study, draws, seed=0, **options):
    rng = np.random.default_rng(seed)
    return rates(
        [family_test(*study.draw(rng), SETTINGS, n, **options).table for n in range(draws)]
    )


def small_volume(draws, effect=0.0, people=12):
    """Return how often a cube of 64 voxels shows anything, corrected within it and over 8,000."""
    rng, mask = np.random.default_rng(0), np.ones((20, 20, 20), bool)
    inside, found = np.pad(np.ones((4, 4, 4), bool), 8).ravel(), []
    settings = GroupSettings(permutations=100, correction="voxel")
    for seed in range(draws):
        maps = smooth_noise((people, *mask.shape), rng).reshape(people, -1) + effect * inside
        model = LinearModel(maps, np.ones((people, 1)))
        result = corrected_p(model, mask, settings, seed, {"cube": inside})
        found.append([result.within["cube"].max(), result.maps["logp"][inside].max()])
    return np.mean(np.array(found) >= -np.log10(0.05) - 1e-9, axis=0)


def three_ways(series, shares, timing, motion, rng):
    """Fit invented spindles; return the fit, and the z of the regions' means in three ways.

    By each one's own time course, as if its parts were independent, and as if they erred as one.
    """
    design, contrasts = designed(timing, invented(rng, 0, timing.count * timing.tr), motion)
    rows, none = {"": contrasts["spindles"][:1]}, np.zeros(timing.count, bool)
    fit = fit_glm(series, design, rows, none)[""]
    own = contrast_variances(series, shares, design, rows, none)[""]
    naive, largest = shares**2 @ fit.covariance[0, 0], shares @ np.sqrt(fit.covariance[0, 0])
    return fit, shares @ fit.effects[0] / np.array([np.sqrt(own), np.sqrt(naive), largest])


def in_blocks(size, parts):
    """Return the shares of regions of ``size`` parts in a row."""
    return sparse.csr_array((np.arange(parts) // size == np.arange(parts // size)[:, None]) / size)


def invented_responses(bold, draws):
    """Return the parcels' effects and variances (people, draws, parcels), and z of 8 at a time."""
    rng, (effects, variances), z = np.random.default_rng(0), np.empty((2, len(bold), draws, 94)), []
    for person, draw in np.ndindex(len(bold), draws):
        series = Series(100 + bold[person, ::3], resting.APART, {})
        motion = rng.normal(size=(TIMING.count, 6)).cumsum(axis=0)
        fit, own = three_ways(series, in_blocks(8, 94), TIMING, motion, rng)
        effects[person, draw], variances[person, draw] = fit.effects[0], fit.covariance[0, 0]
        z.append(own)
    return effects, variances, np.stack(z, axis=1)


def real_voxels(data, draws):
    """Return z of strips of 80 smoothed voxels, in the twelve runs of one person."""
    rng, timing = np.random.default_rng(0), VolumeTiming(121, 2.5, 0.0)
    z = [
        three_ways(series, in_blocks(80, series.data.shape[1]), timing, motion, rng)[1]
        for series, _, motion, _ in haxby(data, fwhm=6)
        for _ in range(draws)
    ]
    return np.stack(z, axis=1)


def real_regions(effects, variances, groups):
    """Test 11 parcels, in groups that take one of each person's draws."""
    rng, tables = np.random.default_rng(0), []
    people, draws, parcels = effects.shape
    for _ in range(groups):
        own = np.arange(people)[:, None], rng.integers(draws, size=(people, 1))
        chosen = (*own, rng.choice(parcels, REGIONS, replace=False))
        design = np.ones((people, 1))
        tables.append(family_test(effects[chosen], design, variances[chosen], SETTINGS).table)
    return rates(tables)


def invented_stages(bold, draws, waking, censored=0.0):
    """Return by person and draw the matrices of a ``waking`` stretch anywhere, and of the rest."""
    rng, found = np.random.default_rng(0), [[] for _ in bold]
    length = TIMING.count * TIMING.tr
    for person, _ in np.ndindex(len(bold), draws):
        start = rng.uniform(1, length - waking - 1)
        onsets = np.array([0, start, start + waking])
        night = make_hypnogram(onsets, np.diff([*onsets, length]), ["N2", "W", "N2"])
        awake = (start < TIMING.times) & (start + waking > TIMING.times)
        signals = pd.DataFrame(rng.normal(size=(400, 8)).cumsum(axis=0), columns=MOTION + TISSUE)
        confounds = Confounds(signals, bursts(awake, censored, rng), np.zeros(400))
        series = Series(100 + bold[person, ::3], resting.APART, {})
        run = stage_run(series, TIMING, night, confounds, ConnectivitySettings(), None)
        found[person].append(stage_matrices(pd.DataFrame(series.data), run, TIMING)[::-1])
    return found


def real_edges(pairs, groups):
    """Test N2 minus W, in groups that take one of each person's draws; also the mean difference."""
    rng, tables = np.random.default_rng(0), []
    for _ in range(groups):
        chosen = [own[rng.integers(len(own))] for own in pairs]
        tables.append(
            edge_test(
                [[stage.r for stage in own] for own in chosen],
                [[1, -1]] * len(chosen),
                variances=[[1 / stage.dof for stage in own] for own in chosen],
            )
        )
    return *rates(tables), np.mean([own["effect"].mean() for own in tables])


def main(data):
    table("Simulated regions, 1,000 null studies", "Family-wise error", "95% intervals cover")
    for name, study in STUDIES.items():
        row(name, *(f"{share:.1%}" for share in simulated(study, 1000)))
    table("A small volume, 12 people", "Corrected within it", "Over 8,000 voxels")
    for words, draws, effect in (("No effect, 2,000 studies", 2000, 0), ("d = 0.8, 100", 100, 0.8)):
        row(words, *(f"{share:.1%}" for share in small_volume(draws, effect)))
    if not data:
        return
    bold = resting.people(data)
    effects, variances, z = invented_responses(bold, 40)
    table("A person's region at p < 0.05", "Ours", "Parts taken as independent", "As one")
    for words, ways in (("8 parcels", z), ("80 smoothed voxels", real_voxels(data, 20))):
        row(words, *(f"{np.mean(np.abs(own) > 1.96):.1%}" for own in ways))
    table("Real BOLD, 7 people", "Family-wise error", "95% intervals cover", "Mean difference")
    row("Invented spindles", *(f"{x:.1%}" for x in real_regions(effects, variances, 1000)), "")
    for waking, censored in ((430, 0.0), (180, 0.0), (180, 0.15)):
        *shares, bias = real_edges(invented_stages(bold, 40, waking, censored), 200)
        words = f"Edges; {waking} of 864 s are W, {censored:.0%} of it censored"
        row(words, *(f"{share:.1%}" for share in shares), bias)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
