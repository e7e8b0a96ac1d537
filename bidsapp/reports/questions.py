"""The primary questions, and their answers in words."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sleepbold.bidsapp.reports.settings import ReportSettings
from sleepbold.bidsapp.reports.wording import listed, number
from sleepbold.fmri.regions.settings import REGIONS, SIDED


@dataclass(frozen=True)
class Question:
    """A test, the regions that answer it, and the words for what they may show."""

    test: str
    regions: tuple[str, ...]
    heading: str | None = None
    """None for the test's own title."""
    more: str = "the effect is positive"
    less: str = "the effect is negative"
    neither: str = "there is no clear effect"

    @property
    def quantity(self) -> str:
        """What the test's values are, for an axis."""
        if self.test.startswith(("seed-", "subregion-")):
            return "Fisher z"
        return "Change of slope" if self.test.startswith("ppi-") else "Signal change (%)"

    @property
    def stages(self) -> tuple[str, ...]:
        """For a difference of a seed's stages: the seed, and the second stage minus the first."""
        found = re.fullmatch(r"seed-([^_]+)_contrast-(\w\d?)Vs(\w\d?)", self.test)
        return (found[1], found[3], found[2]) if found else ()


USUAL = (
    Question(
        "contrast-spindles",
        ("thalamus", "hippocampus"),
        "Does BOLD respond to spindles?",
        "BOLD rises",
        "BOLD falls",
        "there is no clear response",
    ),
    Question(
        "contrast-fastVsSlow",
        ("thalamus", "hippocampus"),
        "Do fast and slow spindles differ?",
        "fast spindles give more BOLD",
        "slow spindles give more BOLD",
        "there is no clear difference",
    ),
    Question(
        "seed-hippocampus_contrast-N2VsW",
        ("superiorTemporal", "precuneus"),
        "Does hippocampal coupling change from waking to N2?",
        "coupling rises",
        "coupling falls",
        "there is no clear change",
    ),
    Question(
        "ppi-spindles_seed-hippocampus",
        ("thalamus", "superiorTemporal"),
        "Does hippocampal coupling change during spindles (PPI)?",
        "coupling rises",
        "coupling falls",
        "there is no clear change",
    ),
)


def primary_questions(settings: ReportSettings, tests: Collection[str] = ()) -> Iterator[Question]:
    """Yield the user's questions, or the usual ones and those of ``tests`` that compare them."""
    usual = {question.test: question for question in USUAL}
    for test, regions in settings.primary.items():
        question = usual.get(test, Question(test, ()))
        yield replace(question, regions=regions or question.regions)
    if settings.primary:
        return
    yield from USUAL
    for question in USUAL:
        compared = re.compile(rf"{question.test}(_(sessions|groups)-[^_]+)+")
        yield from (Question(test, question.regions) for test in tests if compared.fullmatch(test))


def region_phrase(name: str) -> str:
    """Return a region as it stands within a sentence."""
    if name not in REGIONS | SIDED:
        return f"the region {name}"
    words, _, side = (REGIONS | SIDED)[name].lower().partition(", ")
    cortex = "cortex" * words.endswith(("cingulate", "temporal"))
    return " ".join(filter(None, ("the", side, words, cortex)))


def findings(question: Question, rows: Sequence[Mapping[str, Any]]) -> str:
    """Say what each region shows, for use within a sentence.

    A row has ``region effect ci_low ci_high``, whether the effect is ``clear``, and any further
    ``evidence`` as text.
    """
    preposition = "with" if "seed-" in question.test else "in"
    form = {"Fisher z": "Fisher z {}", "Change of slope": "{}"}.get(question.quantity, "{}%")
    places = defaultdict(list)
    for row in sorted(rows, key=lambda row: not row["clear"]):
        words = question.more if row["effect"] > 0 else question.less
        decimals = 2 if row["ci_high"] - row["ci_low"] >= 0.1 else 3
        effect, low, high = (number(row[key], decimals) for key in ("effect", "ci_low", "ci_high"))
        figures = ", ".join([form.format(effect), f"95% CI {low} to {high}", *row["evidence"]])
        place = f"{region_phrase(row['region'])} ({figures})"
        places[words if row["clear"] else question.neither].append(place)
    clauses = [
        f"{words} {preposition} {listed(own, ' or ' if words == question.neither else ' and ')}"
        for words, own in places.items()
    ]
    return listed(clauses, ", and ")
