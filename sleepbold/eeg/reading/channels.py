"""What a channel's name says: its electrode and its kind."""

import re
from collections.abc import Iterable, Sequence
from unicodedata import normalize

from sleepbold.errors import BadDataError

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "ekg": "ecg"}
_SCALP = re.compile(r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|n|aff|ffc|fcc|ccp|cpp|ppo)(z|\d{1,2}h?)")
_NUMBERED = re.compile(r"(e|ch|chan|eeg|[a-h])?\s*\d{1,3}|[lr]m|m[12]|eeg")
_OTHER_KINDS = {
    "ecg": re.compile(r"e[ck]g"),
    "eog": re.compile(r"eog|^[lr]oc\b"),
    "emg": re.compile(r"emg|chin"),
}
_LOOP = re.compile(
    r"(eeg[\s_-]+)?(cwl?|carbon[\s_-]*(wire)?[\s_-]*(loop)?|loop)[\s_-]*\d{0,2}([\s_-].*)?"
)
LOOP = "ref_meg"
"""The type of a carbon-wire loop: MNE's for a sensor that measures interference alone."""
MASTOID_PAIRS = (("M1", "M2"), ("TP9", "TP10"), ("A1", "A2"), ("LM", "RM"))


def electrode(name: str) -> str:
    """Return a key that is the same for all spellings of a channel: ``'EEG C3-A2'`` → ``c3``."""
    text = re.sub(r"^eeg[\s_:-]+", "", normalize("NFKC", name).strip(" '\".").lower())
    text = re.sub(r"_(ref|avg|le|[am][12])$", "", re.split(r"[-:/]", text)[0].strip(" '\"."))
    return _OLD_NAMES.get(text, text)


def is_scalp_site(name: str) -> bool:
    """Tell whether ``name`` is an electrode of the 10-05 system."""
    return bool(_SCALP.fullmatch(electrode(name)))


def is_loop(name: str) -> bool:
    """Tell whether ``name`` is a carbon-wire loop's, such as ``CWL1`` or ``CW 2``."""
    return bool(_LOOP.fullmatch(normalize("NFKC", name).strip(" '\".").lower()))


def row_of(name: str) -> int | None:
    """Return 1 for an electrode in front of Cz, 0 for one level with it and -1 for one behind."""
    if not (site := _SCALP.fullmatch(electrode(name))):
        return None
    return 1 if "f" in site[1] or site[1] == "n" else 0 if site[1] in ("c", "t") else -1


def kinds_from_names(names: Sequence[str]) -> list[str]:
    """Return ``eeg``, ``ecg``, ``eog``, ``emg``, `LOOP` or ``misc`` for each channel.

    A name that says nothing is EEG only in a recording where no name says EEG.
    """
    kinds = [_kind(name) for name in names]
    unknown = "misc" if "eeg" in kinds else "eeg"
    return [kind or unknown for kind in kinds]


def _kind(name: str) -> str | None:
    if is_loop(name):
        return LOOP
    for kind, pattern in _OTHER_KINDS.items():
        if pattern.search(name.lower()):
            return kind
    named = is_scalp_site(name) or _NUMBERED.fullmatch(electrode(name))
    return "eeg" if named or name.lower().startswith("eeg") else None


def find_channels(names: Sequence[str], wanted: Iterable[str]) -> list[int]:
    """Return the positions in ``names`` of those ``wanted`` channels that are there."""
    keys = [electrode(name) for name in names]
    found = []
    for name in wanted:
        if name in names:
            found.append(names.index(name))
        elif electrode(name) in keys:
            found.append(keys.index(electrode(name)))
    return found


def require_channels(names: Sequence[str], wanted: Sequence[str], setting: str) -> list[int]:
    """Like `find_channels`, for channels that a user named in ``setting``."""
    for name in wanted:
        if not find_channels(names, [name]):
            raise BadDataError(
                f"{setting} names the channel {name!r}, which is absent or marked bad. "
                f"Choose from: {', '.join(names)}."
            )
    return find_channels(names, wanted)
