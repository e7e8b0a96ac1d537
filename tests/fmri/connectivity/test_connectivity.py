from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import spm_hrf
from scipy import ndimage, signal

from sleepbold.errors import BadDataError, SleepboldWarning
from sleepbold.fmri.atlas import (
    FSL_SPACE,
    SPACE,
    hippocampal_regions,
    move_points,
    region_weights,
    template_at,
)
from sleepbold.fmri.connectivity.seed_maps import (
    Coupling,
    equal_shares,
    pool_runs,
    run_connectivity,
    signal_space,
    warn_if_unlike,
)
from sleepbold.fmri.connectivity.subregions import shares_noise
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.registration import grid_points, sample
from sleepbold.fmri.series import Series, extract_series
from sleepbold.fmri.settings import SUBREGIONS, ConnectivitySettings
from sleepbold.sleep.stages import make_hypnogram

TIMING = VolumeTiming(300, 2.0, 1.0)
GRID = Grid(np.ones((2, 2, 2), dtype=bool), np.eye(4))
HYPNOGRAM = make_hypnogram([0, 240], [240, 360], ["W", "N2"])


def confounds_of(rng, censored=()):
    return Confounds(
        pd.DataFrame(rng.normal(size=(300, 8)).cumsum(axis=0)),
        np.isin(np.arange(300), censored),
        np.zeros(300),
    )


def mean_correlations(**settings):
    """Over many runs in which the voxels follow the seed with r = 0.7 in N2 only."""
    found = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        source, r = rng.normal(size=(300, 1)), np.where(TIMING.times > 240, 0.7, 0)[:, None]
        neural = np.hstack([source, r * source + np.sqrt(1 - r**2) * rng.normal(size=(300, 8))])
        confounds = confounds_of(rng)
        bold = signal.lfilter(spm_hrf(2, 1), 1, neural, axis=0) + confounds.signals[[0]].to_numpy()
        series = Series(bold[:, 1:], GRID, {"CA": bold[:, 0]})
        maps = run_connectivity(
            series, TIMING, HYPNOGRAM, confounds, ConnectivitySettings(**settings)
        )
        found.append([piece.image.get_fdata().mean() for piece in maps])
    return np.tanh(np.mean(found, axis=0))


def test_each_stage_gets_its_own_coupling():
    assert mean_correlations() == pytest.approx([0, 0.7], abs=0.03)
    assert mean_correlations(unmix=False)[0] > 0.05


def test_filter_censoring_and_regression_do_not_undo_each_other():
    rng = np.random.default_rng(0)
    confounds = confounds_of(rng, [5, 6, 200])
    basis, kept = signal_space(TIMING, confounds, 0.008, 0.1), ~confounds.censored
    share = lambda x: np.sum((basis.T @ x[kept]) ** 2) / np.sum(x[kept] ** 2)  # noqa: E731
    wave = lambda hertz: np.sin(2 * np.pi * hertz * TIMING.times)  # noqa: E731
    assert share(confounds.signals[3].to_numpy()) < 1e-12
    assert max(share(wave(0.2)), share(wave(0.002))) < 0.01
    assert share(wave(0.05)) > 0.6


def test_censored_volumes_count_for_nothing():
    rng = np.random.default_rng(0)
    data, confounds = rng.normal(size=(300, 9)), confounds_of(rng, [50, 51])
    spoilt = data + 1000 * confounds.censored[:, None]
    clean, dirty = (
        run_connectivity(
            Series(x[:, 1:], GRID, {"CA": x[:, 0]}),
            TIMING,
            HYPNOGRAM,
            confounds,
            ConnectivitySettings(),
        )
        for x in (data, spoilt)
    )
    assert np.array_equal(clean[0].image.get_fdata(), dirty[0].image.get_fdata())
    assert [piece.seconds for piece in clean] == [240, 356]  # W ends 5 s late, less two volumes


def test_runs_add_up_to_enough_data():
    pieces = [
        Coupling("CA", stage, seconds, GRID.image(z))
        for stage, seconds, z in (("N2", 90, 1), ("N2", 30, 5), ("W", 118, 1))
    ]
    with pytest.warns(SleepboldWarning, match="Stage W has 118 s"):
        (pooled,) = pool_runs(pieces, 120)
    assert (pooled.stage, pooled.seconds, pooled.image.get_fdata().mean()) == ("N2", 120, 2)


