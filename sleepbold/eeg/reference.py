"""Re-referencing."""

from collections.abc import Sequence

from sleepbold.eeg.reading.channels import (
    MASTOID_PAIRS,
    find_channels,
    is_scalp_site,
    require_channels,
)
from sleepbold.errors import warn
from sleepbold.types import Array

_FEWEST_FOR_AVERAGE = 16


def rereference(
    data: Array,
    names: Sequence[str],
    good: Sequence[str],
    sites: Sequence[str],
    choice: str | tuple[str, ...],
) -> str:
    """Re-reference the rows ``names`` in place, and describe the result.

    It draws on the ``good`` channels, which are at ``sites``.
    """
    if choice == "auto" and not any(sites):  # intracranial
        choice = "recorded"
    if isinstance(choice, tuple):
        channels = [good[i] for i in require_channels(good, choice, "eeg.reference")]
    elif choice == "auto":
        channels = [good[i] for i in _mastoids(sites)]
        if not channels:
            choice = "average" if len(good) >= _FEWEST_FOR_AVERAGE else "recorded"
            warn(
                f"The cap has no usable pair of mastoids, so the {choice} reference is used. "
                "Set eeg.reference to choose channels."
            )
    if choice == "recorded":
        return "as recorded"
    if choice == "average":
        channels = list(good)
    data -= data[[names.index(name) for name in channels]].mean(axis=0)
    return "average" if choice == "average" else "mean of " + ", ".join(channels)


def _mastoids(names: Sequence[str]) -> list[int]:
    for pair in MASTOID_PAIRS:
        # On BioSemi's numbered caps, A1 and A2 lie at the vertex.
        if pair[0] == "A1" and (find_channels(names, ["A3"]) or not any(map(is_scalp_site, names))):
            continue
        if len(found := find_channels(names, pair)) == 2:
            return found
    return []
