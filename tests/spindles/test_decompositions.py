import numpy as np
import pytest

from sleepbold.spindles.detect import detect_k_complexes, detect_spindles
from sleepbold.spindles.detectors.iam import individual_bands
from sleepbold.spindles.pursuit import decompose
from sleepbold.spindles.resonance import Transform, split_resonance
from sleepbold.spindles.settings import SpindleSettings
from tests.support import as_raw

TIMES = np.arange(12_000) / 100


def gabor(at, width, hertz, size, phase=0.7):
    return (
        size
        * np.exp(-np.pi * ((TIMES - at) / width) ** 2)
        * np.cos(2 * np.pi * hertz * (TIMES - at) + phase)
    )


def background(channels=1):
    return np.random.default_rng(0).normal(0, 3, (channels, len(TIMES)))


def test_the_pursuit_takes_overlapping_atoms_apart():
    atoms = np.array([[10, 1.21, 1.5, 80], [10.3, 0.8, 13.1, 30], [5, 1.82, 11, 10]])
    found = decompose(sum(gabor(*atom) for atom in atoms)[:2400], 12)
    for atom in atoms:
        best = found[np.abs(found[:, 2] - atom[2]) < 0.3][0]
        assert (best[:3], best[3]) == (
            pytest.approx(atom[:3], abs=0.17),
            pytest.approx(atom[3], rel=0.05),
        )


@pytest.mark.parametrize("quality", [1, 5.5])
def test_the_tunable_q_transform_is_a_tight_frame(quality):
    spectrum, frame = np.fft.rfft(background()[:, :3200]), Transform(quality)
    assert np.linalg.norm(frame.forward(spectrum)) == pytest.approx(
        np.linalg.norm(spectrum), rel=1e-5
    )
    assert frame.inverse(frame.forward(spectrum)) == pytest.approx(spectrum, abs=0.01)


def test_a_spindle_on_a_k_complex_is_told_from_it():
    spindle, wave = gabor(50, 1, 13, 25), -gabor(50, 0.6, 0.9, 160, 0)
    parts = split_resonance((spindle + wave).astype("f4"), np.ones(len(TIMES), bool), 1.0)
    assert (
        np.corrcoef(parts[0], spindle)[0, 1] > 0.9,
        np.corrcoef(parts[1], wave)[0, 1] > 0.9,
    ) == (True, True)
    found = detect_k_complexes(
        as_raw(background() + spindle + wave, 100, ["C3"]), None, SpindleSettings()
    )
    assert found["peak"].tolist() == pytest.approx([50], abs=0.05)


def test_the_individual_bands_lie_around_the_persons_peaks():
    hertz = np.arange(801) / 16
    spectrum = 1 / (1 + hertz) + sum(
        0.1 * np.exp(-0.5 * ((hertz - at) / 0.5) ** 2) for at in (10.4, 14.6)
    )
    assert np.ravel(individual_bands(spectrum, 9, 16)) == pytest.approx(
        [9.9, 10.9, 14.1, 15.1], abs=0.15
    )


def test_the_cluster_detector_keeps_the_kind_that_was_marked():
    onsets, signal = np.arange(4, 116, 4.0), background(2)
    for index, at in enumerate(onsets):
        signal[index % 2] += gabor(at, 0.9, (11, 14.5)[index % 2], 60)
    raw, marks = as_raw(signal, 100, ["Fz", "Pz"]), onsets[1:12:2, None] + [-0.5, 0.5]
    found = detect_spindles(raw, None, SpindleSettings(detector="cluster"), examples=marks)
    assert (found["onset"] + found["duration"] / 2).tolist() == pytest.approx(onsets[1::2], abs=0.1)


def test_the_waveforms_parameters_come_back():
    t = TIMES - 60
    signal = 0.1 * background() + np.exp(3.2 - 4 * t**2) * np.cos(
        0.5 + 2 * np.pi * 13 * t - 3 * t**2
    )
    found = detect_spindles(
        as_raw(signal, 100, ["C3"]), None, SpindleSettings(waveform=True, threshold=16)
    ).iloc[0]
    assert found[["fit_a", "fit_c", "fit_f", "fit_r2"]].tolist() == pytest.approx(
        [3.2, -4, -3, 1], abs=0.25
    )
    assert found["fit_e"] / (2 * np.pi) == pytest.approx(13, abs=0.1)
