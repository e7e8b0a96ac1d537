"""Testing a few values a person, such as regions' means, with the error controlled over them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from sleepbold.stats.coverage import enough_people
from sleepbold.stats.group import share_as_large
from sleepbold.stats.models import JointModel, LinearModel, Model
from sleepbold.stats.settings import GroupSettings
from sleepbold.types import Array

CONFIDENCE = 0.95
COLUMNS = ("effect", "ci_low", "ci_high", "t", "p", "p_corrected", "n", "dof")


@dataclass(frozen=True)
class FamilyResult:
    """The tests of those members of a family that enough people have."""

    table: pd.DataFrame
    """`COLUMNS`, indexed by the member's number. The interval is not corrected."""
    weights: Array
    """Each person's share in each of them, shape (people, rows of the table)."""


def family_test(
    values: Array,
    design: Array,
    variances: Array | None,
    settings: GroupSettings,
    seed: int = 0,
    *,
    pooled_noise: bool = False,
) -> FamilyResult:
    """Test the ``design``'s first column for each of ``values`` (people, members), as for maps.

    ``values`` are NaN where a person lacks one. The corrected p is that of the largest statistic
    under sign flips. ``pooled_noise`` is for families of hundreds; see `LinearModel`.
    """
    has = ~np.isnan(values)
    tested = np.flatnonzero(enough_people(has, design, design.shape[1], settings))
    if not len(tested):
        return FamilyResult(pd.DataFrame(columns=COLUMNS, dtype=float), np.zeros((len(has), 0)))
    own = None if variances is None else variances[:, tested]
    model = LinearModel(values[:, tested], design, own, pooled_noise=pooled_noise)
    found = model.estimates()
    reach = special.stdtrit(found.dof, (1 + CONFIDENCE) / 2) * found.standard_error
    p = 2 * special.stdtr(found.dof, -np.abs(found.t))
    columns = (
        found.effect,
        found.effect - reach,
        found.effect + reach,
        found.t,
        p,
        _corrected(model, p, settings, seed),
        has.sum(axis=0)[tested],
        found.dof.round(2),
    )
    return FamilyResult(
        pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), tested), found.shares
    )


def joint_family_test(scores: Array, settings: GroupSettings, seed: int = 0) -> pd.DataFrame:
    """Return ``F p p_corrected n`` of Hotelling's test of ``scores`` (people, scores, members)."""
    has = np.isnan(scores).sum(axis=1) == 0
    tested = np.flatnonzero(enough_people(has, None, scores.shape[1], settings))
    if not len(tested):
        return pd.DataFrame(columns=["F", "p", "p_corrected", "n"], dtype=float)
    model = JointModel(scores[..., tested])
    corrected = _corrected(model, model.p, settings, seed)
    columns = {"F": model.maps["F"], "p": model.p, "p_corrected": corrected}
    return pd.DataFrame(columns | {"n": has.sum(axis=0)[tested]}, tested)


def _corrected(model: Model, p: Array, settings: GroupSettings, seed: int) -> Array:
    rearranged = model.rearranged(settings.permutations, seed)
    observed = np.abs(next(rearranged))
    largest = [observed.max(), *(np.abs(row).max() for row in rearranged)]
    # In a small family the flips may by chance give less than the parametric p.
    return np.maximum(share_as_large(observed, largest), p)
