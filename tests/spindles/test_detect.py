import numpy as np
import pytest
from scipy import signal

from benchmarks import dreams, local_spindles
from benchmarks.scoring import count_matches, event_f1, spans_of
from sleepbold.errors import SleepboldWarning
from sleepbold.simulate import cap
from sleepbold.sleep.stages import make_hypnogram
from sleepbold.spindles.detect import detect_spindles
from sleepbold.spindles.detectors import DETECTORS
from sleepbold.spindles.settings import SpindleSettings
from tests.support import as_raw, scanned

TIMES = np.arange(60_000) / 100
# By design, these take a second band or the top tenth of all peaks, also where there is only noise.
LEAST_F1 = {"iam": 0.75, "cluster": 0.75}
ONSETS = np.arange(10, 590, 12.0)


def background(exponent=1.5, seed=0, size=15):
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=len(TIMES)))
    noise = np.fft.irfft(
        spectrum * np.maximum(np.fft.rfftfreq(len(TIMES), 0.01), 0.5) ** (-exponent / 2)
    )
    return size * noise / noise.std()


def waves(frequency=13.5, size=50, chirp=0, onsets=ONSETS, length=1.2):
    """Bursts of ``size`` µV peak to peak."""
    t = TIMES - (onsets + length / 2)[np.abs(TIMES[:, None] - onsets - length / 2).argmin(axis=1)]
    envelope = np.where(np.abs(t) < length / 2, np.cos(np.pi * t / length), 0)
    return size / 2 * envelope * np.cos(2 * np.pi * (frequency * t + chirp * t**2 / 2))


def detect(data, names=("anything",), hypnogram=None, heartbeats=None, **settings):
    return detect_spindles(
        as_raw(data, 100, names), hypnogram, SpindleSettings(**settings), heartbeats=heartbeats
    )


@pytest.mark.parametrize("name", DETECTORS)
def test_every_detector_finds_planted_spindles(name):
    found = detect(background() + waves(), detector=name)
    assert event_f1(spans_of(found), np.column_stack([ONSETS, ONSETS + 1.2])) > LEAST_F1.get(
        name, 0.9
    )
    assert found["confidence"].between(0.25, 1).all()


@pytest.mark.parametrize("name", DETECTORS)
def test_every_detector_copes_with_nothing_to_find(name):
    with pytest.warns(SleepboldWarning, match="flat"):
        assert detect(np.full(6000, 7.0), detector=name).empty
    with pytest.warns(SleepboldWarning, match="N2 or N3"):
        empty = detect(background(), hypnogram=make_hypnogram([0], [600], ["W"]), detector=name)
    assert (len(empty), list(empty)) == (0, list(detect(background() + waves())))
    assert len(detect(background(0)[:1500], detector=name)) <= 5


@pytest.mark.parametrize(("frequency", "kind"), [(11.8, "spindle_slow"), (14.3, "spindle_fast")])
def test_the_measures_are_those_planted(frequency, kind):
    trough = -40 * np.cos(2 * np.pi * 0.75 * (TIMES - 10.6))  # every spindle peaks in one
    found = detect(background(size=4) + waves(frequency, chirp=-1.0) + trough)
    assert set(found["trial_type"]) == {kind}
    means = found[["frequency", "amplitude", "chirp", "symmetry"]].mean().tolist()
    assert means == pytest.approx([frequency, 50, -1.0, 0.5], rel=0.04, abs=0.12)
    assert np.mean(np.cos(found["so_phase"])) < -0.9


def test_a_phase_before_the_crest_is_negative():
    rising = 40 * np.sin(2 * np.pi * 0.75 * (TIMES - 10.6))
    assert detect(background(size=4) + waves() + rising)["so_phase"].median() == pytest.approx(
        -np.pi / 2, abs=0.3
    )


def test_channels_merge_into_one_row_with_a_topography():
    run, _ = scanned(900)
    found = detect_spindles(as_raw(run.eeg, 250, cap.CHANNELS), run.hypnogram)
    assert event_f1(spans_of(found), spans_of(run.spindles)) > 0.88
    nearest = run.spindles.iloc[
        [np.abs(run.spindles["onset"] - at).argmin() for at in found["onset"]]
    ]
    assert np.mean(found["trial_type"].to_numpy() == nearest["trial_type"].to_numpy()) > 0.95
    assert (
        np.mean((found["topography"] == "anterior") == (found["trial_type"] == "spindle_slow"))
        > 0.9
    )
    assert set(found["stage"]) == {"N2", "N3"}


