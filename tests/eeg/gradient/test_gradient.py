import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.scoring import SCORED_CHANNELS, SIGMA, amplitude_kept, spans_of
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.numerics.epochs import Epochs, sliding_mean
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.downsample import downsample
from sleepbold.eeg.settings import EEGSettings
from sleepbold.simulate.circulation import wander
from sleepbold.simulate.recording import LEAD
from tests.support import NAMES, as_raw, error_of, raw_of, scanned, scored

NO_PULSE = (("size", 0),)


@pytest.mark.parametrize("sfreq", [200, 250, 512, 1000, 2048, 5000])
def test_downsampling_keeps_time_and_size_and_folds_nothing_in(sfreq):
    t = np.arange(20 * sfreq) / sfreq
    wave = np.sin(2 * np.pi * 13 * t) + (1000 * np.sin(2 * np.pi * 237 * t) if sfreq > 500 else 0)
    reader = BlockReader(as_raw(wave, sfreq, ["Cz"]), ["Cz"])
    expected = np.sin(2 * np.pi * 13 * (777 / sfreq + np.arange(3000) / 250))
    assert downsample(reader, 777, range(3000), (0, len(t)))[0] == pytest.approx(expected, abs=0.02)


@given(start=st.floats(50, 300), frequency=st.floats(0.01, 0.38))
def test_epochs_are_cut_between_samples(start, frequency):
    wave = np.sin(2 * np.pi * frequency * np.arange(500))[None]
    expected = np.sin(2 * np.pi * frequency * (start + np.arange(100)))
    assert Epochs(np.array([start]), 100).cut(wave)[0, 0] == pytest.approx(expected, abs=2e-4)


def test_sliding_mean_keeps_its_width_at_the_ends():
    assert sliding_mean(np.arange(7, dtype="f4")[:, None], 3)[:, 0].tolist() == [
        1,
        1,
        2,
        3,
        4,
        5,
        5,
    ]


@pytest.mark.parametrize(
    "sequence",
    [
        {"sfreq": 5000.0, "clock_ppm": -60},
        {"tr": 2.0037, "clock_ppm": 100, "sfreq": 2048.0},
        {"tr": 0.8012, "excitations": 9, "gap": 0.03},
        {"tr": 3.0, "excitations": 40, "gap": 0.6, "dummies": 0},
    ],
    ids=["5 kHz", "TR between samples", "multiband", "gaps"],
)
def test_the_artifact_goes_from_every_volume(sequence):
    run, scanner = scanned(pulse=NO_PULSE, **sequence)
    result = clean_eeg(raw_of(run, scanner), scanner.tr)
    assert max(error_of(result, run)) < 0.2
    left = result.raw.get_data(list(SCORED_CHANNELS))[:, : run.eeg.shape[1] - 1] * 1e6
    left -= scored(run)[:, : left.shape[1]]
    assert max(left[:, :500].std(), left[:, -500:].std()) < 8
    assert np.abs(result.raw.get_data("ECG")).max() < 2500e-6


def test_a_slice_rate_of_13_hz_leaves_the_spindles():
    run, scanner = scanned(pulse=NO_PULSE, excitations=26, gap=0)
    cleaned = clean_eeg(raw_of(run, scanner), 2.0).raw.get_data(list(SCORED_CHANNELS)) * 1e6
    assert amplitude_kept(cleaned, scored(run), spans_of(run.spindles), SIGMA) == pytest.approx(
        1, abs=0.03
    )


def test_the_template_follows_movement_better_than_a_sliding_mean():
    run, scanner = scanned(600, pulse=NO_PULSE, excitations=26, gap=0)
    assert len(run.movements) == 2
    adaptive, plain = (
        error_of(clean_eeg(raw_of(run, scanner), 2.0, EEGSettings(gradient={"method": name})), run)
        for name in ("adaptive", "aas")
    )
    assert adaptive[1] < 0.5 * plain[1] < 0.5


def drifting(share, channels=slice(None)):
    """Each slice harmonic of each lead drifts by itself, so no shared pattern can follow it."""
    run, _ = scanned(pulse=NO_PULSE, tr=3.0, excitations=21, gap=0, clock_ppm=0)
    data, rng = run.recording.data.copy(), np.random.default_rng(0)
    t = np.arange(data.shape[1]) / 1000
    rows = np.arange(len(data) - 1)[channels]
    for harmonic in (7, 14, 21, 28):
        size = 100 * (1 + share * wander((len(rows), len(t)), 6000, rng))
        data[rows] += size * np.sin(2 * np.pi * harmonic * t + rng.uniform(0, 6, (len(rows), 1)))
    return run, as_raw(data, 1000, NAMES, run.recording.markers)


def test_a_fast_drift_gets_a_short_window_and_a_steady_artifact_a_long_one():
    options = EEGSettings(pump=False)
    run, raw = drifting(0.03)
    result = clean_eeg(raw, 3.0, options)
    fixed = clean_eeg(raw, 3.0, EEGSettings(gradient={"method": "aas"}))
    assert (result.quality.slice_residual < 3, fixed.quality.slice_residual > 6) == (True, True)
    assert result.corrections["GradientWindow"] <= 11
    assert error_of(result, run)[1] < 0.3 * error_of(fixed, run)[1]
    assert clean_eeg(drifting(0)[1], 3.0, options).corrections["GradientWindow"] >= 31


def test_one_drifting_lead_costs_the_others_nothing():
    options = EEGSettings(pump=False)
    steady, one = (
        clean_eeg(drifting(share, [NAMES.index("O1")])[1], 3.0, options).raw for share in (0, 0.05)
    )
    change = (one.get_data(["O1", "Cz"]) - steady.get_data(["O1", "Cz"])).std(axis=1) * 1e6
    assert np.all(change < (2.5, 0.7))  # the drift is 7 µV


def test_a_readout_that_the_sampling_folds_into_the_eeg_is_removed():
    run, scanner = scanned(pulse=NO_PULSE, clock_ppm=80)
    data = run.recording.data.copy()
    since = (np.arange(data.shape[1]) / 1000 - LEAD) % scanner.period
    readout = np.sin(2 * np.pi * 987 * since) * (since % 0.0582 < 0.04)  # seen at 13 Hz
    data += np.random.default_rng(0).normal(0, 20, (len(data), 1)) * readout
    result = clean_eeg(
        as_raw(data, 1000, NAMES, run.recording.markers), 2.0, EEGSettings(pump=False)
    )
    assert error_of(result, run)[1] < 0.3  # it is five times the EEG


@given(seed=st.integers(0, 99))
def test_the_gram_matrix_of_overlapping_epochs_is_that_of_their_design(seed):
    rng = np.random.default_rng(seed)
    epochs, sizes, weights = Epochs(rng.uniform(-20, 90, 7), 25, 4), rng.random(7), rng.random(100)
    design = np.zeros((25, 100), "f4")
    epochs.subtract(design, -sizes[:, None] * np.eye(25)[:, None])
    assert epochs.gram(sizes, weights) == pytest.approx(design * weights @ design.T, abs=1e-5)
