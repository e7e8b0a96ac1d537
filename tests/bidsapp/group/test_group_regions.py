"""Regions, small volumes and edges through the group level, on maps of known values."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.group_studies import SIGNIFICANT, group_level, write_maps
from sleepbold.bidsapp.group.definitions import drop_other_atlases, drop_other_contrasts
from sleepbold.bidsapp.outputs.names import Unit, output_path, sidecar_of
from sleepbold.bidsapp.reports.methods_group import group_sentences, region_sentences
from sleepbold.files import write_json
from sleepbold.fmri.atlas import FSL_SPACE
from sleepbold.fmri.connectivity.matrices import read_matrix, write_matrix
from sleepbold.fmri.images import Grid
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.fmri.registration import grid_points
from sleepbold.simulate.group import simulate_maps
from sleepbold.stats.maps import region_test
from sleepbold.stats.settings import GroupSettings
from sleepbold.viz.regions import plot_stage_edges

pytestmark = pytest.mark.usefixtures("undrawn")
DEEP = Grid(np.ones((18, 12, 13), bool), nib.affines.from_matvec(5 * np.eye(3), [-42, -48, -34]))
PLACES = grid_points(DEEP.mask.shape, DEEP.affine)
MIDDLE = (np.abs(PLACES[..., 0]) < 26) & (PLACES[..., 2] > -3)  # around the thalamus
OWN = np.linalg.norm(PLACES - (38, 2, 21), axis=-1) < 8
PEOPLE = 9


def read(root, desc):
    return pd.read_csv(root / f"out/group/desc-{desc}_stats.tsv", sep="\t")


def path_of(root, kind, number, session=None, **names):
    fields = Unit(f"{number:02}", session, "sleep").fields | {"space": FSL_SPACE}
    (path := output_path(root / "out", kind, fields | names)).parent.mkdir(
        parents=True, exist_ok=True
    )
    return path


def test_maps_without_tables_are_tested_in_regions_and_in_a_mask_given_now(tmp_path):
    patient = np.arange(PEOPLE) < 4
    truth = 1.0 * MIDDLE + np.multiply.outer(3 * patient, OWN)
    maps = simulate_maps(truth, np.linspace(0.2, 0.6, PEOPLE), 0.1, np.random.default_rng(0))
    maps.effects[8, PLACES[..., 2] < -10] = 0
    write_maps(tmp_path, "spindles", maps, DEEP)
    DEEP.image(OWN.ravel()).to_filename(tmp_path / "own.nii")
    settings = """groups = "group"\n[regions]\nnames = ["thalamus", "hippocampus", "precuneus"]
        masks.own = "own.nii"\nsmall_volumes = ["thalamus"]"""
    said = group_level(tmp_path, settings, {"group": np.where(patient, "b", "a")})
    tests, scores = read(tmp_path, "regionTests"), read(tmp_path, "regionScores")
    assert " ".join(tests).startswith("test region effect ci_low ci_high t p p_corrected n session")
    tests, scores = (table.set_index(["test", "region"]).sort_index() for table in (tests, scores))
    mean, groups = tests.loc["contrast-spindles"], tests.loc["contrast-spindles_groups-bVsA"]
    assert mean["n"].to_dict() == {"hippocampus": 8, "own": 9, "thalamus": 9}
    assert mean["effect"][["thalamus", "hippocampus"]].tolist() == pytest.approx([1, 0], abs=0.15)
    assert groups["ci_low"]["own"] < 3 < groups["ci_high"]["own"]
    assert groups.index[groups["p_corrected"] < 0.05].tolist() == ["own"]
    own = scores.loc["contrast-spindles", "own"].set_index("participant_id").sort_index()
    assert own["value"].tolist() == pytest.approx(maps.effects[:, OWN].mean(axis=1), abs=1e-5)
    assert own["group"].tolist() == ["b"] * 4 + ["a"] * 5
    assert own["value"] @ own["weight"] == pytest.approx(mean["effect"]["own"], abs=1e-3)
    assert ("50% of precuneus" in said, "sub-08's hippocampus" in said) == (True, True)

    files = [sorted(tmp_path.glob(f"out/sub-*/func/*{stat}*")) for stat in ("effect", "variance")]
    regions = RegionSettings(names=("thalamus",))
    notebook = region_test(files[0], variances=files[1], space=FSL_SPACE, regions=regions)
    assert notebook["t"].item() == pytest.approx(mean["t"]["thalamus"])

    small = read(tmp_path, "smallVolumes").set_index("test")
    assert (small["p_corrected"] < 0.05).tolist() == [True, False]
    (path,) = tmp_path.glob("out/group/*spindles_mask-thalamus_stat-logp*.gz")
    found = nib.load(path).get_fdata() > SIGNIFICANT
    assert (found[~MIDDLE].any(), found.sum() * 125) == (False, small["significant_mm3"].iloc[0])
    group_level(tmp_path, "[regions]\nnames = []")
    assert [
        p.name for p in tmp_path.glob("out/group/*") if "mask-" in p.name or "regionT" in p.name
    ] == []


def test_stages_are_compared_in_regions_and_edges_over_those_who_have_them(tmp_path):
    rng, names = np.random.default_rng(0), ["001", "NA", "left $x$", "d"]
    z = rng.normal(0.2, 0.1, (PEOPLE, 2, 4, 4))
    z[:, 1, 0, 2] += 1
    z = (z + z.swapaxes(2, 3)) / 2
    for number, (index, stage) in ((n, s) for n in range(PEOPLE) for s in enumerate(("W", "N2"))):
        if (number, stage) != (8, "W"):
            volume = 0.4 * index * MIDDLE + rng.normal(0, 0.2, MIDDLE.shape)
            path = path_of(tmp_path, "connectivity", number, seed="hippocampus", stage=stage)
            DEEP.image(volume.ravel()).to_filename(path)
            matrix = pd.DataFrame(np.tanh(z[number, index]), names, names)
            write_matrix(path_of(tmp_path, "matrix", number, atlas="own", stage=stage), matrix)
    group_level(tmp_path, '[regions]\nnames = ["thalamus", "hippocampus", "DG"]')
    tests = read(tmp_path, "regionTests").set_index("test")
    assert (set(tests["region"]), tests["n"].tolist()) == ({"thalamus"}, [8, 9, 8])
    assert tests["effect"]["seed-hippocampus_contrast-N2VsW"] == pytest.approx(0.4, abs=0.03)

    summary = read(tmp_path, "edgeTests").set_index("test").loc["atlas-own_contrast-N2VsW"]
    assert summary[["n", "edges", "significant", "second"]].tolist() == [8, 6, 1, "left $x$"]
    effect = read_matrix(next(tmp_path.glob("out/group/*N2VsW_stat-effect_relmat.tsv")))
    paired = stats.ttest_rel(z[:8, 1, 0, 2], z[:8, 0, 0, 2]).confidence_interval()
    assert effect["001"]["left $x$"] == pytest.approx(np.mean(paired), abs=1e-4)
    assert (list(effect), summary["ci_low"]) == (names, pytest.approx(paired.low, abs=1e-4))
    left_out = read(tmp_path, "exclusions").set_index("left_out_of")["who"]
    assert left_out["Atlas own: connectivity in N2 minus W (task-sleep)"] == "sub-08"

    edges = pd.read_csv(
        tmp_path / "out/group/desc-stageEdges_stats.tsv",
        sep="\t",
        dtype={"first": str},
        keep_default_na=False,
    )
    strongest = plot_stage_edges(edges).axes[1]
    assert strongest.get_yticklabels()[0].get_text() == r"001 – left \$x\$"
    tables = {desc: read(tmp_path, desc) for desc in ("regionTests", "edgeTests")}
    text = " ".join(group_sentences(GroupSettings(), [], tables))
    assert ("(thalamus)" in text, "6 edges" in text, "small volume" in text) == (True, True, False)


def test_the_methods_name_only_what_was_made():
    assert list(region_sentences(RegionSettings(), ["a_statmap.nii.gz"])) == []
    (text,) = region_sentences(RegionSettings(atlas="mine.nii"), ["a_relmat.tsv"])
    assert "regions of mine.nii" in text


@pytest.mark.parametrize(("meanings", "kept"), [("aab", [0, 1]), ("ab", []), ("a a", [0, 1, 2])])
def test_results_of_one_name_and_other_meanings_are_not_pooled(tmp_path, meanings, kept):
    maps, matrices = {}, {}
    for number, meaning in enumerate(meanings):
        maps[number] = path_of(tmp_path, "contrast", number, contrast="x", stat="effect")
        matrices[number] = path_of(tmp_path, "matrix", number, atlas="x", stage="W")
        if meaning.strip():
            write_json(sidecar_of(maps[number]), {"Definition": meaning})
            write_json(sidecar_of(matrices[number]), {"RegionVolumes": {meaning: 8}})
    sessions = {None: {("contrast", "x", "effect"): maps, ("atlas", "x", "W"): matrices}}
    reasons = [why for *_, why in (*drop_other_contrasts(sessions), *drop_other_atlases(sessions))]
    assert (list(maps), list(matrices)) == (kept, kept)
    assert len(reasons) == 2 * (len(meanings) - len(kept))
    assert any("was “b”, and for others “a”" in why for why in reasons) == ("b" in meanings)
