"""Which stretch of a recording belongs to a BOLD file. What cannot be established is refused."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import mne
import numpy as np

from sleepbold.eeg.reading.pauses import describe_pauses, pauses_of
from sleepbold.eeg.settings import MarkerSettings
from sleepbold.eeg.timing.alignment import Aligner, counts_of, grown, setting_line
from sleepbold.eeg.timing.clock_times import clock_time
from sleepbold.eeg.timing.finding import recorded_scans
from sleepbold.eeg.timing.hints import BoldFile, ScanHints
from sleepbold.eeg.timing.markers import (
    FEWEST_VOLUMES,
    Markers,
    Scan,
    counting_rate,
    describe_markers,
    recording_markers,
)
from sleepbold.eeg.timing.matching import misfit, possible_scans, surpluses
from sleepbold.eeg.timing.scanning import ARTIFACT
from sleepbold.errors import BadDataError, pass_over, warn


def locate_scans(
    raw: mne.io.BaseRaw,
    tr: float,
    settings: MarkerSettings,
    *,
    n_volumes: int | None = None,
    position: tuple[int, int] = (0, 1),
    extra: Markers | None = None,
    hints: ScanHints | None = None,
) -> list[Scan]:
    """Find the volumes from the recording's markers, the ``extra`` ones, or else the artifact.

    With ``n_volumes``, return the one scan that is the BOLD file, which is the ``position[0]``-th
    of ``position[1]`` files that share this recording, unless the ``hints`` list those files.
    Without, return all scans, which may be none.
    """
    hints = hints or ScanHints()
    settings = settings.for_run(hints.run)
    files, index = list(hints.files), hints.index
    if not files:
        files, index = [BoldFile()] * position[1], position[0]
    files[index] = file = replace(
        files[index], volumes=n_volumes, first_volume=settings.first_volume, scan=settings.scan
    )
    counts = {own.volumes + more for own in files if own.volumes for more in surpluses(own)}
    scans = recorded_scans(raw, tr, settings.label, extra or {}, counts)
    if not scans and (n_volumes or settings.label):
        raise _no_scan(raw, tr, settings, extra or {})
    if not scans:
        return []
    aligner = Aligner(raw, scans, tr, hints.run, clock_time(raw, hints, scans[0]))
    if n_volumes is None and file.first_volume is None and file.scan is None:
        return _all(aligner)
    number, passed = _choose(aligner, files, index)
    if len(scans) > len(files):
        cut = any(before.ends_unseen and after.starts_unseen for before, after in pairwise(scans))
        why = "there is no BOLD file of this task for each."
        if cut:
            why = f"the recording is interrupted {describe_pauses(pauses_of(raw))}, and no scan "
            why += "could be followed across that."
        pass_over(
            f"{len(scans) - len(files)} of the recording's scans, of {counts_of(scans)} volumes",
            f"{why} This run is scan {number + 1}.",
        )
    if passed:
        file = replace(file, first_volume=(file.first_volume or 0) - passed)
    found = aligner.stored(scans[number], file)
    return [replace(found, first_volume=found.first_volume + passed)]


def _no_scan(
    raw: mne.io.BaseRaw, tr: float, settings: MarkerSettings, extra: Markers
) -> BadDataError:
    sought = f"no marker named {settings.label!r}" if settings.label else "no marker or artifact"
    remedy = "Check the TR, or list the volumes' onsets in seconds in events.tsv."
    if rate := counting_rate(extra, tr):
        remedy = f"If the onsets in events.tsv count samples, set eeg.markers.rate = {rate:g}."
    return BadDataError(
        f"{sought} repeats with the TR of {tr:g} s. Markers found: "
        f"{describe_markers({**extra, **recording_markers(raw)})}. {remedy}"
    )


def _all(aligner: Aligner) -> list[Scan]:
    """Return every scan; the later ones with their dummy volumes, which need correcting too."""
    first, *later = aligner.scans
    for before, after in pairwise(aligner.scans):
        if before.span != after.span and before.ends_unseen and after.starts_unseen:
            raise BadDataError(
                f"the recording shows {counts_of(aligner.scans)} volumes. "
                f"{' '.join(aligner.pause_hint())} Or take one part at a time, with "
                "eeg.markers.scan or `sleepbold-tools chunk`."
            )
    if pauses := pauses_of(aligner.raw):
        warn(
            f"The recording is interrupted {describe_pauses(pauses)}. Within a scan, its pieces "
            "lie at their volumes; between scans, times are the recording's own."
        )
    if first.label != ARTIFACT:
        later = [grown(scan, (aligner.extent(scan) or (0, 0))[0], 0) for scan in later]
    return [first, *later]


def _choose(aligner: Aligner, files: Sequence[BoldFile], index: int) -> tuple[int, int]:
    """Return the file's scan, and the volumes of earlier scans that its `first_volume` counts."""
    scans, file = aligner.scans, files[index]
    if file.scan:
        if file.scan > len(scans):
            raise BadDataError(
                f"eeg.markers.scan is {file.scan}, but the recording shows only {len(scans)}, of "
                f"{counts_of(scans)} volumes. Lower it."
            )
        return file.scan - 1, 0
    if len(scans) == len(files) == 1:
        return 0, 0
    possible = possible_scans(files, index, scans)
    alone = len(files) == 1 and file.first_volume is not None
    if alone and (counted := _counted_through(scans, file)):
        number, passed, own = counted
        best = min(np.inf if at is None else misfit(file, scans[at]) for at in possible)
        if own <= best:
            if len(possible) > 1 and not passed and file.volumes:
                warn(
                    f"Several of the recording's scans ({counts_of(scans)} volumes) fit the BOLD "
                    "file, and the first is used. Set eeg.markers.scan if that is wrong."
                )
            return number, passed
    if len(possible) == 1 and possible[0] is not None:
        return possible[0], 0
    raise _which_scan(aligner, files, possible)


def _counted_through(scans: Sequence[Scan], file: BoldFile) -> tuple[int, int, float] | None:
    """Count `first_volume` through all scans; return the one reached, those passed, its misfit."""
    passed = 0
    for number, scan in enumerate(scans):
        left = (file.first_volume or 0) - passed
        if (left >= 0 or not passed) and left <= len(scan.onsets) - FEWEST_VOLUMES:
            return number, passed, misfit(replace(file, first_volume=left), scan)
        passed += len(scan.onsets)
    return None


def _which_scan(
    aligner: Aligner, files: Sequence[BoldFile], possible: Sequence[int | None]
) -> BadDataError:
    scans, clock = aligner.scans, aligner.clock
    held = " + ".join(str(file.volumes or "?") for file in files)
    starts = ", ".join(f"{scan.start:.1f}" for scan in scans[:12])
    parts = [
        f"the recording shows {counts_of(scans)} volumes (by {scans[0].label or ARTIFACT}, from "
        f"{starts} s) and the BOLD file{'s hold' if len(files) > 1 else ' holds'} {held}, so which "
        "scan is this run's is unknown.",
        *aligner.pause_hint(),
    ]
    fitting = [str(at + 1) for at in possible if at is not None]
    likely = fitting[0] if len(fitting) == 1 else "N"  # a mere example would get copied
    if clock:
        likely = str(1 + np.argmin([abs(scan.start - clock.seconds) for scan in scans]))
        parts.append(f"{clock}, which suggests scan {likely}.")
    elif len(fitting) > 1:
        parts.append(f"Scans {' and '.join(fitting[:12])} fit it alike.")
    parts.append(
        "If it is among them, give its number, from 1, like "
        f"{setting_line(aligner.run, likely, 'scan')}."
    )
    return BadDataError(" ".join(parts))
