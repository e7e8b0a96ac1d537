"""One person's answer to each primary question, from their table of regions."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from sleepbold.bidsapp.reports.gallery import Drawing, Gallery
from sleepbold.bidsapp.reports.questions import Question, findings
from sleepbold.bidsapp.reports.rendering import records
from sleepbold.fmri.regions.settings import region_title
from sleepbold.viz.answers import plot_intervals


@dataclass(frozen=True)
class OwnAnswer:
    """A card on the first screen."""

    heading: str
    sentence: str
    drawing: Drawing | None = None
    map: int | None = None
    """Its number in the viewer."""


def person_answers(
    unit: str,
    questions: Iterable[Question],
    regions: pd.DataFrame,
    maps: dict[str, int | None],
    gallery: Gallery,
) -> Iterator[OwnAnswer]:
    """Yield an answer to each question that one person can answer. ``maps`` are the viewer's."""
    for question in questions:
        table = _effects(question, regions).dropna()
        if table.empty:
            if question.heading:
                yield OwnAnswer(question.heading, "This person lacks the maps that it takes.")
            continue
        reach = stats.norm.isf(0.025) * table["standard_error"]
        table = table.assign(
            ci_low=table["effect"] - reach,
            ci_high=table["effect"] + reach,
            primary=table["region"].isin(question.regions),
        )
        rows = [
            row | {"clear": row["ci_low"] * row["ci_high"] > 0, "evidence": ()}
            for row in records(table[table["primary"]])
        ]
        said = findings(question, rows) or "the figure shows each region"
        figure = plot_intervals(
            table.assign(title=table["region"].map(region_title)), question.quantity
        )
        shown = "seed-{0}_stage-{2}".format(*question.stages) if question.stages else question.test
        yield OwnAnswer(
            question.heading or question.test,
            f"{said[0].upper()}{said[1:]}.",
            gallery.add(f"{unit}_{question.test}", figure, table.drop(columns="primary")),
            maps.get(shown),
        )


def _effects(question: Question, regions: pd.DataFrame) -> pd.DataFrame:
    """Return each region's effect and standard error in a map, or in a difference of stages."""

    def of(name: str) -> pd.DataFrame:
        return regions[regions["map"] == name].set_index("region")[["effect", "standard_error"]]

    if not question.stages:
        return of(question.test).reset_index()
    seed, *stages = question.stages
    first, second = (of(f"seed-{seed}_stage-{stage}") for stage in stages)
    first = first.reindex(second.index)
    return pd.DataFrame(
        {
            "effect": second["effect"] - first["effect"],
            "standard_error": np.hypot(second["standard_error"], first["standard_error"]),
        }
    ).reset_index()
