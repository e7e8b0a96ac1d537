"""What a dataset says of a scan's place in a recording, beside the markers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BoldFile:
    """One of the BOLD files that were acquired during a recording."""

    volumes: int | None = None
    """None if the file cannot be read."""
    by_scanner: int = 0
    """Volumes that the scanner discarded, which may or may not have markers."""
    by_user: int = 0
    """Volumes that were removed from the file's start later."""
    first_volume: int | None = None
    """Its `MarkerSettings.first_volume`."""
    scan: int | None = None
    """Its `MarkerSettings.scan`."""


@dataclass(frozen=True)
class ScanHints:
    """One run's hints. Clock times are ISO 8601, with no time zone."""

    run: str = ""
    files: tuple[BoldFile, ...] = ()
    """All that share the recording and the TR, in the order of their acquisition."""
    index: int = 0
    """Which of them is this run's."""
    scanned_at: str | None = None
    """The BOLD's ``acq_time`` in scans.tsv."""
    recorded_at: str | None = None
    """The recording's."""
