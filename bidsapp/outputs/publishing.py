"""Copying finished products into the output folder, and removing those that are out of date."""

import filecmp
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from sleepbold import __version__
from sleepbold.bidsapp.outputs.names import FORMAT_VERSION, existing, output_path, sidecar_of
from sleepbold.errors import UsageError
from sleepbold.files import read_json, replacing, write_json, write_text
from sleepbold.workflows.records import Product

_NOT_IN_BIDS = (
    "*.html",
    "logs",
    "log",
    "figures",
    "group",
    "review",
    "*_clusters.*",
    "*_timeseries.*",
    "*_statmap.*",
    "*_design.*",
    "*_stats.*",
    "*_relmat.*",
    "*_spectrogram.*",
)


def check_destination(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder to write to that would put files among the inputs."""
    for source in inputs:
        inside = folder.resolve().is_relative_to(source.resolve())
        if inside and (source / "derivatives").resolve() not in folder.resolve().parents:
            raise UsageError(
                f"{folder} lies within the input {source}, which is never written to. Choose a "
                f"folder elsewhere, or {source / 'derivatives' / 'sleepbold'}."
            )


def initialise(root: Path) -> None:
    """Make ``root`` a derivatives dataset, unless it is another program's."""
    description = root / "dataset_description.json"
    if description.exists():
        saved = read_json(description)
        if "SleepboldFormatVersion" not in saved:
            raise UsageError(f"{root} holds another dataset. Choose a new or empty output folder.")
        if saved["SleepboldFormatVersion"] > FORMAT_VERSION:
            raise UsageError(f"{root} was written by a later sleepbold. Upgrade to read it.")
    write_json(
        description,
        {
            "Name": "sleepbold",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "sleepbold", "Version": __version__}],
            "SleepboldFormatVersion": FORMAT_VERSION,
        },
    )
    write_text(root / ".bidsignore", "\n".join(_NOT_IN_BIDS) + "\n")


def publish(root: Path, product: Product, fields: Mapping[str, str]) -> Path:
    """Copy a product to its name. Files that already hold the same bytes are left untouched."""
    target = output_path(root, product.kind, {**fields, **product.entities})
    _copy(bulk_of(product.path), bulk_of(target))
    if target.suffix == ".vhdr":
        for suffix in (".vmrk", ".vhdr"):  # these name the other files
            text = product.path.with_suffix(suffix).read_text(encoding="utf-8")
            text = text.replace(f"File={product.path.stem}.", f"File={target.stem}.")
            write_text(target.with_suffix(suffix), text)
    if product.metadata:
        write_json(sidecar_of(target), product.metadata)
    return target


def bulk_of(path: Path) -> Path:
    """Return the file that holds an output's data: itself, or a BrainVision header's samples."""
    return path.with_suffix(".eeg") if path.suffix == ".vhdr" else path


def _copy(source: Path, target: Path) -> None:
    same = target.is_file() and (target.samefile(source) or filecmp.cmp(source, target, False))
    if not same:
        with replacing(target) as draft:
            shutil.copyfile(source, draft)


def prune(
    root: Path, kinds: Iterable[str], fields: Mapping[str, str], keep: Collection[Path]
) -> None:
    """Remove the outputs of these kinds and fields that are not in ``keep``."""
    for kind in kinds:
        for path in existing(root, kind, fields):
            if path not in keep:
                remove(path)


def remove(path: Path) -> None:
    """Remove an output with the files that belong to it."""
    parts = (".eeg", ".vmrk") if path.suffix == ".vhdr" else ()
    for file in (path, sidecar_of(path), *map(path.with_suffix, parts)):
        file.unlink(missing_ok=True)
