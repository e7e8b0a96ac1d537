"""An output folder as tables and images."""

import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel as nib
import pandas as pd

from sleepbold.bidsapp.outputs.names import (
    FORMAT_VERSION,
    Unit,
    natural_order,
    output_path,
    sidecar_of,
)
from sleepbold.errors import MissingInputError, NoMatchError, UsageError, warn
from sleepbold.files import read_json, require_file
from sleepbold.tables import read_tsv

if TYPE_CHECKING:
    import mne

_ENTITIES = {"sub": "subject", "ses": "session", "acq": "acquisition"}
_ENTITIES |= {key: key for key in ("task", "run", "space", "stat")}
_COLUMNS = ("kind", "name", "map", "stat", *list(_ENTITIES.values())[:-1], "path")
_KINDS = {"events": "events", "relmat": "matrix", "eeg": "eeg", "ieeg": "eeg"}
_WHOSE = ("session", "task", "acquisition", "run", "map")
_SHOWN = 12  # choices in a message


@dataclass(frozen=True, eq=False)
class Outputs:
    """The results in an output folder. Files are read when they are asked for.

    Every method takes ``subject``, ``session``, ``task``, ``run``, ``acquisition`` and ``space``
    as keywords, to choose among files: ``subject="01"``, or ``"sub-01"``.

    Attributes
    ----------
    root : pathlib.Path
    files : pandas.DataFrame
        One row for each file: its ``kind`` (``events``, ``table``, ``image``, ``matrix`` or
        ``eeg``), ``name``, ``map``, ``stat``, those keywords, and its ``path``.
    """

    root: Path
    files: pd.DataFrame = field(repr=False)

    @property
    def subjects(self) -> list[str]:
        """The people's labels, without ``sub-``."""
        return list(self.files["subject"].dropna().unique())

    @property
    def group(self) -> "Outputs":
        """The group level's results, with the same methods."""
        if not (paths := list(self.root.glob("group/*"))):
            raise MissingInputError(f"{self.root} holds no group results. Run the group level.")
        return Outputs(self.root, _index(paths))

    def events(self, name: str, **which: str | int) -> pd.DataFrame:
        """Return events such as ``spindles``, ``slowwaves`` or ``stages``, of all runs chosen.

        Times are seconds from the start of each run's first volume, and amplitudes are µV. The
        first columns tell whose each row is: ``participant_id``, and any session, task and run.
        """
        return self._stacked(self._find(kind="events", name=name, **which))

    def table(self, name: str, **which: str | int) -> pd.DataFrame:
        """Return measures such as ``sleep``, ``regions`` or ``controls``, stacked as `events` are.

        ``name`` is what follows ``desc-`` in a file's name, or else its ending, such as ``design``
        or ``clusters``. The keyword ``map`` chooses among the tables of clusters.
        """
        return self._stacked(self._find(kind="table", name=name, **which))

    def image(self, map: str, stat: str = "effect", **which: str | int) -> nib.Nifti1Image:
        """Return one map, named as in its file: ``contrast-spindles``, ``seed-CA_stage-N2``.

        It is zero outside its mask. A contrast's ``effect`` is per cent signal change for a
        sustained event, and a seed's is Fisher z; `sidecar` gives every map's units.
        """
        return _open_image(self._one(self._find(kind="image", map=map, stat=stat, **which)))

    def images(
        self, map: str, stat: str = "effect", **which: str | int
    ) -> dict[str, nib.Nifti1Image]:
        """Return that map of each person who has it, by their label."""
        found = self._find(kind="image", map=map, stat=stat, **which)
        if found["subject"].isna().any():
            raise UsageError("The group has one such map, not one for each person. Use image.")
        self._one_but_for(found, "subject")
        return {row.subject: _open_image(row.path) for row in found.itertuples()}

    def matrix(self, map: str, stat: str = "correlation", **which: str | int) -> pd.DataFrame:
        """Return one table by region and region, such as ``atlas-HarvardOxford_stage-N2``."""
        from sleepbold.fmri.connectivity.matrices import read_matrix  # slow to import

        return read_matrix(self._one(self._find(kind="matrix", map=map, stat=stat, **which)))

    def eeg(self, **which: str | int) -> "mne.io.BaseRaw":
        """Return one run's clean EEG, with its bad channels and stretches marked.

        Its first sample is the start of the first volume. MNE holds it in volts.
        """
        from sleepbold.workflows.results import Recording  # slow to import
        from sleepbold.workflows.steps.sources import open_clean

        header = self._one(self._find(kind="eeg", **which))
        run = header.name.partition("_desc-")[0]
        fields = {"folder": str(header.parent.parent), "datatype": header.parent.name, "run": run}
        listed, artifacts = (
            output_path(Path(), kind, fields) for kind in ("channels", "artifacts")
        )
        for path in (header.with_suffix(".eeg"), listed, artifacts):
            require_file(path)
        channels = pd.read_csv(listed, sep="\t", dtype=str, keep_default_na=False)
        kinds = channels["type"].str.lower().replace("seeg", "eeg")
        bads = channels.loc[channels["status"] == "bad", "name"]
        sites = read_json(sidecar_of(header)).get("Sites", {})
        named = tuple(zip(channels["name"], kinds, strict=True))
        return open_clean(Recording(header, named, tuple(bads), tuple(sites.items()), artifacts))

    def sidecar(self, **which: str | int) -> dict[str, Any]:
        """Return the units, settings and facts of one file, chosen by any columns of `files`."""
        path = sidecar_of(self._one(self._find(**which)))
        return read_json(path) if path.exists() else {}

    def _find(self, **wanted: str | int) -> pd.DataFrame:
        found = self.files
        for key, value in wanted.items():
            if key not in _COLUMNS[:-1]:
                raise UsageError(f"Files are not chosen by {key}. {_choices(key, _COLUMNS[:-1])}")
            label, there = re.sub("^(sub|ses)-", "", str(value)), found[key].dropna()
            fitting = there == label
            if label.isdecimal() and (key == "run" or isinstance(value, int)):
                fitting = there.str.lstrip("0") == label.lstrip("0")
            if not fitting.any():
                asked = ", ".join(f"{k}={v!r}" for k, v in wanted.items())
                raise NoMatchError(
                    f"{self.root} holds no file with {asked}: none has that {key}. "
                    + _choices(label, list(there.unique()))
                )
            found = found.loc[there.index[fitting]]
        return found

    def _one_but_for(self, found: pd.DataFrame, *free: str) -> None:
        for key in (key for key in _COLUMNS[:-1] if key not in free):
            if len(values := found[key].fillna("none").unique()) > 1:
                raise UsageError(
                    f"Several files in {self.root} fit. Give {key}=, one of "
                    f"{', '.join(values[:_SHOWN])}."
                )

    def _one(self, found: pd.DataFrame) -> Path:
        self._one_but_for(found)
        if len(found) > 1:
            names = " and ".join(path.name for path in found["path"][:2])
            raise UsageError(f"{names} both fit. Take the one that you mean from files['path'].")
        return found["path"].iloc[0]

    def _stacked(self, found: pd.DataFrame) -> pd.DataFrame:
        keys = [key for key in _WHOSE if found[key].notna().any()]
        keys += ["space"] * (found["space"].nunique() > 1)
        parts = []
        for row in found.to_dict("records"):
            require_file(row["path"])
            table = read_tsv(row["path"])
            whose = {"participant_id": f"sub-{row['subject']}"} if pd.notna(row["subject"]) else {}
            whose |= {key: row[key] for key in keys if key not in table}
            parts.append(pd.concat([pd.DataFrame(whose, table.index), table], axis=1))
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def load_outputs(folder: str | Path) -> Outputs:
    """Open an output folder of this release or an earlier one. Nothing is written to it.

    People whose analysis has not finished are left out, with a note.

    Parameters
    ----------
    folder
        The command's ``OUTPUT_DIR``.

    Examples
    --------
    >>> results = load_outputs("demo/sleepbold")
    >>> spindles = results.events("spindles")
    >>> z = results.image("contrast-spindles", "z", subject="01")
    >>> tests = results.group.table("regionTests")
    """
    root = Path(folder).expanduser()
    description = root / "dataset_description.json"
    version = read_json(description).get("SleepboldFormatVersion") if description.exists() else None
    if not isinstance(version, int):
        raise MissingInputError(
            f"{root} is no output folder of sleepbold. Give the command's OUTPUT_DIR, which holds "
            "dataset_description.json and the people's folders."
        )
    if version > FORMAT_VERSION:
        raise UsageError(f"{root} was written by a later sleepbold. Upgrade to read it.")
    files = _index([*root.glob("sub-*/*/sub-*"), *root.glob("sub-*/ses-*/*/sub-*")])
    labels = files[["subject", "session", "task"]].astype(object)
    units = [Unit(*row) for row in labels.where(labels.notna(), None).itertuples(index=False)]
    unfinished, old = set(), []
    for unit in dict.fromkeys(units):
        status = output_path(root, "status", unit.fields)
        if output_path(root, "unfinished", unit.fields).exists():
            warn(f"{unit.name} is left out: its analysis was interrupted, or is still running.")
            unfinished.add(unit)
        elif status.exists() and "Version" not in read_json(status):
            old.append(unit.name)
    if old:
        warn(
            f"The results of {', '.join(old)} were made by sleepbold 0.1.0, whose connectivity, "
            "PPI and first-level variances could be wrong. Run the participant level again."
        )
    kept = [unit not in unfinished for unit in units]
    return Outputs(root, files.loc[kept].reset_index(drop=True))


