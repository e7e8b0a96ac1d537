"""The group's answer to each primary question: a sentence, and every person as a dot."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from sleepbold.bidsapp.reports.gallery import Drawing, Gallery
from sleepbold.bidsapp.reports.questions import Question, findings, region_phrase
from sleepbold.bidsapp.reports.rendering import Row
from sleepbold.bidsapp.reports.wording import counted, listed, p_value
from sleepbold.fmri.regions.settings import region_title
from sleepbold.sleep.stages import STAGES
from sleepbold.viz.answers import plot_levels, plot_people, plot_slopes
from sleepbold.workflows.records import GroupTest


@dataclass
class Finding:
    """One test of maps, with all that the page shows of it."""

    test: GroupTest
    errors: list[str]
    clusters: list[Row]
    """Those that survive correction."""
    primary: bool = False
    regions: list[Row] = field(default_factory=list)
    small_volumes: list[Row] = field(default_factory=list)
    peaks: list[Row] = field(default_factory=list)
    slices: str | None = None
    glass: Drawing | None = None
    map: int | None = None
    """Its number in the viewer."""

    @property
    def key(self) -> str:
        """Its name with no session, task or space."""
        return dict(self.test.entities)["test"]

    @property
    def clear_regions(self) -> list[Row]:
        return [row for row in self.regions if row["clear"]]


@dataclass(frozen=True)
class Answer:
    """A card on the first screen."""

    heading: str
    sentence: str
    finding: Finding | None = None
    drawing: Drawing | None = None
    elsewhere: str = ""


def rows_of(
    tables: Mapping[str, pd.DataFrame], desc: str, test: GroupTest, name: str | None = None
) -> pd.DataFrame:
    """Return a table's rows for a test, or for that of another ``name`` in its session and task."""
    names = dict(test.entities)
    if (table := tables.get(desc)) is None:
        return pd.DataFrame()
    where = dict(part.split("-", 1) for part in names["prefix"].split("_") if part)
    wanted = {"test": name or names["test"], "space": test.space}
    wanted |= {"session": where.get("ses", ""), "task": where.get("task", "")}
    return table[(table[list(wanted)].fillna("") == pd.Series(wanted)).all(axis=1)]


def group_answers(
    questions: Sequence[Question],
    found: Sequence[Finding],
    tables: Mapping[str, pd.DataFrame],
    gallery: Gallery,
) -> Iterator[Answer]:
    """Yield an answer to each question in each session and task, or why there is none."""
    asked = [(q, own) for q in questions for own in found if own.key == q.test]
    prefixes = list(dict.fromkeys(dict(own.test.entities)["prefix"] for _, own in asked))
    asked.sort(key=lambda pair: prefixes.index(dict(pair[1].test.entities)["prefix"]))
    for question, finding in asked:
        heading, prefix = question.heading, dict(finding.test.entities)["prefix"]
        if heading and len(prefixes) > 1:
            heading += f" ({prefix.replace('_', ' ').strip()})"
        yield _answer(question, finding, heading or finding.test.title, tables, gallery)
    for question in questions:
        if not any(own.key == question.test for own in found):
            yield Answer(question.heading or f"{question.test}:", _why_untested(question, found))


def _why_untested(question: Question, found: Sequence[Finding]) -> str:
    if question.heading:
        return (
            "Not tested: too few people have these maps. See who is left out; "
            "report.primary chooses other questions."
        )
    close = difflib.get_close_matches(question.test, {own.key for own in found}, 1, 0.5)
    return "report.primary names this test, and the group has none of that name." + (
        f" Did you mean {close[0]}?" if close else ""
    )


def _answer(
    question: Question,
    finding: Finding,
    heading: str,
    tables: Mapping[str, pd.DataFrame],
    gallery: Gallery,
) -> Answer:
    if finding.errors:
        return Answer(heading, f"The test failed: {finding.errors[0]}", finding)
    by_region = {row["region"]: row for row in finding.regions}
    named = question.regions or [row["region"] for row in finding.clear_regions[:3]]
    rows = [by_region[name] for name in named if name in by_region]
    others = [row for row in finding.clear_regions if row not in rows]
    clusters = counted(len(finding.clusters), "cluster")
    elsewhere = f"Correction leaves {counted(len(others), 'further region')}, and {clusters}."
    lacking = [region_phrase(name) for name in named if name not in by_region]
    missing = f" This test has no result in {listed(lacking, ' or ')}." * bool(lacking)
    people = f"In {len(finding.test.participants)} people"
    if not rows or not finding.test.design:
        regions = counted(len(finding.clear_regions), "region")
        sentence = f"{people}, correction leaves {regions} and {clusters}.{missing}"
        return Answer(heading, sentence, finding)
    said = [row | {"evidence": [_corrected(row["p_corrected"])]} for row in rows]
    sentence = f"{people}, {findings(question, said)}.{missing}"
    drawing = gallery.add(finding.test.name, *_drawn(question, finding.test, rows, tables))
    return Answer(heading, sentence, finding, drawing, elsewhere)


def _corrected(p: float) -> str:
    return f"corrected p {'' if p < 0.001 else '= '}{p_value(p)}"


def _drawn(
    question: Question, test: GroupTest, rows: Sequence[Row], tables: Mapping[str, pd.DataFrame]
) -> tuple[Figure, pd.DataFrame]:
    """Return the figure that suits a test's design, and its data."""
    titles = {row["region"]: region_title(row["region"]) for row in rows}

    def scores(name: str | None = None) -> pd.DataFrame:
        table = rows_of(tables, "regionScores", test, name)
        own = table["region"].isin(titles) & table["participant_id"].isin(test.participants)
        return table.loc[own, ["participant_id", "group", "region", "value"]]

    table, tested = scores(), pd.Series([row[0] for row in test.design or ()], test.participants)
    if question.stages:
        seed = question.stages[0]
        by_stage = [scores(f"seed-{seed}_stage-{one}").assign(level=one) for one in STAGES]
        table = pd.concat([part for part in by_stage if len(part)])
        figure = plot_levels(table, titles, question.quantity, paired=True)
        return figure, table.rename(columns={"level": "stage"})
    if "_groups-" in question.test:
        by_group = table.assign(level=table["group"]).sort_values("level")
        return plot_levels(by_group, titles, question.quantity, paired=False), table
    if "_covariate-" in question.test:
        table = table.assign(covariate=table["participant_id"].map(tested))
        return plot_slopes(table, titles, question.quantity), table
    means = pd.DataFrame(rows)[["region", "effect", "ci_low", "ci_high"]]
    return plot_people(table, means, titles, question.quantity), table.merge(means, on="region")
