"""Self-contained HTML reports, built from what is in the output folder."""

import base64
import io
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import tomli_w
from matplotlib.figure import Figure
from PIL import Image

from sleepbold import __version__
from sleepbold.bidsapp.commands.job import Job
from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.group.notes import of_whole_maps
from sleepbold.bidsapp.group.planning import PlannedTests
from sleepbold.bidsapp.outputs.names import existing, output_path, sidecar_of
from sleepbold.bidsapp.outputs.quality import FIGURES
from sleepbold.bidsapp.reports import methods
from sleepbold.files import read_json, write_text
from sleepbold.fmri.settings import CONTRASTS, contrast_title
from sleepbold.tables import read_tsv
from sleepbold.viz.bold import plot_responses
from sleepbold.viz.group import plot_coupling, plot_measures
from sleepbold.viz.style import save

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("sleepbold.bidsapp.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_PICTURE_BYTES = 10_000_000  # in all; a third more as text
_SHOWN_TABLES = ("sleep", "spindles", "robustness", "trials")


def write_participant(root: Path, subject: str) -> Path:
    """Write one person's report, over all sessions and tasks processed so far."""
    person = {"person": f"sub-{subject}"}
    statuses = [read_json(path) for path in existing(root, "status", person)]
    entries = [
        entry for status in statuses for entry in (*status["Runs"].values(), status["Combined"])
    ]
    room = _PICTURE_BYTES // max(
        1, sum(name.endswith(".png") for entry in entries for name in entry["Files"])
    )
    units = [
        status
        | {
            "Runs": {name: _contents(root, entry, room) for name, entry in status["Runs"].items()},
            "Combined": _contents(root, status["Combined"], room),
            "Settings": _as_toml(status["Settings"]),
            "Methods": methods.describe([status]),
        }
        for status in statuses
    ]
    return _render(
        output_path(root, "report", person), "participant.html", person["person"], units=units
    )


def _contents(root: Path, entry: dict[str, Any], room: int) -> dict[str, Any]:
    """Add an entry's figures, measures and sidecars, under their ``desc`` or else their suffix."""
    found: dict[str, Any] = {"figures": {}, "sidecars": {}, "tables": {}, "clusters": {}}
    for path in (root / name for name in entry["Files"] if (root / name).exists()):
        stem = path.name.partition(".")[0]
        suffix = stem.rpartition("_")[2]
        key = stem.partition("_desc-")[2].partition("_")[0] or suffix
        if path.suffix == ".png":
            found["figures"][key] = _inline(path, room)
        elif suffix == "clusters":
            found["clusters"][contrast_title(entities(path)["contrast"])] = _clusters(path)
        elif suffix == "stats" and key in _SHOWN_TABLES:
            found["tables"][key] = _records(read_tsv(path))
        elif suffix not in ("statmap", "stats") and sidecar_of(path).exists():
            found["sidecars"][key] = read_json(sidecar_of(path))
    titles = [*CONTRASTS.values(), *found["clusters"]]
    found["clusters"] = dict(
        sorted(found["clusters"].items(), key=lambda item: titles.index(item[0]))
    )
    return entry | found


