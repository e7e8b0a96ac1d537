"""Everyone's controls, what they say about the group's comparisons, and exclusion by them."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy import special

from sleepbold.bidsapp.group.participants_table import read_conditions
from sleepbold.bidsapp.outputs.names import Unit
from sleepbold.controls.across_people import recall_differences, smallest_in_group
from sleepbold.controls.words import response_in_words
from sleepbold.tables import read_tsv

if TYPE_CHECKING:
    from sleepbold.bidsapp.group.members import Members

_ENDING = "_desc-controls_stats.tsv"
_LISTED = 8


def controls_of(root: Path, status: Mapping[str, Any]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name and the table of each run that has controls."""
    for name, run in status["Runs"].items():
        for file in run.get("Files", ()):
            if file.endswith(_ENDING) and (root / file).exists():
                yield name, read_tsv(root / file)


def failed_controls(
    root: Path, status: Mapping[str, Any] | None, controls: Collection[str]
) -> str | None:
    """Return why a unit is left out, if one of its runs failed one of the ``controls``."""
    failed = [
        f"{name} failed {control}"
        for name, table in (controls_of(root, status) if status and controls else ())
        for control in table.loc[table["verdict"] == "failed", "control"]
        if control in controls
    ]
    return f"group.exclude_failed: {', '.join(failed)}." if failed else None


def control_tables(
    root: Path,
    bids: Path,
    members: "Members",
    session_column: str | None = None,
    region_tests: pd.DataFrame | None = None,
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the group's tables of controls by their ``desc``, and what users should be told."""
    parts, lacking = [], []
    for unit, status in members.statuses.items():
        runs = list(controls_of(root, status))
        lacking += [unit.name] * (not runs)
        for name, table in runs:
            rest = "_".join(part for part in name.split("_") if part not in unit.name.split("_"))
            who = {"participant_id": f"sub-{unit.subject}", "session": unit.session}
            who |= {"task": unit.task, "run": rest.removeprefix("run-") or None}
            table = table.assign(**who, included=int(unit in members.units))
            parts.append(table[[*who, *table.columns.drop(list(who))]])
    if not parts:
        return {}, []
    table = pd.concat(parts, ignore_index=True)
    included = table[table["included"] == 1]
    notes = list(_failures(included))
    if lacking:
        notes.append(
            f"There are no controls for {_some(lacking)}. Run the participant level again."
        )
    compared = _compared(included, bids, members.groups, session_column)
    tables = {
        "controls": table,
        "recallTests": _by(compared, ["task"], lambda own, _: recall_differences(own)),
        "detectable": _by(
            compared,
            ["session", "task"],
            lambda own, key: smallest_in_group(own, _errors(region_tests, key)),
        ),
    }
    notes += _recall_notes(tables["recallTests"])
    return {desc: own for desc, own in tables.items() if len(own)}, notes


def _some(names: Collection[str]) -> str:
    more = f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)
    return ", ".join(list(names)[:_LISTED]) + more


def _failures(table: pd.DataFrame) -> Iterator[str]:
    for control, rows in table[table["verdict"] == "failed"].groupby("control", sort=False):
        yield (
            f"The control {control} failed in {_some(rows['participant_id'].unique())}; their "
            "reports give the remedy. To leave them out, name it in group.exclude_failed."
        )


def _compared(
    table: pd.DataFrame, bids: Path, groups: pd.Series | None, column: str | None
) -> pd.DataFrame:
    """Give each row its group, and its session the name under which sessions are compared."""
    labels = table["participant_id"].str.removeprefix("sub-")
    if column:
        conditions = {label: read_conditions(bids, label, column) for label in set(labels)}
        pairs = zip(labels, table["session"], strict=True)
        table = table.assign(session=[conditions[label].get(own) for label, own in pairs])
    return table if groups is None else table.assign(group=labels.map(groups))


def _by(table: pd.DataFrame, columns: list[str], summary: Any) -> pd.DataFrame:
    """Stack the ``summary`` of the rows of each value of ``columns``."""
    parts = []
    for values, own in table.groupby([table[column].fillna("") for column in columns]):
        key = {column: value or None for column, value in zip(columns, values, strict=True)}
        parts.append(summary(own, key).assign(**key))
    return pd.concat([part for part in parts if len(part)] or [pd.DataFrame()]).round(4)


def _errors(tests: pd.DataFrame | None, key: Mapping[str, str | None]) -> dict[str, float]:
    """Return by region the standard error of the mean response to spindles."""
    if tests is None or tests.empty:
        return {}
    own = tests[tests["test"] == "contrast-spindles"]
    for column, value in key.items():
        own = own[own[column].fillna("") == (value or "")]
    errors = (own["ci_high"] - own["ci_low"]) / (2 * special.stdtrit(own["n"] - 1, 0.975))
    return dict(zip(own["region"], errors.fillna(0), strict=True))


def _recall_notes(tests: pd.DataFrame) -> Iterator[str]:
    for row in tests[tests["differs"]].itertuples() if len(tests) else ():
        yield (
            f"Added spindles are found less or more often by {row.between}: {row.recall_first:.0%} "
            f"in {row.first} and {row.recall_second:.0%} in {row.second} (p = {row.p:.2g}). A "
            "difference in spindle density between them may come from the scanner's artifacts or "
            "the spindles' size, and not from their number."
        )


def detectable_in_words(table: pd.DataFrame) -> list[str]:
    """Return a sentence for each row of the group's ``desc-detectable``."""
    several = len(table[["session", "task"]].drop_duplicates()) > 1
    sentences = []
    for row in table.fillna({"session": "", "task": ""}).itertuples():
        where = Unit("", row.session, row.task).prefix.replace("_", " ").strip()
        sentences.append(
            f"These {row.n} people{f' ({where})' * several} would show a mean response of "
            f"{response_in_words(row.value)} in the {row.region} four times in five."
        )
    return sentences
