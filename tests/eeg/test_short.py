"""Every sliding window holds at every length, from the shortest recording that is taken."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks.scoring import band
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.pulse import rhythm
from sleepbold.eeg.pulse.whitening import trust
from sleepbold.eeg.quality import bads
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import BadDataError, collect_notes
from sleepbold.signals import moving_mean, moving_quantile
from sleepbold.simulate.recording import LEAD
from sleepbold.spindles.detect import detect_spindles
from sleepbold.spindles.detectors import DETECTORS
from sleepbold.spindles.settings import SpindleSettings
from tests.support import as_raw, error_of, raw_of, scanned

SECONDS = st.floats(10, 150)


@given(
    length=st.integers(1, 300),
    width=st.integers(1, 120).map(lambda half: 2 * half + 1),
    seed=st.integers(0, 9),
)
def test_moving_windows_agree_with_plain_numpy(length, width, seed):
    values = np.random.default_rng(seed).uniform(1, 2, length)
    view = np.lib.stride_tricks.sliding_window_view
    mirrored = view(np.pad(values, width // 2, "reflect"), width)
    expected = np.median(mirrored, axis=1) if length > width else np.median(values)
    assert moving_quantile(values, width) == pytest.approx(expected)
    repeated = view(np.pad(values, width // 2, "symmetric"), width)
    assert moving_mean(values, width) == pytest.approx(repeated.mean(axis=1))


@given(seconds=SECONDS)
def test_plain_noise_is_trusted_and_an_even_rhythm_is_found_at_any_length(seconds):
    noise = np.random.default_rng(0).normal(0, 10, (3, round(250 * seconds))).astype("f4")
    assert trust(noise[:, ::3], 100).min() > 0.99
    assert bads.find_bad_stretches(noise + 2000, ["a", "b", "c"]).empty
    beats = np.arange(0, 250 * seconds, 450.0)
    assert rhythm.local_interval(beats, beats) == pytest.approx(450)


@settings(max_examples=12)
@given(seconds=SECONDS)
@example(seconds=10.0)
@example(seconds=12.0)
@pytest.mark.thorough
def test_a_scan_of_any_length_loses_most_of_its_artifacts(seconds):
    run, scanner = scanned()
    raw = raw_of(run, scanner).crop(LEAD - 0.01, LEAD + seconds)
    result = clean_eeg(raw, 2.0)
    assert result.corrections["Pulse"] == "joint"
    # Uncorrected, the pulse alone gives over 2. A mean of n beats or volumes keeps 1/√n of the EEG.
    assert error_of(result, run)[0] < 0.2 + 2.5 / np.sqrt(seconds)


def test_a_recording_under_the_limit_is_refused():
    with pytest.raises(BadDataError, match="under 10 s long"):
        clean_eeg(raw_of(*scanned()).crop(LEAD, LEAD + 9.9), 2.0)


def test_too_few_beats_to_correct_by_are_named():
    run, _ = scanned(90)
    ecg = np.arange(2600) % 375 == 100  # 40 a minute
    raw = as_raw(
        [run.eeg[0, :2600], np.convolve(ecg, 900 * np.hanning(9), "same")], 250, ["Cz", "ECG"]
    )
    with collect_notes() as notes:
        clean_eeg(raw, None)
    assert any("No heartbeats were found" in note for note in notes)


@cache
def one_spindle(seconds):
    t = np.arange(round(100 * seconds)) / 100
    noise = band(np.random.default_rng(0).normal(0, 10, len(t)), (0.5, 30), 100)
    return as_raw(
        noise + 30 * np.exp(-(((t - 5) / 0.4) ** 2)) * np.sin(2 * np.pi * 13 * t), 100, ["Cz"]
    )


@given(seconds=st.integers(10, 60))
def test_the_default_detector_finds_a_spindle_at_any_length(seconds):
    (onset,) = detect_spindles(one_spindle(seconds), None)["onset"]
    assert onset == pytest.approx(4.5, abs=0.3)


@pytest.mark.parametrize("detector", DETECTORS)
def test_no_detector_fails_or_sees_spindles_everywhere_in_ten_seconds(detector):
    found = detect_spindles(one_spindle(10), None, SpindleSettings(detector=detector))
    assert found["duration"].sum() < 4


def test_crops_of_a_real_recording_are_cleaned_like_the_whole(data):
    raw = read_eeg(data / "real-scanner-eeg/oset.vhdr").load_data()
    options = EEGSettings(reference="recorded")
    whole = clean_eeg(raw, None, options)
    assert (len(whole.heartbeats), whole.quality.beat_residual < 0.1) == (324, True)
    for seconds, limit in ((12, 0.6), (24, 0.4), (45, 0.35), (100, 0.3)):
        for start in range(0, 300 - seconds, max(17, seconds)):
            crop = clean_eeg(raw.copy().crop(start, start + seconds), None, options).raw
            same = whole.raw.get_data("eeg", 250 * start, 250 * start + crop.n_times)
            difference = band(crop.get_data("eeg") - same, (2, 20))
            assert difference.std() < limit * band(same, (2, 20)).std(), (seconds, start)
