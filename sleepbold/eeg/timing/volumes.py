"""Which stretch of a recording belongs to a BOLD file. What cannot be established is refused."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from sleepbold.eeg.settings import MarkerSettings
from sleepbold.eeg.timing.markers import (
    FEWEST_VOLUMES,
    Markers,
    Scan,
    counting_rate,
    describe_markers,
    find_scans,
    recording_markers,
)
from sleepbold.eeg.timing.scanning import ARTIFACT, scans_in_artifact
from sleepbold.errors import BadDataError, warn

_LONGEST_PRELUDE = 30.0  # seconds of dummy volumes, or of lost markers


def locate_scans(
    raw: mne.io.BaseRaw,
    tr: float,
    settings: MarkerSettings,
    *,
    n_volumes: int | None = None,
    position: tuple[int, int] = (0, 1),
    extra: Markers | None = None,
) -> list[Scan]:
    """Find the volumes from the recording's markers, the ``extra`` ones, or else the artifact.

    With ``n_volumes``, return the one scan that is the BOLD file, which is the ``position[0]``-th
    of ``position[1]`` files that share this recording. Without, return all scans, which may be
    none.
    """
    own, sfreq = recording_markers(raw), raw.info["sfreq"]
    duration = raw.n_times / sfreq
    scans = _within(find_scans(own, tr, sfreq, settings.label), duration)
    scans = scans or _within(find_scans(extra or {}, tr, sfreq, settings.label), duration)
    if not scans and settings.label is None:
        scans = scans_in_artifact(raw, tr)
        if scans:
            warn("No marker repeats with the TR, so the volumes were found from the artifact.")
    if not scans and (n_volumes or settings.label):
        sought = (
            f"no marker named {settings.label!r}" if settings.label else "no marker or artifact"
        )
        rate = counting_rate(extra or {}, tr)
        remedy = (
            f"If the onsets in events.tsv count samples, set eeg.markers.rate = {rate:g}."
            if rate
            else "Check the TR, or list the volumes' onsets in seconds in events.tsv."
        )
        raise BadDataError(
            f"{sought} repeats with the TR of {tr:g} s. Markers found: "
            f"{describe_markers({**(extra or {}), **own})}. {remedy}"
        )
    if settings.first_volume is not None and scans:
        return [_after(scans, settings.first_volume, n_volumes, duration)]
    if n_volumes is not None:
        return [_stored(raw, scans, n_volumes, position, tr)]
    if len(scans) > 1 and scans[0].label != ARTIFACT:
        found = scans_in_artifact(raw, tr)
        scans[1:] = [_grown(scan, _extent(scan, found)[0], 0) for scan in scans[1:]]
    return scans


def _within(scans: Sequence[Scan], duration: float) -> list[Scan]:
    """Drop markers after the recording's end, as a truncated file has them."""
    cut = [replace(scan, onsets=scan.onsets[scan.onsets < duration - 0.01]) for scan in scans]
    return [scan for scan in cut if len(scan.onsets) >= FEWEST_VOLUMES and scan.start >= 0]


def _after(scans: Sequence[Scan], skip: int, n_volumes: int | None, duration: float) -> Scan:
    left = skip
    for scan in scans:
        if 0 <= left <= len(scan.onsets) - FEWEST_VOLUMES:
            return _cut(scan, left, n_volumes or len(scan.onsets) - left, duration)
        left -= len(scan.onsets)
    raise BadDataError(
        f"eeg.markers.first_volume is {skip}, but the recording shows {_counts(scans)} volumes. "
        "Lower it."
    )


def _stored(
    raw: mne.io.BaseRaw, scans: list[Scan], n_volumes: int, position: tuple[int, int], tr: float
) -> Scan:
    duration = raw.n_times / raw.info["sfreq"]
    index, files = position
    candidates = scans
    if files > 1:  # they correspond by their order; a count alone could pick a sibling's scan
        candidates = [scans[index]] if len(scans) == files else []
    fitting = [found for scan in candidates if (found := _fit(raw, scan, n_volumes, tr))]
    exact = [found for found in fitting if not found[1]]
    if len(chosen := exact or fitting) == 1:
        scan, note = chosen[0]
        if note:
            warn(note)
        return scan
    if len(candidates) == 1:
        scan = candidates[0]
        marked, saw_start = scan.label not in (ARTIFACT, ""), scan.start > 1.5 * scan.period
        if marked and saw_start and len(scan.onsets) < n_volumes and _ends_early(scan, duration):
            return _cut(scan, 0, n_volumes, duration)
    raise BadDataError(
        f"the recording shows {_counts(scans)} volumes (by {scans[0].label or ARTIFACT}) and the "
        f"BOLD file holds {n_volumes}, so their alignment is unknown. Set "
        "eeg.markers.first_volume to the number of those volumes before the first stored one "
        "(0 if the extra ones come at the end)."
    )


def _fit(raw: mne.io.BaseRaw, scan: Scan, n_volumes: int, tr: float) -> tuple[Scan, str] | None:
    """Return the stored volumes if ``scan`` accounts for them, with a note on any inference.

    Scanners discard volumes at the start only, so the artifact's end is the BOLD file's end.
    """
    surplus = len(scan.onsets) - n_volumes
    if surplus == 0 and scan.label:
        return scan, ""
    if abs(surplus) * tr > _LONGEST_PRELUDE or _ends_early(scan, raw.n_times / raw.info["sfreq"]):
        return None
    if scan.label == ARTIFACT and surplus > 0:
        return replace(scan, onsets=scan.onsets[surplus:]), (
            f"The artifact shows {surplus} volumes more than the BOLD file holds. They are taken "
            "to be dummy volumes at the start; if they are not, set eeg.markers.first_volume."
        )
    if scan.label != ARTIFACT and surplus < 0:
        before, after = _extent(scan, scans_in_artifact(raw, tr))
        if 0 <= -surplus - after <= before:
            return _grown(scan, -surplus - after, after), (
                f"{-surplus} volumes have no marker. By the end of the gradient artifact, "
                f"{-surplus - after} of them precede the first marker and {after} follow the last."
            )
    return None


def _extent(scan: Scan, found: Sequence[Scan]) -> tuple[int, int]:
    """Return the volumes that the artifact shows before and after the marked ones."""
    for other in found:
        if other.start < scan.onsets[len(scan.onsets) // 2] < other.stop:
            margins = scan.start - other.start, other.stop - scan.stop
            before, after = (max(0, round(margin / scan.period)) for margin in margins)
            return min(before, int(scan.start / scan.period)), after
    return 0, 0


def _grown(scan: Scan, before: int, after: int) -> Scan:
    earlier = scan.start + scan.period * np.arange(-before, 0)
    later = scan.stop + scan.period * np.arange(after)
    return replace(scan, onsets=np.r_[earlier, scan.onsets, later])


def _counts(scans: Sequence[Scan]) -> str:
    return " + ".join(str(len(scan.onsets)) for scan in scans)


def _ends_early(scan: Scan, duration: float) -> bool:
    return duration < scan.stop + 0.05


def _cut(scan: Scan, skip: int, n_volumes: int, duration: float) -> Scan:
    onsets = scan.onsets[skip : skip + n_volumes]
    if len(onsets) < n_volumes:
        cause = "The EEG ends" if _ends_early(scan, duration) else "The markers end"
        warn(f"{cause} after {len(onsets)} of {n_volumes} volumes; the rest count as unscored.")
    return replace(scan, onsets=onsets)
