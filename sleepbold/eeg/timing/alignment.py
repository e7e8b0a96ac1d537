"""Which of a scan's volumes a BOLD file stores. What cannot be established is refused."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np

from sleepbold.eeg.reading.pauses import describe_pauses, pauses_of, with_pauses
from sleepbold.eeg.timing.clock_times import ROUNDING, ClockTime
from sleepbold.eeg.timing.hints import BoldFile
from sleepbold.eeg.timing.markers import FEWEST_VOLUMES, Scan
from sleepbold.eeg.timing.matching import LONGEST_PRELUDE
from sleepbold.eeg.timing.scanning import ARTIFACT, scans_in_artifact
from sleepbold.errors import BadDataError, warn


def setting_line(run: str, value: int | str, key: str = "first_volume") -> str:
    """Return the line of a settings file that sets one of `RunMarkers` for one run."""
    return f'eeg.markers.runs."{run}".{key} = {value}' if run else f"eeg.markers.{key} = {value}"


def counts_of(scans: Sequence[Scan]) -> str:
    """Return the scans' volumes, for a message."""
    return " + ".join(str(len(scan.onsets)) for scan in scans[:12]) + " + ..." * (len(scans) > 12)


@dataclass(frozen=True)
class Aligner:
    """A recording's scans, and what else is known of one run."""

    raw: mne.io.BaseRaw
    scans: Sequence[Scan]
    tr: float
    run: str = ""
    clock: ClockTime | None = None

    def stored(self, scan: Scan, file: BoldFile) -> Scan:
        """Return the volumes of ``file``, whose scan is ``scan``."""
        count = file.volumes or len(scan.onsets) - (file.first_volume or 0)
        discarded = {file.by_user, file.by_user + file.by_scanner}
        if (skip := file.first_volume) is None:
            skip = self._inferred(scan, file, count)
        elif file.by_user and skip not in discarded and not scan.starts_unseen:
            warn(f"{_sidecar_says(file)}, and eeg.markers.first_volume is {skip}, which counts.")
        elif (
            scan.starts_unseen and not scan.ends_unseen and len(scan.onsets) - count < min(skip, 0)
        ):
            warn(
                f"{self._late_start(scan, count)} The setting is {skip}, which counts; check it in "
                "the alignment's figure."
            )
        elif (surplus := len(scan.onsets) - count) > max(skip, 0):
            warn(
                f"With eeg.markers.first_volume = {skip}, the scan has {surplus - skip} volumes "
                "after the BOLD file's last. If they precede its first instead, set "
                f"{setting_line(self.run, surplus)}."
            )
        found = self._cut(scan, skip, count)
        self._compare_clock(found, file)
        return found

    def _inferred(self, scan: Scan, file: BoldFile, count: int) -> int:
        """Return how many volumes precede the first stored one, with a note on any inference.

        Scanners discard volumes at the start only, so the artifact's end is the BOLD file's end.
        """
        surplus, marked = len(scan.onsets) - count, scan.label != ARTIFACT
        by_user, by_both = file.by_user, file.by_user + file.by_scanner
        cut_short = scan.ends_unseen and not scan.starts_unseen
        if not scan.label:  # neither edge of the artifact is seen
            raise self.unknown(scan, file)
        if surplus in (by_user, by_both):
            return surplus
        if surplus == 0 and not cut_short:
            warn(
                f"{_sidecar_says(file)}, but the recording shows no more volumes than the file "
                "holds. They are taken to be the stored ones; if not, set eeg.markers.first_volume."
            )
            return 0
        skip = self._marked_discards(scan, file) if marked and cut_short else None
        if skip is not None and surplus < skip:
            return skip
        if scan.ends_unseen or abs(surplus) * self.tr > LONGEST_PRELUDE + by_both * self.tr:
            raise self.unknown(scan, file)
        if not marked and surplus > by_user:
            warn(
                f"The artifact shows {surplus} volumes more than the BOLD file holds. They are "
                "taken to be dummy volumes at the start; if they are not, set "
                "eeg.markers.first_volume."
            )
            return surplus
        if marked and surplus < by_both and (extent := self.extent(scan)):
            skip = surplus + extent[1]
            if -extent[0] <= skip - by_user <= 0 or skip == by_both:
                return skip
        raise self.unknown(scan, file)

    def _marked_discards(self, scan: Scan, file: BoldFile) -> int | None:
        """Return how many discarded volumes have markers, if the artifact ahead of them tells."""
        if not file.by_scanner:
            return file.by_user
        if not (extent := self.extent(scan)):
            return None
        unmarked = extent[0] >= file.by_scanner
        return file.by_user if unmarked else None if extent[0] else file.by_user + file.by_scanner

    @cached_property
    def _in_artifact(self) -> list[Scan]:
        return scans_in_artifact(self.raw, self.tr)

    def extent(self, scan: Scan) -> tuple[int, int] | None:
        """Return the volumes that the artifact shows before and after the marked ones, if any."""
        spans = [with_pauses(np.array([s.start, s.stop]), scan.pauses) for s in self._in_artifact]
        spans = [
            span
            for span in spans
            if span[0] < scan.stop - self.tr and span[1] > scan.start + self.tr
        ]
        if not spans:
            return None
        margins = scan.start - spans[0][0], spans[-1][1] - scan.stop
        before, after = (max(0, round(margin / scan.period)) for margin in margins)
        room = self._room(scan)
        return min(before, room[0]), min(after, room[1])

    def _room(self, scan: Scan) -> tuple[int, int]:
        """Return the volumes that fit before and after a scan, up to a pause or another scan."""
        low = max([scan.span[0], *(s.stop for s in self.scans if s.start < scan.start)])
        high = min([scan.span[1], *(s.start for s in self.scans if s.start > scan.start)])
        margins = scan.start - low, high - scan.stop + 0.05
        before, after = (max(0, int(margin / scan.period)) for margin in margins)
        return before, after

    def _cut(self, scan: Scan, skip: int, count: int) -> Scan:
        """Return ``count`` volumes from ``skip``, as far as they have EEG."""
        wanted, marked = (max(0, -skip), max(0, skip + count - len(scan.onsets))), len(scan.onsets)
        before, after = map(min, wanted, self._room(scan))
        # With an artifact, volumes cannot be added where it is not.
        if (before or after) and (extent := self.extent(scan)):
            before, after = map(min, wanted, extent)
        onsets = grown(scan, before, after).onsets[max(0, skip) : max(0, skip + before + count)]
        if len(onsets) < FEWEST_VOLUMES:
            raise BadDataError(
                f"eeg.markers.first_volume is {skip}, but the recording shows "
                f"{counts_of(self.scans)} volumes and the BOLD file holds {count}. "
                f"{'Raise' if skip < 0 else 'Lower'} it."
            )
        unrecorded = wanted[0] - before
        if before or after:
            warn(
                f"{before + after} volumes have no marker: {before} precede the first of the "
                f"{marked} markers, and {after} follow the last."
            )
        if unrecorded:
            warn(
                f"The first {unrecorded} of {count} volumes have no EEG of the scan; they count as "
                "bad and unscored."
            )
        if unrecorded + len(onsets) < count:
            ended = grown(scan, 0, after + 1).ends_unseen
            warn(
                f"{'The EEG ends' if ended else 'The markers end'} after "
                f"{unrecorded + len(onsets)} of {count} volumes; the rest count as unscored."
            )
        return replace(scan, onsets=onsets, unrecorded=unrecorded, first_volume=skip)

    def _compare_clock(self, found: Scan, file: BoldFile) -> None:
        if not self.clock:
            return
        later, slack = found.zero - self.clock.seconds, ROUNDING + self.tr / 2
        if not -slack <= later <= slack + (file.by_user + file.by_scanner) * self.tr:
            mended = found.first_volume - round(later / found.period)
            advice = f"set {setting_line(self.run, mended)}"
            far = abs(later) > len(found.onsets) * self.tr / 2
            warn(
                f"{self.clock}. That is {abs(later):.1f} s {'earlier' if later > 0 else 'later'} "
                "than by the markers, which count. If the scanner's clock and the EEG's were set "
                f"alike, {'check that the two files belong together' if far else advice}."
            )

    def _late_start(self, scan: Scan, count: int) -> str:
        return (
            "The EEG begins in the scan or just before it. If the last marker is the BOLD's last "
            f"volume, eeg.markers.first_volume is {len(scan.onsets) - count}."
        )

    def unknown(self, scan: Scan, file: BoldFile) -> BadDataError:
        """Return the error for a scan whose volumes are not those of the file, with any hints."""
        surplus = len(scan.onsets) - (file.volumes or 0)
        which = f", {len(scan.onsets)} of them in this run's scan," * (len(self.scans) > 1)
        parts = [
            f"the recording shows {counts_of(self.scans)} volumes (by {scan.label or ARTIFACT})"
            f"{which} and the BOLD file holds {file.volumes}, so their alignment is unknown."
        ]
        if file.by_user or file.by_scanner:
            parts.append(f"{_sidecar_says(file)}, which does not make up the difference.")
        parts += self.pause_hint()
        parts.append(
            "Set eeg.markers.first_volume to the number of the scan's volumes before the first "
            "stored one, which is negative if stored volumes precede them."
        )
        likely = surplus
        if surplus > 0:
            parts.append(
                f"It is {surplus} if the extra ones are at the start, and 0 if at the end."
            )
        elif scan.ends_unseen or not scan.starts_unseen:
            parts.append(f"It is {surplus} if those missing are the first, and 0 if the last.")
        else:
            parts.append(self._late_start(scan, file.volumes or 0))
        if self.clock and -(file.volumes or 0) < self.clock.first_volume(scan) < len(scan.onsets):
            likely = self.clock.first_volume(scan)
            parts.append(f"{self.clock}, which suggests eeg.markers.first_volume = {likely}.")
        if self.run:
            parts.append(f"For this run alone, write it like {setting_line(self.run, likely)}.")
        return BadDataError(" ".join(parts))

    def pause_hint(self) -> list[str]:
        """Return a sentence on the pauses that a scan breaks off at, if there are any."""
        edges = [scan.span[1] for scan in self.scans if scan.ends_unseen]
        edges += [scan.span[0] for scan in self.scans if scan.starts_unseen]
        left_out = self.scans[0].pauses
        cuts = [
            pause
            for pause in pauses_of(self.raw)
            if np.isclose(
                with_pauses(np.array([[pause.onset], [pause.end]]), left_out), edges
            ).any()
        ]
        return [
            f"The recording is interrupted {describe_pauses(cuts)}, and the volumes cannot be "
            "followed across that, so at most one side of it can be used. Use the recording as it "
            "was before any stretch was cut out, if you have it."
        ] * bool(cuts)


def _sidecar_says(file: BoldFile) -> str:
    return (
        f"The BOLD's sidecar has {file.by_scanner} volumes discarded by the scanner and "
        f"{file.by_user} by the user"
    )


def grown(scan: Scan, before: int, after: int) -> Scan:
    """Return a scan with more volumes at its ends."""
    earlier = scan.start + scan.period * np.arange(-before, 0)
    later = scan.stop + scan.period * np.arange(after)
    return replace(scan, onsets=np.r_[earlier, scan.onsets, later])
