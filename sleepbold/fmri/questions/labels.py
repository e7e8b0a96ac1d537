"""From users' labels, which may be any text, to the letters and digits of file names."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

_LONGEST = 32  # a map's name has some 130 other characters, and file systems allow 255
_SPELLED = (
    (r"\+", " plus "),
    (r"[-−](?=$|[\s:])|(?<!\w)[-−]", " minus "),
    (">", " over "),
    ("<", " under "),
    (":", " by "),
    ("ß", "ss"),
)


def plain(text: object) -> str:
    """Return text as labels are compared: composed, with single spaces, and in its own case."""
    return " ".join(unicodedata.normalize("NFC", str(text)).split())


def file_names(labels: Iterable[str], taken: Collection[str] = ()) -> dict[str, str]:
    """Return a name for each label: ``rareTone`` for ``rare tone``, ``CSPlus`` for ``CS+``.

    The names differ from each other and from those ``taken`` also where letter case does not
    count, as on macOS. A label that would lose too much gets a digest of itself added.
    """
    readable = {label: _readable(label) for label in labels}
    uses = Counter(name.lower() for name in (*readable.values(), *taken))
    as_typed = Counter(name.lower() for name in (*readable, *taken))
    names = {}
    for label, name in readable.items():
        alone = (as_typed if name == label else uses)[name.lower()] == 1
        whole = 0 < len(name) <= _LONGEST and not any(map(_is_lost, label))
        digest = hashlib.sha256(label.encode(errors="replace")).hexdigest()[:8]
        names[label] = name if alone and whole else f"{name[:_LONGEST]}X{digest}"
    return names


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def _is_lost(letter: str) -> bool:
    return letter.isalnum() and letter != "ß" and not _ascii(letter)


def _readable(label: str) -> str:
    for pattern, word in _SPELLED:
        label = re.sub(pattern, word, label)
    first, *others = re.findall(r"[A-Za-z0-9]+", _ascii(label)) or [""]
    return first + "".join(word[0].upper() + word[1:] for word in others)
