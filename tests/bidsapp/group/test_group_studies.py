"""Untidy simulated studies, through the whole group level."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.group_studies import (
    BLOB,
    PATIENTS,
    PEOPLE,
    SIGNIFICANT,
    STUDIES,
    group_level,
    group_map,
    run_study,
    write_maps,
)
from sleepbold.bidsapp.group.notes import global_signal_notes
from sleepbold.bidsapp.outputs.names import Unit, output_path, sidecar_of
from sleepbold.bidsapp.reports.methods import run_facts
from sleepbold.files import write_json
from sleepbold.fmri.atlas import FSL_SPACE, hippocampal_regions
from sleepbold.fmri.images import Grid
from sleepbold.simulate.group import simulate_maps
from sleepbold.workflows.records import Analysis

pytestmark = pytest.mark.usefixtures("undrawn")
DEEP = Grid(np.ones((36, 18, 15), bool), nib.affines.from_matvec(4 * np.eye(3), [-70, -54, -36]))
PLACES = nib.affines.apply_affine(DEEP.affine, np.moveaxis(np.indices(DEEP.mask.shape), 0, -1))


def ball(centre, radius):
    return np.linalg.norm(PLACES - centre, axis=-1) <= radius


def plain(seed=0, truth=0.0, shape=BLOB.shape, people=PEOPLE):
    return simulate_maps(truth + np.zeros((people, *shape)), 0.8, 0.6, np.random.default_rng(seed))


def read(root, pattern):
    return pd.read_csv(next(root.glob(f"out/group/{pattern}.tsv")), sep="\t")


@pytest.mark.thorough
def test_five_noisy_patients_give_no_false_map_and_their_effect_comes_back(tmp_path):
    found = run_study(tmp_path, STUDIES["5 patients, 3 times the noise"], nulls=8, planted=3)
    assert (0.035 < found.voxels < 0.075, found.errors <= 1, found.found >= 2) == (True,) * 3
    assert found.size == pytest.approx(1, abs=0.08)


def test_people_with_many_spindles_count_more(tmp_path):
    mixed, equal = (
        run_study(tmp_path / way, STUDIES["20 to 200 spindles"], 3, 4, f'weighting = "{way}"')
        for way in ("mixed", "equal")
    )
    assert (0.03 < mixed.voxels < 0.07, mixed.z > equal.z + 0.1) == (True, True)
    assert mixed.size == pytest.approx(1, abs=0.15)
    facts = json.loads(next(tmp_path.glob("mixed/out/group/*null0_stat-z*json")).read_text())
    assert (facts["Weighting"], facts["Weights"][-1] > 3 * facts["Weights"][0]) == ("mixed", True)


def test_a_short_stage_counts_less_in_connectivity(tmp_path):
    dof, maps = np.r_[5, [100] * 7], plain(people=8).effects * 0.1 + 0.3
    maps[0] += 0.5  # one SD of so short a stage
    for number, volume in enumerate(maps):
        fields = Unit(f"{number:02}", None, "sleep").fields
        names = {"space": FSL_SPACE, "seed": "hippocampus", "stage": "W"}
        (path := output_path(tmp_path / "out", "connectivity", fields | names)).parent.mkdir(
            parents=True
        )
        nib.Nifti1Image(volume, DEEP.affine).to_filename(path)
        write_json(sidecar_of(path), {"DegreesOfFreedom": int(dof[number])})
    group_level(tmp_path)
    effect = nib.load(next(tmp_path.glob("out/group/*stat-effect*.gz"))).get_fdata()
    assert (maps.mean() > 0.35, effect.mean()) == (True, pytest.approx(0.3, abs=0.03))


def test_one_short_field_of_view_costs_only_that_person(tmp_path):
    lost, effect = PLACES[..., 2] < -16, ball((26, -14, -24), 8)
    maps = plain(truth=2 * effect, shape=lost.shape, people=12)
    maps.effects[3, lost] = maps.variances[3, lost] = 0
    write_maps(tmp_path, "spindles", maps, DEEP)
    said = group_level(tmp_path, 'weighting = "equal"')
    assert np.array_equal(group_map(tmp_path, "spindles", "n"), 12 - lost)
    others = stats.ttest_1samp(np.delete(maps.effects, 3, axis=0)[:, lost], 0)
    z = group_map(tmp_path, "spindles", "z")
    assert np.abs(z[lost]) == pytest.approx(stats.norm.isf(others.pvalue / 2), abs=1e-3)
    assert group_map(tmp_path, "spindles", "logp")[effect & lost].max() > SIGNIFICANT
    assert group_map(tmp_path, "spindles", "effect")[effect].mean() == pytest.approx(2, abs=0.3)
    kept = np.mean(hippocampal_regions(FSL_SPACE)["hippocampus"][:, 2] >= -18)
    coverage = read(tmp_path, "desc-coverage_stats").set_index("region")[["tested", "everyone"]]
    assert coverage.loc["hippocampus"].tolist() == pytest.approx([1, kept], abs=0.04)
    assert (coverage.loc["thalamus"].tolist(), 0.3 < kept < 0.7) == ([1, 1], True)
    note = "Only part of the hippocampus is in the maps of sub-03"
    assert (note in said, note in (tmp_path / "out/group.html").read_text()) == (True, True)
    assert "of the hippocampus is tested" in group_level(tmp_path, "min_coverage = 1")
    assert np.array_equal(group_map(tmp_path, "spindles", "z") == 0, lost)


def test_a_cluster_over_two_regions_names_both(tmp_path):
    summits = np.array([(26, -22, -16), (62, -22, -12)])
    bumps = [np.exp(-np.sum((PLACES - at) ** 2, axis=-1) / 2 / 11**2) for at in summits]
    truth = 6 * bumps[0] + 4 * bumps[1]
    rng = np.random.default_rng(0)
    offsets = rng.normal(0, 1, (12, 1, 1, 1))  # people differ alike everywhere, so z is smooth
    maps = simulate_maps(truth + offsets - offsets.mean(), 0.02, 0, rng)
    write_maps(tmp_path, "spindles", maps, DEEP)
    group_level(tmp_path)
    table = read(tmp_path, "*_clusters")
    assert (table["cluster"].tolist(), table["peak"].tolist()) == ([1, 1], [1, 2])
    assert table[["x", "y", "z"]].to_numpy() == pytest.approx(summits, abs=4)
    page = (tmp_path / "out/group.html").read_text()
    for name, found in zip(
        ("Right Hippocampus", "Right Middle Temporal"), table["region"], strict=True
    ):
        assert (name in found, name in table["regions"][0], name in page) == (True,) * 3


def test_old_results_movement_a_copy_and_an_outlier_are_noted(tmp_path):
    maps = plain()
    maps.effects[7], maps.effects[9] = maps.effects[6], 30 * maps.effects[9]
    write_maps(tmp_path, "spindles", maps)
    for number, patient in enumerate(PATIENTS):
        unit = Unit(f"{number:02}", None, "sleep")
        run = {"Errors": [], "Notes": [], "Review": {}}
        run["Quality"] = {"mean_motion": 0.1 + 0.2 * patient + 0.01 * (number % 3)}
        status = stored_status(unit.name, run) | ({"Version": "0.2.0"} if number != 2 else {})
        write_json(output_path(tmp_path / "out", "status", unit.fields), status)
    columns = {"group": np.where(PATIENTS, "b", "a"), "rare": ["x"] * 14 + ["y"] * 2}
    columns["age"] = np.where(np.arange(PEOPLE) == 11, 999, 20 + np.arange(PEOPLE) % 7)
    said = group_level(tmp_path, 'groups = "group"\ncovariates = ["rare", "age"]', columns)
    expected = (
        "The results of sub-02_task-sleep were made by sleepbold 0.1.0, and should be computed",
        "Head movement follows the test “group b minus a”",
        "The test “slope on age” rests on sub-11",
        "sub-06 and sub-07 have the very same maps",
        "sub-09 has maps that lie over 5 times as far",
    )
    assert [text for text in expected if text not in said] == []
    assert "Each group needs 3 people" in read(tmp_path, "desc-exclusions_stats")["reason"][0]


@pytest.mark.parametrize(
    ("effects", "noted"), [([0.2, 0.3, 0.1, 0.25, 0.2], 1), ([1, -1, 2, 0], 0)]
)
def test_a_global_swing_that_people_share_is_noted(effects, noted):
    table = pd.DataFrame({"participant_id": range(len(effects)), "effect": effects})
    assert len(list(global_signal_notes(pd.concat([table, table])))) == noted


def stored_status(name, run):
    return {
        "Inputs": {},
        "Runs": {name: run | {"Facts": run_facts({})}},
        "Combined": {"Errors": [], "Notes": [], "Files": []},
        "Settings": Analysis().model_dump(mode="json"),
    }


def test_a_tidy_study_draws_no_doubts(tmp_path):
    write_maps(tmp_path, "spindles", plain(truth=1.5 * BLOB))
    assert "“All spindles”" not in group_level(tmp_path)
    assert group_map(tmp_path, "spindles", "logp")[BLOB].max() > SIGNIFICANT
