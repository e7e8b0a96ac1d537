from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.glm.first_level import FirstLevelModel
from scipy import signal, stats

from benchmarks import first_level, resting
from sleepbold.errors import BadDataError, SleepboldWarning
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE, make_events
from sleepbold.fmri.first_level.conditions import gather_events, make_contrasts
from sleepbold.fmri.first_level.design import VolumeTiming, make_design, physiology
from sleepbold.fmri.first_level.fir import pool_responses
from sleepbold.fmri.first_level.glm import Estimate, combine_runs, fit_glm
from sleepbold.fmri.first_level.spectrum import Cosines
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE, Confounds, read_confounds
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import BoldSettings, GLMSettings
from sleepbold.simulate.run import descent

TIMING = VolumeTiming(200, 2.0, 0.9)
GRID = Grid(np.ones((20, 20, 20), dtype=bool), np.diag([4.0, 4, 4, 1]))


def model(seed=0, slow=10, bad=()):
    rng = np.random.default_rng(seed)
    kinds = rng.permutation([FAST_SPINDLE] * 20 + [SLOW_SPINDLE] * slow)
    onsets = rng.choice(np.arange(5, 380, 3.1), len(kinds), replace=False)
    spindles = make_events(onsets, rng.uniform(0.5, 2, len(kinds)), kinds)
    signals = pd.DataFrame(rng.normal(size=(200, 8)).cumsum(axis=0), columns=[*MOTION, *TISSUE])
    confounds = Confounds(signals, np.isin(np.arange(200), [0, 77]), np.zeros(200))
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
        series, design, make_contrasts(design, spindles, GLMSettings()).weights, confounds.censored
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
    effects = {name: estimate.effects[0].mean() for name, estimate in estimates.items()}
    share = (
        spindles.groupby("trial_type")["duration"].sum()[FAST_SPINDLE] / spindles["duration"].sum()
    )
    expected = {"fast": 3, "slow": 1, "fastVsSlow": 2, "spindles": 1 + 2 * share}
    assert effects == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("rho", [0, 0.3, 0.6])
def test_z_is_standard_normal_where_nothing_was_planted(rho):
    maps = combine_runs([fitted(noise(rho, run), *model(run))["spindles"] for run in (0, 1)])
    assert np.mean(np.abs(maps["z"].get_fdata()) > 1.96) == pytest.approx(0.05, abs=0.012)
    assert np.mean(maps["Fz"].get_fdata() > 1.645) == pytest.approx(0.05, abs=0.015)


def test_the_map_agrees_with_plain_nilearn():
    design, spindles, confounds = model()
    percent = noise(0.2) + np.linspace(0, 5, 8000) * response(spindles)[:, None]
    ours = combine_runs([fitted(percent, design, spindles, confounds)["fast"]])["z"]
    image = nib.Nifti1Image((500 + 5 * percent).T.reshape(20, 20, 20, -1), GRID.affine)
    peer = FirstLevelModel(mask_img=GRID.image(1)).fit(image, design_matrices=design)
    theirs = peer.compute_contrast(FAST_SPINDLE)
    assert np.corrcoef(ours.get_fdata().ravel(), theirs.get_fdata().ravel())[0, 1] > 0.98


def constant(effect, variance, grid=GRID):
    count = grid.mask.sum()
    return Estimate(np.full((1, count), effect), np.full((1, 1, count), variance), 20, grid)


def test_runs_are_weighted_by_precision_also_on_different_grids():
    finer = Grid(np.ones((30, 30, 30), dtype=bool), np.diag([3.0, 3, 3, 1]))
    maps = combine_runs([constant(1.0, 1.0), constant(6.0, 4.0, finer)])
    values = {name: image.get_fdata()[3, 3, 3] for name, image in maps.items()}
    variance = 0.8 * (1 + 4 * 2 * 0.8 * 0.2 / 20)  # with Meier's term
    t = 2 / variance**0.5
    expected = {"effect": 2, "variance": variance, "t": t, "z": stats.norm.isf(stats.t.sf(t, 40))}
    assert values == pytest.approx(expected, rel=1e-4)


def test_f_finds_a_late_response_that_t_misses():
    design, spindles, confounds = model()
    late = design[[f"{FAST_SPINDLE}_derivative"]].to_numpy()
    maps = combine_runs([fitted(-12 * late + noise(0.2), design, spindles, confounds)["fast"]])
    means = {name: image.get_fdata().mean() for name, image in maps.items()}
    assert (abs(means["z"]) < 0.2, means["Fz"] > 2.5) == (True, True)
    assert means["derivative"] == pytest.approx(-12, rel=0.03)