def write_group(job: Job, plan: PlannedTests, tables: Mapping[str, pd.DataFrame]) -> Path:
    """Write the group's report."""
    root, settings, tests = job.root, job.config.group, []
    room = 2 * _PICTURE_BYTES // max(10, len(plan.tests))
    for test in plan.tests:
        clusters, peaks, figure = (
            output_path(root, kind, dict(test.entities))
            for kind in ("group_clusters", "group_peaks", "group_figure")
        )
        rows = _clusters(clusters) if clusters.exists() else []
        tests.append(
            {
                "test": test,
                "errors": job.results[test.name].errors,
                "clusters": [row for row in rows if row["p_fwe"] < settings.alpha],
                "peaks": _records(read_tsv(peaks)) if peaks.exists() else [],
                "figure": _inline(figure, room) if figure.exists() else None,
            }
        )
    left_out = defaultdict(list)
    for who, what, why in plan.members.exclusions:
        left_out[who, why].append(what)
    notes = [
        *job.results["group"].notes,
        *(text for test in plan.tests for text in job.results[test.name].notes),
    ]
    return _render(
        output_path(root, "group_report", {}),
        "group.html",
        "Group",
        tests=tests,
        notes=list(dict.fromkeys(notes)),
        left_out=left_out,
        people=sorted({f"sub-{unit.subject}" for unit in plan.members.units}),
        files=[output_path(Path(), "group_measures", {"desc": desc}) for desc in sorted(tables)],
        tables={
            desc: _records(tables[desc])
            for desc in ("quality", "groupRobustness", "trialEffects")
            if desc in tables
        },
        coverage=_coverage(tables["coverage"]) if "coverage" in tables else [],
        headings={name: figure[0] for name, figure in FIGURES.items()},
        figures=_group_figures(tables),
        group=settings,
        methods=methods.describe(
            list(plan.members.statuses.values()), settings if plan.tests else None, plan.tests
        ),
        settings=_as_toml(job.config.model_dump(mode="json", include={"group", "random_seed"})),
    )


def _clusters(path: Path) -> list[dict[str, Any]]:
    """Return each cluster's highest peak; ``others`` are the highest in its further regions."""
    clusters = []
    for _, peaks in read_tsv(path).groupby("cluster"):
        first, *others = _records(peaks.drop_duplicates("region"))
        regions = first["regions"].split("; ") if first.get("regions") else []
        clusters.append(first | {"others": others, "regions": regions})
    return clusters


def _coverage(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return each whole region's coverage in per cent, in the test that covers least of it."""
    table = of_whole_maps(table)
    halves = {name + side for name in table["region"] for side in ("Left", "Right")}
    table = table[~table["region"].isin(halves)]
    worst = table.sort_values(["tested", "everyone"], kind="stable").drop_duplicates("region")
    worst = worst.set_index("region").loc[table["region"].unique()].reset_index()
    return _records(worst.assign(tested=100 * worst["tested"], everyone=100 * worst["everyone"]))


def _group_figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    figures: dict[str, Figure] = {}
    if "sleep" in tables:
        figures["measures"] = plot_measures(tables["sleep"], tables["spindles"])
    if "connectivity" in tables:
        figures["coupling"] = plot_coupling(tables["connectivity"])
    if "responses" in tables:
        people = (
            tables["responses"]
            .groupby(["region", "lag", "participant_id"], sort=False)["effect"]
            .mean()
        )
        means = people.groupby(["region", "lag"], sort=False).agg(
            effect="mean", standard_error="sem"
        )
        figures["responses"] = plot_responses(means.reset_index())
    inlined = {}
    for name, figure in figures.items():
        save(figure, buffer := io.BytesIO())
        inlined[name] = _inline(buffer, _PICTURE_BYTES)
    return inlined


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _as_toml(settings: dict[str, Any]) -> str:
    def without_unset(section: dict[str, Any]) -> dict[str, Any]:
        return {
            key: without_unset(value) if isinstance(value, dict) else value
            for key, value in section.items()
            if value is not None
        }

    return tomli_w.dumps(without_unset(settings))


def _inline(source: Path | io.BytesIO, room: int) -> str:
    """Return a PNG as a URL of at most ``room`` bytes: as it is, or else compressed and shrunk."""
    kind, content = "png", source.read_bytes() if isinstance(source, Path) else source.getvalue()
    if len(content) > room:
        image = Image.open(io.BytesIO(content)).convert("RGB")
        while len(content) > room and image.width > 200:
            image.save(buffer := io.BytesIO(), "webp", quality=70)
            kind, content = "webp", buffer.getvalue()
            image = image.resize((image.width * 4 // 5, image.height * 4 // 5))
    return f"data:image/{kind};base64," + base64.b64encode(content).decode()


def _render(path: Path, template: str, title: str, **content: Any) -> Path:
    page = _TEMPLATES.get_template(template).render(title=title, version=__version__, **content)
    write_text(path, page)
    return path
