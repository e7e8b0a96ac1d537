import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.group_errors import skewed_maps
from sleepbold.errors import BadDataError
from sleepbold.fmri.first_level.distributions import z_of_t
from sleepbold.fmri.images import Grid
from sleepbold.stats import coverage
from sleepbold.stats.checks import doubts
from sleepbold.stats.models import JointModel, LinearModel
from sleepbold.stats.regression import (
    Regression,
    mixed_weights,
    noise_levels,
    partial_correlation,
    quick_z,
)
from sleepbold.stats.settings import GroupSettings

SEEDS = st.integers(0, 999)
ONES = np.ones((12, 1))
GROUPS = np.column_stack([np.arange(12) < 5, ONES])


@given(SEEDS)
def test_the_sandwich_and_its_degrees_of_freedom_follow_the_matrix_formulas(seed):
    rng = np.random.default_rng(seed)
    design, weights, y = np.c_[ONES, rng.normal(size=(12, 2))], *rng.lognormal(size=(2, 12, 1))
    fit, solver = Regression(design, weights), np.linalg.pinv(design * np.sqrt(weights))
    maker = np.eye(12) - design * np.sqrt(weights) @ solver
    parts, white = solver[0] ** 2 / np.diag(maker), (y * np.sqrt(weights))[:, 0]
    assert fit.coefficients(y)[:, 0] == pytest.approx(solver @ white)
    assert np.sum(fit.sandwich() * fit.residuals(y) ** 2) == pytest.approx(
        parts @ (maker @ white) ** 2
    )
    gains = np.linalg.eigvalsh(maker * parts @ maker)
    assert fit.degrees_of_freedom(fit.sandwich()) == pytest.approx(
        gains.sum() ** 2 / (gains @ gains)
    )


@settings(max_examples=12)
@given(SEEDS)
def test_a_missing_voxel_is_tested_as_if_the_person_were_not_there(seed):
    rng = np.random.default_rng(seed)
    scores, variances = rng.normal(0.3, 1, (12, 2, 9)), rng.lognormal(size=(12, 9))
    there = np.arange(12) != seed % 12
    gapped = np.where(there[:, None, None] | (np.arange(9) > 3), scores, np.nan)
    for design in (ONES, GROUPS):
        whole = LinearModel(gapped[:, 0], design, variances).maps
        without = LinearModel(scores[there, 0], design[there], variances[there]).maps
        for name, values in whole.items():
            assert values[:4] == pytest.approx(without[name][:4])
    joint = JointModel(gapped)
    assert joint.p[:4] == pytest.approx(JointModel(scores[there]).p[:4])
    for model in (joint, LinearModel(gapped[:, 0], ONES, variances)):
        observed = np.abs(next(model.rearranged(2, 0)))
        assert observed == pytest.approx(list(map(model.threshold, model.p)), abs=0.03)


@given(SEEDS, st.sampled_from([1e-6, 1.0, 1e6]))
def test_weights_depend_neither_on_signs_nor_on_the_unit(seed, unit):
    rng, has = np.random.default_rng(seed), np.ones((12, 5), dtype=bool)
    values, variances = rng.normal(size=(12, 5)), rng.lognormal(size=(12, 5))
    flipped = unit * values * rng.choice([-1, 1], (12, 1))
    assert mixed_weights(flipped, unit**2 * variances, has, ONES[:, :0]) == pytest.approx(
        mixed_weights(values, variances, has, ONES[:, :0])
    )


def test_weights_recover_the_variance_between_people():
    rng, variances = np.random.default_rng(0), np.geomspace(0.2, 5, 4000)[:, None]
    values = rng.normal(3, np.sqrt(variances + 1))
    weights = mixed_weights(values, variances, variances > 0, np.ones((4000, 1)))
    assert weights == pytest.approx(1.2 / (variances + 1), rel=0.1)


def test_each_persons_noise_is_recovered_under_voxels_of_unequal_noise():
    rng, sds = np.random.default_rng(0), np.r_[4, 0.5, [1] * 10]
    values = rng.normal(size=(12, 4000)) * sds[:, None] * rng.lognormal(size=4000)
    fit = Regression(np.c_[np.arange(12.0), ONES], np.ones_like(values))
    assert np.sqrt(noise_levels(fit, values)) == pytest.approx(sds, rel=0.15)


def test_the_quick_z_is_the_exact_one():
    t, dof = np.meshgrid(np.linspace(-30, 30, 61), [2, 3.5, 8, 40])
    assert quick_z(t, dof) == pytest.approx(z_of_t(t, dof), abs=0.02)


def test_without_other_columns_the_partial_correlation_is_pearsons():
    x, y = np.random.default_rng(0).normal(size=(2, 12))
    assert partial_correlation(y, np.c_[x, ONES]) == pytest.approx(tuple(stats.pearsonr(x, y)))
    assert partial_correlation(y, np.c_[x, ONES, y]) == (0, 1)


def test_a_voxel_needs_its_share_of_people_three_in_each_group_and_a_design_that_fits():
    design = np.c_[GROUPS, np.arange(12) == 11]
    values = np.ones((12, 1, 5))
    for voxel, lacking in enumerate(([], [0, 1, 5], [0, 1, 2], [5, 6, 7, 8], [11])):
        values[lacking, :, voxel] = np.nan
    scores = coverage.Scores(values, None, Grid(np.ones((5, 1, 1), dtype=bool), np.eye(4)))
    assert coverage.testable(scores, design, GroupSettings()).tolist() == [1, 1, 0, 0, 0]
    with pytest.raises(BadDataError, match="no voxel is in the maps of 12 of the 12 people"):
        coverage.testable(scores.within(np.arange(5) > 0), ONES, GroupSettings(min_coverage=1))


def test_skewed_values_are_noted_and_peoples_offsets_are_not():
    rng, names, ones = np.random.default_rng(0), list("abcdefghijklmnop"), np.ones((16, 1))
    assert "skewed" in next(doubts(skewed_maps(rng, 14, 0.3), ones, names))
    offset = rng.normal(size=(16, 2000)) * rng.lognormal(0, 0.3, (16, 1)) + rng.lognormal(
        0, 0.5, (16, 1)
    )
    assert list(doubts(offset, ones, names)) == []
