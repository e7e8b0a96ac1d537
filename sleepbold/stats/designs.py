"""Designs over people. Each is a table by person, whose first column is the one tested."""

import numpy as np
import pandas as pd

from sleepbold.types import Array


def mean_design(covariates: pd.DataFrame) -> pd.DataFrame:
    """Return the design of the mean, at the mean of the ``covariates``."""
    numbers = covariates.astype(float)
    varying = numbers.loc[:, numbers.std() > 0]
    return pd.concat([pd.Series(1.0, varying.index), varying - varying.mean()], axis=1)


def groups_design(
    groups: pd.Series, first: str, second: str, covariates: pd.DataFrame
) -> pd.DataFrame:
    """Return the design of the ``second`` group minus the ``first``, over their people alone."""
    pair = groups[groups.isin((first, second))]
    return _testing(pair == second, covariates.loc[pair.index])


def slope_design(name: str, covariates: pd.DataFrame, groups: pd.Series | None) -> pd.DataFrame:
    """Return the design of the slope on one covariate, given the others and the ``groups``."""
    others = covariates.drop(columns=name)
    if groups is not None:
        others = pd.concat([others, pd.get_dummies(groups, drop_first=True)], axis=1)
    return _testing(covariates[name], others)


def _testing(column: pd.Series, covariates: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([column, mean_design(covariates)], axis=1).astype(float)


def paired_difference(second: Array, first: Array) -> Array:
    """Return the weights (scores, maps) of ``second`` minus ``first``, over the maps of both."""
    return np.hstack([second, -first])


def largest_influence(design: Array) -> tuple[int, float]:
    """Return who weighs most in the tested estimate, and their share of its variance."""
    influence = np.linalg.pinv(design)[0] ** 2
    return int(influence.argmax()), float(influence.max() / influence.sum())
