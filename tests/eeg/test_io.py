import mne
import numpy as np
import pytest

from sleepbold.eeg.io import microvolts, read_eeg, write_blocks, write_brainvision
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.channels import electrode, kinds_from_names
from sleepbold.eeg.timing.markers import recording_markers
from sleepbold.errors import BadDataError, MissingInputError
from tests.support import as_raw

SAMPLES = np.random.default_rng(0).normal(0, 50, (3, 5000))
NAMES = ["C3", "Cz", "EKG"]


@pytest.mark.parametrize("suffix", [".vhdr", ".edf", ".bdf", ".set"])
def test_each_format_gives_microvolts_types_and_markers(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    mne.export.export_raw(path, as_raw(SAMPLES, 500, NAMES, [500, 1500], "Volume"), verbose="error")
    raw = read_eeg(path)
    assert raw.get_channel_types() == ["eeg", "eeg", "ecg"]
    assert BlockReader(raw, NAMES[::-1]).read(7, 4000) == pytest.approx(
        SAMPLES[::-1, 7:4000], abs=0.02
    )
    (times,) = (times for label, times in recording_markers(raw).items() if "Volume" in label)
    assert times == pytest.approx([1, 3])


def test_integers_are_read_directly_as_mne_reads_them(tmp_path):
    write_blocks(tmp_path / "a.vhdr", [SAMPLES.astype("<i2")], NAMES, 500, [], step=0.5)
    raw = read_eeg(tmp_path / "a.vhdr")
    for part in (raw, raw.copy().crop(1), raw.copy().reorder_channels(NAMES[::-1])):
        assert BlockReader(part, ["C3"]).read(3, 900) == pytest.approx(
            microvolts(part, ["C3"], 3, 900)
        )


def test_what_we_write_mne_reads_back(tmp_path):
    raw = as_raw(SAMPLES, 250, NAMES)
    raw.annotations.append([4, 9], [2, 1], ["BAD_x"] * 2, [(), ("C3",)])
    write_brainvision(raw, tmp_path / "a.b.vhdr")
    back = mne.io.read_raw(tmp_path / "a.b.vhdr", verbose="error")
    assert back.get_data() * 1e6 == pytest.approx(SAMPLES, abs=1e-4)
    assert [(a["onset"], a["duration"]) for a in back.annotations] == [(4, 2)]


def test_edf_units_in_capitals_are_honoured(data):
    as_text = np.loadtxt(data / "dreams/excerpt3.txt", skiprows=1)
    raw = read_eeg(data / "dreams/excerpt3.edf")
    assert microvolts(raw, ["C3-A1"])[0] == pytest.approx(as_text, abs=0.01)


def test_damaged_recordings_are_refused(tmp_path):
    (tmp_path / "a.edf").write_text("not a recording")
    with pytest.raises(BadDataError, match=r"a\.edf cannot be read"):
        read_eeg(tmp_path / "a.edf")
    write_brainvision(as_raw(SAMPLES, 250, NAMES), tmp_path / "b.vhdr")
    (tmp_path / "b.eeg").unlink()
    with pytest.raises(MissingInputError, match=r"b\.eeg"):
        read_eeg(tmp_path / "b.vhdr")


def test_channel_names():
    assert {electrode(name) for name in ("T7", "EEG T3-A2", "'t7'", "T7:M2")} == {"t7"}
    assert kinds_from_names(["E12", "ECG2", "EOG1-A1", "Chin", "SAO2"]) == [
        "eeg",
        "ecg",
        "eog",
        "emg",
        "misc",
    ]
    assert kinds_from_names(["whatever"]) == ["eeg"]
