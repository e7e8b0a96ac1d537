"""From the ways scorers write stages to the stage vocabulary."""

import re

from sleepbold.errors import BadDataError
from sleepbold.sleep.stages import UNSCORED
from sleepbold.tables import MISSING

_NAMES = {
    "W": "w wake awake wakefulness waking wk s0 n0",
    "N1": "n1 s1 nrem1 nonrem1",
    "N2": "n2 s2 nrem2 nonrem2",
    "N3": "n3 n4 s3 s4 nrem3 nrem4 nonrem3 nonrem4 sws slowwave",
    "R": "r rem",
    UNSCORED: "? u unscored unscorable unknown undefined m mt movement movementtime art artifact "
    "artefact",
}
_BY_NAME = {name: stage for stage, names in _NAMES.items() for name in names.split()}
_CODES = {
    "aasm": {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "R", 5: "R"},
    "rk": {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "N3", 5: "R"},
    "descending": {5: "W", 4: "R", 3: "N1", 2: "N2", 1: "N3", 0: "N3"},
}
# Among other events these are triggers, R peaks or marks as often as they are stages.
_AMBIGUOUS = re.compile(r"[rwmu?]|[sn]0|s\d|[-\d.]+|art\w*|movement|un\w+|")


def parse_label(label: str) -> str | int | None:
    """Return the stage that ``label`` names, its bare numeric code, or None if it is neither."""
    text = label.strip().lower()
    if text in MISSING or "unscorable" in text:
        return UNSCORED
    if code := re.fullmatch(r"(-?\d+)([.,]0*)?(\s*\(uncertain\))?", text):
        return int(code[1])
    text = re.sub(r"\(uncertain\)|sleep|stage|[\s_/:'\"-]", "", text)
    return _BY_NAME.get(f"s{text}" if text.isdigit() else text)


def is_plainly_a_stage(label: str) -> bool:
    """Tell whether ``label`` is a sleep stage even when it stands among other events."""
    text = re.sub(r"[\s_]", "", label.lower())
    return text not in MISSING and not _AMBIGUOUS.fullmatch(text) and parse_label(label) is not None


def decode_stages(parsed: list[str | int], codes: str) -> list[str]:
    """Replace the numeric codes among `parse_label` results by stages."""
    numbers = {code for code in parsed if isinstance(code, int)}
    if codes == "auto":
        wake_is_named = "W" in parsed or "R" in parsed
        counted = {1, 2, 3, 4} if "R" in parsed else {1, 2, 3}
        if not (numbers <= {2} or (wake_is_named and numbers <= counted)):
            raise BadDataError(
                f"the stage codes {sorted(numbers)} mean different stages in different labs. "
                'Set scores.codes to "aasm" (0 W, 4 REM), "rk" (0 W, 4 deep sleep, 5 REM) or '
                '"descending" (5 W, 4 REM, 1 deep sleep), or write the stages as W, N1, N2, N3, R.'
            )
        codes = "rk"
    return [_CODES[codes].get(code, UNSCORED) if isinstance(code, int) else code for code in parsed]
