import json
from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from benchmarks.contacts import HEADS, scored, without_skull
from sleepbold.bidsapp.commands.tools import toolbox
from sleepbold.contacts.find import find_contacts
from sleepbold.contacts.levels import find_levels
from sleepbold.contacts.registration import register
from sleepbold.errors import BadDataError
from sleepbold.fmri.atlas import template_at
from sleepbold.preprocess.anatomy import normalise_t1w
from sleepbold.preprocess.matching import translation
from sleepbold.simulate.ct import Implant, Scan, simulate_ct
from sleepbold.viz.contacts import plot_contacts


@cache
def made_head():
    """The template's brain, made lopsided, within a dark skull and a bright scalp."""
    template = template_at(2.0)
    brain = np.pad(np.asarray(template.dataobj), 12)
    x, y, z = np.indices(brain.shape)
    brain = ndimage.map_coordinates(brain, [x + 3 * np.sin(y / 14) * np.sin(z / 25), y, z], order=1)
    inside = ndimage.binary_fill_holes(brain > 0.15)
    away = ndimage.distance_transform_edt(~inside, 2)
    around = np.interp(away, (7, 9, 14, 16), (0.1, 0.9, 0.9, 0))
    affine = template.affine @ translation(np.full(3, -12))
    head = np.where(inside, brain, around)
    return tuple(nib.Nifti1Image(np.float32(x), affine) for x in (head, inside))


@cache
def made_ct():
    scan = Scan(voxel=(1, 1, 1.25), turn=140, shift=300, offset=1024)
    return simulate_ct(*made_head(), np.random.default_rng(0), Implant(shafts=4), scan)


def test_contacts_whatever_the_headers_place_and_order_of_axes():
    head, brain = made_head()
    ct = made_ct().image.as_reoriented([[2, -1], [0, 1], [1, 1]])
    found = find_contacts(ct, head, brain)
    assert scored(found.table, made_ct().contacts)[:3] == (0, 0, 0)
    assert found.table["group"].nunique() == 4
    assert len(plot_contacts(ct, head, found).axes) == 10


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("change", "words"),
    [([-1, 1, 1, 1], "left and right swapped"), ([1, 1.12, 0.85, 1], "could not be registered")],
)
def test_a_mirrored_or_misshapen_head_is_refused(change, words):
    ct = made_ct().image
    ct = nib.Nifti1Image(ct.dataobj, ct.affine @ np.diag(change))
    with pytest.raises(BadDataError, match=words):
        register(ct, find_levels(ct), *made_head())


@pytest.mark.thorough
def test_the_command_writes_what_locate_reads(tmp_path, capsys):
    head, brain = made_head()
    ct, t1w, labels, output, regions = (
        str(tmp_path / name) for name in ("ct.nii", "T1w.nii", "aseg.nii", "my.tsv", "regions.tsv")
    )
    nib.save(made_ct().image, ct)
    nib.save(head, t1w)
    assert toolbox.main(["contacts", t1w, ct, output]) == 65
    assert "Give the CT first" in capsys.readouterr().err
    assert toolbox.main(["contacts", ct, labels, output]) == 66
    assert sorted(path.name for path in tmp_path.iterdir()) == ["T1w.nii", "ct.nii"]

    assert toolbox.main(["contacts", ct, t1w, output]) == 0
    assert scored(pd.read_csv(output, sep="\t"), made_ct().contacts)[:3] == (0, 0, 0)
    assert (tmp_path / "my.png").read_bytes().startswith(b"\x89PNG")
    described = json.loads((tmp_path / "my_coordsystem.json").read_text())
    assert described["CTToT1w"] @ made_ct().matrix == pytest.approx(np.eye(4), abs=0.5)

    x = nib.affines.apply_affine(brain.affine, np.moveaxis(np.indices(brain.shape), 0, -1))[..., 0]
    nib.save(
        nib.Nifti1Image(np.int16(brain.dataobj * np.where(x < 0, 3, 42)), brain.affine), labels
    )
    assert toolbox.main(["locate", output, labels, regions]) == 0
    table = pd.read_csv(regions, sep="\t").query("abs(x) > 2")
    assert (table["nearest"].str.startswith("Left") == (table["x"] < 0)).all()


@pytest.mark.thorough
def test_a_real_head_with_and_without_its_skull(data):
    head = nib.load(data / HEADS[0])
    brain = normalise_t1w(head).brain
    ct = simulate_ct(head, brain, np.random.default_rng(0), scan=Scan(voxel=(1, 1, 1)))
    for given in (head, without_skull(head, brain)):
        assert scored(find_contacts(ct.image, given, brain).table, ct.contacts)[:3] == (0, 0, 0)