def test_the_seeds_lie_in_the_hippocampus_on_any_grid():
    for points in hippocampal_regions().values():
        assert np.abs(points).mean(axis=0) == pytest.approx([26, 24, 14], abs=7)
        assert np.mean(points[:, 0] < 0) == pytest.approx(0.5, abs=0.1)
        flipped = nib.affines.from_matvec(np.diag([-3, 3, 3.5]), [90, -126, -72])
        assert region_weights(points, (61, 73, 52), flipped).sum() == len(points)


def test_seeds_are_taken_before_smoothing():
    brain = template_at(4.0)
    share = region_weights(hippocampal_regions()["hippocampus"], brain.shape, brain.affine)
    data = 100 + np.multiply.outer(share == 0, [0, 9, 0.0]) + [0, 0, 1]
    mask = nib.Nifti1Image((brain.get_fdata() > 0.1).astype("u1"), brain.affine)
    series = extract_series(nib.Nifti1Image(data, brain.affine), mask, 8)
    assert series.seeds["hippocampus"] == pytest.approx([100, 100, 101])
    with pytest.raises(BadDataError, match="demeaned"):
        extract_series(nib.Nifti1Image(data - 100.5, brain.affine), mask, 0)


def test_the_atlases_space_is_moved_onto_the_datas():
    fixed, other = template_at(4.0), template_at(2.0, FSL_SPACE)
    inside = fixed.get_fdata() > 0.15
    points = grid_points(fixed.shape, fixed.affine)[inside]
    moved = move_points(points, SPACE, FSL_SPACE)
    before, after = (
        np.corrcoef(sample(other, at), fixed.get_fdata()[inside])[0, 1] for at in (points, moved)
    )
    assert after > before + 0.03
    assert np.abs(move_points(moved, FSL_SPACE, SPACE) - points).mean() < 0.1


def test_sides_and_a_users_mask_take_their_own_voxels():
    brain = template_at(4.0)
    x = grid_points(brain.shape, brain.affine)[..., :1]
    ball = nib.Nifti1Image(
        np.ones((3, 3, 3), "u1"), nib.affines.from_matvec(np.diag([-2, 2, 2]), [42, 0, 0])
    )
    mask = nib.Nifti1Image((brain.get_fdata() > 0.1).astype("u1"), brain.affine)
    seeds = extract_series(
        nib.Nifti1Image(1000 + x * [0, 1], brain.affine), mask, 0, masks={"own": ball}
    ).seeds
    found = [seeds[name][1] - 1000 for name in ("own", "CALeft", "CARight")]
    assert found == pytest.approx([40, -28, 28], abs=3)


def test_equal_durations_take_the_shortest_stage_that_counts():
    runs = {"a": {"W": 150, "N2": 140, "N1": 40}, "b": {"N2": 100}}
    shares = equal_shares(runs, 120)
    assert [(own["W"], own["N2"]) for own in shares.values()] == [(150, 120), (0, 30)]
    rng = np.random.default_rng(0)
    series = Series(rng.normal(size=(300, 8)), GRID, {"CA": rng.normal(size=300)})
    pieces = run_connectivity(
        series, TIMING, HYPNOGRAM, confounds_of(rng), ConnectivitySettings(), shares["a"]
    )
    assert [piece.seconds for piece in pieces] == [150, 120]


def smooth_noise(rng, columns):
    return signal.lfilter(spm_hrf(2, 1), 1, rng.normal(size=(300, columns)), axis=0) * 2


def couplings(rng, voxels, courses, hypnogram=HYPNOGRAM, signals=None, **settings):
    grid = Grid(np.ones((voxels.shape[1], 1, 1), bool), np.eye(4))
    confounds = confounds_of(rng)
    confounds = replace(confounds, signals=confounds.signals.assign(**signals or {}))
    series = Series(100 + voxels, grid, {name: 100 + course for name, course in courses.items()})
    settings = ConnectivitySettings(**{"seeds": ("hippocampus",)} | settings)
    found = run_connectivity(series, TIMING, hypnogram, confounds, settings)
    return {(piece.seed, piece.stage): piece for piece in found}


