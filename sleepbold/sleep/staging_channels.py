"""Which channels are staged, and which recordings are alike enough to be staged together."""

from collections.abc import Sequence

import mne
import numpy as np

from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.reading.channels import find_channels, require_channels
from sleepbold.eeg.reading.sites import at_sites, is_intracranial
from sleepbold.errors import BadDataError, warn
from sleepbold.sleep.settings import StagingSettings

_PREFERRED = (("C4", "C3"), ("Cz",), ("F4", "F3"), ("Fz",), ("P4", "P3", "Pz"))
_POSTERIOR = (("O1", "O2", "Oz"), ("P3", "P4", "Pz"))
_MOST_UNKNOWN = 4  # channels at unknown sites; each costs as much time as the first


def alike_recordings(
    recordings: Sequence[mne.io.BaseRaw], settings: StagingSettings
) -> list[list[int]]:
    """Group recordings, by their positions, so that each group has channels fit to stage."""
    groups: list[list[int]] = []
    for position, raw in enumerate(recordings):
        for group in groups:
            if _are_alike([recordings[i] for i in group], raw, settings):
                group.append(position)
                break
        else:
            groups.append([position])
    return groups


def _are_alike(group: list[mne.io.BaseRaw], raw: mne.io.BaseRaw, settings: StagingSettings) -> bool:
    good = _good_in_all([*group, raw])
    if not good or staging_method(raw, settings) != staging_method(group[0], settings):
        return False
    if settings.channels:
        return all(find_channels(good, [name]) for name in settings.channels)
    # Sharing only odd channels is no reason to give up a run's central ones.
    alone = (_preferred(own, _good_in_all([own])) for own in (*group, raw))
    return bool(_preferred(group[0], good)) or not any(alone)


def _preferred(raw: mne.io.BaseRaw, good: list[str]) -> list[str]:
    return next(filter(None, (at_sites(raw, good, names) for names in _PREFERRED)), [])


def staging_method(raw: mne.io.BaseRaw, settings: StagingSettings) -> str:
    """Return the method that stages ``raw``."""
    if settings.method == "auto":
        return "jain" if is_intracranial(raw) else "yasa"
    return settings.method


def shared_channels(recordings: Sequence[mne.io.BaseRaw]) -> list[str]:
    """Return the first recording's channel names, blanked where another lacks the channel."""
    return [
        n if all(n in raw.ch_names for raw in recordings) else "" for n in recordings[0].ch_names
    ]


def _good_in_all(recordings: Sequence[mne.io.BaseRaw]) -> list[str]:
    first, *rest = (good_eeg(raw) for raw in recordings)
    return [name for name in first if all(name in names for names in rest)]


def posterior_channels(recordings: Sequence[mne.io.BaseRaw]) -> list[str]:
    """Return the channels that show the alpha rhythm best, if there are any."""
    good = _good_in_all(recordings)
    return next(filter(None, (at_sites(recordings[0], good, own) for own in _POSTERIOR)), [])


def staged_channels(recordings: Sequence[mne.io.BaseRaw], settings: StagingSettings) -> list[str]:
    """Return the channels whose evidence is averaged."""
    good = _good_in_all(recordings)
    if not good:
        raise BadDataError("the runs have no good EEG channel in common. Stage them one by one.")
    if settings.channels:
        return [good[i] for i in require_channels(good, settings.channels, "staging.channels")]
    if staging_method(recordings[0], settings) == "jain":
        return good
    if found := _preferred(recordings[0], good):
        return found
    # Caps list their channels by region, so these are spread over the head, and not at its rim.
    count = min(len(good), _MOST_UNKNOWN)
    found = [good[int(place)] for place in (np.arange(count) + 0.5) * len(good) / count]
    warn(
        f"No channel is named as a central one, so sleep is staged from {', '.join(found)}. See "
        "staging.channels."
    )
    return found
