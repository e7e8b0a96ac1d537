"""The names that fMRIPrep's versions give, and what a raw run's header says."""

import nibabel as nib
import numpy as np
import pytest

from sleepbold.bidsapp.dataset import fmriprep
from sleepbold.bidsapp.dataset.slices import check_header_tr, slice_times
from sleepbold.errors import BadDataError, MissingInputError, collect_notes

MNI = "space-MNI152NLin2009cAsym"
IMAGE = nib.Nifti1Image(np.zeros((2, 2, 2, 3), "i2"), np.eye(4))
OTHERS = [
    f"run-11_{MNI}_desc-preproc_bold.nii.gz",
    f"run-1_{MNI}_desc-preproc_part-phase_bold.nii.gz",
    "run-1_space-T1w_desc-preproc_bold.nii.gz",
    "run-1_echo-1_desc-preproc_bold.nii.gz",
    "run-1_space-MNI152NLin6Asym_desc-smoothAROMAnonaggr_bold.nii.gz",
    "run-1_space-MNIPediatricAsym_cohort-1_desc-preproc_bold.nii.gz",
    "run-1_desc-brain_mask.nii.gz",
    f"run-1_{MNI}_res-1_desc-brain_mask.nii.gz",
    "run-1_desc-confounds_part-phase_timeseries.tsv",
]


def found(root, names, raw="run-01_echo-1_part-mag"):
    (func := root / "sub-1/func").mkdir(parents=True)
    for name in names:
        (func / f"sub-1_task-s_{name}").write_bytes(b"")
        if "nii" in name:
            IMAGE.to_filename(func / f"sub-1_task-s_{name}")
    raw = func / f"sub-1_task-s_{raw}_bold.nii.gz"
    where, image = fmriprep.find_preprocessed([root], func.relative_to(root), raw)
    source, _ = fmriprep.bold_source(where, image, {}, 2, IMAGE)
    return [
        p.name.removeprefix("sub-1_task-s_") for p in (source.image, source.mask, source.confounds)
    ]


@pytest.mark.parametrize(
    ("image", "table"),
    [
        (f"run-01_{MNI}_desc-@", "run-01_desc-confounds_regressors"),  # 20.0
        (f"run-1_echo-1_{MNI}_desc-@", "run-1_desc-confounds_timeseries"),  # 20.2
        (f"run-1_echo-2_{MNI}_desc-@", "run-1_echo-2_desc-confounds_timeseries"),
        (f"run-1_{MNI}_desc-@_part-mag", "run-1_desc-confounds_part-mag_timeseries"),
        (f"run-1_part-mag_{MNI}_res-02_desc-@", "run-1_part-mag_desc-confounds_timeseries"),
        (f"run-01_{MNI}_res-native_desc-@", "run-01_echo-1_desc-confounds_timeseries"),
        ("run-1_space-MNI152NLin6Asym_res-2_desc-@", "run-1_desc-confounds_timeseries"),
        (f"hash-a1_run-01_{MNI}_desc-@", "hash-a1_run-01_desc-confounds_timeseries"),
    ],
)
def test_each_versions_files_are_found_among_others(tmp_path, image, table):
    names = [
        image.replace("@", "preproc") + "_bold.nii.gz",
        image.replace("@", "brain") + "_mask.nii.gz",
        f"{table}.tsv",
    ]
    assert found(tmp_path / "func/sub-2 [é]", [*names, *OTHERS]) == names


def test_of_several_the_combined_echoes_at_2_mm_are_taken_and_the_rest_listed(tmp_path):
    stems = [f"run-1_{MNI}_res-2", f"run-1_{MNI}_res-1", f"run-1_echo-1_{MNI}_res-2"]
    names = [f"{stem}_desc-{end}.nii" for stem in stems for end in ("preproc_bold", "brain_mask")]
    with collect_notes() as notes:
        assert found(tmp_path, [*names, "run-1_desc-confounds_timeseries.tsv"])[:2] == names[:2]
    assert notes[0].startswith("Not used") and names[2] in notes[0] and names[4] in notes[0]


def test_the_spaces_that_there_are_are_named(tmp_path):
    with pytest.raises(MissingInputError, match="only in MNIPediatricAsym and T1w and its own"):
        found(tmp_path, OTHERS)


def test_the_runs_that_there_are_are_named(tmp_path):
    with pytest.raises(MissingInputError, match="but of sub-1_task-s_run-11"):
        found(tmp_path, OTHERS[:1])


def slices(shape, header, direction, tmp_path):
    image = nib.Nifti1Image(np.zeros((*shape, 2), "i2"), np.eye(4))
    image.header.set_dim_info(slice=header)
    sidecar = {"SliceTiming": [0, 0.5, 1], "SliceEncodingDirection": direction}
    with collect_notes() as notes:
        axis, times = slice_times(tmp_path / "bold.nii", image, sidecar, 2)
    return axis, times[0], len(notes)


@pytest.mark.parametrize(
    ("shape", "header", "direction", "expected"),
    [
        ((3, 3, 3), None, None, (2, 0, 0)),
        ((3, 3, 3), 0, None, (0, 0, 0)),
        ((3, 3, 3), 1, "j-", (1, 1, 0)),
        ((3, 3, 3), None, "i", (0, 0, 0)),
        ((3, 4, 4), 0, "k", (0, 0, 1)),
        ((4, 3, 4), 2, "j-", (1, 1, 1)),
        ((4, 4, 3), 0, None, (2, 0, 1)),
    ],
)
def test_the_slices_axis(tmp_path, shape, header, direction, expected):
    assert slices(shape, header, direction, tmp_path) == expected


@pytest.mark.parametrize(
    ("shape", "header", "direction", "text"),
    [
        ((3, 3, 3), 0, "k", "along i, and its sidecar along k"),
        ((3, 4, 4), None, None, "3 slice times along 'k'"),
        ((3, 3, 3), None, "z", "Give i, j or k"),
        ((3, 4, 4), 0, "k-", "along i, and its sidecar along k"),
    ],
)
def test_an_axis_in_doubt_is_refused(tmp_path, shape, header, direction, text):
    with pytest.raises(BadDataError, match=text):
        slices(shape, header, direction, tmp_path)


@pytest.mark.parametrize(("step", "noted"), [(2, 0), (2000, 0), (1, 0), (2.1, 1)])
def test_a_header_that_has_another_tr_is_noted(tmp_path, step, noted):
    image = nib.Nifti1Image(IMAGE.dataobj, np.diag([3, 3, 3, 1]))
    image.header.set_zooms((3, 3, 3, step))
    with collect_notes() as notes:
        check_header_tr(tmp_path, image, 2)
    assert len(notes) == noted
