"""What a step leaves in its folder, and how little of that must stay once it is published."""

import gzip
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sleepbold.errors import SleepboldError
from sleepbold.files import read_json, replacing, write_json
from sleepbold.workflows.records import Outcome, Product

MANIFEST = "outcome.json"
SCRATCH = "_scratch"
_SMALL = 250_000  # bytes


def write_manifest(folder: Path, ending: dict[str, Any]) -> None:
    """Record how a step ended, and the size of each file that it wrote."""
    files = {path.name: path.stat().st_size for path in folder.glob("[a-z]*.*")}
    write_json(folder / MANIFEST, ending | {"files": files})


def is_intact(folder: Path) -> bool:
    """Tell whether a step succeeded, and its folder still holds all that it wrote."""
    try:
        saved = read_json(folder / MANIFEST)
        for packed in folder.glob("*.pklz"):  # Nipype's own, which it does not write atomically
            if not gzip.decompress(packed.read_bytes()):
                return False
        sizes, linked = saved["files"].items(), saved.get("linked", {}).items()
        return (
            "error" not in saved
            and all((folder / name).stat().st_size == size for name, size in sizes)
            and all((folder / name).stat().st_mtime_ns == time for name, time in linked)
        )
    except (SleepboldError, OSError, KeyError, EOFError, zlib.error):
        return False


def read_outcome(folder: Path, owner: str, cached: bool) -> Outcome:
    """Return how the step that ran in ``folder`` ended."""
    if not (folder / MANIFEST).is_file():
        error = (
            "The step ended without a result: it was killed, as for lack of memory, or could not "
            f"write to {folder}. Lower --nprocs or free some space, then run the command again."
        )
        return Outcome(owner, folder.name, error=error, exit_code=1)
    saved = read_json(folder / MANIFEST)
    products = tuple(
        Product(item["kind"], folder / item["name"], item["entities"], item["metadata"])
        for item in saved["products"]
    )
    return Outcome(
        owner,
        folder.name,
        cached,
        saved["outputs"],
        products,
        tuple(saved["notes"]),
        saved.get("error"),
        saved.get("exit_code", 0),
        saved["idle"],
        saved.get("traceback"),
    )


def shrink(folder: Path, published: Mapping[Path, Path]) -> None:
    """Delete the scratch files under ``folder``, and let links stand for large published ones.

    ``published`` gives each copy by its source. If a copy is changed or removed later, its step is
    no longer intact, and runs again.
    """
    for scratch in folder.rglob(f"{SCRATCH}.*"):
        scratch.unlink()
    for source, copy in published.items():
        if source.is_symlink() or source.stat().st_size < _SMALL:
            continue
        manifest = read_json(source.with_name(MANIFEST))
        manifest.setdefault("linked", {})[source.name] = copy.stat().st_mtime_ns
        try:
            with replacing(source) as link:
                link.symlink_to(os.path.relpath(copy.resolve(), source.parent.resolve()))
                write_json(source.with_name(MANIFEST), manifest)
        except OSError:  # a file system without links keeps its copy
            continue
