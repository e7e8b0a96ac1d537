import numpy as np
import pandas as pd
import pytest

from sleepbold.stats.designs import groups_design, largest_influence, mean_design, slope_design

GROUPS = pd.Series(list("aaabbbccc"))
COVARIATES = pd.DataFrame({"age": [20, 31, 25, 40, 33, 52, 47, 60, 41], "site": 1})


def estimate(design, values):
    return np.linalg.lstsq(design.to_numpy(), values[design.index])[0][0]


def test_the_first_column_gives_the_planted_effect_whatever_else_is_there():
    values = 0.5 * COVARIATES["age"] + GROUPS.map({"a": 0, "b": 3, "c": 10})
    assert estimate(mean_design(COVARIATES), values) == pytest.approx(values.mean())
    assert estimate(groups_design(GROUPS, "b", "c", COVARIATES), values) == pytest.approx(7)
    assert estimate(slope_design("age", COVARIATES, GROUPS), values) == pytest.approx(0.5)


def test_a_mistyped_value_decides_a_slope():
    design = np.c_[[30, 30, 999, 30, 30], np.ones(5)]
    assert largest_influence(design) == (2, pytest.approx(4 / 5))
