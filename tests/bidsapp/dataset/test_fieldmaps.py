"""Finding a run's field maps in a dataset."""

import json

import nibabel as nib
import numpy as np
import pytest

from sleepbold.bidsapp.dataset.fieldmaps import find_fieldmaps
from sleepbold.errors import collect_notes

BOLD = "sub-01_ses-1_task-sleep_run-1_bold"
RUN = {"PhaseEncodingDirection": "j-", "TotalReadoutTime": 0.04}
OPPOSITE = RUN | {"PhaseEncodingDirection": "j"}
LINK = {"IntendedFor": f"ses-1/func/{BOLD}.nii.gz"}
TIMES = {"EchoTime1": 0.005, "EchoTime2": 0.00746}
DIFFERENCE = {"phasediff": TIMES | LINK, "magnitude1": {}}


def write(root, name, facts):
    folder = "func" if name.endswith(("bold", "sbref")) else "fmap"
    path = root.joinpath(*name.split("_")[:2], folder, f"{name}.nii.gz")
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(np.ones((6, 11, 6), "i2"), np.eye(4)).to_filename(path)
    path.with_name(f"{name}.json").write_text(
        facts if isinstance(facts, str) else json.dumps(facts)
    )
    return path


def find(root, files, run=RUN, allowed=None):
    for name, facts in files.items():
        write(root, name if name.startswith("sub-") else f"sub-01_ses-1_{name}", facts)
    with collect_notes() as notes:
        return find_fieldmaps(root, write(root, BOLD, run), allowed), " ".join(notes)


@pytest.mark.parametrize(
    "target",
    [
        f"bids::sub-01/ses-1/func/{BOLD}.nii.gz",
        ["ses-1/dwi/sub-01_ses-1_dwi.nii.gz", f"ses-1/func/{BOLD}.nii"],
        f"ses-1\\func\\{BOLD.replace('run-1', 'run-01')}.nii.gz",
    ],
)
def test_intended_for_in_each_spelling(tmp_path, target):
    found, notes = find(tmp_path, DIFFERENCE | {"phasediff": TIMES | {"IntendedFor": target}})
    (only,) = found.fieldmaps
    assert (only.kind, only.echo_gap, notes) == ("phase difference", pytest.approx(0.00246), "")
    assert (found.encoding.axis, found.encoding.readout) == (1, -0.04)


def test_two_phases_and_a_direct_map(tmp_path):
    files = {
        "phase1": {"EchoTime": 0.004} | LINK,
        "phase2": {"EchoTime": 0.007},
        "magnitude1": {},
        "acq-b_fieldmap": {"Units": "rad/s"} | LINK,
        "acq-b_magnitude": {},
    }
    phases, direct = find(tmp_path, files)[0].fieldmaps
    assert (phases.kind, phases.echo_gap) == ("two phases", pytest.approx(0.003))
    assert (direct.hertz_per_unit, "acq-b" in direct.magnitude.name) == (1 / (2 * np.pi), True)


@pytest.mark.parametrize(
    ("names", "with_run"),
    [(("dir-PA", "dir-AP"), False), (("acq-a_dir-PA", "acq-b_dir-AP"), False), (("dir-PA",), True)],
)
def test_epis_are_paired_with_each_other_or_the_run(tmp_path, names, with_run):
    files = {
        f"{name}_epi": facts | LINK for name, facts in zip(names, (OPPOSITE, RUN), strict=False)
    }
    (only,) = find(tmp_path, files)[0].fieldmaps
    signs = {
        "PA" in path.name: e.readout for path, e in zip(only.images, only.encodings, strict=True)
    }
    assert (len(only.images), only.with_run, signs[True]) == (len(names), with_run, 0.04)


def test_b0_field_source_wins_and_keeps_to_its_session(tmp_path):
    named = {"B0FieldIdentifier": ["other", "mine"]}
    files = DIFFERENCE | {
        "dir-PA_epi": OPPOSITE | named,
        "sub-01_ses-0_dir-PA_epi": OPPOSITE | named,
    }
    (only,) = find(tmp_path, files, RUN | {"B0FieldSource": "mine"})[0].fieldmaps
    assert only.name == "sub-01_ses-1_dir-PA_epi.nii.gz"


def test_another_run_can_be_the_opposite(tmp_path):
    named = {"B0FieldIdentifier": "pair", "B0FieldSource": "pair"}
    (only,) = find(tmp_path, {"task-sleep_run-2_bold": OPPOSITE | named}, RUN | named)[0].fieldmaps
    assert ("run-2" in only.name, only.with_run) == (True, True)


@pytest.mark.parametrize(
    ("keys", "estimated"),
    [
        ({"EffectiveEchoSpacing": 0.004}, False),
        ({"BandwidthPerPixelPhaseEncode": 1 / 0.044}, False),
        ({"EstimatedTotalReadoutTime": 0.04}, True),
        ({"EstimatedEffectiveEchoSpacing": 0.004}, True),
        ({"WaterFatShift": 19.1, "MagneticFieldStrength": 3}, True),
        ({"EchoSpacing": 0.008, "ParallelReductionFactorInPlane": 2}, True),
    ],
)
def test_the_readout_time_by_each_key(tmp_path, keys, estimated):
    found, notes = find(tmp_path, DIFFERENCE, {"PhaseEncodingDirection": "j"} | keys)
    assert found.encoding.readout == pytest.approx(0.04, rel=1e-3)
    assert ("estimated" in notes) == estimated


@pytest.mark.parametrize(
    ("files", "run", "cause"),
    [
        (DIFFERENCE, {"TotalReadoutTime": 0.04}, "PhaseEncodingDirection"),
        (DIFFERENCE, RUN | {"PhaseEncodingDirection": ["j"]}, "PhaseEncodingDirection"),
        (DIFFERENCE, {"PhaseEncodingDirection": "j"}, "no readout time"),
        (DIFFERENCE, RUN | {"TotalReadoutTime": 40}, "in seconds"),
        (DIFFERENCE, RUN | {"TotalReadoutTime": "n/a"}, "Give a number"),
        ({"phasediff": TIMES | LINK}, RUN, "no magnitude"),
        (DIFFERENCE | {"phasediff": LINK}, RUN, "EchoTime1"),
        (DIFFERENCE | {"phasediff": {"EchoTime1": 5, "EchoTime2": 7.46} | LINK}, RUN, "in seconds"),
        (DIFFERENCE | {"phasediff": "{broken"}, RUN, "phasediff.json"),
        (DIFFERENCE | {"phasediff": TIMES}, RUN, "nothing links"),
        (
            DIFFERENCE | {"phasediff": TIMES | {"IntendedFor": BOLD.replace("n-1", "n-2")}},
            RUN,
            "links",
        ),
        ({}, RUN | {"B0FieldSource": "gone"}, "no B0FieldIdentifier"),
        ({"fieldmap": LINK, "magnitude": {}}, RUN, "Units"),
        ({"phase1": {"EchoTime": 0.004} | LINK, "magnitude1": {}}, RUN, "phase2"),
        ({"dir-AP_epi": RUN | LINK}, RUN, "opposite"),
    ],
)
def test_a_map_that_cannot_be_used_gives_its_cause(tmp_path, files, run, cause):
    found, notes = find(tmp_path, files, run)
    assert (found.fieldmaps, cause in notes) == ((), True)


def test_no_map_and_a_map_filtered_out_give_no_note(tmp_path):
    assert find(tmp_path, {}, {})[1] == ""
    found, notes = find(tmp_path, DIFFERENCE, allowed=[])
    assert (found.fieldmaps, notes) == ((), "")
