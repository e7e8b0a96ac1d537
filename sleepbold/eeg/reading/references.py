"""What each channel was recorded against, by its name, the header and the sidecars."""

import re
from collections.abc import Mapping, Sequence

import mne

from sleepbold.eeg.reading.channels import electrode, find_channels, named_reference
from sleepbold.eeg.reading.headers import noted
from sleepbold.errors import warn
from sleepbold.tables import MISSING

LEFT, RIGHT, LINKED = "the left mastoid", "the right mastoid", "linked mastoids"
AVERAGE, BIPOLAR = "the average", "other electrodes"
_ALL = ""  # stands for the channels of which nothing else is said
_SIDES = {
    LEFT: re.compile(r"(?<![a-z])([am]1|tp9|lm)(?!\d|[b-ln-z])|left[\s_-]*(mast|ear)"),
    RIGHT: re.compile(r"(?<![a-z])([am]2|tp10|rm)(?!\d|[b-ln-z])|right[\s_-]*(mast|ear)"),
}
_BOTH = re.compile(r"link|mastoids|\bears\b|ear ?lobes|left (and|&|\+) right|^(le|[am]12|mm|aa)$")
# As in "FCz (ground on the left mastoid)" or "Cz; the EOG is bipolar".
_ASIDE = re.compile(r"[,;(.][^,;(.]*\b(ground|gnd|e[ckom]g)\b[^,;(.]*|\b(with|and)( the)? ground.*")
_UNNAMED = re.compile(r"(common )?ref(erence)?\d?|cms\b.*|gnd|g[12]|unknown|common")


def reference_key(text: str) -> str:
    """Return one word for all ways to name a reference; nothing if it does not say which."""
    text = _ASIDE.sub("", text.lower()).strip()
    if text in MISSING or _UNNAMED.fullmatch(text):
        return ""
    if re.search("bipolar|contralateral", text):
        return BIPOLAR
    sides = [side for side, pattern in _SIDES.items() if pattern.search(text)]
    if len(sides) == 2 or _BOTH.search(text):
        return LINKED
    if sides:
        return sides[0]
    return AVERAGE if re.search(r"aver|^(avg?|ave|avr|ar|car)$", text) else electrode(text)


def state_references(raw: mne.io.BaseRaw, common: str, by_channel: Mapping[str, str]) -> None:
    """Record what the sidecars say. Where a channel's name or the header differs, that counts."""
    stated, differing = noted(raw, "references"), []
    stated[_ALL] = common
    for listed, text in by_channel.items():
        for name in (raw.ch_names[row] for row in find_channels(raw.ch_names, [listed])):
            own = reference_key(named_reference(name)) or reference_key(stated.get(name, ""))
            if not own:
                stated[name] = text
            elif reference_key(text) not in ("", own, BIPOLAR):
                differing.append(f"{name} against {text}")
    if differing:
        warn(
            f"channels.tsv has {', '.join(differing[:4])}, and the recording names another "
            "reference; the recording counts."
        )


def references_of(raw: mne.io.BaseRaw | None, names: Sequence[str]) -> dict[str, str]:
    """Return the `reference_key` of each channel; without ``raw``, by its name alone."""
    stated = {} if raw is None else noted(raw, "references")
    texts = {n: (named_reference(n), stated.get(n, ""), stated.get(_ALL, "")) for n in names}
    return {name: next(filter(None, map(reference_key, texts[name])), "") for name in names}
