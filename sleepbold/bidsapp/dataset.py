"""Pairing EEG with BOLD, and resolving each pair into a frozen record."""

import glob
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sleepbold.bidsapp import fmriprep, sidecars
from sleepbold.bidsapp.names import Unit
from sleepbold.errors import InvalidDatasetError, MissingInputError, SleepboldError, collect_notes
from sleepbold.fmri.images import load_image
from sleepbold.workflows.records import Run, TableSource


@dataclass
class Pair:
    """A recording and its BOLD. A problem with the BOLD alone leaves a ``run`` for the EEG."""

    name: str
    unit: Unit
    eeg: Path
    bold: Path | None = None
    position: tuple[int, int] = (0, 1)
    run: Run | None = None
    notes: list[str] = field(default_factory=list)
    problem: SleepboldError | None = None


def pair_runs(
    root: Path, files: dict[str, list[Path]], derivatives: Sequence[Path], eeg_only: bool
) -> tuple[list[Pair], list[str]]:
    """Return the pairs to process, and a line for each file that is passed over."""
    eeg, bold = _by_unit(files["eeg"]), _by_unit(_one_per_acquisition(files["bold"]))
    pairs: list[Pair] = []
    passed = []
    for unit, recordings in eeg.items():
        for recording in recordings:
            images = bold.get(unit, [])
            shared = len(recordings) == 1 and "run" not in sidecars.entities(recording)
            if shared and len(runs := _by_run(images)) > 1:  # one recording through several scans
                candidates = [
                    Pair(
                        f"{_name(recording)}_run-{run}", unit, recording, image, (index, len(runs))
                    )
                    for index, (run, image) in enumerate(runs.items())
                ]
            else:
                candidates = [Pair(_name(recording), unit, recording)]
            for pair in candidates:
                with collect_notes() as pair.notes:
                    try:
                        pair.bold = pair.bold or _partner(recording, recordings, images)
                        if not pair.bold and not eeg_only:
                            passed.append(f"{recording.name} has no BOLD run (see --eeg-only).")
                            continue
                        _resolve(pair, root, derivatives, eeg_only)
                    except SleepboldError as error:
                        pair.problem = error
                if all(other.name != pair.name for other in pairs):
                    pairs.append(pair)
    used = {pair.bold for pair in pairs}
    unused = [image for images in bold.values() for image in images if image not in used]
    return pairs, passed + [f"{image.name} has no EEG recording." for image in unused]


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


def _resolve(pair: Pair, root: Path, derivatives: Sequence[Path], eeg_only: bool) -> None:
    source = replace(sidecars.eeg_source(root, pair.eeg), position=pair.position)
    run = Run(pair.name, source, _score_sources(root, pair, source.events), None, None, None)
    if pair.bold is None:
        pair.run = run
        return
    sidecar = sidecars.metadata(root, pair.bold, "bold")
    tr = fmriprep.repetition_time(pair.bold, sidecar)
    volumes = None
    if eeg_only or pair.bold.exists():  # a DataLad user need not fetch the raw images
        volumes = load_image(pair.bold, 4).shape[3]
        pair.run = replace(run, tr=tr, n_volumes=volumes)
    if not eeg_only:
        found = fmriprep.find_preprocessed(
            derivatives, pair.bold.parent.relative_to(root), pair.bold
        )
        bold, volumes = fmriprep.bold_source(*found, sidecar, tr, volumes)
        pair.run = replace(run, tr=tr, n_volumes=volumes, bold=bold)


def attach_marks(pairs: Sequence[Pair], marks: str) -> None:
    """Give each run the user's spindles: ``events``, or a folder of tables named after the runs."""
    for pair in pairs:
        if pair.run is None:
            continue
        if marks == "events":
            found = [TableSource(pair.run.eeg.events, "recording")] if pair.run.eeg.events else []
            wanted = f"{pair.name}_events.tsv"
        else:
            files = sorted(Path(marks).glob(f"{glob.escape(pair.name)}[._]*"))
            files = [path for path in files if path.suffix.lower() in (".tsv", ".csv", ".txt")]
            files = [path for path in files if "_desc-spindles_" in path.name] or files
            found = [TableSource(path, "first_volume") for path in files]
            wanted = f"{Path(marks, pair.name)}.tsv"
        if len(found) == 1:
            pair.run = replace(pair.run, marks=found[0])
        else:
            pair.run, pair.problem = (
                None,
                MissingInputError(
                    f"spindles.marks needs one table for this run, such as {wanted}, and there are "
                    f"{len(found)}. A run with no spindles needs an empty one."
                ),
            )


def _score_sources(root: Path, pair: Pair, events: Path | None) -> tuple[TableSource, ...]:
    sources = [TableSource(events, "recording")] if events else []
    if pair.bold and (bold_events := sidecars.nearest(root, pair.bold, "events.tsv")):
        sources.append(TableSource(bold_events, "first_volume"))
    person, _, rest = pair.name.partition("_")
    table = root / "sourcedata" / f"{person}-sleep-stage.tsv"
    if table.exists() or table.is_symlink():
        sources.append(TableSource(table, "first_volume", rest))
    return tuple(sources)
