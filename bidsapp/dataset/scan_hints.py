"""What a dataset says of a scan's place in its recording: other runs, discards and clock times."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from sleepbold.bidsapp.dataset import sidecars
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.eeg.settings import MarkerSettings, names_run
from sleepbold.eeg.timing.hints import BoldFile, ScanHints
from sleepbold.errors import BadDataError, SleepboldError, collect_notes, pass_over, warn
from sleepbold.fmri.images import load_image
from sleepbold.tables import MISSING, read_table


def scan_hints(root: Path, pair: Pair, settings: MarkerSettings) -> ScanHints:
    """Return the hints for a pair."""
    _check_keys(root, pair, settings)
    if pair.bold is None:
        return ScanHints(pair.name)
    own = sidecars.metadata(root, pair.bold, "bold")
    times, file = acquisition_times(pair.bold), BoldFile(None, *_discarded(pair.bold, own))
    index, count = pair.position
    images = _sharing(pair.eeg, pair.bold, count > 1)
    if len(images) < count:  # they differ by more than their runs, so only their order is known
        files = [file if number == index else BoldFile() for number in range(count)]
    else:
        known = {pair.bold: file}
        name = "_".join(part for part in pair.name.split("_") if not part.startswith("run-"))
        for image in (image for image in images if image != pair.bold):
            theirs = settings.for_run(f"{name}_run-{sidecars.entities(image)['run']}")
            if sibling := _sibling(root, image, own, theirs):
                known[image] = sibling
        images = _as_acquired([image for image in images if image in known], times)
        files, index = [known[image] for image in images], images.index(pair.bold)
    scanned, recorded = times.get(pair.bold.name), acquisition_times(pair.eeg).get(pair.eeg.name)
    clocks = (time.isoformat() if time else None for time in (scanned, recorded))
    return ScanHints(pair.name, tuple(files), index, *clocks)


def _as_acquired(images: list[Path], times: dict[str, datetime]) -> list[Path]:
    """Return runs in the order of their times, if each has one of its own."""
    if len({times[image.name] for image in images if image.name in times}) < len(images):
        return images
    in_time = sorted(images, key=lambda image: times[image.name])
    if in_time != images:
        warn(
            "By scans.tsv, the runs were acquired in the order "
            f"{', '.join(sidecars.entities(image)['run'] for image in in_time)}. They are matched "
            "to the recording's scans in that order."
        )
    return in_time


def _check_keys(root: Path, pair: Pair, settings: MarkerSettings) -> None:
    """Warn of an entry in `runs` that fits no file, as a mistyped one does."""
    for key in (key for key in settings.runs if not names_run(key, pair.name)):
        person = next((part for part in key.split("_") if part.startswith("sub-")), "sub-*")
        files = (path for depth in ("", "*/") for path in root.glob(f"{person}/{depth}*/sub-*"))
        # A run's name has the entities of its recording, and may have its BOLD's run.
        parts = {part for path in files for part in path.name.split("_")}
        if not all(any(names_run(part, own) for own in parts) for part in key.split("_")):
            warn(f'eeg.markers.runs has "{key}", which names no run of the dataset. Mend it.')


def _sharing(eeg: Path, bold: Path, shared: bool) -> list[Path]:
    """Return an image of each run in a recording, also of those that the filters leave out."""
    own = sidecars.entities(bold)
    if "run" in sidecars.entities(eeg) or not own.get("run", "").isdecimal():
        return [bold]
    device = sidecars.entities(eeg).items()
    recordings = map(sidecars.entities, eeg.parent.glob("sub-*eeg.*"))
    taken = {found.get("run") for found in recordings if device <= found.items()}
    by_run = {int(own["run"]): bold}
    others = {path: sidecars.entities(path) for path in sorted(bold.parent.glob("sub-*_bold.nii*"))}
    for path in sorted(others, key=lambda path: len(others[path].items() ^ own.items())):
        run, same_task = others[path].get("run", ""), others[path].get("task") == own.get("task")
        alike = shared or others[path].get("acquisition") == own.get("acquisition")
        if same_task and alike and run.isdecimal() and run not in taken:
            by_run.setdefault(int(run), path)
    return [by_run[run] for run in sorted(by_run)]


def _sibling(
    root: Path, image: Path, own: dict[str, Any], settings: MarkerSettings
) -> BoldFile | None:
    """Describe another run's file; None if its TR is another, so that its scan is not seen."""
    volumes, discarded = None, (0, 0)
    with suppress(SleepboldError), collect_notes():  # that run reports its own problems
        sidecar = sidecars.metadata(root, image, "bold")
        trs: list[Any] = [facts.get("RepetitionTime") for facts in (own, sidecar)]
        if all(isinstance(tr, int | float) for tr in trs) and abs(trs[0] - trs[1]) > 0.005 * trs[0]:
            return None
        discarded = _discarded(image, sidecar)
        volumes = int(load_image(image, 4).shape[3])
    return BoldFile(volumes, *discarded, settings.first_volume, settings.scan)


def _discarded(image: Path, sidecar: dict[str, Any]) -> tuple[int, int]:
    """Return the volumes that the scanner and the user discarded."""
    stated, counts = {key.lower(): value for key, value in sidecar.items()}, []
    for key in ("NumberOfVolumesDiscardedByScanner", "NumberOfVolumesDiscardedByUser"):
        text = str(stated.get(key.lower())).strip().removesuffix(".0")
        if text.lower() not in MISSING and not (text.isdecimal() and len(text) < 7):
            raise BadDataError(
                f"The {key} of {image} is {text!r}. Give a number of volumes in its sidecar."
            )
        counts.append(int(text) if text.isdecimal() else 0)
    return counts[0], counts[1]


def scans_table(path: Path) -> Path | None:
    """Return the scans.tsv that lists a file of a person or a session."""
    return next(iter(sorted(path.parents[1].glob("sub-*_scans.tsv"))), None)


def acquisition_times(path: Path) -> dict[str, datetime]:
    """Return the ``acq_time`` of the files in the `scans_table` of ``path``, by their names.

    Time zones are dropped: converters label a lab's own time as UTC.
    """
    if not (listing := scans_table(path)):
        return {}
    try:
        rows = read_table(listing, ("filename",)).cells.to_dict("records")
    except SleepboldError as error:
        pass_over(listing.name, str(error))
        return {}
    times, unread = {}, []
    for row in rows:
        text, name = row.get("acq_time", ""), row["filename"].replace("\\", "/").rpartition("/")[2]
        if time := _date_and_time(text):
            times[name] = time
        elif text.lower() not in MISSING:
            unread.append(text)
    if unread:
        pass_over(
            f"{len(unread)} times in {listing.name}, such as {unread[0]!r}",
            "they are not written like 2020-01-31T23:05:00.",
        )
    return times


def _date_and_time(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text.upper()).replace(tzinfo=None) if ":" in text else None
    return None