def test_a_modulator_and_further_conditions_come_back():
    design, spindles, confounds = model()
    rng = np.random.default_rng(1)
    spindles = spindles.assign(amplitude=rng.normal(40, 10, 30), coupled=np.arange(30) % 2)
    waves = make_events(rng.uniform(0, 380, 25), 1.0, "slow_wave")
    percent = 2 * response(spindles[spindles["coupled"] == 1]) - response(waves)
    percent += sum(
        0.1 * size * response(spindles[n : n + 1]) for n, size in enumerate(spindles["amplitude"])
    )
    settings = GLMSettings(amplitude=True, conditions=("slow_waves", "coupled"))
    events, body = (
        gather_events(spindles, waves, settings),
        pd.DataFrame({"bad_eeg": np.zeros(200)}),
    )
    design = make_design(TIMING, events, descent(400), body, confounds, GLMSettings(nuisance=()))
    series = Series(
        (100 + percent[:, None] - percent.mean() + 0.2 * noise(0)).astype("f4"), GRID, {}
    )
    found = fit_glm(
        series, design, make_contrasts(design, events, settings).weights, confounds.censored
    )
    effects = [found[name].effects[0].mean() for name in ("amplitude", "coupled", "slowWaves")]
    assert effects == pytest.approx([0.1, 2, -1], rel=0.05)


def test_a_condition_that_repeats_a_confound_gives_no_map():
    design, spindles, _ = model()
    design["trans_x"] = design[SLOW_SPINDLE] + np.random.default_rng(0).normal(0, 0.005, 200)
    with pytest.warns(SleepboldWarning, match="cannot be told"):
        assert list(make_contrasts(design, spindles, GLMSettings()).weights) == ["spindles", "fast"]


def test_invented_spindles_in_real_bold_and_the_true_stimuli(data):
    runs = list(first_level.haxby(data))
    assert 0.03 < first_level.false_positives(runs, 3, 1)[0] < 0.07
    correlation, ratio = first_level.agreement(runs[:4])
    assert (correlation > 0.9, 0.8 < ratio < 1.1) == (True, True)


def test_a_ppi_is_found_where_planted_and_not_in_main_effects():
    _, nothing, z, courses = zip(*(first_level.simulated(seed) for seed in range(6)), strict=True)
    assert (abs(np.mean(nothing)) < 0.08, np.mean(np.abs(z) > 1.96) < 0.1) == (True, True)
    assert np.mean([first_level.simulated(seed, 1.0)[1] for seed in range(3)]) == pytest.approx(
        1, abs=0.2
    )
    course = pool_responses(courses).set_index("lag")["effect"]
    assert (course.idxmax() in (4, 6), course.max()) == (True, pytest.approx(0.4, abs=0.15))


def test_a_rare_class_is_modelled_but_gives_no_map():
    design, spindles, _ = model(slow=1)
    with pytest.warns(SleepboldWarning, match="1 slow spindles"):
        assert list(make_contrasts(design, spindles, GLMSettings()).weights) == ["spindles", "fast"]
    assert SLOW_SPINDLE in design


def test_bad_eeg_is_not_baseline():
    assert "bad_eeg" not in model()[0]
    assert TIMING.times[model(bad=range(1000, 1100))[0]["bad_eeg"].argmax()] == pytest.approx(
        111, abs=3
    )


def test_real_confounds_of_old_and_new_fmriprep(data):
    for path in (data / "fmriprep-confounds").rglob("*.tsv"):
        table = pd.read_csv(path, sep="\t")
        confounds = read_confounds(Path(path), len(table), BoldSettings(max_displacement=0.2))
        expected = (table["framewise_displacement"] > 0.2) | table.filter(like="non_steady").any(
            axis=1
        )
        assert confounds.censored.tolist() == expected.tolist()
        with pytest.raises(BadDataError, match="rows for 7 volumes"):
            read_confounds(path, 7, BoldSettings(max_displacement=0.2))


def test_unsteady_volumes_stay_out_of_the_mean():
    design, spindles, confounds = model()
    percent = 2 * response(spindles)[:, None] + 0.3 * noise(0) + 900 * confounds.censored[:, None]
    effect = fitted(percent, design, spindles, confounds)["spindles"].effects[0]
    assert effect.mean() == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    "options", [pytest.param({"thermal": 1}, marks=pytest.mark.thorough), {"step": 3, "swing": 2.5}]
)
def test_invented_spindles_in_real_multiband_bold(data, options):
    found = resting.invented_spindles(resting.people(data), 8, **options).mean()
    assert (0.03 < found["t"] < 0.07, found["planted"]) == (True, pytest.approx(1, abs=0.15))


def test_z_is_standard_normal_under_slow_noise_beneath_white_noise():
    """AR(1) sees only the white part here."""
    rng, timing = np.random.default_rng(0), VolumeTiming(600, 0.7, 0.0)
    slow = signal.lfilter([1], [1, -0.9], rng.normal(0, 0.3, (600, 1000)), axis=0)
    grid = Grid(np.ones((10, 10, 10), bool), GRID.affine)
    series = Series(100 + slow + rng.normal(size=slow.shape), grid, {})
    model = first_level.designed(timing, first_level.invented(rng, 0, 420), np.zeros((600, 6)))
    z = combine_runs([first_level.fitted(series, *model)["spindles"]])["z"].get_fdata()
    assert z.std() == pytest.approx(1, abs=0.07)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 30)), min_size=1, max_size=8))
def test_the_cosines_of_any_hypnogram_lose_nothing(stretches):
    stages = np.repeat(*np.array(stretches).T)
    matrix = Cosines.of(stages)(np.eye(len(stages)))
    assert matrix.T @ matrix == pytest.approx(np.eye(len(stages)), abs=1e-9)
