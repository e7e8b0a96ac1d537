"""``.bidsignore``, which has the syntax of ``.gitignore``."""

import re
from dataclasses import dataclass
from pathlib import Path

from pathspec import GitIgnoreSpec

from sleepbold.errors import BadDataError
from sleepbold.files import read_text

_MOST_STARS = 12  # matching takes time exponential in their number


@dataclass(frozen=True)
class _Rule:
    regex: re.Pattern[str]
    ignores: bool
    folders_only: bool


@dataclass(frozen=True)
class Ignored:
    """The rules of one file. Paths are relative to the dataset, with forward slashes."""

    rules: tuple[_Rule, ...] = ()

    def lists(self, path: str, is_folder: bool = False) -> bool:
        """Tell whether a path is listed. As in git, nothing comes back out of a listed folder."""
        parts = path.split("/")
        folders = ("/".join(parts[:depth]) for depth in range(1, len(parts)))
        return any(self._itself(name, True) for name in folders) or self._itself(path, is_folder)

    def _itself(self, path: str, is_folder: bool) -> bool:
        for rule in reversed(self.rules):
            if (is_folder or not rule.folders_only) and rule.regex.search(path + _END):
                return rule.ignores
        return False


# pathspec lets a pattern match what lies within a match too, and so `!sub-01` would bring back
# every file of that person. A last part that both pattern and path end in keeps it to the name.
_END = "/\0"


def read_bidsignore(root: Path) -> Ignored:
    """Return a dataset's rules. A line that is no pattern matches nothing, as in git."""
    path = root / ".bidsignore"
    if not path.is_file() and not path.is_symlink():
        return Ignored()
    rules = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        pattern = re.sub(r"(?<!\\)\s+$", "", line).removeprefix("!")
        name = pattern.removesuffix("/")
        if line.startswith("#") or not name.strip("/"):
            continue
        name = "/".join(map(_fewest_stars, name.split("/")))
        if len(re.findall(r"\*+", name)) > _MOST_STARS:
            raise BadDataError(f"{path}, line {number}: too many * in one pattern. Split it.")
        anchored = f"/{name.removeprefix('/')}" if "/" in name else f"/**/{name}"
        anchored += "/*" * anchored.endswith("/**")
        try:
            (compiled,) = GitIgnoreSpec.from_lines([anchored + _END]).patterns
        except (ValueError, re.error):
            continue
        if regex := getattr(compiled, "regex", None):
            rules.append(_Rule(regex, not line.startswith("!"), pattern.endswith("/")))
    return Ignored(tuple(rules))


def _fewest_stars(part: str) -> str:
    return "**" if re.fullmatch(r"\*{2,}", part) else re.sub(r"\*+", "*", part)
