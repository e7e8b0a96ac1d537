"""What nilearn fits for us, and what we compute beside it."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.glm.second_level import SecondLevelModel
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from nilearn.reporting import get_clusters_table
from scipy import ndimage, stats

from benchmarks.group_errors import real_noise
from sleepbold.fmri.atlas import FSL_SPACE, named_regions
from sleepbold.fmri.images import Grid
from sleepbold.stats import peaks
from sleepbold.stats.clusters import enhance, neighbours_in
from sleepbold.stats.models import JointModel, LinearModel, sign_flips
from sleepbold.stats.second_level import equally_weighted

GRID = Grid(np.pad(np.ones((8, 8, 8), dtype=bool), 1), np.diag([2.0, 2, 2, 1]))
ONES = np.ones((12, 1))


def people(seed=0):
    noise = np.random.default_rng(seed).normal(0.05, 1, (12, *GRID.mask.shape))
    return ndimage.gaussian_filter(noise, (0, 1, 1, 1))[:, GRID.mask]


def by_nilearn(maps, design):
    model = SecondLevelModel(mask_img=GRID.image(1))
    model.fit([GRID.image(own, "f8") for own in maps], design_matrix=pd.DataFrame(design))
    fitted = model.compute_contrast(np.eye(design.shape[1])[0], output_type="all")
    return {name: image.get_fdata()[GRID.mask] for name, image in fitted.items()}


def weighted_mean_and_t(values, weights):
    shares = weights / weights.sum(axis=0)
    mean = np.sum(shares * values, axis=0)
    return mean, mean / np.sqrt(np.sum((shares * (values - mean)) ** 2 / (1 - shares), axis=0))


@given(st.integers(0, 999), st.sampled_from([1e-6, 1.0, 1e6]))
def test_a_plain_t_of_the_transformed_values_is_the_weighted_sandwich_t(seed, unit):
    rng = np.random.default_rng(seed)
    values, weights = unit * rng.normal(1, 1, (12, 5)), rng.lognormal(0, 2, (12, 5))
    weights[seed % 12, :2] = 0
    plain, (mean, t) = equally_weighted(values, weights), weighted_mean_and_t(values, weights)
    assert plain.mean(axis=0) == pytest.approx(mean)
    assert stats.ttest_1samp(plain, 0).statistic == pytest.approx(t)
    assert equally_weighted(values, np.ones((12, 5))) == pytest.approx(values)


def test_nilearns_t_of_a_weighted_mean_is_the_one_that_is_permuted():
    maps = people()
    variances = np.random.default_rng(0).lognormal(-4, 1, maps.shape)
    model = LinearModel(maps, ONES, variances)
    assert next(model.rearranged(1, 0)) == pytest.approx(model.maps["z"], abs=1e-3)
    assert 2 * stats.norm.sf(abs(model.maps["z"])) == pytest.approx(model.p)


def test_nilearns_t_gives_the_same_p_in_real_bold(data):
    model = real_noise(data)(np.random.default_rng(0), 4)
    assert 2 * stats.norm.sf(abs(model.maps["z"])) == pytest.approx(model.p)


def test_each_flip_gives_nilearns_t_of_the_flipped_maps():
    maps = people()
    rows = list(LinearModel(maps, ONES).rearranged(70, 3))
    assert len(rows) == 70
    for index in (0, 1, 69):
        flipped = maps * sign_flips(12, 70, 3)[index, :, None]
        assert rows[index] == pytest.approx(by_nilearn(flipped, ONES)["stat"])


def test_a_voxel_in_which_all_agree_exactly_is_no_finding():
    maps = people()
    maps[:, 0] = 0.3
    found = LinearModel(maps, ONES, np.linspace(1, 2, 12)[:, None] + 0 * maps).maps
    assert [found[name][0] for name in ("effect", "t", "z")] == pytest.approx([0.3, 0, 0])


def test_welchs_t_of_groups_of_one_size_and_every_effect_are_nilearns():
    maps, groups = people(), np.c_[np.arange(12) < 6, ONES]
    assert LinearModel(maps, groups).maps["t"] == pytest.approx(by_nilearn(maps, groups)["stat"])
    for design in (np.c_[np.arange(12) ** 2, groups], np.c_[ONES, np.arange(12) - 5.5]):
        peer = by_nilearn(maps, design)["effect_size"]
        assert LinearModel(maps, design).maps["effect"] == pytest.approx(peer)


def test_hotellings_f_of_one_score_is_the_square_of_nilearns_t():
    maps = people()
    assert JointModel(maps[:, None]).maps["F"] == pytest.approx(by_nilearn(maps, ONES)["stat"] ** 2)


@pytest.mark.filterwarnings("ignore:Data array used")
def test_the_enhancement_is_nilearns():
    masker = NiftiMasker(GRID.image(1)).fit()
    peer = permuted_ols(ONES, people(), model_intercept=False, n_perm=0, masker=masker, tfce=True)
    # nilearn takes 100 steps up to the highest voxel, and does not multiply by their size.
    scale = 20.000001 / np.abs(peer["t"]).max()
    ours = enhance(scale * peer["t"][0], neighbours_in(GRID.mask))
    assert ours == pytest.approx(0.2 * scale**2 * np.abs(peer["tfce"][0]), rel=1e-5)


def test_the_table_has_nilearns_peaks_and_goes_on_beyond_four():
    z = np.full((44, 12, 6), 0.1)
    z[1:43, 1:4, 1:4], z[1:8, 6:10, 1:4], z[20:22, 6:9, 1:4] = 4, -4, 9  # the last is a speck
    z -= 1e-4 * np.sign(z) * np.abs(np.indices(z.shape) - 2).sum(axis=0)
    z[2:43:8, 2, 2], z[3, 7, 2] = [10, 9, 8, 7, 6, 5], -6
    image = nib.Nifti1Image(z.astype("f4"), GRID.affine)
    ours = peaks.uncorrected_clusters(image, FSL_SPACE)
    peer = get_clusters_table(image, peaks.UNCORRECTED_Z, 32, two_sided=True)
    assert ours["peak_z"].tolist() == [10, 9, 8, 7, 6, 5, -6]
    assert ours["volume_mm3"].tolist() == [42 * 9 * 8] * 6 + [7 * 12 * 8]
    first = ours.loc[ours["peak"] <= 4, ["x", "y", "z", "peak_z"]].to_numpy()
    assert first == pytest.approx(peer[["X", "Y", "Z", "Peak Stat"]].to_numpy(dtype=float))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("highest", [1.0, 5.0])
def test_a_map_without_clusters_gives_an_empty_table_and_no_warning(highest):
    image = GRID.image(np.r_[highest, np.full(511, 0.5)])
    assert peaks.uncorrected_clusters(image, FSL_SPACE).empty


def test_a_regions_mean_is_over_the_voxels_that_the_map_has():
    atlas, names = named_regions()
    (key,) = (key for key, name in names.items() if name == "Right Thalamus")
    inside = np.asarray(atlas.dataobj) == key
    values = np.resize([0.0, 1, 5], inside.sum())
    table = peaks.region_means(Grid(inside, atlas.affine).image(values), FSL_SPACE)
    assert table.to_numpy().tolist() == [["Right Thalamus", pytest.approx(3, abs=0.001)]]
    outside = Grid(GRID.mask, nib.affines.from_matvec(np.eye(3), [140, 140, 140]))
    assert peaks.region_means(outside.image(1), FSL_SPACE).empty
