"""The second-level tests that a set of maps allows: their names, titles and files.

Their weights and design matrices come from `sleepbold.stats`.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.fmri.settings import CONTRASTS, SUBREGIONS, contrast_title
from sleepbold.sleep.stages import STAGES
from sleepbold.stats.designs import groups_design, mean_design, paired_difference, slope_design
from sleepbold.stats.models import Cells
from sleepbold.types import Array

MapKind = tuple[str, ...]
"""A kind of map: ``contrast`` with its name and stat, ``connectivity`` with seed and stage,
``ppi`` with contrast and seed, ``detector`` with its name, or ``atlas`` with its name and stage."""
SessionMaps = Mapping[MapKind, Mapping[str, Path]]
"""The maps of one session, by person."""
WeightedMaps = dict[str, tuple[tuple[Path, ...], Array]]
"""By person: maps, and the weights (scores, maps) that make the person's scores of them."""
# Their names in release 0.1.0.
Key = MapKind
Sample = SessionMaps
Scores = WeightedMaps

_TERMS = {"stage": "stage", "subregion": "subregion", "stageBySubregion": "stage × subregion"}


@dataclass(frozen=True)
class Quantity:
    """Something that each person has one or several values of, at each voxel."""

    name: str
    title: str
    scores: WeightedMaps
    needs: str
    """A pattern that finds, among a person's notes, why they lack it."""

    @property
    def size(self) -> int:
        return max((len(weights) for _, weights in self.scores.values()), default=1)


def _combining(
    sample: SessionMaps, keys: Sequence[MapKind], weights: Array | Sequence[float]
) -> WeightedMaps:
    people = [person for person in sample[keys[0]] if all(person in sample[key] for key in keys)]
    return {p: (tuple(sample[key][p] for key in keys), np.atleast_2d(weights)) for p in people}


def quantities(
    sample: SessionMaps, fewest: int, titles: Mapping[str, str] | None = None
) -> Iterator[Quantity]:
    """Yield all that can be formed of one session's maps. ``fewest`` people make a stage count.

    ``titles`` are those of the user's own contrasts.
    """
    contrasts = {key[1] for key in sample if key[0] == "contrast"}
    for name in [
        *(name for name in CONTRASTS if name in contrasts),
        *sorted(contrasts - CONTRASTS.keys()),
    ]:
        keys: list[MapKind] = [
            ("contrast", name, stat) for stat in ("effect", "derivative", "dispersion")
        ]
        title, needs = (titles or {}).get(name) or contrast_title(name), rf"contrast {name}\b"
        yield Quantity(f"contrast-{name}", title, _combining(sample, keys[:1], [1]), needs)
        if all(key in sample for key in keys):
            scores = _combining(sample, keys, np.eye(3))
            yield Quantity(f"omnibus-{name}", f"{title}: any of the three HRF bases", scores, needs)
    for key in sorted(sample):
        if key[0] == "ppi":
            title = f"Seed {key[2]} × {contrast_title(key[1]).lower()} (PPI)"
            yield Quantity(
                f"ppi-{key[1]}_seed-{key[2]}",
                title,
                _combining(sample, [key], [1]),
                rf"PPI|contrast {key[1]}\b",
            )
        elif key[0] == "detector":
            title = f"All spindles, by the detector {key[1]}"
            yield Quantity(
                f"detector-{key[1]}", title, _combining(sample, [key], [1]), f"detector {key[1]} "
            )
    seeds = {key[1] for key in sample if key[0] == "connectivity"}
    for seed in sorted(seeds, key=lambda name: (name != "hippocampus", name)):
        yield from _by_stage(sample, ("connectivity", seed), f"seed-{seed}", f"Seed {seed}")
    for atlas in sorted({key[1] for key in sample if key[0] == "atlas"}):
        yield from _by_stage(sample, ("atlas", atlas), f"atlas-{atlas}", f"Atlas {atlas}")
    yield from _factorial(sample, fewest)


