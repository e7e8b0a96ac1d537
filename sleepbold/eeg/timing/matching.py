"""Which of a recording's scans is which BOLD file: by their order, and by their lengths."""

from collections.abc import Sequence

import numpy as np

from sleepbold.eeg.timing.hints import BoldFile
from sleepbold.eeg.timing.markers import Scan
from sleepbold.types import Array

LONGEST_PRELUDE = 30.0
"""Seconds of dummy volumes, or of lost markers."""
_NO_SCAN = 8  # the misfit of a file that is given none


def surpluses(file: BoldFile) -> set[int]:
    """Return by how many a file's marked volumes may outnumber it, with nothing to explain."""
    if file.first_volume is not None:
        return {0, file.first_volume}
    return {0, file.by_user, file.by_user + file.by_scanner}


def misfit(file: BoldFile, scan: Scan) -> float:
    """Rank how badly a scan's length fits a file's, from 0; infinite if it cannot be its scan."""
    if file.volumes is None:
        return 0
    surplus = len(scan.onsets) - file.volumes
    off = min((surplus - expected for expected in surpluses(file)), key=abs)
    if abs(off) * scan.period <= LONGEST_PRELUDE:
        return 0 if off == 0 else 2 if off > 0 else 3
    if off > 0:
        return 6
    return 4 if scan.starts_unseen or scan.ends_unseen else np.inf


def possible_scans(
    files: Sequence[BoldFile], index: int, scans: Sequence[Scan]
) -> list[int | None]:
    """Return the scans that file ``index`` has in the best pairings that keep both orders.

    Scans may be left over, as a localiser is. None stands for a pairing that gives the file none.
    """
    costs = np.array([[misfit(file, scan) for scan in scans] for file in files], dtype=float)
    for row, file in zip(costs, files, strict=True):
        if file.scan:
            row[:] = np.where(np.arange(len(scans)) == file.scan - 1, 0, np.inf)
    before = _least_totals(costs[:index])
    after = _least_totals(costs[index + 1 :][::-1, ::-1])[::-1]
    totals = np.r_[before[:-1] + costs[index] + after[1:], np.min(before + after) + _NO_SCAN]
    return [int(at) if at < len(scans) else None for at in np.flatnonzero(totals == totals.min())]


def _least_totals(costs: Array) -> Array:
    """Return the least misfit of all the files (rows), if they may use 0, 1, 2... first scans."""
    best = np.zeros(costs.shape[1] + 1)
    for row in costs:
        best = np.minimum.accumulate(np.minimum(best + _NO_SCAN, np.r_[np.inf, best[:-1] + row]))
    return best
