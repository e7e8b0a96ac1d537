"""A group's test of each edge of its connectivity matrices."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from sleepbold.fmri.connectivity.matrices import as_fisher_z
from sleepbold.stats.family import family_test
from sleepbold.stats.settings import GroupSettings
from sleepbold.types import Array

_ENOUGH_TO_POOL = 300  # edges, of 25 regions


def edge_test(
    matrices: Sequence[Sequence[pd.DataFrame]],
    weights: Sequence[Sequence[float]],
    *,
    design: Array | None = None,
    variances: Sequence[Sequence[float]] | None = None,
    settings: GroupSettings | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Test a weighted sum of each person's Fisher z, with the error controlled over the edges.

    Parameters
    ----------
    matrices, weights, variances
        By person and matrix: correlations by region and region; their weights, such as ``[1, -1]``
        for one stage minus another; and one over their degrees of freedom, to weight people by.
    design
        Shape (people, columns); the first column is tested. Unset, the mean is.

    Returns
    -------
    pandas.DataFrame
        ``first second effect ci_low ci_high t p p_corrected n dof q``, for each pair of regions
        that enough people have; ``q`` is the FDR's.
    """
    names = np.array(regions_of(matrices), dtype=object)
    first, second = np.triu_indices(len(names), 1)

    def edges(matrix: pd.DataFrame) -> Array:
        return as_fisher_z(matrix.reindex(index=names, columns=names))[first, second]

    values = np.array(
        [np.dot(sums, list(map(edges, own))) for own, sums in zip(matrices, weights, strict=True)]
    )
    values[np.isinf(values)] = np.nan
    spread = None
    if variances is not None:
        each = [np.square(sums) @ own for sums, own in zip(weights, variances, strict=True)]
        spread = np.broadcast_to(np.array(each)[:, None], values.shape)
    table = family_test(
        values,
        np.ones((len(values), 1)) if design is None else design,
        spread,
        settings or GroupSettings(),
        seed,
        pooled_noise=len(first) >= _ENOUGH_TO_POOL,
    ).table
    table.insert(0, "first", names[first[table.index]])
    table.insert(1, "second", names[second[table.index]])
    q = false_discovery_control(table["p"]) if len(table) else []
    return table.assign(q=q).reset_index(drop=True)


def regions_of(matrices: Sequence[Sequence[pd.DataFrame]]) -> list[str]:
    """Return the regions that any of the people's matrices has."""
    return list(dict.fromkeys(name for own in matrices for matrix in own for name in matrix))


def read_edges(path: Path) -> pd.DataFrame:
    """Read back a table of `edge_test`. A name stays text, even if it reads as a number."""
    names = {"first": str, "second": str}
    return pd.read_csv(path, sep="\t", dtype=names, keep_default_na=False, na_values=["n/a"])


def as_matrix(edges: pd.DataFrame, column: str, names: Sequence[str]) -> pd.DataFrame:
    """Return one column of an `edge_test` by region and region; NaN where there is no test."""
    half = edges.pivot(index="first", columns="second", values=column)
    half = half.reindex(index=names, columns=names).astype(float)
    return half.fillna(half.T)