def _by_stage(sample: SessionMaps, kind: MapKind, name: str, words: str) -> Iterator[Quantity]:
    """Yield the connectivity in each stage, and each stage's minus each other's."""
    keys = [key for stage in STAGES if (key := (*kind, stage)) in sample]
    for key in keys:
        yield Quantity(
            f"{name}_stage-{key[2]}",
            f"{words}: connectivity in {key[2]}",
            _combining(sample, [key], [1]),
            f"Stage {key[2]} ",
        )
    for first, second in combinations(keys, 2):
        yield Quantity(
            f"{name}_contrast-{second[2]}Vs{first[2]}",
            f"{words}: connectivity in {second[2]} minus {first[2]}",
            _combining(sample, [second, first], [1, -1]),
            f"Stage ({first[2]}|{second[2]}) ",
        )


def _factorial(sample: SessionMaps, fewest: int) -> Iterator[Quantity]:
    """Yield the terms of stage × subregion, and each subregion against the other two."""
    cells = {}
    for stage in STAGES:
        keys = [("connectivity", seed, stage) for seed in SUBREGIONS]
        if (
            all(key in sample for key in keys)
            and len(own := _combining(sample, keys, [0] * 3)) >= fewest
        ):
            cells[stage] = own
    if not cells:
        return
    people = sorted({person for own in cells.values() for person in own})
    present = np.array([[person in own for own in cells.values()] for person in people])
    layout = Cells(present)

    def scores(weights: Array, least: int) -> WeightedMaps:
        return {
            person: (
                tuple(path for own in cells.values() if person in own for path in own[person][0]),
                own_weights,
            )
            for person, has, own_weights in zip(
                people, present, layout.of_own_maps(weights), strict=True
            )
            if has.sum() >= least
        }

    for term, words in _TERMS.items():
        least = 1 if term == "subregion" else 2
        if len(cells) >= least:
            title = f"Subregions' connectivity: effect of {words} ({', '.join(cells)})"
            yield Quantity(f"omnibus-{term}", title, scores(layout.weights(term), least), "Stage ")
    for index, seed in enumerate(SUBREGIONS):
        title = f"Connectivity of {seed} minus the other subregions, over stages"
        yield Quantity(
            f"subregion-{seed}VsOthers", title, scores(layout.versus_others(index), 1), "Stage "
        )


def differences(
    first: Sequence[Quantity], second: Sequence[Quantity], labels: tuple[str, str]
) -> Iterator[Quantity]:
    """Yield the ``second`` session minus the ``first``, for each quantity of one value."""
    before = {quantity.name: quantity for quantity in first}
    for after in second:
        if (other := before.get(after.name)) and not after.name.startswith("omnibus"):
            scores = {
                person: (
                    maps + other.scores[person][0],
                    paired_difference(weights, other.scores[person][1]),
                )
                for person, (maps, weights) in after.scores.items()
                if person in other.scores
            }
            name = f"{after.name}_sessions-{labels[1]}Vs{_capital(labels[0])}"
            yield Quantity(
                name, f"{after.title}; session {labels[1]} minus {labels[0]}", scores, after.needs
            )


def _capital(label: str) -> str:
    return label[:1].upper() + label[1:]


@dataclass(frozen=True)
class Design:
    """A model over people, whose first column is tested."""

    suffix: str
    words: str
    description: str
    matrix: pd.DataFrame


def designs(
    people: Sequence[str], groups: pd.Series | None, covariates: pd.DataFrame
) -> Iterator[Design]:
    """Yield the test of the mean, of each pair of groups, and of each covariate."""
    table = covariates.reindex(people)
    adjusted = f", adjusted for {', '.join(table.columns)}" if len(table.columns) else ""

    yield Design("", "", f"two-sided t of the mean{adjusted}", mean_design(table))
    if groups is not None:
        groups = groups.reindex(people)
        for first, second in combinations(sorted(groups.unique()), 2):
            yield Design(
                f"_groups-{second}Vs{_capital(first)}",
                f"; group {second} minus {first}",
                f"two-sided Welch's t{adjusted}",
                groups_design(groups, first, second, table),
            )
    for name in table:
        label = re.sub(r"[\W_]", "", name)
        yield Design(
            f"_covariate-{label}",
            f"; slope on {name}",
            f"two-sided t of the slope{adjusted}",
            slope_design(name, table, groups),
        )
