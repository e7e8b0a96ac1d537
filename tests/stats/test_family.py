"""Tests of regions, edges and small volumes, beside other libraries and under the null."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.mass_univariate import permuted_ols
from scipy import stats

from benchmarks import regions as benchmark
from benchmarks import resting
from sleepbold.errors import UsageError
from sleepbold.stats.edges import as_matrix, edge_test
from sleepbold.stats.family import family_test, joint_family_test
from sleepbold.stats.group import corrected_p
from sleepbold.stats.maps import map_test, region_test
from sleepbold.stats.models import LinearModel
from sleepbold.stats.settings import GroupSettings

SETTINGS = GroupSettings()
VALUES = np.random.default_rng(0).normal(np.linspace(0, 1.2, 6), 1, (10, 6))
MEAN = np.ones((10, 1))


def agrees(table, theirs, effect):
    low, high = theirs.confidence_interval()
    expected = np.column_stack([effect, low, high, theirs.statistic, theirs.pvalue])
    return table[["effect", "ci_low", "ci_high", "t", "p"]].to_numpy() == pytest.approx(expected)


def test_a_mean_is_scipys_also_where_people_lack_a_region():
    values = VALUES.copy()
    values[:2, 1] = values[:4, 5] = np.nan
    table = family_test(values, MEAN, None, SETTINGS).table
    assert table["n"].to_dict() == {0: 10, 1: 8, 2: 10, 3: 10, 4: 10}
    theirs = stats.ttest_1samp(values[:, :5], 0, nan_policy="omit")
    assert agrees(table, theirs, np.nanmean(values[:, :5], axis=0))


def test_two_groups_are_welchs():
    few = np.arange(10) < 4
    values = VALUES * (1 + 2 * few[:, None])
    table = family_test(values, np.column_stack([few, MEAN]), None, SETTINGS).table
    theirs = stats.ttest_ind(values[few], values[~few], equal_var=False)
    assert agrees(table, theirs, values[few].mean(axis=0) - values[~few].mean(axis=0))


def test_a_weighted_slope_is_statsmodels():
    api, rng = pytest.importorskip("statsmodels.api"), np.random.default_rng(1)
    design = np.column_stack([rng.normal(size=10), MEAN, rng.normal(size=10)])
    found = family_test(VALUES, design, rng.uniform(0.2, 3, VALUES.shape), SETTINGS)
    assert np.ptp(found.weights) > 0.05
    for number, row in found.table.iterrows():
        theirs = api.WLS(VALUES[:, number], design, found.weights[:, number]).fit(cov_type="HC2")
        assert (row["effect"], row["t"]) == pytest.approx((theirs.params[0], theirs.tvalues[0]))


def test_the_corrected_p_is_that_of_all_sign_flips_and_near_nilearns():
    ours = family_test(VALUES, MEAN, None, SETTINGS).table["p_corrected"].to_numpy()
    t = np.abs(stats.ttest_1samp(VALUES, 0).statistic)
    flips = 1 - 2 * ((np.arange(1024)[:, None] >> np.arange(10)) & 1)
    largest = np.abs(stats.ttest_1samp(flips[..., None] * VALUES, 0, axis=1).statistic).max(axis=1)
    assert ours == pytest.approx(np.mean(largest[:, None] >= t - 1e-9, axis=0))
    theirs = permuted_ols(MEAN, VALUES, model_intercept=False, n_perm=2000, random_state=0)
    assert ours == pytest.approx(10 ** -theirs["logp_max_t"][0], abs=0.04)


def test_the_joint_test_is_hotellings():
    scores = VALUES.reshape(10, 3, 2)
    mean, covariance = scores[..., 1].mean(axis=0), np.cov(scores[..., 1].T)
    f = 10 * mean @ np.linalg.solve(covariance, mean) * 7 / (3 * 9)
    row = joint_family_test(scores, SETTINGS).loc[1]
    assert (row["F"], row["p"]) == pytest.approx((f, stats.f.sf(f, 3, 7)))


@given(st.integers(0, 1000), st.sampled_from([-1e3, -1, 1e-3]))
def test_units_and_signs_change_no_p(seed, scale):
    rng = np.random.default_rng(seed)
    values, variances = rng.normal(0.5, 1, (7, 3)), rng.uniform(0.1, 2, (7, 3))
    plain, scaled = (
        family_test(k * values, MEAN[:7], k**2 * variances, SETTINGS).table for k in (1, scale)
    )
    assert scaled["p_corrected"].tolist() == pytest.approx(plain["p_corrected"].tolist())
    assert scaled["effect"].tolist() == pytest.approx((scale * plain["effect"]).tolist())
    assert (plain["p_corrected"] >= plain["p"]).all()
    assert ((plain["ci_low"] * plain["ci_high"] > 0) == (plain["p"] < 0.05)).all()


@pytest.mark.parametrize(
    "study",
    ["Variances differ tenfold; weighted", "15% of values missing", "The 5 have 3 times the noise"],
)
def test_null_studies_keep_their_error_and_their_intervals(study):
    errors, covered = benchmark.simulated(benchmark.STUDIES[study], 100)
    assert (errors <= 0.11, 0.92 < covered < 0.975) == (True, True)


@pytest.mark.thorough
def test_invented_stages_in_real_bold_show_no_edges(data):
    pairs = benchmark.invented_stages(resting.people(data), 8, 180, 0.15)
    errors, covered, bias = benchmark.real_edges(pairs, 40)
    assert (errors <= 0.15, 0.92 < covered < 0.98, abs(bias) < 0.05) == (True,) * 3


def test_a_small_volume_is_corrected_as_if_it_were_all():
    values, inside = np.tile(VALUES, 4) * np.linspace(1, 2, 240).reshape(10, 24), np.arange(24) < 5
    mask = np.ones((24, 1, 1), bool)
    both = corrected_p(LinearModel(values, MEAN), mask, SETTINGS, 0, {"some": inside})
    by_voxel = GroupSettings(correction="voxel")
    alone = corrected_p(LinearModel(values[:, inside], MEAN), mask[inside], by_voxel)
    assert both.within["some"] == pytest.approx(np.pad(alone.maps["logp"], (0, 19)))
    whole = corrected_p(LinearModel(values, MEAN), mask, SETTINGS)
    assert np.array_equal(both.maps["logp"], whole.maps["logp"])


def test_edges_are_matched_by_name_and_paired():
    z = np.random.default_rng(0).normal(0.3, 0.1, (9, 2, 4, 4))
    z[:, 0, 0, 2] += 0.6
    z = (z + z.swapaxes(2, 3)) / 2
    people = [[pd.DataFrame(np.tanh(m), list("abcd"), list("abcd")) for m in own] for own in z]
    people[3] = [m.iloc[::-1, ::-1] for m in people[3]]
    people[4][1] = people[4][1].drop(index="d", columns="d")
    table = edge_test(people, [[1, -1]] * 9)
    found = table.set_index(["first", "second"])
    assert found.index[found["p_corrected"] < 0.05].tolist() == [("a", "c")]
    assert found.loc[("a", "c"), "t"] == pytest.approx(stats.ttest_rel(*z[:, :, 0, 2].T).statistic)
    assert found["n"].tolist() == [9, 9, 8, 9, 8, 8]
    assert as_matrix(table, "t", list("dca")).loc["c", "a"] == found.loc[("a", "c"), "t"]


def test_a_notebook_tests_images_or_files(tmp_path):
    affine = nib.affines.from_matvec(8 * np.eye(3), [-40, -48, -32])
    maps = [nib.Nifti1Image(np.full((11, 8, 8), value), affine) for value in VALUES[:, 5]]
    maps[0].to_filename(tmp_path / "a.nii")
    maps[0], t = str(tmp_path / "a.nii"), stats.ttest_1samp(VALUES[:, 5], 0).statistic
    assert map_test(maps, variances=[1] * 10)["t"].get_fdata() == pytest.approx(t, rel=1e-5)
    table = region_test(maps, apart_from="hippocampus").set_index("region")
    assert ("hippocampus" in table.index, table["t"]["thalamus"]) == (False, pytest.approx(t))
    for options in ({"design": np.ones(9)}, {"design": [np.nan] * 10}, {"design": np.eye(10)}):
        with pytest.raises(UsageError):
            map_test(maps, **options)
