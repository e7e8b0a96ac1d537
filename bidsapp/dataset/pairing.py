"""Pairing EEG with BOLD."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sleepbold.bidsapp.dataset import fmriprep, sidecars
from sleepbold.bidsapp.outputs.names import Unit
from sleepbold.errors import InvalidDatasetError, SleepboldError
from sleepbold.workflows.records import Run


@dataclass
class Pair:
    """A recording and its BOLD, and what resolving them has given."""

    name: str
    unit: Unit
    eeg: Path
    bold: Path | None = None
    position: tuple[int, int] = (0, 1)
    run: Run | None = None
    sidecars: list[Path] = field(default_factory=list)
    """The JSON files that its timing came from."""
    decisions: dict[str, int] = field(default_factory=dict)
    """How many of each kind its reviewers made."""
    reviewed_at: dict[str, str] = field(default_factory=dict)
    """The record of their log as it was read."""
    notes: list[str] = field(default_factory=list)
    problem: SleepboldError | None = None

    @property
    def fields(self) -> dict[str, str]:
        """The values for its outputs' names."""
        return self.unit.fields | {"run": self.name, "datatype": self.eeg.parent.name}


def pair_runs(files: dict[str, list[Path]], eeg_only: bool) -> tuple[list[Pair], list[str]]:
    """Return the pairs to process, and a line for each file that is passed over."""
    eeg, bold = _by_unit(files["eeg"]), _by_unit(_one_per_acquisition(files["bold"]))
    pairs: dict[str, Pair] = {}
    passed = []
    for unit, recordings in _by_unit(files["ieeg"]).items():
        if eeg.setdefault(unit, recordings) is not recordings:
            passed += [
                f"{path.name} has scalp EEG beside it, which is used instead."
                for path in recordings
            ]
    for unit, recordings in eeg.items():
        images = bold.get(unit, [])
        shared = len(recordings) == 1 and "run" not in sidecars.entities(recordings[0])
        if shared and len(runs := _by_run(images)) > 1:  # one recording through several scans
            for index, (run, image) in enumerate(runs.items()):
                name = f"{_name(recordings[0])}_run-{run}"
                pairs[name] = Pair(name, unit, recordings[0], image, (index, len(runs)))
            continue
        for recording in recordings:
            pair = Pair(_name(recording), unit, recording)
            try:
                pair.bold = _partner(recording, recordings, images)
            except SleepboldError as error:
                pair.problem = error
            if pair.bold or pair.problem or eeg_only:
                pairs.setdefault(pair.name, pair)
            else:
                passed.append(f"{recording.name} has no BOLD run (see --eeg-only).")
    used = {pair.bold for pair in pairs.values()}
    unused = [image for images in bold.values() for image in images if image not in used]
    return list(pairs.values()), passed + [
        f"{image.name} has no EEG recording." for image in unused
    ]


def _name(recording: Path) -> str:
    return recording.name.rpartition("_")[0]


def _by_unit(paths: Sequence[Path]) -> dict[Unit, list[Path]]:
    grouped = defaultdict(list)
    for path in paths:
        found = sidecars.entities(path)
        if "subject" in found:
            grouped[Unit(found["subject"], found.get("session"), found.get("task"))].append(path)
    return dict(grouped)


def _by_run(images: Sequence[Path]) -> dict[int, Path]:
    """Return the images in the order of their runs; nothing unless each has a number of its own."""
    labels = [sidecars.entities(image).get("run", "") for image in images]
    if not all(label.isdecimal() for label in labels) or len(set(labels)) < len(labels):
        return {}
    return dict(sorted(zip(map(int, labels), images, strict=True)))


def _one_per_acquisition(images: Sequence[Path]) -> list[Path]:
    """Keep the first of each acquisition's echoes and parts."""
    first: dict[frozenset[tuple[str, str]], Path] = {}
    for image in images:
        first.setdefault(frozenset(fmriprep.acquisition(image).items()), image)
    return list(first.values())


def _partner(recording: Path, recordings: Sequence[Path], images: Sequence[Path]) -> Path | None:
    """Match by ``run``, then by ``acq`` if that is not enough; refuse what stays ambiguous."""
    rivals = list(recordings)
    for key, default in (("run", "1"), ("acquisition", None)):
        own = sidecars.entities(recording).get(key, default)
        rivals = [path for path in rivals if sidecars.entities(path).get(key, default) == own]
        matches = [path for path in images if sidecars.entities(path).get(key, default) == own]
        if key == "run" and not matches:
            return None
        if len(rivals) == len(matches) == 1:
            return matches[0]
        images = matches or images
    raise InvalidDatasetError(
        f"{recording} cannot be paired: {', '.join(path.name for path in (*rivals, *images))} "
        "share a task and a run. Give partners the same run, or choose with --bids-filter-file."
    )
