import nibabel as nib
import numpy as np
import pytest
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from scipy import ndimage, stats

from sleepbold.stats.group import one_sample_test
from sleepbold.stats.settings import GroupSettings

MASK = np.pad(np.ones((12, 12, 12), dtype=bool), 1)
AFFINE = nib.affines.from_matvec(2 * np.eye(3), [-10, 0, 20])


def people(count, seed, effect=0.0):
    maps = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(count, *MASK.shape)), (0, 1, 1, 1)
    )
    maps /= maps.std()
    maps[:, 3:6, 3:6, 3:6] += effect
    return maps[:, MASK]


def test_z_is_scipys_t_test():
    maps = people(9, 0)
    test = stats.ttest_1samp(maps, 0)
    z = np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2)
    assert one_sample_test(maps, MASK, AFFINE, GroupSettings()).z == pytest.approx(z)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_clear_effect_gets_the_smallest_exact_p(sign):
    top = one_sample_test(people(8, 0, 9 * sign), MASK, AFFINE, GroupSettings()).clusters.iloc[0]
    assert (top["p_fwe"], top["volume_mm3"], np.sign(top["peak_z"])) == (2 / 2**8, 27 * 8, sign)
    assert top[["x", "y", "z"]].tolist() == pytest.approx([-2, 8, 28], abs=2)


def test_the_corrected_p_agrees_with_nilearn():
    maps, settings = people(14, 1, 0.4), GroupSettings(cluster_forming_p=0.01)
    ours = one_sample_test(maps, MASK, AFFINE, settings).logp
    masker = NiftiMasker(nib.Nifti1Image(MASK.astype("u1"), AFFINE)).fit()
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


def test_the_family_wise_error_is_5_per_cent():
    settings = GroupSettings(cluster_forming_p=0.01)
    found = sum(
        one_sample_test(people(8, seed), MASK, AFFINE, settings).logp.max() > 1.301
        for seed in range(300)
    )
    assert stats.binomtest(int(found), 300, 0.05).pvalue > 0.01


def test_the_seed_fixes_the_result():
    maps, settings = people(20, 0), GroupSettings(permutations=200, cluster_forming_p=0.01)
    first, again, other = (
        one_sample_test(maps, MASK, AFFINE, settings, seed).logp for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
