"""The group's report."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sleepbold.bidsapp.commands.job import Job
from sleepbold.bidsapp.group.controls import detectable_in_words
from sleepbold.bidsapp.group.members import ALL_MAPS, EVERYTHING
from sleepbold.bidsapp.group.notes import of_whole_maps
from sleepbold.bidsapp.group.planning import PlannedTests
from sleepbold.bidsapp.outputs.names import output_path
from sleepbold.bidsapp.outputs.quality import FIGURES
from sleepbold.bidsapp.reports import methods, rendering
from sleepbold.bidsapp.reports.gallery import Gallery
from sleepbold.bidsapp.reports.group_answers import Finding, group_answers, rows_of
from sleepbold.bidsapp.reports.group_figures import draw_tables
from sleepbold.bidsapp.reports.group_maps import show_maps
from sleepbold.bidsapp.reports.questions import primary_questions
from sleepbold.bidsapp.reports.rendering import Row, records
from sleepbold.bidsapp.reports.verdicts import CONTROL_HEADINGS, group_verdicts
from sleepbold.bidsapp.reports.viewer import Viewer
from sleepbold.tables import read_tsv
from sleepbold.workflows.records import GroupTest

_FAMILIES = {
    "Responses to spindles and other events": ("contrast-",),
    "Responses by other detectors": ("detector-",),
    "The subregions compared": ("omnibus-stage", "omnibus-subregion", "subregion-"),
    "Responses of any shape": ("omnibus-",),
    "Changes of coupling during spindles (PPI)": ("ppi-",),
    "The hippocampus's coupling by stage": ("seed-hippocampus_",),
    "Other seeds' coupling by stage": ("",),
}
"""The headings of the exploratory tests, each with how their names start."""
_LISTED = (
    "quality",
    "groupRobustness",
    "trialEffects",
    "couplingTests",
    "edgeTests",
    "recallTests",
)


def write_group(job: Job, plan: PlannedTests, tables: Mapping[str, pd.DataFrame]) -> Path:
    """Write the group's report, and the figures that it draws."""
    root, settings = job.root, job.config.group
    gallery, viewer = Gallery(root, "group_drawing", {}), Viewer(rendering.MAP_BYTES)
    found = [_finding(job, test, tables, len(plan.tests)) for test in plan.tests]
    questions = list(primary_questions(job.config.report, dict.fromkeys(f.key for f in found)))
    answers = list(group_answers(questions, found, tables, gallery)) if found else []
    for answer in (own for own in answers if not own.finding and job.config.report.primary):
        job.note("group", f"{answer.heading} {answer.sentence}")
    primary = [answer.finding for answer in answers if answer.finding]
    for finding in primary:
        finding.primary = True
    exploratory = [finding for finding in found if not finding.primary]
    by_importance = (*primary, *sorted(exploratory, key=lambda own: not own.clusters))
    show_maps(job, plan.members, by_importance, viewer, gallery)
    figures = draw_tables(tables, settings.alpha, gallery)
    gallery.remove_others()
    controls = group_verdicts(root, plan.members.statuses.values())
    left_out = defaultdict(list)
    for who, what, why in plan.members.exclusions:
        left_out[who, why].append(what)
    tests = [*plan.tests, *plan.matrix_tests]
    notes = [
        text for name in ("group", *(t.name for t in tests)) for text in job.results[name].notes
    ]
    failed = {t.title: job.results[t.name].errors for t in tests if job.results[t.name].errors}
    shown = {"group", "regions", "report", "random_seed"}
    return rendering.render(
        output_path(root, "group_report", {}),
        "group.html",
        "Group",
        answers=answers,
        primary=primary,
        exploratory=exploratory,
        families=_families(exploratory),
        notes=list(dict.fromkeys(notes)),
        failed=failed,
        left_out=left_out,
        **_people(plan),
        controls=controls,
        control_headings=CONTROL_HEADINGS,
        files=[output_path(Path(), "group_measures", {"desc": desc}) for desc in sorted(tables)],
        tables={desc: records(tables[desc]) for desc in _LISTED if desc in tables},
        coverage=_coverage(tables["coverage"]) if "coverage" in tables else [],
        headings={name: figure[0] for name, figure in FIGURES.items()},
        figures=figures,
        detectable=detectable_in_words(tables["detectable"]) if "detectable" in tables else [],
        viewer=viewer.contents(),
        group=settings,
        methods=methods.describe(
            list(plan.members.statuses.values()),
            settings if plan.tests else None,
            plan.tests,
            tables,
        ),
        settings=rendering.settings_text(job.config.model_dump(mode="json", include=shown)),
    )


def _finding(job: Job, test: GroupTest, tables: Mapping[str, pd.DataFrame], count: int) -> Finding:
    clusters, peaks, figure = (
        output_path(job.root, kind, dict(test.entities))
        for kind in ("group_clusters", "group_peaks", "group_figure")
    )
    alpha = job.config.group.alpha
    rows = rendering.cluster_rows(clusters) if clusters.exists() else []
    regions = records(rows_of(tables, "regionTests" if test.design else "regionOmnibus", test))
    room = rendering.PICTURE_BYTES // max(10, count)
    return Finding(
        test,
        job.results[test.name].errors,
        [row for row in rows if row["p_fwe"] < alpha],
        regions=[
            row | {"clear": row["p_corrected"] < alpha}
            for row in regions
            if row["p_corrected"] is not None
        ],
        small_volumes=records(rows_of(tables, "smallVolumes", test)),
        peaks=records(read_tsv(peaks)) if peaks.exists() else [],
        slices=rendering.inline(figure, room) if figure.exists() else None,
    )


def _families(found: Sequence[Finding]) -> dict[str, list[Finding]]:
    families: dict[str, list[Finding]] = {heading: [] for heading in _FAMILIES}
    for finding in found:
        heading = next(name for name, starts in _FAMILIES.items() if finding.key.startswith(starts))
        families[heading].append(finding)
    return {heading: own for heading, own in families.items() if own}


def _people(plan: PlannedTests) -> dict[str, Any]:
    labels = sorted({unit.subject for unit in plan.members.units})
    groups = plan.members.groups
    sizes = Counter(() if groups is None else groups.reindex(labels).dropna())
    absent = [who for who, what, _ in plan.members.exclusions if what in (EVERYTHING, ALL_MAPS)]
    return {
        "people": [f"sub-{label}" for label in labels],
        "group_sizes": sorted(sizes.items()),
        "absent": list(dict.fromkeys(absent)),
        "runs": [
            name
            for unit, status in plan.members.statuses.items()
            if unit in plan.members.units
            for name in status["Runs"]
        ],
    }


def _coverage(table: pd.DataFrame) -> list[Row]:
    """Return each whole region's coverage in per cent, in the test that covers least of it."""
    table = of_whole_maps(table)
    halves = {name + side for name in table["region"] for side in ("Left", "Right")}
    table = table[~table["region"].isin(halves)]
    worst = table.sort_values(["tested", "everyone"], kind="stable").drop_duplicates("region")
    worst = worst.set_index("region").loc[table["region"].unique()].reset_index()
    return records(worst.assign(tested=100 * worst["tested"], everyone=100 * worst["everyone"]))
