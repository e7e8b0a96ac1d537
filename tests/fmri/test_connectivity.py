import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import spm_hrf
from scipy import signal

from sleepbold.errors import BadDataError, SleepboldWarning
from sleepbold.fmri.atlas import (
    FSL_SPACE,
    SPACE,
    hippocampal_regions,
    move_points,
    region_weights,
    template_at,
)
from sleepbold.fmri.confounds import Confounds
from sleepbold.fmri.connectivity import (
    Coupling,
    equal_shares,
    pool_runs,
    run_connectivity,
    signal_space,
)
from sleepbold.fmri.design import VolumeTiming
from sleepbold.fmri.images import Grid
from sleepbold.fmri.registration import grid_points, sample
from sleepbold.fmri.series import Series, extract_series
from sleepbold.fmri.settings import ConnectivitySettings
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
