"""Finding a BOLD run's field maps, and reading what their sidecars say."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import nibabel as nib
import numpy as np

from sleepbold.bidsapp.dataset import fmriprep, sidecars
from sleepbold.errors import BadDataError, MissingInputError, SleepboldError, warn
from sleepbold.preprocess.distortion import Encoding
from sleepbold.preprocess.fieldmaps import FieldMap
from sleepbold.preprocess.volumes import open_volumes
from sleepbold.types import Array

_SUFFIXES = ("epi", "phasediff", "phase1", "phase2", "fieldmap")  # the first found is tried first
_HERTZ_PER_UNIT = {"hz": 1.0, "rad/s": 1 / (2 * math.pi), "t": 42.577478e6, "tesla": 42.577478e6}
_READOUT = (0.002, 0.3)  # seconds
_ECHO_GAP = (0.0002, 0.03)
_WATER_FAT = 3.4 * 42.577478  # Hz per tesla
_SAME_WAY = 0.9  # cosine


@dataclass(frozen=True)
class _File:
    path: Path
    facts: dict[str, Any]

    @property
    def suffix(self) -> str:
        return _suffix(self.path)

    @property
    def family(self) -> tuple[bool, str]:
        """What the files of one field map share."""
        parts = self.path.name.split("_")[:-1]
        return self.suffix == "epi", "_".join(p for p in parts if not p.startswith("dir-"))


@dataclass(frozen=True)
class Found:
    """What a run's distortion can be corrected with."""

    fieldmaps: tuple[FieldMap, ...] = ()
    encoding: Encoding | None = None
    sidecars: tuple[Path, ...] = ()


def find_fieldmaps(root: Path, bold: Path, allowed: Sequence[Path] | None = None) -> Found:
    """Return the usable field maps that are meant for ``bold``; each of the others gives a note.

    ``allowed`` are the files under ``fmap`` that pass the user's filter.
    """
    facts = sidecars.metadata(root, bold, "bold")
    groups = _linked(_candidates(root, bold, facts, allowed), bold, facts)
    if not groups:
        return Found()
    try:
        image = open_volumes(bold)
        encoding = read_encoding(bold, facts, image)
    except SleepboldError as error:
        warn(f"No field map can be used, so distortion is not corrected: {error}")
        return Found()
    usable, read = [], []
    for group in groups:
        try:
            usable.append(_describe(group, _File(bold, facts), encoding.per_hertz(image.affine)))
        except SleepboldError as error:
            warn(f"The field map {group[0].path.name} cannot be used: {error}")
        for file in group:
            read += sidecars.inherited(root, file.path, f"{file.suffix}.json")
    return Found(tuple(usable), encoding, tuple(read))


def _suffix(path: Path) -> str:
    return path.name.partition(".")[0].rpartition("_")[2]


def _listed(value: object) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list) else [value]) if item]


def _candidates(
    root: Path, bold: Path, facts: dict[str, Any], allowed: Sequence[Path] | None
) -> list[_File]:
    person = root / bold.relative_to(root).parts[0]
    paths = [*person.glob("fmap/sub-*.nii*"), *person.glob("ses-*/fmap/sub-*.nii*")]
    paths = [p for p in paths if _suffix(p) in _SUFFIXES and (allowed is None or p in allowed)]
    paths.sort(key=lambda path: (_SUFFIXES.index(_suffix(path)), path))
    if facts.get("B0FieldSource"):  # other runs, and their references, may be the opposite EPIs
        others = sorted(bold.parent.glob("sub-*.nii*"))
        paths += [path for path in others if _suffix(path) in ("bold", "sbref") and path != bold]
    files = []
    for path in paths:
        named = sidecars.entities(path)
        if named.get("part", "mag") == "mag" and path.name.endswith((".nii", ".nii.gz")):
            try:
                files.append(_File(path, sidecars.metadata(root, path, _suffix(path))))
            except SleepboldError as error:
                warn(f"{path.name} cannot be used as a field map: {error}")
    return files


