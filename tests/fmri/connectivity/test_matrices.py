"""Connectivity between regions."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import spm_hrf
from nilearn.maskers import NiftiLabelsMasker
from scipy import signal, sparse

from sleepbold.errors import BadDataError, SleepboldWarning
from sleepbold.fmri.connectivity import matrices
from sleepbold.fmri.connectivity.seed_maps import run_connectivity
from sleepbold.fmri.connectivity.staged_run import stage_run
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.regions.atlases import Atlas, read_atlas
from sleepbold.fmri.regions.definitions import Region
from sleepbold.fmri.regions.precision import stage_ratios
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import ConnectivitySettings
from sleepbold.sleep.stages import make_hypnogram

TIMING = VolumeTiming(300, 2.0, 1.0)
HYPNOGRAM = make_hypnogram([0, 240], [240, 360], ["W", "N2"])
AFFINE = np.diag([3.0, 3, 3, 1])
LABELS = np.repeat([1, 2, 3], 2)[:, None, None] * np.ones((1, 3, 3))


def night(seed, columns=3, coupled=0.7, censored=()):
    """Signals about 100, of which the others follow the first in N2 only; and their confounds."""
    rng, r = np.random.default_rng(seed), np.where(TIMING.times > 240, coupled, 0)[:, None]
    source, own = rng.normal(size=(300, 1)), rng.normal(size=(300, columns - 1))
    neural = np.hstack([source, r * source + np.sqrt(1 - r**2) * own])
    motion = pd.DataFrame(rng.normal(size=(300, 8)).cumsum(axis=0))
    bold = 100 + signal.lfilter(spm_hrf(2, 1), 1, neural, axis=0) + 0.2 * motion[[0]].to_numpy()
    return bold, Confounds(motion, np.isin(np.arange(300), censored), np.zeros(300))


def staged(bold, confounds, **settings):
    series = Series(bold, Grid(np.ones((bold.shape[1], 1, 1), bool), AFFINE), {"CA": bold[:, 0]})
    settings = ConnectivitySettings(comparable_subregions=False, **settings)
    return series, stage_run(series, TIMING, HYPNOGRAM, confounds, settings, None), settings


def test_each_stage_gets_its_own_coupling():
    found = []
    for seed in range(40):
        bold, confounds = night(seed, 9)
        pieces = matrices.stage_matrices(pd.DataFrame(bold), staged(bold, confounds)[1], TIMING)
        found.append([np.arctanh(piece.r[0][1:]).mean() for piece in pieces])
    assert np.tanh(np.mean(found, axis=0)) == pytest.approx([0, 0.7], abs=0.03)


def test_a_row_of_the_matrix_is_that_seeds_map():
    bold, confounds = night(0, censored=[7, 200])
    series, run, settings = staged(bold, confounds)
    maps = run_connectivity(series, TIMING, HYPNOGRAM, confounds, settings)
    pieces = matrices.stage_matrices(pd.DataFrame(bold), run, TIMING)
    for piece, seed in zip(pieces, maps, strict=True):
        assert (piece.stage, piece.seconds, piece.dof) == (seed.stage, seed.seconds, seed.dof)
        assert np.arctanh(piece.r[0][1:]).tolist() == pytest.approx(
            seed.image.get_fdata().ravel()[1:], abs=1e-5
        )
        assert piece.r.to_numpy() == pytest.approx(piece.r.to_numpy().T)


def test_nearly_equal_regions_are_not_held_at_one_value():
    found = []
    for seed in range(4):
        bold, confounds = night(seed, coupled=0)
        bold[:, 1] = bold[:, 0] + 0.05 * (bold[:, 2] - 100)
        run = staged(bold, confounds)[1]
        found.append(matrices.stage_matrices(pd.DataFrame(bold), run, TIMING)[0].r[0][1])
    assert (min(found) > 0.99, np.ptp(np.arctanh(found)) > 0.05) == (True, True)


def test_from_an_image_to_series_that_give_the_matrix_again(tmp_path):
    bold, confounds = night(1, censored=[50, 51])
    bold[[50, 51]] += 500
    nib.Nifti1Image(LABELS, AFFINE).to_filename(tmp_path / "a.nii")
    (tmp_path / "a.tsv").write_text("index\tname\n1\t007\n2\tB\n3\toutside")
    image, mask = np.float32(bold.T[LABELS.astype(int) - 1]), np.float32(LABELS < 3)
    with pytest.warns(SleepboldWarning, match=r"Not used: 1 of the 3 regions .*\(outside\)"):
        found, series = matrices.region_connectivity(
            *(nib.Nifti1Image(values, AFFINE) for values in (image, mask)),
            TIMING,
            HYPNOGRAM,
            confounds,
            regions=RegionSettings(atlas=tmp_path / "a.nii"),
            settings=ConnectivitySettings(unmix=False),
        )
    assert series["stage"].tolist() == ["W"] * 122 + ["N2"] * 178  # 5 s late
    assert series.index[series["B"].isna()].tolist() == [50, 51]
    assert (series["censored"] + series["counted"]).eq(1).all()
    assert abs(series["B"].corr(confounds.signals[0])) < 0.1
    for stage, rows in series.groupby("stage"):
        assert found[stage]["007"]["B"] == pytest.approx(rows["007"].corr(rows["B"]), abs=0.01)
    assert found["N2"]["outside"].isna().all()
    matrices.write_matrix(tmp_path / "r.tsv", found["N2"])
    pd.testing.assert_frame_equal(matrices.read_matrix(tmp_path / "r.tsv"), found["N2"], atol=1e-6)
    (tmp_path / "r.tsv").write_text((tmp_path / "r.tsv").read_text()[:-20])
    with pytest.raises(BadDataError, match="no whole matrix"):
        matrices.read_matrix(tmp_path / "r.tsv")


def test_courses_are_nilearns_for_an_atlas_on_the_runs_grid(tmp_path):
    bold = nib.Nifti1Image(np.random.default_rng(0).normal(100, 1, (*LABELS.shape, 40)), AFFINE)
    nib.Nifti1Image(LABELS, AFFINE).to_filename(path := tmp_path / "a.nii")
    ours = matrices.region_courses(bold, Grid(LABELS > 0, AFFINE), read_atlas(path), 0.5)
    theirs = NiftiLabelsMasker(path, standardize=None).fit_transform(bold)
    assert ours.to_numpy() == pytest.approx(theirs)


def test_neighbours_that_split_a_voxel_share_no_noise():
    bold = nib.Nifti1Image(np.random.default_rng(0).normal(100, 1, (3, 1, 1, 2000)), AFFINE)
    line = np.arange(-1, 8)[:, None] * [1.0, 0, 0]
    atlas = Atlas("", {"a": Region(line[:4]), "b": Region(line[4:])})
    courses = matrices.region_courses(bold, Grid(np.ones((3, 1, 1), bool), AFFINE), atlas, 0.5)
    assert abs(courses["a"].corr(courses["b"])) < 0.06  # sharing the voxel would give 0.18


def test_runs_pool_by_their_degrees_of_freedom_and_short_stages_are_left_out():
    def piece(stage, seconds, dof, z):
        r = pd.DataFrame([[1, np.tanh(z)], [np.tanh(z), 1]])
        return matrices.StageMatrix(stage, seconds, dof, r)

    pieces = [piece("N2", 60, 9, 1.0), piece("N2", 60, 3, 0.2), piece("W", 118, 20, 0)]
    with pytest.warns(SleepboldWarning, match="Stage W has 118 s"):
        (pooled,) = matrices.pool_matrices(pieces, 120)
    assert (pooled.dof, *pooled.r[0]) == pytest.approx((12, 1, np.tanh(0.8)))


def test_a_regions_chance_coupling_varies_as_far_as_its_voxels_go_together():
    bold, confounds = night(0, 61)
    series, run, _ = staged(bold, confounds)
    ratios = stage_ratios(series, sparse.csr_array([[0] + [1 / 60] * 60]), run)
    assert ratios["N2"].item() == pytest.approx(0.7**2, abs=0.1)
    assert ratios["W"].item() < 0.1
