"""From the ways scorers write stages to the stage vocabulary."""

import re
from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from sleepbold.errors import BadDataError
from sleepbold.sleep.stages import UNSCORED
from sleepbold.tables import MISSING


class Kind(IntEnum):
    """What else a label could be, where it stands among other events. The surest come first."""

    PLAIN = 0
    """``N2``, ``Sleep stage W``: little else."""
    WORD = 1
    """``W``, ``Wake``, ``REM``: a note, or one eye movement."""
    SHORT = 2
    """``S2``, ``R``: a stimulus, a response or an R peak."""
    CODE = 3
    """``2``: a trigger."""
    NOTE = 4
    """``awake``, ``slow wave``, ``artifact``: an event more often than a score."""
    OTHER = 5
    """No stage."""


class Meaning(NamedTuple):
    """A label's stage or bare numeric code (None if it is neither), and its kind."""

    stage: str | int | None
    kind: Kind


_NAMES = {
    Kind.PLAIN: {
        "N1": "n1 nrem1 nonrem1 nremn1 nr1",
        "N2": "n2 nrem2 nonrem2 nremn2 nr2",
        "N3": "n3 n4 nrem3 nrem4 nonrem3 nonrem4 nremn3 nr3 nr4 sws tiefschlaf",
    },
    Kind.WORD: {"W": "w wake wakefulness wk wach eveil éveil veille", "R": "rem paradoxal"},
    Kind.SHORT: {"W": "s0 n0", "N1": "s1", "N2": "s2", "N3": "s3 s4", "R": "r"},
    Kind.NOTE: {
        "W": "awake waking",
        "N3": "slowwave deep",
        UNSCORED: "? a l u uns nd ns unscored unscorable notscored unstaged unknown undefined m mt "
        "mvt movement movementtime bewegung art artifact artefact artefakt",
    },
}
_BY_NAME = {
    name: Meaning(stage, kind)
    for kind, stages in _NAMES.items()
    for stage, names in stages.items()
    for name in names.split()
}
# Only beside the word: "stage II", "stage 3/4", "no stage".
_WITH_STAGE = {"i": "1", "ii": "2", "iii": "3", "iv": "4", "34": "3", "no": "?"}
_CODES = {
    "aasm": {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "R", 5: "R"},
    "rk": {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "N3", 5: "R"},
    "descending": {5: "W", 4: "R", 3: "N1", 2: "N2", 1: "N3", 0: "N3"},
}
_STAGE = re.compile(r"stages?|staging|stadium|stade")
_FILLER = re.compile(rf"\(uncertain\)|sleep|schlaf(?=stadium)|{_STAGE.pattern}|[\s_/:'\"=-]")
# A BrainVision marker's type, which MNE puts before its text.
_MARKER_TYPE = re.compile(
    r"(comment|stimulus|marker|note|annotation|event|user ?defined|hypnogram|"
    r"(sleep)?[ _]?scor(e|es|er|ing))[ _]?\d*[/:]\s*"
)
_TRIGGER = re.compile(r"[sr] +\d+")  # as BrainVision's recorder writes them
_LIKE_A_STAGE = re.compile(
    r"stage|stadium|nrem|^[ns][ _]?\d\W*$|\bn[1-4]\b|^(light|deep|quiet|active)?[ _]?(sleep)?$|"
    r"^transitional$|^(rem|wake)\W+$"
)
_AN_EVENT = re.compile(
    r"lights?[ _-]?(on|off|out)|licht|arousal|spindle|complex|apn[eo]|hypopn|desat|snor|^bad"
)


@lru_cache(maxsize=4096)
def meaning(label: str) -> Meaning:
    """Return what ``label`` says, and how surely."""
    text = label.strip().lower().partition("@@")[0]  # EDF+ may name a channel after it
    if text in MISSING:
        return Meaning(UNSCORED, Kind.OTHER)
    if marker := _MARKER_TYPE.match(text):
        text = text[marker.end() :]
        if _TRIGGER.fullmatch(text):
            return Meaning(None, Kind.OTHER)
    if "unscorable" in text:
        return Meaning(UNSCORED, Kind.NOTE)
    if code := re.fullmatch(r"(-?\d{1,9})([.,]0*(?:e\+00)?)?(\s*\(uncertain\))?", text):
        return Meaning(int(code[1]), Kind.CODE)
    name = _FILLER.sub("", text)
    says_stage = bool(_STAGE.search(text))
    name = _WITH_STAGE.get(name, name) if says_stage else name
    stage, kind = _BY_NAME.get(f"s{name}" if name.isdigit() else name, (None, Kind.OTHER))
    # "Sleep 2" may be the second block of sleep, and a "sleep slow wave" is one wave.
    says_sleep = "sleep" in text and not name.isdigit()
    says_sleep &= kind != Kind.NOTE or text.endswith("sleep") or name in ("unscored", "mt")
    return Meaning(stage, Kind.PLAIN if stage and (says_stage or says_sleep) else kind)


def label_key(label: str) -> str:
    """Return what two spellings of one label share: ``2.0`` is ``2``, and ``S  1`` is ``s1``."""
    code = meaning(label).stage
    return str(code) if isinstance(code, int) else "".join(label.lower().split())


def own_meaning(label: str, own: Mapping[str, str]) -> Meaning:
    """Return a label's `meaning`, unless ``own`` gives the stage of its `label_key`."""
    keys = (label_key(label), label_key(label.rpartition("/")[2])) if own else ()
    stage = next((own[key] for key in keys if key in own), None)
    return meaning(label) if stage is None else Meaning(stage, Kind.PLAIN)


def parse_label(label: str) -> str | int | None:
    """Return the stage that ``label`` names, its bare numeric code, or None if it is neither."""
    return meaning(label).stage


def is_plainly_a_stage(label: str) -> bool:
    """Tell whether ``label`` is a sleep stage even when it stands among other events."""
    return meaning(label).kind == Kind.PLAIN or (
        meaning(label).kind == Kind.WORD and len(label.strip()) > 1
    )


def resembles_a_stage(label: str) -> bool:
    """Tell whether a label that is not in the vocabulary may be meant for a stage."""
    text = _MARKER_TYPE.sub("", label.strip().lower())
    return bool(text and _LIKE_A_STAGE.search(text)) and not is_known_event(text)


def is_typed_code(label: str) -> bool:
    """Tell whether ``label`` is a number that a person wrote, as ``Comment/2`` is."""
    return meaning(label).kind == Kind.CODE and bool(re.match(r"(?i)comment|.*scor|hypno", label))


def is_known_event(label: str) -> bool:
    """Tell whether ``label`` is one of the events that scorers mark beside the stages."""
    return bool(_AN_EVENT.search(label.lower()))


def decode_stages(parsed: list[str | int], codes: str) -> list[str]:
    """Replace the numeric codes among `parse_label` results by stages."""
    numbers = {code for code in parsed if isinstance(code, int)}
    if codes == "auto":
        wake_is_named = "W" in parsed or "R" in parsed
        counted = {1, 2, 3, 4} if "R" in parsed else {1, 2, 3}
        if not (numbers <= {2} or (wake_is_named and numbers <= counted)):
            raise BadDataError(
                f"the stage codes {sorted(numbers)[:12]} mean different stages in different labs. "
                'Set scores.codes to "aasm" (0 W, 4 REM; also YASA), "rk" (0 W, 4 deep sleep, 5 '
                'REM) or "descending" (5 W, 4 REM, 1 deep sleep), or give each code its stage in '
                "scores.labels."
            )
        codes = "rk"
    return [_CODES[codes].get(code, UNSCORED) if isinstance(code, int) else code for code in parsed]
