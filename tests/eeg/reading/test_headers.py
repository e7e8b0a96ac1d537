"""Recordings as labs leave them: renamed, cut short, in the wrong unit, numbered."""

import mne
import nibabel as nib
import numpy as np
import pytest

from sleepbold.eeg.io import microvolts, read_eeg, write_blocks
from sleepbold.eeg.reading.channels import find_channels
from sleepbold.eeg.reading.sites import at_sites, montage_positions
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import BadDataError, SleepboldWarning
from sleepbold.fmri.images import load_image
from sleepbold.workflows.records import EEGSource
from sleepbold.workflows.steps.sources import open_source
from tests.support import as_raw

SAMPLES = np.random.default_rng(0).normal(0, 20, (2, 5000)).astype("<f4")


def written(folder, samples=SAMPLES, names=("C3", "Cz")):
    write_blocks(
        folder / "old.vhdr", [samples.astype("<f4")], names, 250, [("Response", "R128", 9, 1)]
    )
    return folder / "old.vhdr"


def test_renamed_files_are_read_with_a_warning(tmp_path):
    for path in list(written(tmp_path).parent.iterdir()):
        path.rename(path.with_stem("new"))
    with pytest.warns(SleepboldWarning, match="names old.eeg"):
        raw = read_eeg(tmp_path / "new.vhdr")
    assert (microvolts(raw, ["C3"])[0], len(raw.annotations)) == (
        pytest.approx(SAMPLES[0], abs=1e-3),
        1,
    )


@pytest.mark.parametrize("spoil", [lambda path: path.write_text(""), lambda path: path.unlink()])
def test_an_empty_or_missing_marker_file_means_no_markers(tmp_path, spoil):
    spoil(written(tmp_path).with_suffix(".vmrk"))
    assert len(read_eeg(tmp_path / "old.vhdr").annotations) == 0


@pytest.mark.parametrize(("factor", "scale"), [(1e6, None), (1e-6, None), (1e-3, 1000)])
def test_a_wrong_unit_is_mended(tmp_path, factor, scale, recwarn):
    raw = read_eeg(written(tmp_path, SAMPLES * factor), scale=scale)
    assert microvolts(raw, ["Cz"])[0] == pytest.approx(SAMPLES[1], abs=1e-3)
    assert any("eeg.scale" in str(warning.message) for warning in recwarn) == (scale is None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Channels=2", "Channels=2000000000"),
        ("Interval=4000", "Interval=0.00001"),
        ("Interval=4000", "Interval=0"),
        ("[Common", "\0"),
    ],
)
def test_an_absurd_header_is_refused(tmp_path, old, new):
    path = written(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(BadDataError, match=r"old\.vhdr"):
        read_eeg(path)


def test_edf_that_is_cut_short_is_used_and_one_that_claims_too_much_is_not(tmp_path):
    mne.export.export_raw(
        path := tmp_path / "a.edf", as_raw(SAMPLES, 250, ["C3", "Cz"]), verbose="error"
    )
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.warns(SleepboldWarning, match="holds 9 of its 20 records"):
        assert read_eeg(path).n_times == 9 * 250
    for start, text in ((236, b"99999999"), (252, b"9999"), (0, bytes(range(256)))):
        path.write_bytes(whole[:start] + text + whole[start + len(text) :])
        with pytest.raises(BadDataError, match=r"a\.edf"):
            read_eeg(path)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_an_image_that_claims_more_than_it_holds_is_refused_unread(tmp_path, name):
    header = nib.Nifti1Header()
    header.set_data_shape((900, 900, 900, 9000))
    header.set_data_offset(352)
    with nib.openers.Opener(tmp_path / name, "wb") as file:
        header.write_to(file)
    with pytest.raises(BadDataError, match="claims the shape"):
        load_image(tmp_path / name, 4)


def test_names_are_found_however_they_are_spelt(tmp_path):
    names = ["EEG C3-A2", "'cz'", "T3", "EKG", "FZ_REF"]
    assert find_channels(names, ["C3", "Cz", "T7", "ECG", "Fz"]) == [0, 1, 2, 3, 4]
    raw = read_eeg(written(tmp_path, names=names[:2]), bads=["CZ"])
    assert raw.info["bads"] == ["'cz'"]


@pytest.mark.parametrize("given", ["montage", "RAS", "ALS"])
def test_numbered_electrodes_are_placed_by_their_positions(tmp_path, given):
    positions = montage_positions("GSN-HydroCel-129")
    positions["E129"] = positions.pop("Cz")
    path = written(tmp_path, np.resize(SAMPLES, (129, 500)), list(positions))
    rows = [
        (name, *((y, -x, z) if given == "ALS" else (x, y, z)))
        for name, (x, y, z) in positions.items()
    ]
    (tmp_path / "e.tsv").write_text(
        "name\tx\ty\tz\n" + "\n".join("\t".join(map(str, row)) for row in rows)
    )
    source = EEGSource(
        path,
        (),
        electrodes=None if given == "montage" else tmp_path / "e.tsv",
        nose_is_x=given == "ALS",
    )
    raw = open_source(
        source, EEGSettings(montage="GSN-HydroCel-129" if given == "montage" else None)
    )
    # EGI's own equivalents; a neighbour of each will do.
    for site, number in {"Fz": 11, "C3": 36, "C4": 104, "Pz": 62, "TP9": 57, "TP10": 100}.items():
        (found,) = at_sites(raw, raw.ch_names, [site])
        assert np.linalg.norm(positions[found] - positions[f"E{number}"]) < 0.04
