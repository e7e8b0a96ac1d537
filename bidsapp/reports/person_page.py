"""A person's report."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from sleepbold.bidsapp.outputs.names import existing, output_path, sidecar_of
from sleepbold.bidsapp.reports import methods, rendering
from sleepbold.bidsapp.reports.gallery import Gallery
from sleepbold.bidsapp.reports.person_answers import person_answers
from sleepbold.bidsapp.reports.questions import primary_questions
from sleepbold.bidsapp.reports.settings import ReportSettings
from sleepbold.bidsapp.reports.verdicts import run_verdicts
from sleepbold.bidsapp.reports.viewer import FISHER_Z, Viewer, Z
from sleepbold.controls.words import runs_together
from sleepbold.errors import NOT_USED
from sleepbold.files import read_json
from sleepbold.fmri.settings import CONTRASTS, contrast_title
from sleepbold.stats.peaks import UNCORRECTED_Z
from sleepbold.tables import read_tsv
from sleepbold.viz.glass import plot_glass_brain

_SHOWN_TABLES = ("sleep", "spindles", "coupling", "robustness", "trials", "regions", "controls")
_MAP = re.compile(
    r".*_space-(?P<space>[^_]+)_(?P<name>.+)_stat-(?P<stat>z|effect)_statmap\.nii\.gz"
)


def write_participant(root: Path, subject: str) -> Path:
    """Write one person's report, over all sessions and tasks processed so far."""
    person = {"person": f"sub-{subject}"}
    statuses = [read_json(path) for path in existing(root, "status", person)]
    entries = [
        entry for status in statuses for entry in (*status["Runs"].values(), status["Combined"])
    ]
    pictures = sum(name.endswith(".png") for entry in entries for name in entry["Files"])
    room = rendering.PICTURE_BYTES // max(1, pictures)
    viewer, gallery, units = Viewer(), Gallery(root, "person_drawing", person), []
    for status in statuses:
        viewer.allow(rendering.MAP_BYTES // len(statuses))
        runs = {name: _contents(root, entry, room) for name, entry in status["Runs"].items()}
        combined = _contents(root, status["Combined"], room)
        where = f" ({status['Name'].partition('_')[2].replace('_', ' ')})" * (len(statuses) > 1)
        units.append(
            status
            | {
                "Runs": runs,
                "Combined": combined,
                "Controls": {
                    name: run_verdicts(run["tables"].get("controls")) for name, run in runs.items()
                },
                "Together": runs_together(
                    [
                        own["controls"]
                        for run in runs.values()
                        if "controls" in (own := run["tables"])
                    ]
                ),
                **_results(root, status, combined["tables"], where, viewer, gallery),
                "Settings": rendering.settings_text(status["Settings"]),
                "Methods": methods.describe([status]),
            }
        )
    gallery.remove_others()
    path = output_path(root, "report", person)
    return rendering.render(
        path, "participant.html", person["person"], units=units, viewer=viewer.contents()
    )


def _contents(root: Path, entry: dict[str, Any], room: int) -> dict[str, Any]:
    """Add an entry's figures, measures and sidecars, under their ``desc`` or else their suffix."""
    found: dict[str, Any] = {"figures": {}, "sidecars": {}, "tables": {}}
    for path in (root / name for name in entry["Files"] if (root / name).exists()):
        stem = path.name.partition(".")[0]
        suffix = stem.rpartition("_")[2]
        key = stem.partition("_desc-")[2].partition("_")[0] or suffix
        if path.suffix == ".png":
            found["figures"][key] = rendering.inline(path, room)
        elif suffix == "stats" and key in _SHOWN_TABLES:
            found["tables"][key] = read_tsv(path)
        elif suffix not in ("statmap", "stats", "clusters") and sidecar_of(path).exists():
            found["sidecars"][key] = read_json(sidecar_of(path))
    return (
        entry
        | found
        | {
            "Notes": [text for text in entry["Notes"] if not text.startswith(NOT_USED)],
            "NotUsed": [
                text.removeprefix(NOT_USED) for text in entry["Notes"] if text.startswith(NOT_USED)
            ],
        }
    )


def _results(
    root: Path,
    status: Mapping[str, Any],
    tables: Mapping[str, Any],
    where: str,
    viewer: Viewer,
    gallery: Gallery,
) -> dict[str, Any]:
    """Return the answers, and each map with its clusters and its number in the viewer."""
    questions = list(primary_questions(ReportSettings(**status["Settings"].get("report", {}))))
    first = [*(question.test for question in questions), *(f"contrast-{c}" for c in CONTRASTS)]
    found = [
        match
        for name in status["Combined"]["Files"]
        if (match := _MAP.fullmatch(name)) and (root / name).exists()
        if (match["stat"] == "effect") == ("_stage-" in match["name"])
    ]
    found.sort(key=lambda own: _rank(own["name"], first))
    maps: dict[str, dict[str, Any]] = {}
    glass, unit = None, status["Name"]
    for match in found:
        path, name = root / match.string, match["name"]
        title = _title(name, path)
        scale = FISHER_Z if match["stat"] == "effect" else Z
        clusters = path.with_name(path.name.replace("_stat-z_statmap.nii.gz", "_clusters.tsv"))
        listed = clusters != path and clusters.exists()
        maps[name] = {
            "title": title,
            "number": viewer.add(title + where, path, match["space"], scale),
            "clusters": rendering.cluster_rows(clusters) if listed else None,
        }
        if (
            name == "contrast-spindles"
            and np.abs((z := nib.load(path)).dataobj).max() > UNCORRECTED_Z
        ):
            glass = gallery.add(
                f"{unit}_{name}_view-glass", plot_glass_brain(z, UNCORRECTED_Z), path
            )
    numbers = {name: own["number"] for name, own in maps.items()}
    regions = tables.get("regions")
    answers = () if regions is None else person_answers(unit, questions, regions, numbers, gallery)
    return {"Answers": list(answers), "Maps": maps, "Glass": glass}


def _rank(name: str, first: list[str]) -> tuple[int, bool]:
    """Order the maps: the primary ones and the usual contrasts, then the hippocampus's."""
    usual = name.startswith(("contrast-", "seed-hippocampus_"))
    return first.index(name) if name in first else len(first), not usual


def _title(name: str, path: Path) -> str:
    parts = dict(part.split("-", 1) for part in name.split("_"))
    if "stage" in parts:
        return f"Seed {parts['seed']}: connectivity in {parts['stage']}"
    if "ppi" in parts:
        return f"Seed {parts['seed']} × {contrast_title(parts['ppi']).lower()} (PPI)"
    if "detector" in parts:
        return f"All spindles, by the detector {parts['detector']}"
    sidecar = read_json(sidecar_of(path)) if sidecar_of(path).exists() else {}
    return sidecar.get("Title") or contrast_title(parts["contrast"])