def _linked(files: list[_File], bold: Path, facts: dict[str, Any]) -> list[list[_File]]:
    """Return the files of each field map that the run names, or else that names the run."""
    session = sidecars.entities(bold).get("session")
    near = [file for file in files if sidecars.entities(file.path).get("session") == session]
    groups = []
    for name in _listed(facts.get("B0FieldSource")):
        named = [file for file in files if name in _listed(file.facts.get("B0FieldIdentifier"))]
        if not named:
            warn(f"{bold.name} has the B0FieldSource {name!r}, which is no B0FieldIdentifier.")
        # Converters often give every session the same identifiers.
        groups += _grouped([file for file in named if file in near] or named, files)
    maps = [file for file in files if file.suffix in _SUFFIXES]
    groups = groups or _grouped([file for file in maps if _is_intended(file, bold)], files)
    if not groups and (unused := [file.path.name for file in maps if file in near]):
        warn(
            f"Distortion is not corrected, since nothing links {bold.name} to a field map "
            f"({', '.join(unused)}). Name it under IntendedFor in the map's sidecar."
        )
    return groups


def _is_intended(file: _File, bold: Path) -> bool:
    """Go by the name alone: it is the same in a bids:: URI and in a path from any folder."""
    for target in _listed(file.facts.get("IntendedFor")):
        named = Path(PurePosixPath(target.replace("\\", "/").rpartition(":")[2]).name)
        if _suffix(named) == "bold" and fmriprep.acquisition(named) == fmriprep.acquisition(bold):
            return True
    return False


def _grouped(linked: list[_File], files: list[_File]) -> list[list[_File]]:
    """Sort files into field maps. One linked file brings the others of its name with it."""
    groups: dict[tuple[bool, str], list[_File]] = defaultdict(list)
    families = {file.family for file in linked if file.suffix in _SUFFIXES}
    for file in files:
        if file in linked or (file.family in families and file.suffix in _SUFFIXES):
            groups[file.family if file.suffix in _SUFFIXES else (True, file.path.name)] += [file]
    # EPIs that no dir- entity pairs may still be each other's opposites.
    single = [group[0] for (is_epi, _), group in groups.items() if is_epi and len(group) == 1]
    whole = [group for (is_epi, _), group in groups.items() if not is_epi or len(group) > 1]
    return [*whole, single] if single else whole


def _describe(group: list[_File], run: _File, run_move: Array) -> FieldMap:
    images = [open_volumes(file.path) for file in group]
    by_suffix, first = {file.suffix: file for file in group}, group[0]
    if first.suffix in ("epi", "bold", "sbref"):
        pairs = list(zip(group, images, strict=True))
        encodings = tuple(read_encoding(file.path, file.facts, image) for file, image in pairs)
        moves = [own.per_hertz(x.affine) for own, x in zip(encodings, images, strict=True)]
        if not _differ([*moves, run_move]):
            raise BadDataError(
                "it has the run's own PhaseEncodingDirection. Link an EPI with the opposite one."
            )
        with_run = not _differ(moves)
        echoes = {str(file.facts.get("EchoTime")) for file in [*group, *[run] * with_run]}
        return FieldMap(
            "opposite phase encoding",
            tuple(file.path for file in group),
            encodings=encodings,
            with_run=with_run,
            alike=len(echoes) == 1,
        )
    magnitude = _magnitude(first.path)
    if first.suffix == "phasediff":
        gap = _gap(_number(first, "EchoTime1"), _number(first, "EchoTime2"))
        if gap < 0:
            raise BadDataError("its EchoTime1 is the later one. Give the shorter time first.")
        return FieldMap("phase difference", (first.path,), magnitude, gap)
    if first.suffix == "fieldmap":
        units = first.facts.get("Units")
        if not (factor := _HERTZ_PER_UNIT.get(str(units).strip().lower())):
            raise BadDataError(f'its Units are {units!r}. Give "Hz", "rad/s" or "T".')
        return FieldMap("direct map", (first.path,), magnitude, hertz_per_unit=factor)
    if not by_suffix.keys() >= {"phase1", "phase2"}:
        raise MissingInputError("it is one of two phases. Put both phase1 and phase2 in fmap.")
    early, late = by_suffix["phase1"], by_suffix["phase2"]
    gap = _gap(_number(early, "EchoTime"), _number(late, "EchoTime"))
    return FieldMap("two phases", (early.path, late.path), magnitude, gap)


