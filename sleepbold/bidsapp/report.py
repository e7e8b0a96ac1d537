"""Self-contained HTML reports, built from what is in the output folder."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

from sleepbold import __version__
from sleepbold.bidsapp.config import Config
from sleepbold.bidsapp.group_plan import GroupPlan
from sleepbold.bidsapp.names import existing, output_path, sidecar_of
from sleepbold.files import read_json, write_text
from sleepbold.tables import read_tsv

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("sleepbold.bidsapp"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_participant(root: Path, subject: str) -> Path:
    """Write one person's report, over all sessions and tasks processed so far."""
    person = {"person": f"sub-{subject}"}
    units = []
    for path in existing(root, "status", person):
        status = read_json(path)
        runs = {name: _contents(root, entry) for name, entry in status["Runs"].items()}
        units.append(
            status
            | {"Runs": runs, "Combined": _contents(root, status["Combined"])}
            | {"Settings": _as_toml(status["Settings"])}
        )
    return _render(
        output_path(root, "report", person), "participant.html", person["person"], units=units
    )


def _contents(root: Path, entry: dict[str, Any]) -> dict[str, Any]:
    """Add an entry's figures, measures and sidecars, under their ``desc`` or else their suffix."""
    found: dict[str, Any] = {"figures": {}, "sidecars": {}, "tables": {}}
    for path in (root / name for name in entry["Files"]):
        stem = path.name.partition(".")[0]
        key = stem.partition("_desc-")[2].partition("_")[0] or stem.rpartition("_")[2]
        if path.suffix == ".png" and path.exists():
            found["figures"][key] = _inline(path)
        elif stem.endswith(("sleep_stats", "spindles_stats")) and path.exists():
            found["tables"][key] = _records(path)
        elif sidecar_of(path).exists():
            found["sidecars"][key] = read_json(sidecar_of(path))
    return entry | found


def write_group(
    root: Path, plan: GroupPlan, errors: Mapping[str, Sequence[str]], config: Config
) -> Path:
    """Write the group's report."""
    tests = []
    for test in plan.tests:
        table = output_path(root, "group_clusters", dict(test.entities))
        figure = output_path(root, "group_figure", dict(test.entities))
        clusters = read_tsv(table).to_dict("records") if table.exists() else []
        tests.append(
            {
                "test": test,
                "errors": errors[test.name],
                "clusters": [row for row in clusters if row["p_fwe"] < config.group.alpha],
                "figure": _inline(figure) if figure.exists() else None,
            }
        )
    return _render(
        output_path(root, "group_report", {}),
        "group.html",
        "Group",
        tests=tests,
        notes=plan.notes,
        people=sorted(
            {p for test in plan.tests for p in test.participants}
            | {f"sub-{unit.subject}" for unit, _, _ in plan.measures}
        ),
        tables=sorted(
            {output_path(Path(), "group_measures", {"desc": desc}) for _, desc, _ in plan.measures}
        ),
        group=config.group,
        settings=_as_toml(config.model_dump(mode="json", include={"group", "random_seed"})),
    )


def _records(path: Path) -> list[dict[str, Any]]:
    table = read_tsv(path)
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _as_toml(settings: dict[str, Any]) -> str:
    def without_unset(section: dict[str, Any]) -> dict[str, Any]:
        return {
            key: without_unset(value) if isinstance(value, dict) else value
            for key, value in section.items()
            if value is not None
        }

    return tomli_w.dumps(without_unset(settings))


def _inline(figure: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(figure.read_bytes()).decode()


def _render(path: Path, template: str, title: str, **content: Any) -> Path:
    page = _TEMPLATES.get_template(template).render(title=title, version=__version__, **content)
    write_text(path, page)
    return path
