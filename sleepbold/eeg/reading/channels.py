"""What a channel's name says: its electrode, its reference and its kind."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from unicodedata import normalize

from sleepbold.errors import BadDataError

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "ekg": "ecg"}
_SCALP = re.compile(r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|n|aff|ffc|fcc|ccp|cpp|ppo)(z|\d{1,2}h?)")
_NUMBERED = re.compile(r"(e|ch|chan|eeg|[a-h])?\s*\d{1,3}|eeg|vref|vertex reference")
_MASTOID = re.compile(r"[lr]m|m[12]|[lr]mast(oid)?|mast(oid)?[\s_]?[lr]|(left|right)[\s_]?mastoid")
# Equidistant caps count along rows, as in ANT's 1Z, Z1, 3LB and RR2.
_OF_A_CAP = re.compile(r"[a-z]{1,3}[\s_]?\d{1,3}[a-z]?|\d{1,3}[a-z]{1,2}")
_OTHER_KINDS = {
    "ecg": re.compile(r"e[ck]g"),
    "eog": re.compile(r"eog|^[lr]oc\b"),
    "emg": re.compile(r"emg|chin|^(sub)?ment"),
    "stim": re.compile(r"trig|^status$|^sti[m\s_\d]|^ttl"),
    "misc": re.compile(
        r"resp|breath|flow|thor|abd|snor|pleth|puls|ppg|s[ap] ?o2|gsr|temp|light|imu|gyro|sync|mark"
        r"|event|photo|batt|^(acc|aux|bip|exg|erg|eda|dc|pos|misc|din|mkr|leg|hr|[xyz]_dir)"
    ),
}
_NO_ELECTRODE = re.compile(r"(e[ck]g|[hvlr]?eog|emg)[\s_-]*(\d|[hvlr])?|status|trig(ger)?")
_EARS = r"[am][12]|[lr]m"
_LOOP = re.compile(
    r"(eeg[\s_-]+)?(cwl?|carbon[\s_-]*(wire)?[\s_-]*(loop)?|loop)[\s_-]*\d{0,2}([\s_-].*)?"
)
_MOST_OTHERS = 7  # numbered inputs beside a few named electrodes, as in a sleep lab
LOOP = "ref_meg"
"""The type of a carbon-wire loop: MNE's for a sensor that measures interference alone."""
MASTOID_PAIRS = (("M1", "M2"), ("TP9", "TP10"), ("A1", "A2"), ("LM", "RM"))


@lru_cache(maxsize=4096)
def _parts(name: str) -> tuple[str, str]:
    """Return what stands for the electrode in a name, and what may stand for its reference."""
    text = re.sub(r"^eeg[\s_:-]+", "", normalize("NFKC", name).strip(" '\".").lower())
    own, *rest = (part.strip(" '\".") for part in re.split(r"[-–−:/]", text, maxsplit=1))
    site = f"(?:{_SCALP.pattern}|{_EARS})"
    joined = re.fullmatch(
        rf"(?P<own>.+)_(?P<other>ref|avg|le|[am][12])|(?P<a>{site})[\s_]+(?P<b>{site})"
        rf"|(?P<c>{site})(?P<d>[am][12])",
        own,
    )
    if not joined:
        return own, "".join(rest)
    first, second = filter(None, joined.groupdict().values())
    return first, second


def electrode(name: str) -> str:
    """Return a key that is the same for all spellings of a channel: ``'EEG C3-A2'`` → ``c3``."""
    text = _parts(name)[0]
    if _MASTOID.fullmatch(text) and text not in ("m1", "m2"):
        return "lm" if "l" in text else "rm"
    return _OLD_NAMES.get(text, text)


def named_reference(name: str) -> str:
    """Return the reference in a name: ``a2`` for ``'EEG C3-A2'``, and nothing for ``HB-1``."""
    text = re.sub(r"-\d+$", "", _parts(name)[1])  # MNE numbers names that occur twice
    return text if re.search("[a-z]", text) else ""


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


def kinds_from_names(names: Sequence[str], located: Collection[str] = ()) -> list[str]:
    """Return ``eeg``, ``ecg``, ``eog``, ``emg``, ``stim``, `LOOP` or ``misc`` for each channel.

    A name that says nothing is EEG if the channel is ``located`` on the head, if such names are
    numbered and outnumber those that say EEG, or if there is no such cap and no name says EEG.
    """
    keys = [electrode(name) for name in names]
    kinds = [_kind(name) for name in names]
    on_a_net = any(re.fullmatch(r"e([3-9]|\d\d+)", key) for key in keys)
    if not on_a_net and any(map(is_scalp_site, names)):  # the scoring manual's eye channels
        kinds = ["eog" if k in ("e1", "e2") else kind for k, kind in zip(keys, kinds, strict=True)]
    mastoids = {name.lower() for pair in MASTOID_PAIRS for name in pair}
    named = sum(kind == "eeg" and k not in mastoids for k, kind in zip(keys, kinds, strict=True))
    numbered = [
        not kind and bool(_OF_A_CAP.fullmatch(key)) for key, kind in zip(keys, kinds, strict=True)
    ]
    is_cap = sum(numbered) > max(named, _MOST_OTHERS)
    return [
        kind or ("eeg" if name in located or (counted if is_cap else not named) else "misc")
        for name, kind, counted in zip(names, kinds, numbered, strict=True)
    ]


def plain_kind(name: str) -> str | None:
    """Return the kind of a channel that is called by it, as ``ECG1`` and ``VEOG`` are."""
    return _kind(name) if _NO_ELECTRODE.fullmatch(name.lower()) else None


def _kind(name: str) -> str | None:
    if is_loop(name):
        return LOOP
    key = electrode(name)
    named = is_scalp_site(name) or _NUMBERED.fullmatch(key) or _MASTOID.fullmatch(key)
    says_eeg = named or name.lower().startswith("eeg")
    for kind, pattern in _OTHER_KINDS.items():
        if pattern.search(name.lower()) and not (kind == "misc" and says_eeg):
            return kind
    return "eeg" if says_eeg else None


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
