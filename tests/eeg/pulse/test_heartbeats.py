import numpy as np
import pytest

from benchmarks.scoring import beat_f1
from sleepbold.eeg.pulse.heartbeats import find_heartbeats
from sleepbold.simulate import cap, heart
from sleepbold.simulate.run import descent
from sleepbold.simulate.sleep import simulate_sleep

SECONDS, LENGTH = 300, 75_000
NO_ECG = np.empty((0, LENGTH), dtype="f4")


def body(seed, beats=None, size=30, **ecg):
    rng = np.random.default_rng(seed)
    beats = heart.simulate_beats(SECONDS, rng) if beats is None else beats
    eeg = simulate_sleep(descent(SECONDS), SECONDS, cap.positions(cap.CHANNELS), rng).data
    eeg += heart.simulate_pulse(
        beats, LENGTH, cap.positions(cap.CHANNELS), np.empty(0), rng, size=size
    )
    return heart.simulate_ecg(beats, LENGTH, rng, **ecg)[None].astype("f4"), eeg.astype("f4"), beats


@pytest.mark.parametrize(("sign", "t_wave", "noise"), [(1, 1.2, 0.02), (-1, 3, 0.02), (1, 2, 0.2)])
def test_r_is_found_under_a_tall_t_wave_inverted_or_noisy(sign, t_wave, noise):
    ecg, eeg, beats = body(1, t_wave=t_wave, noise=noise)
    found, source = find_heartbeats(sign * ecg, eeg)
    assert source == "ECG"
    assert beat_f1(found / 250, beats, SECONDS, tolerance=0.012) >= 0.995


def test_a_changing_rate_with_premature_beats():
    intervals = np.r_[np.full(100, 1.25), np.linspace(1.25, 0.6, 30), np.full(260, 0.6)]
    intervals[[20, 50]], intervals[[21, 51]] = 0.7, 1.8
    ecg, eeg, beats = body(2, np.cumsum(intervals) - 1)
    assert beat_f1(find_heartbeats(ecg, eeg)[0] / 250, beats, SECONDS) >= 0.995


@pytest.mark.parametrize("noise", [0, 3000])
def test_beats_lost_to_a_loose_lead_are_taken_from_the_eeg(noise):
    ecg, eeg, beats = body(3)
    ecg[0, 20_000:27_000] = np.random.default_rng(0).normal(0, noise, 7000)
    assert beat_f1(find_heartbeats(ecg, eeg)[0] / 250, beats, SECONDS) >= 0.995


def test_the_better_of_two_leads_is_used():
    ecg, eeg, beats = body(4)
    leads = np.vstack([np.random.default_rng(0).normal(0, 500, LENGTH).astype("f4"), ecg])
    assert beat_f1(find_heartbeats(leads, eeg)[0] / 250, beats, SECONDS) >= 0.995


@pytest.mark.parametrize("seed", range(4))
def test_with_no_usable_ecg_the_eeg_gives_the_beats(seed):
    _, eeg, beats = body(seed)
    noise = np.random.default_rng(0).normal(0, 100, (1, LENGTH)).astype("f4")
    found, source = find_heartbeats((NO_ECG, noise, 0 * noise, NO_ECG)[seed], eeg)
    lag = np.median([time - beats[np.abs(beats - time).argmin()] for time in found / 250])
    assert source == "EEG"
    assert abs(lag) < 0.15
    assert beat_f1(found / 250 - lag, beats, SECONDS) >= 0.995


@pytest.mark.parametrize("channels", [1, 21])
def test_no_beats_are_invented_in_clean_eeg(channels):
    assert find_heartbeats(NO_ECG, body(5, size=0)[1][:channels])[1] == "nowhere"