def _differ(moves: list[Array]) -> bool:
    ways = np.array([move / np.linalg.norm(move) for move in moves])
    return bool((ways @ ways.T).min() < _SAME_WAY)


def _magnitude(path: Path) -> Path:
    stem = path.name.rpartition("_")[0]
    for suffix in ("magnitude1", "magnitude", "magnitude2"):
        for extension in (".nii.gz", ".nii"):
            found = path.with_name(f"{stem}_{suffix}{extension}")
            if found.exists() or found.is_symlink():
                open_volumes(found)
                return found
    raise MissingInputError(
        f"it has no magnitude image, which places it. Add {stem}_magnitude1.nii.gz, or for a "
        f"direct map {stem}_magnitude.nii.gz."
    )


def _number(file: _File, key: str) -> float:
    value = file.facts.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise BadDataError(
            f"the {key} of {file.path.name} is {value!r}. Give a number above zero in its sidecar."
        )
    return float(value)


def _gap(first: float, second: float) -> float:
    if not _ECHO_GAP[0] <= abs(second - first) <= _ECHO_GAP[1]:
        raise BadDataError(
            f"its echo times are {first:g} and {second:g}. Give two different times, in seconds."
        )
    return second - first


def read_encoding(path: Path, facts: dict[str, Any], image: nib.Nifti1Image) -> Encoding:
    """Return an EPI's phase encoding, from its sidecar's ``facts``."""
    direction = facts.get("PhaseEncodingDirection")
    if direction not in ("i", "j", "k", "i-", "j-", "k-"):
        raise BadDataError(
            f"the PhaseEncodingDirection of {path.name} is {direction!r}. Give i, j or k in its "
            "sidecar, with - for the reverse."
        )
    axis = "ijk".index(direction[0])
    if (header := image.header.get_dim_info()[1]) not in (None, axis):
        warn(
            f"The header of {path.name} has its phase encoding along {'ijk'[header]} and its "
            f"sidecar along {direction[0]}; the sidecar counts."
        )
    seconds = _readout(_File(path, facts), image.shape[axis])
    if not _READOUT[0] <= seconds <= _READOUT[1]:
        raise BadDataError(
            f"the readout time of {path.name} comes to {seconds:g} s, as no EPI's does. Give "
            "TotalReadoutTime in seconds."
        )
    return Encoding(axis, -seconds if direction.endswith("-") else seconds)


def _readout(file: _File, lines: int) -> float:
    """Return the total readout time by the first key that gives it."""
    given = {key for key, value in file.facts.items() if value is not None}
    if "TotalReadoutTime" in given:
        return _number(file, "TotalReadoutTime")
    if "EffectiveEchoSpacing" in given:
        return _number(file, "EffectiveEchoSpacing") * (lines - 1)
    if "BandwidthPerPixelPhaseEncode" in given:
        return (lines - 1) / lines / _number(file, "BandwidthPerPixelPhaseEncode")
    if "EstimatedTotalReadoutTime" in given:
        key, seconds = "EstimatedTotalReadoutTime", _number(file, "EstimatedTotalReadoutTime")
    elif "EstimatedEffectiveEchoSpacing" in given:
        key = "EstimatedEffectiveEchoSpacing"
        seconds = _number(file, key) * (lines - 1)
    elif given >= {"WaterFatShift", "MagneticFieldStrength"}:  # Philips, in voxels
        key, tesla = "WaterFatShift", _number(file, "MagneticFieldStrength")
        seconds = _number(file, key) / (_WATER_FAT * tesla) * (lines - 1) / lines
    elif given >= {"EchoSpacing", "ParallelReductionFactorInPlane"}:
        key, faster = "EchoSpacing", _number(file, "ParallelReductionFactorInPlane")
        seconds = _number(file, key) / faster * (lines - 1)
    else:
        raise BadDataError(
            f"{file.path.name} has no readout time. Give TotalReadoutTime or EffectiveEchoSpacing "
            "in its sidecar."
        )
    warn(f"The readout time of {file.path.name} is estimated from its {key}: {seconds:.4f} s.")
    return seconds