def _index(paths: list[Path]) -> pd.DataFrame:
    ordered = sorted(paths, key=lambda path: natural_order(path.name))
    return pd.DataFrame(list(_described(ordered)), columns=_COLUMNS, dtype=object)


def _described(paths: list[Path]) -> Iterator[dict[str, Any]]:
    for path in paths:
        if not (name := re.fullmatch(r"([^.]+)_([a-z]+)\.(tsv|nii\.gz|vhdr)", path.name)):
            continue
        stem, suffix, extension = name.groups()
        pairs = [part.partition("-")[::2] for part in stem.split("_")]
        row = {_ENTITIES[key]: label for key, label in pairs if key in _ENTITIES}
        after = re.search(r"space-[^_]+_(.+?)(_stat-[^_]+)?$", stem)
        image = extension == "nii.gz"
        yield row | {
            "kind": "image" if image else _KINDS.get(suffix, "table"),
            "name": suffix if suffix == "channels" else dict(pairs).get("desc", suffix),
            "map": after[1] if after and "desc-" not in after[1] else None,
            "path": path,
        }


def _choices(wanted: str, there: list[str] | tuple[str, ...]) -> str:
    if not there:
        return "Leave it out, or see what there is in files."
    ordered = difflib.get_close_matches(wanted, there, _SHOWN, 0)
    return f"There are {', '.join(ordered)}{', …' * (len(there) > _SHOWN)}."


def _open_image(path: Path) -> nib.Nifti1Image:
    from sleepbold.fmri.images import load_image

    load_image(path, 3)  # checks it, and would hold the file open
    return nib.load(path)
