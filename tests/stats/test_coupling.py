import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats

from benchmarks.coupling import phase_errors
from sleepbold.bidsapp.group.coupling import coupling_tests
from sleepbold.bidsapp.group.members import Members
from sleepbold.stats import circular
from sleepbold.stats.coupling import compare_coupling
from sleepbold.stats.settings import GroupSettings
from sleepbold.viz.coupling import plot_group_coupling
from sleepbold.viz.style import save


def people(degrees, seed=0, count=12, first=0, concentration=20, **columns):
    rng = np.random.default_rng(seed)
    table = {
        "participant_id": [f"sub-{first + n:02}" for n in range(count)],
        "stage": "all",
        "trial_type": "spindle_fast",
        "n_spindles": 50,
        "n_coupled": 20,
        "share": rng.normal(0.4, 0.1, count),
        "share_chance": rng.normal(0.3, 0.02, count),
        "phase": rng.vonmises(np.radians(degrees), concentration, count),
        "ppc": rng.normal(0.2, 0.1, count),
        "criterion": "relative",
        "channel": "Fz",
    }
    return pd.DataFrame(table | columns)


def results(*tables, **options):
    tests = compare_coupling(pd.concat(tables, ignore_index=True), **options)
    return tests.drop_duplicates(["comparison", "measure"]).set_index(["comparison", "measure"])


@pytest.mark.parametrize(("n", "concentration"), [(8, 1.5), (12, 1), (30, 0.5)])
def test_rayleighs_p_is_that_of_a_random_walk(n, concentration):
    angles = stats.vonmises.ppf((np.arange(n) + 0.5) / n, concentration)
    walked, t = n * (1 - stats.circvar(angles)), np.linspace(0, 60, 60_001)
    exact = 1 - walked * integrate.simpson(special.j1(walked * t) * special.j0(t) ** n, x=t)
    assert circular.rayleigh(angles) == approx((walked**2 / n, exact), rel=0.05)


@given(st.floats(-10, 10), st.integers(0, 99))
def test_pseudo_values_turn_with_the_angles(turn, seed):
    angles = np.random.default_rng(seed).vonmises(0, 4, 15)
    plain, turned = (circular.pseudo_values(circular.wrapped(angles + by)) for by in (0, turn))
    assert circular.wrapped(turned - plain - turn) == approx(0, abs=1e-9)
    assert circular.wrapped(plain.mean() - stats.circmean(angles)) == approx(0, abs=1e-9)


def test_against_chance_the_tests_are_scipys():
    table = people(175)
    found = results(table).loc["chance"]
    share = stats.ttest_rel(table["share"], table["share_chance"])
    assert found.loc["share", ["p", "ci_low", "ci_high"]].tolist() == approx(
        [share.pvalue, *share.confidence_interval()], abs=1e-4
    )
    assert found.loc["ppc", "p"] == approx(
        stats.ttest_1samp(table["ppc"], 0, alternative="greater").pvalue
    )
    phase = found.loc["phase"]
    assert phase["effect"] % 360 == approx(np.degrees(stats.circmean(table["phase"])), abs=1e-3)
    assert phase["ci_high"] - phase["ci_low"] == approx(
        2 * stats.t.isf(0.025, 11) * np.degrees(stats.circstd(table["phase"])) / 11**0.5, rel=0.05
    )


def test_groups_are_compared_across_the_trough_and_by_welchs_t():
    first, second = people(160), people(-160, seed=1, first=12)
    groups = pd.Series(["old"] * 12 + ["young"] * 12, pd.concat([first, second])["participant_id"])
    found = results(first, second, groups=groups).loc["groups-youngVsOld"]
    assert (found.loc["phase", "effect"], found.loc["phase", "p"] < 1e-4) == (approx(40, abs=12), 1)
    welch = stats.ttest_ind(second["ppc"], first["ppc"], equal_var=False)
    assert found.loc["ppc", "statistic"] == approx(welch.statistic, abs=1e-3)


