from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel
from scipy import signal, stats

from sleepbold.errors import BadDataError, SleepboldWarning
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE, make_events
from sleepbold.fmri.confounds import MOTION, TISSUE, Confounds, read_confounds
from sleepbold.fmri.design import VolumeTiming, make_contrasts, make_design, physiology
from sleepbold.fmri.glm import Estimate, combine_runs, fit_glm
from sleepbold.fmri.images import Grid
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import GLMSettings
from sleepbold.simulate.run import descent

TIMING = VolumeTiming(200, 2.0, 0.9)
GRID = Grid(np.ones((20, 20, 20), dtype=bool), np.diag([4.0, 4, 4, 1]))


def model(seed=0, slow=10, bad=()):
    rng = np.random.default_rng(seed)
    kinds = rng.permutation([FAST_SPINDLE] * 20 + [SLOW_SPINDLE] * slow)
    onsets = rng.choice(np.arange(5, 380, 3.1), len(kinds), replace=False)
    spindles = make_events(onsets, rng.uniform(0.5, 2, len(kinds)), kinds)
    signals = pd.DataFrame(rng.normal(size=(200, 8)).cumsum(axis=0), columns=[*MOTION, *TISSUE])
    confounds = Confounds(signals, np.isin(np.arange(200), [0, 77]))
    beats = np.cumsum(rng.uniform(0.9, 1.1, 420))
    body = physiology(TIMING, rng.lognormal(size=4000), 10, beats, np.isin(np.arange(4000), bad))
    design = make_design(TIMING, spindles, descent(400), body, confounds, GLMSettings())
    return design, spindles, confounds


def response(events):
    """The SPM response to each event in closed form, at the slices' reference time."""
    lag = TIMING.times[:, None] - events["onset"].to_numpy()
    step = lambda t: (stats.gamma.cdf(t, 6) - stats.gamma.cdf(t, 16) / 6) * 1.2  # noqa: E731
    return (step(lag) - step(lag - events["duration"].to_numpy())).sum(axis=1)


def noise(rho, seed=0):
    white = np.random.default_rng(seed).normal(size=(200, 8000))
    return signal.lfilter([1], [1, -rho], white, axis=0)


def fitted(percent, design, spindles, confounds):
    series = Series((500 * (1 + percent / 100)).astype("f4"), GRID, {})
    return fit_glm(
        series, design, make_contrasts(design, spindles, GLMSettings()), confounds.censored
    )


def test_the_regressors_are_the_analytic_response_at_the_reference_time():
    design, spindles, _ = model()
    expected = response(spindles[spindles["trial_type"] == FAST_SPINDLE])
    assert design[FAST_SPINDLE].to_numpy() == pytest.approx(expected, abs=0.015)
    wanted = (
        "_derivative",
        "_dispersion",
        "stage_W",
        "delta_power",
        "heart_rate",
        "rot_z",
        "csf",
        "drift_1",
        "censored_77",
    )
    assert all(any(name.endswith(end) for name in design) for end in wanted)


def test_planted_effects_come_back():
    design, spindles, confounds = model()
    fast, slow = (
        response(spindles[spindles["trial_type"] == k]) for k in (FAST_SPINDLE, SLOW_SPINDLE)
    )
    estimates = fitted((3 * fast + slow)[:, None] + 0.3 * noise(0.3), design, spindles, confounds)
    effects = {name: estimate.effect.get_fdata().mean() for name, estimate in estimates.items()}
    share = (
        spindles.groupby("trial_type")["duration"].sum()[FAST_SPINDLE] / spindles["duration"].sum()
    )
    expected = {"fast": 3, "slow": 1, "fastVsSlow": 2, "spindles": 1 + 2 * share}
    assert effects == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("rho", [0, 0.3, 0.6])
def test_z_is_standard_normal_where_nothing_was_planted(rho):
    z = combine_runs([fitted(noise(rho), *model())["spindles"]])["z"].get_fdata()
    assert np.mean(np.abs(z) > 1.96) == pytest.approx(0.05, abs=0.012)


def test_the_map_agrees_with_plain_nilearn():
    design, spindles, confounds = model()
    percent = noise(0.2) + np.linspace(0, 5, 8000) * response(spindles)[:, None]
    ours = combine_runs([fitted(percent, design, spindles, confounds)["fast"]])["z"]
    image = nib.Nifti1Image((500 + 5 * percent).T.reshape(20, 20, 20, -1), GRID.affine)
    peer = FirstLevelModel(mask_img=GRID.image(1)).fit(image, design_matrices=design)
    theirs = peer.compute_contrast(FAST_SPINDLE)
    assert np.corrcoef(ours.get_fdata().ravel(), theirs.get_fdata().ravel())[0, 1] > 0.98


def test_runs_are_weighted_by_precision():
    maps = combine_runs([Estimate(GRID.image(e), GRID.image(v), 20) for e, v in ((1, 1), (6, 4))])
    values = {name: image.get_fdata()[3, 3, 3] for name, image in maps.items()}
    z = stats.norm.isf(stats.t.sf(2 / 0.8**0.5, 40))
    assert values == pytest.approx({"effect": 2, "variance": 0.8, "z": z}, rel=1e-4)


def test_a_rare_class_is_modelled_but_gives_no_map():
    design, spindles, _ = model(slow=1)
    with pytest.warns(SleepboldWarning, match="1 slow spindles"):
        assert list(make_contrasts(design, spindles, GLMSettings())) == ["spindles", "fast"]
    assert SLOW_SPINDLE in design


def test_bad_eeg_is_not_baseline():
    assert "bad_eeg" not in model()[0]
    assert TIMING.times[model(bad=range(1000, 1100))[0]["bad_eeg"].argmax()] == pytest.approx(
        111, abs=3
    )


def test_real_confounds_of_old_and_new_fmriprep(data):
    for path in (data / "fmriprep-confounds").rglob("*.tsv"):
        table = pd.read_csv(path, sep="\t")
        confounds = read_confounds(Path(path), len(table), 0.2)
        expected = (table["framewise_displacement"] > 0.2) | table.filter(like="non_steady").any(
            axis=1
        )
        assert confounds.censored.tolist() == expected.tolist()
        with pytest.raises(BadDataError, match="rows for 7 volumes"):
            read_confounds(path, 7, 0.2)
