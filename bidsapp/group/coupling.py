"""The group's tests of coupling, from the people's tables."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from sleepbold.bidsapp.group.members import Members
from sleepbold.bidsapp.group.participants_table import read_conditions
from sleepbold.stats.coupling import compare_coupling
from sleepbold.stats.settings import GroupSettings


def coupling_tests(
    tables: Mapping[str, pd.DataFrame], members: Members, bids: Path, settings: GroupSettings
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the table ``couplingTests`` by its name, if anyone has coupling, and the notes."""
    if (table := tables.get("coupling")) is None:
        return {}, []
    notes = []
    measured = {unit for unit, desc, _ in members.measures if desc == "coupling"}
    if lacking := [unit.name for unit in members.units if unit not in measured]:
        notes.append(
            f"The tests of coupling leave out {', '.join(lacking)}, whose results hold none. Run "
            "the participant level again."
        )
    if table["criterion"].nunique() > 1:
        return {}, [
            *notes,
            "Coupling is not tested, since some people's slow oscillations were found by the "
            "relative criterion and others' by the absolute. Run the participant level with one "
            "slow_waves.criterion.",
        ]
    if table["channel"].nunique() > 1:
        usual = table["channel"].mode()[0]
        others = table.loc[table["channel"] != usual, "participant_id"].unique()
        notes.append(
            f"The phase of slow oscillations was read at {usual}, but elsewhere in "
            f"{', '.join(others)}. The wave travels, so their phases may be shifted."
        )
    table = table.assign(participant_id=table["participant_id"].str.removeprefix("sub-"))
    if column := settings.session_column:
        table = _by_condition(table, bids, column)
    described = pd.concat([members.covariates, members.groups], axis=1)
    described = described.reindex(table["participant_id"].unique())
    if len(unknown := described.index[described.isna().any(axis=1)]):
        notes.append(
            f"The tests of coupling leave out {', '.join('sub-' + unknown)}, for whom "
            "participants.tsv lacks the group or a covariate."
        )
    tests = compare_coupling(table, members.groups, members.covariates, settings.min_participants)
    return {"couplingTests": tests}, notes


def _by_condition(table: pd.DataFrame, bids: Path, column: str) -> pd.DataFrame:
    """Put each session's condition in place of its label, and drop those that have none."""
    people = table["participant_id"]
    conditions = {person: read_conditions(bids, person, column) for person in people.unique()}
    found = [conditions[p].get(ses) for p, ses in zip(people, table["session"], strict=True)]
    return table.assign(session=found).dropna(subset="session")
