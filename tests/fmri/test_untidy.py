"""Ordinary sleep studies through the whole participant level, one person of each."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchmarks import untidy
from benchmarks.untidy_study import PLAIN, analyse, write_person
from sleepbold.simulate.untidy import Scenario


@pytest.mark.thorough
def test_a_restless_waking_stage_at_a_short_tr(tmp_path):
    found = untidy.restless(tmp_path, 1)
    assert found["SD of z without coupling"] < 0.22
    assert found["SD that the sidecar predicts"] == approx(found["SD of z without coupling"], 0.25)
    assert found["z (0.55)"] == approx(0.55, abs=0.15)
    assert found["response (4)"] == approx(4, rel=0.1)
    assert 0.03 < found["share at p < 0.05"] < 0.07


def test_bold_that_swings_further_asleep(tmp_path):
    found = untidy.swinging(tmp_path, 1)
    assert abs(found["z in W (0)"]) < 0.06
    assert found["z in N2 (0.87)"] == approx(0.87, abs=0.15)
    assert found["response (4)"] == approx(4, rel=0.15)
    assert (0.03 < found["share at p < 0.05"] < 0.07, found["noted"]) == (True, 1)


@pytest.mark.thorough
def test_jerks_that_the_motion_misses(tmp_path):
    found = untidy.jerking(tmp_path, 1)
    assert (found["z elsewhere (0)"], found["Fisher z elsewhere (0)"]) == approx((0, 0), abs=0.05)
    assert (found["response (4)"], found["Fisher z (0.55)"]) == approx((4, 0.55), rel=0.2)


@pytest.mark.parametrize("brief", [pytest.param(False, marks=pytest.mark.thorough), True])
def test_a_response_that_seed_and_target_share_is_no_ppi(tmp_path, brief):
    assert abs(untidy.interaction(tmp_path, 1, brief=brief)["PPI z"]) < 0.5


@pytest.mark.thorough
def test_a_lone_slow_spindle_leaves_the_ppi_its_size(tmp_path):
    found = untidy.interaction(tmp_path, 1, False, shared=0, interaction=1, lone_slow=True)
    assert found["PPI effect"] == approx(1, abs=0.35)
    assert found["SD of the effect elsewhere"] < 0.7


@pytest.mark.thorough
def test_coupling_is_told_from_the_response_to_the_wave(tmp_path):
    found = untidy.coupled(tmp_path, 1)
    assert abs(found["coupled, where waves act (0)"]) < 0.8
    assert found["coupled, in the thalamus (4)"] == approx(4, rel=0.1)


@pytest.mark.parametrize(
    ("planted", "remedies"),
    [
        ({"breathing": 0.6}, ("physio", "global")),
        pytest.param({"breathing": 0.6}, ("compcor",), marks=pytest.mark.thorough),
        pytest.param({"arousal": 2}, ("arousals",), marks=pytest.mark.thorough),
    ],
)
def test_a_brain_wide_swing_is_noted_and_can_be_removed(tmp_path, planted, remedies):
    found = untidy.brain_wide(tmp_path, 1, ("none", *remedies), **planted)
    assert (found["none: noted"], abs(found["none: z elsewhere (0)"]) > 2) == (1, True)
    for name in remedies:
        assert abs(found[f"{name}: z elsewhere (0)"]) < 0.5
        assert abs(found[f"{name}: Fisher z elsewhere (0)"]) < 0.05
        assert found[f"{name}: response (4)"] == approx(4, rel=0.12)
        assert found[f"{name}: Fisher z (0.55)"] == approx(0.55, abs=0.12)


@pytest.mark.thorough
def test_named_and_empty_columns_and_a_quiet_global_signal(tmp_path):
    write_person(tmp_path, Scenario((("N2", 240),), response=4), 0)
    (path,) = tmp_path.glob("fmriprep/*/func/*.tsv")
    table = pd.read_csv(path, sep="\t").assign(csf=np.nan, CO2=np.sin(np.arange(120)), o2=np.nan)
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    found = analyse(tmp_path, PLAIN + 'glm.nuisance = ["motion24", "tissue", "CO2", "o2"]')
    design = pd.read_csv(found.path("design.tsv"), sep="\t")
    assert (design.filter(regex="^(trans|rot)_").shape[1], "co2" in design) == (24, True)
    assert all(f"column {name} of {path.name} is all n/a" in found.said for name in ("csf", "o2"))
    assert found.facts("design")["Nuisance"] == ["motion24", "tissue", "CO2"]
    assert "global signal follows" not in found.said
    assert (
        pd.read_csv(found.path("desc-globalSignal_stats.tsv"), sep="\t")["follows_spindles"][0] == 0
    )


@pytest.mark.thorough
def test_subregions_differ_only_where_that_was_planted(tmp_path):
    alike = untidy.subregions(tmp_path / "alike", 8)
    tests = [p for name, p in alike.items() if name.startswith("p of")]
    assert (len(tests), min(tests) > 0.01) == (5, True)
    assert alike["z of DG in N2"] == approx(alike["z of CA in N2"], abs=0.02)
    own = untidy.subregions(tmp_path / "own", 8, only_in="CA")
    assert own["p of subregion-CAVsOthers"] < 0.05
