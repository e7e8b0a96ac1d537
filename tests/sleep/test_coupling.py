from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchmarks import coupling as benchmark
from sleepbold.errors import SleepboldWarning
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE, make_events
from sleepbold.simulate import cap
from sleepbold.simulate.sleep import Spindling, simulate_sleep
from sleepbold.sleep.coupling import CouplingRun, measure_coupling, pool_coupling
from sleepbold.sleep.oscillations import SlowTrace, detect_slow_oscillations
from sleepbold.sleep.settings import SlowWaveSettings
from sleepbold.sleep.slow_waves import detect_slow_waves
from sleepbold.sleep.stages import make_hypnogram
from sleepbold.sleep.travel import mean_travel
from sleepbold.spindles.detect import detect_spindles
from sleepbold.stats.circular import mean_vector, wrapped
from sleepbold.viz.coupling import plot_coupling
from tests.support import as_raw

TIMES = np.arange(30_000) / 100
N2 = make_hypnogram([0], [300], ["N2"])
QUICK = SlowWaveSettings(shuffles=200)


def rhythm(period=1.25):
    """Waves that fall from zero, of which every fourth is larger."""
    return -np.sin(2 * np.pi * TIMES / period) * np.where(TIMES // period % 4 == 2, 30, 20)


def on_rhythm(peaks, troughs, settings=QUICK):
    """Couple to a cosine of 1 Hz, whose troughs lie at the half seconds."""
    trace = SlowTrace("Fz", np.cos(2 * np.pi * TIMES), np.ones(len(TIMES), bool))
    run = CouplingRun(trace, N2, pd.DataFrame({"onset": peaks}), pd.DataFrame({"peak": troughs}))
    return pool_coupling([run], settings).measures.iloc[0]


@cache
def coupled_sleep():
    hypnogram = make_hypnogram([0, 400], [400, 200], ["N2", "N3"])
    sites, rng = cap.positions(cap.CHANNELS), np.random.default_rng(1)
    return simulate_sleep(hypnogram, 600, sites, rng, Spindling(coupled=0.7)), hypnogram


@pytest.mark.parametrize("scale", [1, 0.01])
def test_the_largest_quarter_is_kept_whatever_its_size(scale):
    found = detect_slow_oscillations(as_raw(scale * rhythm(), 100, ["Fz"]), N2)
    assert found["peak"].to_numpy() == approx(2.81 + 5 * np.arange(60), abs=0.03)


@pytest.mark.parametrize("period", [0.7, 2.2])
def test_shorter_and_longer_waves_are_none(period):
    wave = 50 * np.sin(2 * np.pi * TIMES / period)
    middle = make_hypnogram([10], [280], ["N2"])
    assert detect_slow_oscillations(as_raw(wave, 100, ["Fz"]), middle).empty


def test_waking_and_artifacts_neither_count_nor_raise_the_bar():
    eeg = rhythm() * np.where(TIMES < 100, 5, 1) + 5000 * (np.abs(TIMES - 200) < 0.5)
    raw = as_raw(eeg, 100, ["Fz"])
    raw.annotations.append(198.75, 2.5, "BAD_movement")
    found = detect_slow_oscillations(raw, make_hypnogram([0, 110], [110, 190], ["W", "N3"]))
    assert len(found) == approx(38, abs=1)
    assert found["peak"].to_numpy() % 5 == approx(2.81, abs=0.05)


def test_the_channel_is_frontal_or_the_one_named_and_any_other_choice_is_told():
    def channel(names, **settings):
        raw = as_raw([rhythm(), 2 * rhythm(), rhythm()], 100, names)
        return detect_slow_oscillations(raw, N2, SlowWaveSettings(**settings))["channel"][0]

    assert channel(["Cz", "Pz", "F3"]) == "F3"
    assert channel(["Cz", "Pz", "F3"], channel="cz") == "Cz"
    with pytest.warns(SleepboldWarning, match="names C9.*sought in F3"):
        assert channel(["Cz", "Pz", "F3"], channel="C9") == "F3"
    with pytest.warns(SleepboldWarning, match="where they are largest"):
        assert channel(["O1", "O2", "Oz"]) == "O2"


def test_settings_that_name_microvolts_keep_their_meaning():
    assert SlowWaveSettings(stages=["N3"]).criterion == "relative"
    assert SlowWaveSettings(trough=80, peak_to_peak=140).criterion == "absolute"
    assert SlowWaveSettings(**SlowWaveSettings().model_dump()).criterion == "relative"
    assert detect_slow_waves(as_raw(rhythm(), 100, ["Fz"]), N2, SlowWaveSettings()).merged.empty


@pytest.mark.parametrize(("after", "degrees"), [(0, 180), (0.25, -90), (0.5, 0), (-0.25, 90)])
def test_the_phase_convention_and_the_chance_level(after, degrees):
    troughs = np.arange(5.5, 300, 10)
    found = on_rhythm(np.r_[troughs + after, troughs + 4], troughs)
    assert wrapped(found["phase"] - np.radians(degrees)) == approx(0, abs=0.02)
    assert (found["share"], found["share_chance"]) == approx((0.5, 0.24), abs=0.015)
    assert (found["strength"], found["ppc"]) == approx((1, 1), abs=0.01)
    assert max(found["share_p"], found["locking_p"]) < 0.02


def test_the_window_around_a_trough_makes_no_preferred_phase():
    troughs, peaks = np.arange(5.5, 300, 10), np.arange(0, 300, 0.13)
    near = peaks[np.abs(peaks % 10 - 5.5) <= 1.2]
    assert mean_vector(2 * np.pi * near)[1] > 0.1
    assert on_rhythm(peaks, troughs)["strength"] < 0.02


def test_a_shared_trend_is_not_coupling():
    peaks = np.random.default_rng(0).uniform(0, 90, 200)
    found = on_rhythm(peaks, np.arange(2.5, 90, 5))
    assert found["share_chance"] == approx(0.48, abs=0.01)  # over the whole run it would be 0.14


def test_few_spindles_lengthen_the_vector_but_not_the_consistency():
    rng, troughs = np.random.default_rng(0), np.arange(2.5, 300, 5)
    found = pd.DataFrame([on_rhythm(rng.uniform(0, 300, 12), troughs) for _ in range(40)])
    assert found["strength"].mean() == approx(found["strength_chance"].mean(), abs=0.06)
    assert (found["strength"].mean() > 0.3, abs(found["ppc"].mean()) < 0.08) == (True, True)
    assert (found[["share_p", "locking_p"]] < 0.05).mean().max() < 0.13


def test_planted_coupling_is_found_alike_at_half_the_size_and_against_the_average():
    sleep, hypnogram = coupled_sleep()
    mastoids = sleep.data - sleep.data[-2:].mean(axis=0)
    found = []
    for eeg in (mastoids, mastoids / 2, sleep.data - sleep.data.mean(axis=0)):
        raw = as_raw(eeg, 250, cap.CHANNELS)
        result = measure_coupling(raw, detect_spindles(raw, hypnogram), hypnogram, QUICK)
        table = result.measures.query("stage == 'all'").set_index("trial_type")
        assert -90 < table.loc[FAST_SPINDLE, "phase_degrees"] < 0
        assert 90 < table.loc[SLOW_SPINDLE, "phase_degrees"] < 180
        assert table.loc["all", "share_p"] < 0.01
        found.append(table[["share", "share_chance", "phase", "strength"]].to_numpy())
    assert found[1] == approx(found[0], abs=0.05)
    assert found[2][0, 0] == approx(found[0][0, 0], abs=0.15)


def test_power_is_timed_from_the_trough_and_a_burst_of_muscle_is_left_out():
    rng = np.random.default_rng(0)
    spindles = 10 * np.sin(2 * np.pi * 14 * TIMES) * np.exp(-(((TIMES % 5 - 3.3) / 0.2) ** 2))
    noise = rng.normal(size=len(TIMES)) * np.where(np.abs(TIMES - 102) < 0.2, 300, 3)
    raw = as_raw(rhythm() + spindles + noise, 100, ["Fz"])
    power = measure_coupling(raw, make_events([], 1.0, FAST_SPINDLE), N2, QUICK).power
    strongest = power.loc[power["change"].idxmax()]
    assert (strongest["time"], strongest["frequency"]) == approx((0.5, 14), abs=0.06)
    assert power.loc[power["wave"].idxmin(), "time"] == approx(0, abs=0.06)


def test_runs_are_pooled_and_bad_time_is_left_out():
    good = (TIMES < 100) | (TIMES >= 160)
    trace = SlowTrace("Fz", np.cos(2 * np.pi * TIMES), good)
    spindles = make_events([50, 120, 250, 400], 1.0, FAST_SPINDLE)
    waves = pd.DataFrame({"peak": [50.5]})
    runs = [CouplingRun(trace, N2.assign(stage=stage), spindles, waves) for stage in ("N3", "N2")]
    table = pool_coupling(runs, QUICK).measures.query("trial_type == 'all'")
    assert table[["stage", "minutes", "n_spindles", "n_coupled"]].to_numpy().tolist() == [
        ["all", 8, 4, 2],
        ["N2", 4, 2, 1],
        ["N3", 4, 2, 1],
    ]


@pytest.mark.parametrize("hypnogram", [None, N2, N2.assign(stage="W")])
@pytest.mark.parametrize("onsets", [[], [2.5]])
def test_little_or_nothing_to_measure(hypnogram, onsets):
    spindles = make_events(onsets, 1.0, FAST_SPINDLE)
    result = measure_coupling(as_raw(rhythm(), 100, ["Fz"]), spindles, hypnogram, QUICK)
    awake = hypnogram is not None and hypnogram["stage"][0] == "W"
    assert result.measures["n_coupled"][0] == (0 if awake else len(onsets))
    assert result.measures["phase"].isna().all()
    assert plot_coupling(result.measures, result.histogram, result.power).axes


def test_the_map_of_delays_shows_the_planted_travel_through_the_background():
    fit, _ = benchmark.travel(0)
    assert (fit.rvalue > 0.85, 0.5 < fit.slope < 1.3) == (True, True)


def test_travel_in_any_direction_with_a_channel_unreached_and_one_bad_in_a_run():
    delays, runs = {"Pz": 0.0, "C3": 0.035, "Fz": 0.08}, []
    cycles = [(TIMES - delay) % 10 - 5 for delay in delays.values()]
    eeg = [-100 * np.sin(2 * np.pi * cycle) * (np.abs(cycle - 0.5) < 0.5) for cycle in cycles]
    for bads in ([], ["C3"]):
        raw = as_raw([*eeg, np.sin(TIMES)], 100, [*delays, "O1"])
        raw.info["bads"] = bads
        runs.append((raw, detect_slow_waves(raw, N2).merged.assign(amplitude=200.0)))
    table = mean_travel(runs).set_index("channel")
    assert table["delay"].to_dict() == approx(delays, abs=0.003)
    assert table["n_waves"].tolist() == [60, 30, 60]
    assert mean_travel([(raw, runs[0][1][:2])]).empty


@pytest.mark.thorough
def test_real_sleep_beside_yasa_and_at_half_the_size(data):
    eeg, hypnogram = benchmark.real_sleep(data)
    peer = benchmark.beside_yasa(eeg, hypnogram)
    whole, half = (benchmark.pooled(scale * eeg, hypnogram) for scale in (1, 0.5))
    assert peer["phase error"] < 10
    assert peer["YASA's among ours"] > 0.8
    same = peer["on YASA's events"]
    assert (same["phase"], same["strength"]) == approx(peer["vector"], abs=0.15)
    assert abs(wrapped(whole["phase"] - peer["vector"][0])) < np.radians(20)
    assert max(whole["share_p"], whole["locking_p"]) < 0.05
    measures = ["share", "share_chance", "phase", "strength"]
    assert half[measures].tolist() == approx(whole[measures].tolist(), abs=0.03)
