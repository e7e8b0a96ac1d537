import numpy as np
import pytest
from scipy.signal import resample_poly

from benchmarks import scoring
from sleepbold.eeg import joining
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import BadDataError, SleepboldWarning, collect_notes
from sleepbold.simulate import cap, heart
from sleepbold.simulate.recording import LEAD
from tests.support import NAMES, as_raw, error_of, raw_of, scanned, scored

RECORDED = EEGSettings(reference="recorded")


def with_pulse(method):
    return EEGSettings(pulse={"method": method})


def test_a_15_minute_run_meets_the_targets():
    run, scanner = scanned(900)
    with collect_notes() as notes:
        result = clean_eeg(raw_of(run, scanner), 2.0, n_volumes=450)
    broadband, sigma = error_of(result, run)
    cleaned = result.raw.get_data(list(scoring.SCORED_CHANNELS)) * 1e6
    assert (broadband < 0.2, sigma < 0.4, notes) == (True, True, [])
    assert scoring.beat_f1(result.heartbeats["onset"], run.recording.beats, 900) >= 0.995
    for events, band in ((run.spindles, scoring.SIGMA), (run.slow_waves, (0.3, 4))):
        kept = scoring.amplitude_kept(cleaned, scored(run), scoring.spans_of(events), band)
        assert kept == pytest.approx(1, abs=0.05)


def test_the_sample_study_meets_them_in_4_minutes(data):
    truth = np.load(data / "sample-study/truth/sub-01.npz")
    raw = read_eeg(next((data / "sample-study/bids/sub-01/eeg").glob("*.vhdr")))
    result = clean_eeg(raw, 2.1, n_volumes=115)
    rows = [list(truth["channels"]).index(name) for name in scoring.SCORED_CHANNELS]
    cleaned = result.raw.get_data(list(scoring.SCORED_CHANNELS)) * 1e6
    assert cleaned.shape[1] == truth["eeg"].shape[1]
    assert np.all(np.less(scoring.eeg_error(cleaned, truth["eeg"][rows]), (0.2, 0.4)))
    assert scoring.beat_f1(result.heartbeats["onset"], truth["beats"], 241.5) >= 0.995


@pytest.mark.parametrize("method", ["aas", "gaussian", "obs", "aas_pca", "cica"])
def test_published_methods_remove_most_of_the_artifact(method):
    run, scanner = scanned()
    left, none, joint = (
        error_of(clean_eeg(raw_of(run, scanner), 2.0, with_pulse(name)), run)[0]
        for name in (method, "none", "joint")
    )
    assert joint < left < 0.55 * none


def test_the_quality_figures_tell_a_poor_correction():
    raw = raw_of(*scanned())
    with pytest.warns(SleepboldWarning, match="Pulse artifact remains"):
        clean_eeg(raw, 2.0, with_pulse("aas"))
    run, scanner = scanned(600, pulse=(("size", 0),), excitations=26, gap=0)
    raw = raw_of(run, scanner)
    wobble = 1 + 0.3 * np.sin(2 * np.pi * raw.times / 20)
    with pytest.warns(SleepboldWarning, match="Gradient artifact remains"):
        clean_eeg(
            raw.apply_function(lambda x: x * wobble, "eeg"),
            2.0,
            EEGSettings(gradient={"method": "aas"}),
        )


@pytest.mark.parametrize("channels", [["Pz"], ["Pz", "C3", "O1"]])
def test_few_channels_still_beat_the_sliding_mean(channels):
    run, scanner = scanned(900)
    rows = [NAMES.index(name) for name in (*channels, "TP9", "TP10", "ECG")]
    data = run.recording.data[rows]
    data = np.vstack([data[:-3] - data[-3:-1].mean(axis=0), data[-1]])
    raw = as_raw(data, scanner.sfreq, [*channels, "ECG"], run.recording.markers)
    errors = [
        scoring.eeg_error(
            clean_eeg(
                raw, 2.0, EEGSettings(reference="recorded", pulse={"method": method})
            ).raw.get_data("Pz")
            * 1e6,
            run.eeg[[NAMES.index("Pz")]],
        )
        for method in ("joint", "aas")
    ]
    assert np.all(np.less(errors[0], 0.85 * np.array(errors[1])))


@pytest.mark.parametrize("markers", [True, False])
@pytest.mark.parametrize("ecg", [True, False])
def test_eeg_with_no_artifact_passes_unchanged(markers, ecg):
    run, _ = scanned()
    length = run.eeg.shape[1]
    hum = 30 * np.sin(2 * np.pi * 50 * np.arange(length) / 250)  # it repeats with a TR of 2 s
    beats = heart.simulate_ecg(run.recording.beats, length, np.random.default_rng(0))
    rows = len(NAMES) - (not ecg)
    data = resample_poly(np.vstack([run.eeg + hum, beats])[:rows], 4, 1, axis=1)
    raw = as_raw(data, 1000, NAMES[:rows], np.arange(120 * markers) * 2000)
    with pytest.warns(SleepboldWarning, match="no pulse artifact"):
        result = clean_eeg(raw, 2.0)
    assert (result.corrections["Gradient"], result.corrections["Pulse"]) == (None, None)
    assert max(error_of(result, run)) < 0.01