@pytest.mark.parametrize(
    ("before", "after", "comparison"),
    [
        ({"trial_type": "spindle_slow"}, {}, "fastVsSlow"),
        ({"stage": "N2"}, {"stage": "N3"}, "N3VsN2"),
        ({"session": "a"}, {"session": "b"}, "sessions-bVsA"),
    ],
)
@pytest.mark.parametrize("shift", [8, -170])
def test_differences_within_people_are_paired(before, after, comparison, shift):
    first, second = people(150, concentration=4, **before), people(0, seed=1, **after)
    noise = np.random.default_rng(2).normal(0, 0.05, 12)
    second["phase"] = circular.wrapped(first["phase"] + np.radians(shift) + noise)
    found = results(second[::-1], first).loc[comparison]
    assert found.loc["phase", "effect"] == approx(shift, abs=3)
    assert found.loc["phase", "p"] < 0.001
    assert found.loc["ppc", "p"] == approx(stats.ttest_rel(second["ppc"], first["ppc"]).pvalue)


def test_a_phase_that_moves_with_age():
    age = np.linspace(20, 80, 30)
    table = people(170 + 0.8 * (age - 50), count=30, concentration=50)
    covariates = pd.DataFrame({"age": age}, table["participant_id"])
    slope = results(table, covariates=covariates).loc[("covariate-age", "phase")]
    assert slope["ci_low"] < 0.8 < slope["ci_high"] < 1.1


def test_unsound_tests_are_refused_with_the_reason():
    scattered = people(0, trial_type="spindle_slow", phase=np.arange(12) * np.pi / 6)
    row = results(people(0), scattered).loc[("fastVsSlow", "phase")]
    assert (np.isnan(row["p"]), "no preferred phase" in row["note"]) == (True, True)
    found = results(people(0, n_coupled=[2] * 10 + [9] * 2)).loc["chance"]
    assert found["n"].tolist() == [12, 2, 2]
    assert found["p"].isna().tolist() == [False, True, True]
    assert compare_coupling(people(0, n_coupled=0, n_spindles=0)).empty


def test_holms_correction_is_over_stages_and_classes():
    table = pd.concat([people(0, seed, stage=s) for seed, s in enumerate(("all", "N2", "N3"))])
    tests = compare_coupling(table.reset_index()).query("comparison == 'chance' & measure == 'ppc'")
    tests = tests.sort_values("p")
    assert tests["p_corrected"].tolist() == approx(np.maximum.accumulate(tests["p"] * [3, 2, 1]))


@pytest.mark.thorough
def test_a_small_scattered_group_does_not_differ_too_often():
    tested, false = phase_errors((8, 20), (3, 12), 300, np.random.default_rng(0))
    assert (tested > 0.9, 0.01 < false < 0.085) == (True, True)


def test_the_group_level_pairs_by_condition_and_tells_what_differs(tmp_path):
    nights = []
    for session in ("1", "2"):
        drug = np.arange(12) % 2 == int(session) % 2
        nights.append(people(np.where(drug, 40, 0), int(session), session=session, task="sleep"))
    for number, person in enumerate(nights[0]["participant_id"]):
        (tmp_path / person).mkdir()
        first, second = ("drug", "sham") if number % 2 else ("sham", "drug")
        (tmp_path / person / f"{person}_sessions.tsv").write_text(
            f"session_id\tnight\nses-1\t{first}\nses-2\t{second}\n"
        )
    table = pd.concat(nights, ignore_index=True)
    table.loc[0, "channel"] = "F3"
    given = Members(None, pd.DataFrame()), tmp_path, GroupSettings(session_column="night")
    tables, notes = coupling_tests({"coupling": table}, *given)
    tests = tables["couplingTests"].set_index(["comparison", "measure"]).sort_index()
    assert tests.loc[("sessions-shamVsDrug", "phase"), "effect"].item() == approx(-40, abs=12)
    assert ["elsewhere in sub-00" in note for note in notes] == [True]
    save(figure := plot_group_coupling(table), tmp_path / "coupling.png")
    assert len(figure.subfigs) == 2

    table.loc[0, "criterion"] = "absolute"
    tables, notes = coupling_tests({"coupling": table}, *given)
    assert (tables, "not tested" in notes[0]) == ({}, True)
    assert coupling_tests({}, *given) == ({}, [])
