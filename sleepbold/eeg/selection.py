"""Which channels are cleaned, and as what."""

import copy
from collections.abc import Sequence

import mne

from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.reading.channels import LOOP, is_loop, require_channels
from sleepbold.eeg.reading.sites import get_sites, place_sites
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing.finding import channel_of
from sleepbold.eeg.timing.markers import Scan, trigger_channels
from sleepbold.errors import pass_over, warn

_KEPT_KINDS = ("eeg", "ecg", "eog", "emg", LOOP)


def prepared(raw: mne.io.BaseRaw, settings: EEGSettings) -> mne.io.BaseRaw:
    """Return a view of ``raw`` in which the loops have their type, and the channels their sites."""
    loops = [name for name in raw.ch_names if is_loop(name)]
    if isinstance(settings.loops, tuple):
        rows = require_channels(raw.ch_names, settings.loops, "eeg.loops")
        loops += [raw.ch_names[row] for row in rows]
    view = copy.copy(raw)  # the samples are shared
    view.info = raw.info.copy()
    types = dict.fromkeys(loops, LOOP)
    view.set_channel_types(types, on_unit_change="ignore", verbose="error")
    if not get_sites(view):
        place_sites(view, settings.montage)
    return view


def _loops(raw: mne.io.BaseRaw, settings: EEGSettings) -> list[str]:
    """Return the loops that are to be used."""
    if isinstance(settings.loops, tuple):
        return [raw.ch_names[row] for row in require_channels(raw.ch_names, settings.loops, "")]
    typed = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return [name for name, kind in typed if kind == LOOP and settings.loops == "auto"]


def warn_of_idle_loops(
    raw: mne.io.BaseRaw, used: Sequence[Sequence[str]], settings: EEGSettings
) -> None:
    """Name the loops that some section has not ``used``."""
    idle = [name for name in _loops(raw, settings) if any(name not in own for own in used)]
    if idle:
        warn(
            f"These carbon-wire loops are flat, saturated or marked bad, and were not used: "
            f"{', '.join(idle)}."
        )


def kept_channels(
    raw: mne.io.BaseRaw, settings: EEGSettings, scans: Sequence[Scan] = ()
) -> dict[str, str]:
    """Return the type of each channel to keep, the EEG first and the loops last; list the rest.

    ``raw`` is `prepared`. A channel whose pulses gave the ``scans`` becomes a trigger in it.
    """
    label = scans[0].label if scans else ""
    if pulses := channel_of(raw, label):
        raw.set_channel_types({pulses: "stim"}, on_unit_change="ignore", verbose="error")
    good_eeg(raw)
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    if settings.ecg_channel:
        (row,) = require_channels(raw.ch_names, [settings.ecg_channel], "eeg.ecg_channel")
        kinds = {name: kind for name, kind in kinds.items() if kind != "ecg"}
        kinds[raw.ch_names[row]] = "ecg"
    loops = set(_loops(raw, settings)).difference(raw.info["bads"])
    kinds = {name: kind for name, kind in kinds.items() if kind != LOOP or name in loops}
    kept = {name: kind for kind in _KEPT_KINDS for name in kinds if kinds[name] == kind}
    searched = trigger_channels(raw)
    if label and not pulses and label not in raw.annotations.description:
        searched = []  # one of them may have given the volumes
    _list_unused(
        raw, [n for n in raw.ch_names if n not in kept and n != pulses], searched, settings
    )
    return kept


def _list_unused(
    raw: mne.io.BaseRaw, names: Sequence[str], triggers: Sequence[str], settings: EEGSettings
) -> None:
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    loops = [name for name in names if types[name] == LOOP and name not in _loops(raw, settings)]
    others = [name for name in names if types[name] not in ("ecg", "stim", LOOP)]
    for own, why in (
        ([name for name in names if types[name] == "ecg"], "eeg.ecg_channel names another."),
        ([name for name in names if name in triggers], "the volumes are not taken from there."),
        (loops, "eeg.loops leaves them out."),
        (others, "neither channels.tsv nor the name gives the type EEG, ECG, EOG or EMG."),
    ):
        if own:
            more = f" and {len(own) - 12} more" if len(own) > 12 else ""
            pass_over(f"the channel{'s' * (len(own) > 1)} {', '.join(own[:12])}{more}", why)