def test_real_sleep_eeg_passes_unchanged(data):
    eeg = np.loadtxt(data / "sleep-segment/segment_data.csv")[:120_000]
    result = clean_eeg(as_raw(eeg, 100, ["C3"]), 2.0, RECORDED)
    assert max(scoring.eeg_error(result.raw.get_data()[0] * 1e6, resample_poly(eeg, 5, 2))) < 0.03
    assert result.quality.bad_share < 0.03


def test_clean_data_are_not_corrected_twice():
    run, scanner = scanned()
    once = clean_eeg(raw_of(run, scanner), 2.0).raw
    raw = as_raw(once.get_data() * 1e6, 250, once.ch_names, np.arange(120) * 500)
    with pytest.warns(SleepboldWarning, match="no gradient artifact"):
        twice = clean_eeg(raw, 2.0).raw
    assert max(scoring.eeg_error(twice.get_data("eeg"), once.get_data("eeg"))) < 0.02


def test_bad_channels_are_named_and_do_no_harm():
    run, scanner = scanned()
    data, rng = run.recording.data.copy(), np.random.default_rng(0)
    data[NAMES.index("O1")] = 0
    data[NAMES.index("F7")] += rng.normal(0, 900, data.shape[1])
    row = data[NAMES.index("T8")]
    np.clip(row, *np.quantile(row, [0.02, 0.98]), out=row)
    with pytest.warns(SleepboldWarning, match="channels are bad"):
        result = clean_eeg(as_raw(data, scanner.sfreq, NAMES, run.recording.markers), 2.0)
    assert result.bad_channels == {"O1": "flat", "F7": "noisy", "T8": "saturated"}
    assert error_of(result, run)[0] < 1.2 * error_of(clean_eeg(raw_of(run, scanner), 2.0), run)[0]


def test_bad_stretches_are_marked_and_do_no_harm():
    run, scanner = scanned()
    data, rng = run.recording.data.copy(), np.random.default_rng(0)
    at = lambda start, stop: slice(*(round((LEAD + t) * 1000) for t in (start, stop)))  # noqa: E731
    data[:-1, at(100, 104)] += np.cumsum(rng.normal(0, 60, (21, 4000)), axis=1) * np.hanning(4000)
    data[NAMES.index("C3"), at(180, 181)] += 1500 * np.hanning(1000)
    result = clean_eeg(as_raw(data, scanner.sfreq, NAMES, run.recording.markers), 2.0)
    times = np.array([50, 102, 180.5])
    assert is_bad(result.raw, times).tolist() == [False, True, False]
    assert is_bad(result.raw, times, "C3").tolist() == [False, True, True]
    assert result.quality.bad_share < 0.04
    cleaned = result.raw.get_data(list(scoring.SCORED_CHANNELS)) * 1e6
    usual = clean_eeg(raw_of(run, scanner), 2.0).raw.get_data(list(scoring.SCORED_CHANNELS)) * 1e6
    ours, theirs = (scoring.eeg_error(x[:, :23_000], scored(run))[0] for x in (cleaned, usual))
    assert ours < 1.25 * theirs


def test_sections_join_without_a_seam(monkeypatch):
    run, scanner = scanned(900)
    monkeypatch.setattr(joining, "_SECTION", 80_000)
    result = clean_eeg(raw_of(run, scanner), 2.0)
    left = scoring.band(result.raw.get_data("Cz")[0] * 1e6 - run.eeg[NAMES.index("Cz")], (0.5, 30))
    assert left[74_500:75_500].std() < 1.5 * left.std()
    assert error_of(result, run)[0] < 0.25
    assert scoring.beat_f1(result.heartbeats["onset"], run.recording.beats, 900) >= 0.998


def test_the_result_does_not_depend_on_the_threads():
    raw = raw_of(*scanned())
    one, three = (clean_eeg(raw, 2.0, threads=count).raw.get_data() for count in (1, 3))
    assert np.array_equal(one, three)


def test_ica_removes_the_eyes_and_the_heart():
    run, _ = scanned()
    rng, length = np.random.default_rng(0), run.eeg.shape[1]
    blinks = np.convolve(rng.random(length) < 0.001, 250 * np.hanning(80), "same")
    ecg = heart.simulate_ecg(run.recording.beats, length, rng, t_wave=0.2)
    sites = cap.positions(cap.CHANNELS)
    eeg = run.eeg + np.outer(np.exp(2 * sites[:, 1] - 2), blinks) + np.outer(0.1 * sites[:, 0], ecg)
    raw = as_raw(np.vstack([eeg, ecg, blinks + rng.normal(0, 5, length)]), 250, [*NAMES, "EOG"])
    off, on = (
        clean_eeg(raw, None, EEGSettings(ica=ica, pulse={"method": "none"}))
        for ica in (False, True)
    )
    assert on.corrections["ICARemoved"] == 2
    assert error_of(on, run)[0] < 0.5 * error_of(off, run)[0]


def test_references():
    run, _ = scanned()
    raw = as_raw(run.eeg + run.eeg[0], 250, cap.CHANNELS)
    by_name = clean_eeg(raw, None, EEGSettings(reference=("cz",))).raw
    assert np.abs(by_name.get_data("Cz")).max() == 0
    with pytest.warns(SleepboldWarning, match="average reference"):
        average = clean_eeg(raw.copy().drop_channels("TP9"), None).raw
    assert np.abs(average.get_data().mean(axis=0)).max() < 1e-9
    with pytest.raises(BadDataError, match=r"eeg\.reference names the channel 'M1'"):
        clean_eeg(raw, None, EEGSettings(reference=("M1",)))
