import numpy as np
import pandas as pd
import pytest
from scipy import signal

from benchmarks.scoring import event_f1, spans_of
from sleepbold.simulate import cap
from sleepbold.sleep import spectra
from sleepbold.sleep.slow_waves import detect_slow_waves, is_coupled
from sleepbold.sleep.stages import make_hypnogram
from sleepbold.sleep.summary import sleep_statistics, summarise_events
from sleepbold.sleep.travel import mean_travel
from tests.support import as_raw, scanned

TIMES = np.arange(12_000) / 100
N2 = make_hypnogram([0], [120], ["N2"])


def wave(onset, size, period=1.2):
    cycle = (TIMES - onset) / period
    return np.where((cycle > 0) & (cycle < 1), -size / 2 * np.sin(2 * np.pi * cycle), 0)


def noise(size=5):
    return size * np.random.default_rng(0).normal(size=len(TIMES))


def test_massiminis_criteria():
    eeg = (
        noise()
        + wave(10, 200)
        + wave(30, 100)
        + wave(50, 50)
        + wave(70, 300, 0.3)
        + wave(90, 300, 3.4)
    )
    found = detect_slow_waves(as_raw(eeg, 100, ["Fz"]), N2).merged
    found = found[
        (found["onset"] < 69) | found["peak"].between(70, 70.2) | found["peak"].between(90.3, 91.5)
    ]
    assert found["trial_type"].tolist() == ["slow_wave", "delta_wave"]
    assert found["peak"].tolist() == pytest.approx([10.3, 30.3], abs=0.05)
    assert found["amplitude"].tolist() == pytest.approx([200, 100], rel=0.08)


def test_origin_and_delays():
    delays = {"Pz": 0.0, "C3": 0.035, "Fz": 0.08}
    eeg = [noise(0.5) + wave(10 + delay, 200) for delay in delays.values()] + [noise()]
    found = detect_slow_waves(as_raw(eeg, 100, [*delays, "O1"]), N2)
    assert found.merged["origin"].tolist() == ["Pz"]
    assert dict(found.by_channel[["channel", "delay"]].to_numpy()) == pytest.approx(
        delays, abs=0.004
    )


def test_a_k_complex_stands_alone_in_n2():
    raw = as_raw(
        noise() + wave(10, 150) + sum(wave(50 + 1.2 * k, 150) for k in range(6)), 100, ["Fz"]
    )
    assert detect_slow_waves(raw, N2).merged.query("k_complex == 1")["peak"].round().tolist() == [
        10
    ]
    assert detect_slow_waves(raw, N2.assign(stage="N3")).merged["k_complex"].sum() == 0
    assert detect_slow_waves(raw, N2.assign(stage="W")).by_channel.empty


def test_simulated_slow_waves_are_found_travelling_backwards():
    run, _ = scanned(900)
    raw = as_raw(run.eeg, 250, cap.CHANNELS)
    found = detect_slow_waves(raw, run.hypnogram)
    full = found.merged[found.merged["trial_type"] == "slow_wave"]
    assert event_f1(spans_of(full), spans_of(run.slow_waves)) > 0.7
    delay = mean_travel([(raw, found.merged)]).set_index("channel")["delay"]
    assert delay["Pz"] - delay["Fz"] == pytest.approx(0.085, abs=0.035)


def test_coupling_is_within_a_window_of_the_trough():
    spindles = pd.DataFrame({"onset": 0.0, "peak": [8.7, 9.0, 11.1, 11.3]})
    assert is_coupled(spindles, pd.DataFrame({"peak": [10.0]})).tolist() == [0, 1, 1, 0]


def test_spectra_are_welchs_and_leave_out_bad_time():
    eeg = noise(20) + np.where(TIMES < 60, 10, 30) * np.sin(2 * np.pi * 13 * TIMES)
    raw = as_raw(eeg + 1e4 * (np.abs(TIMES - 100) < 0.5), 100, ["Cz"])
    raw.annotations.append(99, 2, "BAD_pop")
    table = spectra.stage_spectra(raw, make_hypnogram([0, 60], [60, 60], ["N2", "N3"]))
    expected = signal.welch(eeg[:6000], 100, nperseg=400)[1][2:101]
    assert table.query("stage == 'N2'")["power"].to_numpy() == pytest.approx(expected, rel=1e-3)
    sigma = spectra.band_power(spectra.pool_spectra([table, table])).query("band == 'sigma'")
    assert sigma["power"].tolist() == pytest.approx([50 + 40, 450 + 40], rel=0.1)
    assert sigma["over_N3"].tolist() == pytest.approx([90 / 490, 1], rel=0.15)


def test_sleep_statistics_over_two_runs():
    runs = [
        make_hypnogram(60 * np.arange(5), np.full(5, 60), stages.split())
        for stages in ("W W N1 N2 W", "N2 N3 n/a N2 W")
    ]
    values = sleep_statistics(runs, 3).set_index("measure")["value"]
    expected = {
        "recorded": 10, "total_sleep": 5, "efficiency": 55.56, "sleep_latency": 2, "latency_N3": 6,
        "wake_after_onset": 1, "awakenings": 2, "arousal_index": 36, "time_W": 4, "share_N2": 60,
    }  # fmt: skip
    assert values[list(expected)].to_dict() == expected
    assert np.isnan(values["latency_R"])


def test_densities_count_searched_time_and_phases_wrap():
    events = pd.DataFrame(
        {"stage": "N2", "channel": "Cz", "trial_type": ["a", "b"], "so_phase": [3.0, -3.0]}
    )
    minutes = pd.DataFrame({"stage": ["N2", "N2", "N3"], "channel": "Cz", "minutes": [1, 3, 2.0]})
    table = summarise_events(events, minutes, ["a", "b"], ["so_phase"]).query("trial_type == 'all'")
    assert table["density"].tolist() == [0.5, 0]
    assert (abs(table["so_phase"].iloc[0]), table["so_locking"].iloc[0]) == (3.142, 0.99)