def test_one_channel_among_many_is_enough_for_a_clear_spindle_unless_two_are_asked_for():
    data = np.array([background(seed=seed) for seed in range(4)])
    data[0] += waves()
    assert len(detect(data, ["Cz", "C3", "C4", "Pz"])) >= 0.9 * len(ONSETS)
    assert len(detect(data, ["Cz", "C3", "C4", "Pz"], min_channels=2)) < 3


def test_local_spindles_are_found_and_few_false_ones_with_them():
    case = local_spindles.simulated(local=0.5, seed=20)
    hits, found, true = case.counts()
    assert (hits / true > 0.7, hits / found > 0.95) == (True, True)
    assert case.counts(min_channels=2)[0] < 0.75 * hits


def test_agreement_spares_false_alarms_in_real_eeg(data):
    cases = [local_spindles.spread_out(excerpt, 0, 20) for excerpt in dreams.load(data)]
    ours, any_one = ([case.counts(**rule) for case in cases] for rule in ({}, {"min_channels": 1}))
    assert dreams.pooled_f1(ours) > dreams.pooled_f1(any_one) + 0.03


def test_confidence_rises_with_size():
    weak, strong = (
        detect(background() + waves(size=size))["confidence"].median() for size in (35, 80)
    )
    assert weak < strong


@pytest.mark.parametrize("exponent", [0, 1, 2, 3])
@pytest.mark.parametrize("channels", [1, 4])
def test_noise_gives_next_to_nothing(exponent, channels):
    data = [background(exponent) + 0.5 * background(exponent, seed + 1) for seed in range(channels)]
    assert len(detect(data, ["Cz", "C3", "C4", "Pz"][:channels])) <= 5  # in ten minutes


@pytest.mark.parametrize("frequency", [9.0, 10.0, 10.5])
def test_waking_alpha_gives_next_to_nothing(frequency):
    narrow = signal.sosfilt(
        signal.butter(1, [frequency - 0.4, frequency + 0.4], "bandpass", fs=100, output="sos"),
        background(0, 1),
    )
    assert len(detect(background() + 25 * narrow / narrow.std())) <= 3
    assert len(detect(background() + waves(frequency, 90))) <= 2


def test_muscle_gives_next_to_nothing():
    muscle = np.diff(background(0, 1, 40), prepend=0) * np.abs(waves(0, 2))
    assert len(detect(background() + muscle)) <= 2


def test_residue_locked_to_the_heartbeat_is_discounted():
    beats = np.cumsum(np.random.default_rng(0).uniform(1.5, 1.7, 370))
    sizes = np.random.default_rng(1).uniform(25, 45, 371)[np.searchsorted(beats, TIMES)]
    data = background() + sizes * waves(13, 1, onsets=beats + 0.2, length=0.6)
    assert len(detect(data, heartbeats=beats)) <= 2 < 10 < len(detect(data))


def test_a_lasting_slice_harmonic_is_discounted():
    hum = 11 * np.sin(2 * np.pi * 13 * TIMES) * ((TIMES > 200) & (TIMES < 320))
    assert len(detect(background() + hum)) <= 3


def test_jegous_vetoes_drop_alpha_and_muscle():
    spoilt = waves(9.5, 110, onsets=ONSETS[:10]) + waves(35, 40, onsets=ONSETS[10:20])
    plain, vetoed = (
        detect(background() + waves() + spoilt, detector="fasst", vetoes=v) for v in (False, True)
    )
    assert plain["onset"].min() < ONSETS[1] < ONSETS[19] + 1 < vetoed["onset"].min()


def test_consensus_takes_weights():
    data, weights = background() + waves(size=30), {"a7": 1, "ferrarelli": 0.5}
    either, both = (
        len(detect(data, detector="consensus", weights=weights, threshold=t)) for t in (1, 1.5)
    )
    assert either == len(detect(data, detector="a7")) > both


def test_dreams(data):
    excerpts = dreams.load(data)
    assert (
        dreams.pooled_f1([x.counts(detect_spindles(x.raw, x.hypnogram)) for x in excerpts]) > 0.75
    )


@pytest.mark.parametrize("sfreq", [50, 128, 256, 500, 1000])
def test_real_counts_hold_across_sampling_rates(data, sfreq):
    eeg = dreams.sleep_segment(data)[0][:240_000]
    usual = spans_of(detect(eeg))
    other = spans_of(detect_spindles(as_raw(signal.resample_poly(eeg, sfreq, 100), sfreq, ["C3"])))
    assert count_matches(other, usual) >= 0.95 * max(len(other), len(usual)) > 50