def test_a_small_seed_is_as_coupled_as_a_large_one_with_the_same_signal():
    def z(**settings):
        found = []
        for seed in range(30):
            rng = np.random.default_rng(seed)
            source, seeds = smooth_noise(rng, 1), {}
            for name, noise in (("hippocampus", 0.2), ("CA", 0.3), ("DG", 1.5), ("SUB", 0.3)):
                own = smooth_noise(rng, 1) if name == "SUB" else source
                left, right = (own + noise * rng.normal(size=(300, 2))).T
                seeds |= {name: (left + right) / 2, f"{name}Left": left, f"{name}Right": right}
            voxels = 0.6 * source + 0.8 * smooth_noise(rng, 20)
            maps = couplings(rng, voxels, seeds, seeds=SUBREGIONS, **settings)
            found.append([maps[name, "N2"].image.get_fdata().mean() for name in SUBREGIONS])
        return np.mean(found, axis=0)

    assert z() == pytest.approx([0.69, 0.69, 0], abs=0.05)
    assert z(comparable_subregions=False)[1] < 0.62


def test_the_voxels_left_out_are_those_that_share_a_seeds_noise():
    rng, seed = np.random.default_rng(0), np.pad(np.ones((2, 2, 2)), 7)
    noise = ndimage.gaussian_filter(rng.normal(size=(4000, 16, 16, 16)), 1.0, axes=(1, 2, 3))
    course = np.tensordot(noise, seed, 3)
    r = np.array([np.corrcoef(course, voxel)[0, 1] for voxel in noise[:, :, 7, 7].T])
    near = shares_noise([seed], np.diag([3, 3, 3, 1]), 0)[:, 7, 7]
    assert (np.abs(r[~near]).max() < 0.05, near[r > 0.05].all(), near.sum() <= 8) == (True,) * 3


def test_a_stages_level_and_its_own_gain_on_the_tissue_are_no_coupling():
    rng = np.random.default_rng(0)
    asleep = signal.lfilter(spm_hrf(2, 1), 1, TIMING.times > 240)
    fluid = smooth_noise(rng, 1)[:, 0]
    bold = smooth_noise(rng, 301) + (5 * asleep + fluid * (0.5 + 3 * asleep))[:, None]
    maps = couplings(rng, bold[:, 1:], {"hippocampus": bold[:, 0]}, signals={"csf": fluid})
    assert [piece.image.get_fdata().mean() for piece in maps.values()] == pytest.approx(
        [0, 0], abs=0.05
    )


def test_epochs_of_low_confidence_count_for_no_stage():
    rng = np.random.default_rng(0)
    hypnogram = make_hypnogram([0, 150, 240], [150, 90, 360], ["W", "W", "N2"])
    hypnogram["confidence"] = [np.nan, 0.4, 0.9]  # the first was reviewed; the second is N2
    source, r = rng.normal(size=(300, 1)), np.where(TIMING.times > 150, 0.8, 0)[:, None]
    neural = np.hstack([source, r * source + np.sqrt(1 - r**2) * rng.normal(size=(300, 200))])
    bold = signal.lfilter(spm_hrf(2, 1), 1, neural, axis=0)

    def waking(**settings):
        maps = couplings(rng, bold[:, 1:], {"hippocampus": bold[:, 0]}, hypnogram, **settings)
        return maps["hippocampus", "W"].seconds, maps["hippocampus", "W"].image.get_fdata().mean()

    with pytest.warns(SleepboldWarning, match="leaves out 90 s of W"):
        assert waking() == (154, pytest.approx(0, abs=0.12))
    assert waking(min_confidence=0)[1] > 0.2


def test_a_stage_with_too_few_degrees_of_freedom_gets_no_map():
    pieces = [
        Coupling("CA", stage, 100, GRID.image(z), dof)
        for stage, z, dof in (("N2", 1, 9), ("N2", 5, 3), ("W", 1, 3), ("W", 1, 4))
    ]
    with pytest.warns(SleepboldWarning, match="Stage W has 7.0 effective degrees"):
        (pooled,) = pool_runs(pieces, 120, ConnectivitySettings().fewest_degrees)
    assert (pooled.dof, pooled.image.get_fdata().mean()) == (12, 2)
    rng = np.random.default_rng(0)
    many = {str(n): course for n, course in enumerate(rng.normal(size=(60, 300)), 10)}
    with pytest.warns(SleepboldWarning, match="leaves W and N2 too few degrees"):
        assert not couplings(rng, smooth_noise(rng, 3), {"hippocampus": many["10"]}, signals=many)


def test_a_brain_wide_difference_between_stages_is_noted():
    pieces = [Coupling("CA", stage, 200, GRID.image(z)) for stage, z in (("W", 0.1), ("N2", 0.4))]
    with pytest.warns(SleepboldWarning, match="0.40 in N2 and 0.10 in W"):
        warn_if_unlike(pieces)
