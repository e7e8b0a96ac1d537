import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from scipy import ndimage, stats

from benchmarks import group_errors
from sleepbold.fmri.atlas import FSL_SPACE
from sleepbold.fmri.images import Grid
from sleepbold.stats.clusters import enhance, find_clusters, neighbours_in
from sleepbold.stats.group import permutation_test
from sleepbold.stats.models import Cells, JointModel, LinearModel
from sleepbold.stats.peaks import cluster_table, replication
from sleepbold.stats.settings import GroupSettings

MASK = np.pad(np.ones((12, 12, 12), dtype=bool), 1)
GRID = Grid(MASK, nib.affines.from_matvec(2 * np.eye(3), [2, -26, 0]))


def people(count, seed, effect=0.0):
    maps = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(count, *MASK.shape)), (0, 1, 1, 1)
    )
    maps /= maps.std()
    maps[:, 3:6, 3:6, 3:6] += effect
    return maps[:, MASK]


def one_sample(maps, seed=0, **settings):
    return permutation_test(
        LinearModel(maps, np.ones((len(maps), 1))), MASK, GroupSettings(**settings), seed
    )


def test_t_is_scipys_for_one_sample_two_samples_and_a_slope():
    maps, ones = people(9, 0), np.ones(9)
    test, found = stats.ttest_1samp(maps, 0), one_sample(maps).maps
    assert found["z"] == pytest.approx(np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2))
    assert 10 ** -found["logq"] == pytest.approx(stats.false_discovery_control(test.pvalue))
    two = LinearModel(maps, np.column_stack([np.arange(9) < 4, ones])).maps
    welch = stats.ttest_ind(maps[:4], maps[4:], equal_var=False)
    assert two["t"] == pytest.approx(welch.statistic)
    assert np.abs(two["z"]) == pytest.approx(stats.norm.isf(welch.pvalue / 2))
    slope, line = (
        LinearModel(maps, np.column_stack([np.arange(9), ones])).maps,
        stats.linregress(range(9), maps[:, 0]),
    )
    assert slope["effect"][0] == pytest.approx(line.slope)
    assert slope["t"][0] == pytest.approx(line.slope / line.stderr, rel=0.1)  # equal noise


def test_f_is_hotellings():
    scores = np.random.default_rng(0).normal(0.4, 1, (10, 3, 1))
    mean = scores[..., 0].mean(axis=0)
    t2 = 10 * mean @ np.linalg.solve(np.cov(scores[..., 0].T), mean)
    assert JointModel(scores).maps["F"] == pytest.approx([t2 * 7 / (3 * 9)])


def test_a_missing_stage_adds_nothing_to_a_persons_scores():
    weights = Cells(np.array([[True, True, False], [True, True, True]])).weights("stage")
    assert np.abs(weights[0, :, 2]).max() == 0
    assert weights.sum(axis=(2, 3)) == pytest.approx(
        np.zeros((2, 2))
    )  # nor does the person's level


@pytest.mark.parametrize(
    ("sign", "correction"), [(1, "cluster"), (-1, "cluster"), (-1, "voxel"), (1, "tfce")]
)
def test_a_clear_effect_gets_the_smallest_exact_p_and_its_name(sign, correction):
    result = one_sample(people(8, 0, 19 * sign), correction=correction)
    z, logp = result.maps["z"], result.maps["logp"]
    top = cluster_table(z, result.labels, GRID, FSL_SPACE, logp).iloc[0]
    assert (top["p_fwe"], top["volume_mm3"], np.sign(top["peak_z"])) == pytest.approx(
        (2 / 2**8, 27 * 8, sign)
    )
    assert (top[["x", "y", "z"]].tolist(), top["region"]) == (
        pytest.approx([10, -18, 8], abs=2),
        "Right Thalamus",
    )
    published = pd.DataFrame({"x": [10, 40], "y": -18, "z": 8})
    assert replication(published, z, logp > 1.3, GRID)["replicated"].tolist() == [sign > 0, 0]


def test_the_corrected_p_agrees_with_nilearn():
    maps, masker = people(14, 1, 0.4), NiftiMasker(GRID.image(1)).fit()
    ours = one_sample(maps, cluster_forming_p=0.01).maps["logp"]
    peer = permuted_ols(
        np.ones((14, 1)),
        maps,
        model_intercept=False,
        n_perm=1500,
        random_state=0,
        masker=masker,
        threshold=0.01,
    )
    assert 0.005 < 10 ** -ours.max() < 0.9
    assert 10**-ours == pytest.approx(10 ** -peer["logp_max_mass"][0], abs=0.05)


@given(st.integers(0, 999))
def test_clusters_and_their_enhancement_follow_scipys_labels(seed):
    volume, inside = np.random.default_rng(seed).normal(0, 1.5, (5, 5, 5)), np.ones((5, 5, 5), bool)
    expected, masses = np.zeros(volume.shape), []
    for side in (volume, -volume):
        labels, count = ndimage.label(side > 1)
        masses += ndimage.sum_labels(side - 1, labels, range(1, count + 1)).tolist()
        for height in np.arange(1, 40) * 0.2:
            labels = ndimage.label(side >= height)[0]
            expected += (labels > 0) * np.bincount(labels.ravel())[labels] ** 0.5 * height**2 * 0.2
    assert sorted(find_clusters(volume.ravel(), neighbours_in(inside), 1.0)[1]) == pytest.approx(
        sorted(masses)
    )
    assert enhance(volume.ravel(), neighbours_in(inside)) == pytest.approx(expected.ravel())


@given(st.integers(0, 999), st.sampled_from([0.01, 1.0, 30.0]))
def test_enhancement_follows_its_definition_in_a_mask_with_holes(seed, spread):
    rng = np.random.default_rng(seed)
    inside = rng.random((6, 5, 4)) < 0.8
    volume, expected = rng.normal(spread, spread, inside.shape) * inside, np.zeros(inside.shape)
    for height in np.arange(1, min(300, 6 * abs(volume).max()) + 1) * 0.2:
        for side in (volume, -volume):
            labels = ndimage.label(side >= height)[0]
            expected += (labels > 0) * np.bincount(labels.ravel())[labels] ** 0.5 * height**2 * 0.2
    assert enhance(volume[inside], neighbours_in(inside)) == pytest.approx(expected[inside])


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=pytest.mark.thorough) if kind in group_errors.SLOW else kind
        for kind in group_errors.KINDS
    ],
)
def test_the_family_wise_error_is_5_per_cent(kind):
    found, discovered, _ = group_errors.errors(
        kind, 200, 6, permutations=101, cluster_forming_p=0.01
    )
    assert stats.binomtest(int(found), 200, 0.05).pvalue > 0.005
    assert discovered < 0.1 * 200


def test_weighting_holds_its_errors_in_real_bold_with_wrong_variances(data):
    make = group_errors.real_noise(data)
    found, _, voxels = group_errors.errors(make, 200, 4, correction="voxel", permutations=101)
    assert (found <= 18, 0.03 < voxels < 0.07) == (True, True)


def test_the_seed_fixes_the_result():
    first, again, other = (
        one_sample(people(20, 0), seed, permutations=200, cluster_forming_p=0.01).maps["logp"]
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
