"""Caps with names of their own, references that are there already, and what is marked bad."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleepbold.bidsapp.commands.tools.recordings import open_with_findings
from sleepbold.bidsapp.commands.tools.toolbox import main
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.eeg.quality.marked import is_bad_label
from sleepbold.eeg.reading.brainvision import Marker
from sleepbold.eeg.reading.channels import electrode, kinds_from_names
from sleepbold.eeg.reading.references import reference_key, references_of, state_references
from sleepbold.eeg.reading.sites import place_sites, site_names
from sleepbold.eeg.reference import rereference
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import collect_notes
from sleepbold.simulate import cap
from tests.eeg.recordings import brainvision, seconds, waves
from tests.support import as_raw

TEN_TWENTY = [name for name in cap.CHANNELS if not name.startswith("TP")]
NO_SCAN = EEGSettings(gradient={"method": "none"})
ROWS = [f"{row}{number}" for row in ("Z", "L", "R", "LL", "RR") for number in range(1, 5)]
DUKE = [f"{number}{row}" for row in ("Z", "L", "R", "LB", "RC") for number in range(1, 5)]


@pytest.mark.parametrize(
    ("scalp", "others"),
    [
        ([*ROWS, "Lm", "Rm"], {"ECG": "ecg", "Resp": "misc"}),
        ([*DUKE, "M1", "M2", "Cz"], {"BIP1": "misc", "TRIGGER": "stim"}),
        (DUKE, {"x_dir": "misc", "Belt": "misc"}),
        (TEN_TWENTY, {f"EXG{number}": "misc" for number in range(1, 9)}),
        (["C3-M2", "C4:M1", "F3_A2", "O1A2"], {"E1-M2": "eog", "X1": "misc", "NAF2P-A1": "misc"}),
        (["HB_1", "HB_2"], {"HB_IMU_1": "misc", "HB_PULSE": "misc"}),
    ],
)
def test_the_kinds_of_a_caps_channels(scalp, others):
    assert kinds_from_names([*scalp, *others]) == ["eeg"] * len(scalp) + list(others.values())


def test_a_converters_default_type_does_not_make_the_heart_an_electrode(tmp_path):
    names = ("Cz", "ECG", "VEOG", "LOC-1")
    path = brainvision(tmp_path / "a.vhdr", seconds((0, 12)), names=names)
    with collect_notes() as notes:
        raw = read_eeg(path, kinds=dict.fromkeys(names, "eeg"))
    assert raw.get_channel_types() == ["eeg", "ecg", "eog", "eeg"]
    assert notes == ["ECG, VEOG: channels.tsv has the type EEG, but the name counts."]


@pytest.mark.parametrize(
    ("text", "like"),
    [
        ("FCz (ground on the left mastoid)", "FCz"),
        ("Cz with the ground at M1", "Cz"),
        ("FCz; the EOG is bipolar", "FCz"),
        ("M1, M2 (ground: AFz)", "linked mastoids"),
    ],
)
def test_the_ground_is_no_reference(text, like):
    assert reference_key(text) == reference_key(like)


@pytest.mark.parametrize("tool", ["chunk", "append"])
def test_a_copy_keeps_the_references_of_its_header(tool, tmp_path):
    cut = [("Comment", "boundary", 1000, 250)]
    path = brainvision(tmp_path / "a.vhdr", seconds((0, 12)), cut, ("C3", "C4", "Cz"))
    header = path.read_text("utf-8").replace("=C3,,", "=C3,M2,").replace("=C4,,", "=C4,M1,")
    path.write_text(header, "utf-8")
    assert main([tool, str(path), str(tmp_path / "b.vhdr")]) == 0
    found = references_of(read_eeg(tmp_path / "b.vhdr"), ["C3", "C4", "Cz"])
    assert found == {"C3": "the right mastoid", "C4": "the left mastoid", "Cz": ""}


def referenced(names, choice="auto", common="", by_channel=()):
    """Return what is subtracted from the first channel, as weights by name."""
    raw = as_raw(np.zeros((len(names), 1)), 250, names)
    state_references(raw, common, dict(by_channel))
    place_sites(raw)
    data = np.eye(len(names))
    rereference(data, names, names, site_names(raw, names), choice, references_of(raw, names))
    weights = np.eye(len(names))[0] - data[0]
    return {name: weight for name, weight in zip(names, weights, strict=True) if weight}


@pytest.mark.parametrize(
    ("names", "mastoids"),
    [
        ([*ROWS, "Lm", "Rm"], ("Lm", "Rm")),
        ([*ROWS, "M1", "M2"], ("M1", "M2")),
        (["EEG C3-Ref", "EEG A1-Ref", "EEG A2-Ref"], ("EEG A1-Ref", "EEG A2-Ref")),
        (["Cz", "Left mastoid", "Right mastoid"], ("Left mastoid", "Right mastoid")),
        ([f"E{number}" for number in range(1, 129)], ("E57", "E100")),
        ([f"E{number}" for number in range(1, 258)], ("E94", "E190")),
    ],
)
def test_each_cap_gets_its_mastoids(names, mastoids):
    assert referenced(names) == dict.fromkeys(mastoids, 0.5)


CHAIN = [f"{a}-{b}" for a, b in pairwise(TEN_TWENTY)]
CROSSED = ["C3-M2", "C4-M1", "M1-M2", "M2-M1"]


@pytest.mark.parametrize(
    ("names", "told"),
    [
        (CHAIN, {}),
        (CHAIN, {"choice": "average"}),
        (CROSSED, {}),
        (["C3:A2", "F3:A2", "A1", "A2"], {}),
        (["EEG Fpz-Cz", "EEG Pz-Oz"], {}),
        ([f"{name}-A2" for name in TEN_TWENTY], {}),
        (TEN_TWENTY, {"common": "linked mastoids"}),
        (TEN_TWENTY, {"common": "average of TP9 and TP10"}),
        (TEN_TWENTY, {"common": "Bipolar"}),
        (TEN_TWENTY, {"by_channel": {n: "M2" if n[-1] in "137z" else "M1" for n in TEN_TWENTY}}),
        (["F3-C3", *TEN_TWENTY, "M1", "M2"], {}),
    ],
)
def test_a_reference_that_is_there_is_left_alone(names, told):
    assert referenced(names, **told) == {}


@pytest.mark.parametrize("common", ["M1", "left mastoid", "TP9"])
def test_against_one_mastoid_half_of_the_other_is_subtracted(common):
    assert referenced(["Cz", "M2"], common=common) == {"M2": 0.5}


def test_the_references_own_flat_channel_comes_alive():
    signals = waves(seconds((0, 20)))
    raw = as_raw(signals - signals[0], 250, ["Cz", "M1", "M2"])
    state_references(raw, "Cz", {})
    result = clean_eeg(raw, None, NO_SCAN)
    left = result.raw.get_data("Cz")[0] * 1e6 - signals[0] + signals[1:].mean(axis=0)
    assert (result.bad_channels, left[500:-500].std() < 0.5) == ({}, True)


def test_a_channel_that_is_not_used_is_listed():
    with collect_notes() as notes:
        clean_eeg(as_raw(waves(seconds((0, 20))), 250, ["Cz", "Resp", "Odd"]), None, NO_SCAN)
    assert any(note.startswith("Not used: the channels Resp, Odd") for note in notes)


@given(st.text(max_size=24))
def test_any_name_has_a_kind_and_a_reference(name):
    assert kinds_from_names(["Cz", name])[0] == "eeg"
    assert all(isinstance(key(name), str) for key in (electrode, reference_key))


def test_labels_of_bad_stretches():
    bad = [
        "BAD_move",
        "bad",
        "Bad Interval/Userdefined",
        "Comment/BAD_x",
        "Artefact",
        "EEG artifact",
    ]
    others = ["Pulse Artifact/R", "badge", "N2", "no artifact", "SpO2 artifact"]
    assert [label for label in (*bad, *others) if is_bad_label(label)] == bad
    assert is_bad_label("Comment/Move", ["move"]) and not is_bad_label("BAD_x", [])


@pytest.mark.parametrize(("labels", "expected"), [("auto", [1, 0, 1, 1, 0]), ((), [0] * 5)])
def test_the_tools_respect_what_is_marked_bad(tmp_path, labels, expected):
    markers = [Marker("Comment", "Artifact", 500, 500), Marker("Bad Interval", "", 2000, 500, 2)]
    path = brainvision(tmp_path / "sub-01_task-a_eeg.vhdr", seconds((0, 20)), markers)
    (tmp_path / "sub-01_task-a_events.tsv").write_text("onset\tduration\tvalue\n14\t2\tBAD_x\n")
    raw, _ = open_with_findings(path, EEGSettings(bad_labels=labels))
    assert is_bad(raw, np.array([3, 6, 9, 15, 18]), "Cz").tolist() == expected
    assert not is_bad(raw, np.array([9]), "Pz")
