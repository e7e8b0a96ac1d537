"""Re-referencing. Channels that are bipolar, or that are named like ``C3-M2``, stay as they are."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sleepbold.eeg.reading.channels import (
    MASTOID_PAIRS,
    electrode,
    find_channels,
    is_scalp_site,
    named_reference,
    require_channels,
)
from sleepbold.eeg.reading.references import (
    AVERAGE,
    BIPOLAR,
    LEFT,
    LINKED,
    RIGHT,
    reference_key,
    references_of,
)
from sleepbold.errors import warn
from sleepbold.types import Array

AS_RECORDED = "as recorded"
_FEWEST_FOR_AVERAGE = 16


@dataclass(frozen=True)
class Reference:
    """What is to be subtracted, and from which channels."""

    words: str = AS_RECORDED
    weights: dict[str, float] = field(default_factory=dict)
    changed: tuple[str, ...] = ()


def rereference(
    data: Array,
    names: Sequence[str],
    good: Sequence[str],
    sites: Sequence[str],
    choice: str | tuple[str, ...],
    recorded: Mapping[str, str] | None = None,
) -> str:
    """Re-reference the rows ``names`` in place, and describe the result.

    It draws on the ``good`` channels, which are at ``sites``. ``recorded`` is `references_of` them.
    """
    chosen = choose_reference(recorded or references_of(None, names), good, sites, choice)
    if chosen.weights:
        level = sum(weight * data[names.index(name)] for name, weight in chosen.weights.items())
        for name in chosen.changed:
            data[names.index(name)] -= level
    return chosen.words


def choose_reference(
    recorded: Mapping[str, str],
    good: Sequence[str],
    sites: Sequence[str],
    choice: str | tuple[str, ...],
) -> Reference:
    """Decide on the reference; the arguments are those of `rereference`."""
    if choice == "recorded" or (choice == "auto" and not any(sites)):  # intracranial
        return Reference()
    common = _common(list(recorded.values()))
    free = tuple(
        name for name, key in recorded.items() if common is not None and key in (common, "")
    )
    usable = {name: site for name, site in zip(good, sites, strict=True) if name in free}
    if not usable:
        _warn_of_derivations(recorded, choice)
        return Reference()
    if isinstance(choice, tuple):
        rows = require_channels(list(usable), choice, "eeg.reference")
        chosen = _mean_of([list(usable)[row] for row in rows], free)
    elif choice == "average":
        chosen = Reference("average", dict.fromkeys(usable, 1 / len(usable)), free)
    else:
        chosen = _automatic(common or "", usable, free)
    if chosen.weights and (kept := [name for name in recorded if name not in free]):
        warn(f"These channels have references of their own, and keep them: {', '.join(kept)}.")
    return chosen


def _common(keys: Sequence[str]) -> str | None:
    """Return the reference that most channels share; None for a montage of derivations."""
    key, count = Counter(keys).most_common(1)[0]
    contralateral = {LEFT, RIGHT} <= set(keys) and key in (LEFT, RIGHT)
    return None if key == BIPOLAR or contralateral or 2 * count <= len(keys) else key


def _warn_of_derivations(recorded: Mapping[str, str], choice: str | tuple[str, ...]) -> None:
    if choice != "auto":
        warn("eeg.reference is not applied: the channels have references of their own already.")
    elif not {LEFT, RIGHT, LINKED} & set(recorded.values()):
        warn(
            "The channels are bipolar, and stay so. The sizes in [slow_waves] presume a mastoid "
            "reference."
        )


def _mean_of(channels: Sequence[str], changed: tuple[str, ...]) -> Reference:
    weights = dict.fromkeys(channels, 1 / len(set(channels)))
    return Reference("mean of " + ", ".join(channels), weights, changed)


def _automatic(common: str, usable: Mapping[str, str], free: tuple[str, ...]) -> Reference:
    names, sites = list(usable), list(usable.values())
    in_names = any(reference_key(named_reference(name)) for name in names)
    if in_names and common in (LEFT, RIGHT, LINKED, AVERAGE):
        return Reference()
    pairs = [[find_channels(sites, [site]) for site in pair] for pair in _mastoid_pairs(sites)]
    for left, right in pairs:
        if left and right:
            return _mean_of([names[left[0]], names[right[0]]], free)
    for left, right in pairs:  # against one mastoid, half of the other gives their mean
        if other := {LEFT: right, RIGHT: left}.get(common):
            return Reference(f"mean of {names[other[0]]}, {common}", {names[other[0]]: 0.5}, free)
    if common in (LEFT, RIGHT, LINKED):
        return Reference()
    many = len(names) >= _FEWEST_FOR_AVERAGE and not in_names
    warn(
        f"The cap has no usable pair of mastoids, so the {'average' if many else 'recorded'} "
        "reference is used. Set eeg.reference to choose channels."
    )
    return Reference("average", dict.fromkeys(names, 1 / len(names)), free) if many else Reference()


def _mastoid_pairs(sites: Sequence[str]) -> list[tuple[str, str]]:
    # On BioSemi's numbered caps, A1 and A2 lie at the vertex.
    ears = any(map(is_scalp_site, sites)) and not find_channels(sites, ["A3"])
    return [pair for pair in MASTOID_PAIRS if ears or pair[0] != "A1"]


def is_own_reference(name: str, site: str, recorded: str) -> bool:
    """Tell whether a channel is the electrode that it was recorded against, and so is flat."""
    own = {reference_key(electrode(name)), reference_key(electrode(site))} - {""}
    return recorded in own or electrode(name) in ("vref", "vertex reference")
