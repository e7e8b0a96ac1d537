"""The shipped atlases, and users' own as they save them."""

import nibabel as nib
import numpy as np
import pytest

from sleepbold.errors import BadDataError, MissingInputError, SleepboldWarning
from sleepbold.fmri.atlas import FSL_SPACE
from sleepbold.fmri.regions.atlases import (
    check_files,
    lobe_of,
    open_atlas,
    read_atlas,
    read_label_names,
)
from sleepbold.fmri.regions.settings import RegionSettings

LABELS = np.repeat([0, 1, 2, 3, 7, 8], 2)[:, None, None] * np.ones((1, 4, 4))


def saved(path, values=LABELS):
    nib.Nifti1Image(np.float32(values), np.diag([2.0, 2, 2, 1])).to_filename(path)
    return path


def test_the_shipped_atlases_hold_grey_matter_without_repeats():
    names = list(open_atlas(RegionSettings(), FSL_SPACE).regions)
    assert (len(names), [name for name in names if "Ventric" in name]) == (111, [])
    lobes = [lobe_of(f"Left {name}") for name in ("Thalamus", "Precuneous Cortex", "Lingual Gyrus")]
    assert lobes == ["Deep", "Parietal", "Occipital"]
    few = RegionSettings(atlas="regions", names=("hippocampus", "CA"), sides=True)
    assert list(open_atlas(few).regions) == ["hippocampusLeft", "hippocampusRight"]
    assert open_atlas(RegionSettings(atlas="none")) is None


@pytest.mark.parametrize(
    "text",
    [
        "index\tname\tcolor\n1\tleft A\t#ff0000\n2\tB 2\t#00ff00\n",
        "Name;Index\r\nB 2;2\r\nleft A;1,0\r\n",
        'ROI Label,ROI Name,R\n1,"left A",-3\n2,B 2,4\n',
        "#No. Label Name: R G B A\n1   left A  220 20 10 0\n2   B 2  1 2 3 0\n",
        "1,left A\n2,B 2\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_names_are_read_however_they_are_saved(tmp_path, text, encoding):
    (tmp_path / "names.txt").write_bytes(text.encode(encoding))
    assert read_label_names(tmp_path / "names.txt") == {1: "left A", 2: "B 2"}


@pytest.mark.parametrize(
    "line", ["1\tCingulate, front\tx", '1,"Cingulate, front",x', "1 Cingulate, front"]
)
def test_a_comma_within_a_name_is_kept(tmp_path, line):
    (tmp_path / "names.txt").write_text(line)
    assert read_label_names(tmp_path / "names.txt") == {1: "Cingulate, front"}


def test_every_region_gets_a_name_of_its_own_that_stays_text(tmp_path):
    rows = ["index\tname", "0\tnothing", "1\tA", "2\tA", "3\tstage", "7\t=1+1", "8\tn/a", "9\tgone"]
    (tmp_path / "tpl-MNI152_atlas-My2_dseg.tsv").write_text("\n".join(rows))
    with pytest.warns(SleepboldWarning, match="Not used: 1 name"):
        atlas = read_atlas(saved(tmp_path / "tpl-MNI152_atlas-My2_dseg.nii.gz"))
    assert (atlas.label, *atlas.regions) == ("My2", "A 1", "A 2", "stage 3", "1+1", "n/a 8")
    assert atlas.regions["1+1"].centres.mean(axis=0).tolist() == [17, 3, 3]


def test_an_atlas_without_names_is_numbered(tmp_path):
    with pytest.warns(SleepboldWarning, match="regions are numbered"):
        atlas = read_atlas(saved(tmp_path / "my atlas (v1.2).nii"))
    assert (atlas.label, list(atlas.regions)[-1]) == ("myatlasv12", "label 8")


@pytest.mark.parametrize(
    ("values", "names", "words"),
    [
        (LABELS / 2, "", "holds fractions"),
        (LABELS > 0, "", "has 1 labels"),
        (LABELS.clip(0, 2), "index\tname\n0\tA\n1\tB", "no name for the label 2"),
        (LABELS.clip(0, 2), "index\tname\n1\tA\n2\tB\n2\tC", "label 2 twice"),
        (LABELS.clip(0, 2), "index\tname\n1\tA\nn/a\tB", "line 3"),
        (LABELS.clip(0, 2), "A\nB", "needs the columns index and name"),
    ],
)
def test_an_unfit_atlas_is_refused_at_the_start(tmp_path, values, names, words):
    (tmp_path / "a.tsv").write_text(names)
    with pytest.raises(BadDataError, match=words):
        check_files(RegionSettings(atlas=saved(tmp_path / "a.nii", values)))


def test_missing_names_are_not_passed_over(tmp_path):
    with pytest.raises(MissingInputError, match=r"b\.tsv"):
        check_files(RegionSettings(atlas=saved(tmp_path / "a.nii"), labels=tmp_path / "b.tsv"))
