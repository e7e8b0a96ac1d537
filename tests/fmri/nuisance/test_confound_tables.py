"""The tables of fMRIPrep's versions, and damaged ones."""

import contextlib
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleepbold.errors import SleepboldError
from sleepbold.fmri.nuisance.columns import nuisance_signals, tabled_components
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE, read_confounds
from sleepbold.fmri.settings import BoldSettings


def test_compcor_of_version_20_is_the_combined_masks_strongest_wherever_the_table_lies(tmp_path):
    components = [f"a_comp_cor_{number:02d}" for number in range(110)]
    columns = [*MOTION, *TISSUE, *components]
    table = pd.DataFrame(
        np.random.default_rng(0).normal(0, 1e-3, (5, len(columns))), columns=columns
    )
    (folder := tmp_path / "tsv files").mkdir()
    path = folder / "sub-1_task-s_desc-confounds_part-mag_timeseries.tsv"
    table.to_csv(path, sep="\t", index=False)
    facts = {name: {"Mask": "combined" if n >= 97 else "WM"} for n, name in enumerate(components)}
    facts["dropped_0"] = {"Mask": "combined", "Retained": False}
    path.with_suffix(".json").write_text(json.dumps(facts, sort_keys=True))
    assert tabled_components(read_confounds(path, 5, BoldSettings())) == components[97:103]


def test_real_tables_give_the_motion_that_pandas_reads(data):
    paths = sorted(data.glob("fmriprep-confounds/*/*.tsv"))
    assert len(paths) == 4
    for path in paths:
        table = pd.read_csv(path, sep="\t")
        confounds = read_confounds(path, len(table), BoldSettings())
        signals = nuisance_signals(confounds, ["motion24", "tissue", "global", "compcor"])
        components = min(6, table.columns.str.startswith("a_comp_cor").sum())
        assert len(signals) == 24 + 2 + 1 + components
        assert np.allclose(signals["rot_y"], table["rot_y"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("confounds") / "confounds.tsv"


CELLS = st.sampled_from(["0", "0.1", "-2e-3"] * 12 + ["n/a"] * 6 + ["", "inf", "1e308", "x", "1,5"])


@settings(max_examples=80)
@given(st.lists(st.lists(CELLS, min_size=9, max_size=10), max_size=4))
def test_any_table_gives_finite_signals_or_a_clear_error(path, rows):
    header = [*MOTION, *TISSUE, "framewise_displacement", "non_steady_state_outlier00"]
    path.write_text("\n".join("\t".join(row) for row in (header, *rows)))
    with contextlib.suppress(SleepboldError):
        confounds = read_confounds(path, len(rows), BoldSettings())
        signals = nuisance_signals(confounds, ["motion24", "tissue"])
        assert all(np.isfinite(values).all() for values in signals.values())
        assert len(confounds.censored) == len(rows)
