"""The figures of the group's tables."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from sleepbold.bidsapp.reports.gallery import Drawing, Gallery
from sleepbold.viz.bold import plot_responses
from sleepbold.viz.controls import plot_everyone
from sleepbold.viz.coupling import plot_group_coupling
from sleepbold.viz.group import plot_coupling, plot_measures
from sleepbold.viz.regions import plot_stage_edges


def draw_tables(
    tables: Mapping[str, pd.DataFrame], alpha: float, gallery: Gallery
) -> dict[str, Drawing]:
    """Draw what the tables allow, and return the figures by name."""
    drawn = {}

    def add(desc: str, figure: Figure, data: pd.DataFrame) -> None:
        drawn[desc] = gallery.add(f"desc-{desc}", figure, data)

    if "sleep" in tables:
        sleep, spindles = tables["sleep"], tables["spindles"]
        spindles = spindles[(spindles["channel"] == "all") & (spindles["stage"] == "N2")]
        times = sleep[sleep["measure"].str.startswith("time_")]
        add("measures", plot_measures(sleep, spindles), pd.concat([times, spindles]))
    if "connectivity" in tables:
        table = tables["connectivity"]
        table = table[table["seed"] == table["seed"].iloc[0]]
        add("connectivity", plot_coupling(table), table)
    if "responses" in tables:
        keys = ["region", "lag"]
        people = tables["responses"].groupby([*keys, "participant_id"], sort=False)["effect"].mean()
        means = people.groupby(keys, sort=False).agg(effect="mean", standard_error="sem")
        add("responses", plot_responses(means.reset_index()), means.reset_index())
    if "couplingTests" in tables:
        coupling, power = tables["coupling"], tables.get("troughPower")
        add("coupling", plot_group_coupling(coupling, power), coupling)
    if "stageEdges" in tables:
        edges = tables["stageEdges"]
        add("stageEdges", plot_stage_edges(edges, alpha), edges)
    if "controls" in tables:
        add("controls", plot_everyone(tables["controls"]), tables["controls"])
    return drawn
