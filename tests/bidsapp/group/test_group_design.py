"""Sessions, groups and covariates, on maps of known values."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from sleepbold.bidsapp import cli
from sleepbold.bidsapp.group.participants_table import read_people
from sleepbold.bidsapp.outputs import quality
from sleepbold.bidsapp.outputs.names import Unit, output_path
from sleepbold.files import write_text
from sleepbold.fmri.images import Grid
from sleepbold.stats.settings import GroupSettings

GRID = Grid(np.ones((5, 5, 5), dtype=bool), np.diag([4.0, 4, 4, 1]))
AGES = [20, 31, 25, 40, 22, 35, 28, 33, 30]


def test_each_planted_effect_comes_back_in_its_own_test(tmp_path, undrawn):
    bids, out, rng = tmp_path / "bids", tmp_path / "out", np.random.default_rng(0)
    rows = ["Participant_ID;Age;Group"]
    for number, age in enumerate(AGES):
        label, patient = f"{number:02}", number % 2
        years, group = "n/a" if number == 8 else f"{age},0", "Patient" if patient else "control"
        rows.append(f"sub-{label};{years};{group}")
        order = ["rested", "deprived"][:: 1 if number < 4 else -1]
        write_text(
            bids / f"sub-{label}/sub-{label}_sessions.tsv",
            "session_id\tnight\nses-1\t{}\nses-2\t{}".format(*order),
        )
        for session, night in zip("12", order, strict=True):
            unit = Unit(label, session, "sleep")
            value = 1 + 2 * (night == "rested") + 3 * patient + 0.5 * (age - 30)
            path = output_path(
                out,
                "contrast",
                unit.fields | {"space": "MNI152NLin6Asym", "contrast": "fast", "stat": "effect"},
            )
            path.parent.mkdir(parents=True)
            GRID.image(rng.normal(value, 0.01, 125)).to_filename(path)
    write_text(bids / "participants.tsv", "\n".join(rows))
    write_text(
        tmp_path / "s.toml",
        '[group]\ngroups = "group"\ncovariates = ["age"]\nsession_column = "night"\npermutations '
        "= 100",
    )
    assert (
        cli.main(
            [*map(str, (bids, out, "group", "--plugin", "Linear", "--config", tmp_path / "s.toml"))]
        )
        == 0
    )

    def effect(pattern):
        (path,) = out.glob(f"group/{pattern}_stat-effect_statmap.nii.gz")
        return nib.load(path).get_fdata().mean()

    found = [
        effect(name)
        for name in (
            "*fast_sessions-restedVsDeprived",
            "ses-rested*fast_groups-patientVsControl",
            "ses-rested*fast_covariate-age",
            "ses-deprived*fast",
        )
    ]
    assert found == pytest.approx([2, 3, 0.5, 2.5 + 0.5 * (np.mean(AGES[:8]) - 30)], abs=0.01)
    assert (
        len(
            json.loads(next(out.glob("group/*covariate-age_stat-z*.json")).read_text())[
                "Participants"
            ]
        )
        == 8
    )
    reasons = pd.read_csv(out / "group/desc-exclusions_stats.tsv", sep="\t")
    assert set(reasons["reason"]) == {"participants.tsv gives no age."}


def test_a_covariate_of_two_words_becomes_zero_and_one(tmp_path):
    (tmp_path / "participants.tsv").write_bytes(
        "People\r\n\r\nparticipant_id,Sex\r\nsub-1,F\r\nsub-2,m\r\nsub-3,f".encode("utf-16")
    )
    assert read_people(tmp_path, GroupSettings(covariates=("sex",)))[1]["sex"].to_dict() == {
        "1": 0,
        "2": 1,
        "3": 0,
    }


def test_outliers_are_those_beyond_a_limit_or_far_from_the_rest():
    motions, residuals = [0.1, 0.12, 0.09, 0.11, 0.4, 0.1], [0.3, 0.2, 0.22, 0.21, 0.2, None]
    runs = {
        str(n): {"Quality": {"mean_motion": m, "beat_residual": r}}
        for n, (m, r) in enumerate(zip(motions, residuals, strict=True))
    }
    assert quality.quality_table([{"Runs": runs}])["outliers"].fillna("").tolist() == [
        "beat_residual",
        "",
        "",
        "",
        "mean_motion",
        "",
    ]
