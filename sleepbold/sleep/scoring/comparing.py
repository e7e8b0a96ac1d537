"""How far two sets of scores agree."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sleepbold.errors import pass_over, warn
from sleepbold.events import spans_of
from sleepbold.sleep.stages import UNSCORED, stage_at

_ROUNDING = 0.5  # seconds; a shorter difference is one of the edges' precision


@dataclass(frozen=True)
class Difference:
    """Seconds, of two hypnograms on one clock."""

    shared: float
    """Scored in both."""
    differing: float
    only_second: float
    commonest: tuple[str, str] | None
    """The two stages that differ for longest."""

    def __str__(self) -> str:
        if not self.shared:
            return "they score no time in common"
        if not self.commonest:
            return f"they agree in the {self.shared:.0f} s that both score"
        return (
            f"they disagree in {self.differing:.0f} of the {self.shared:.0f} s that both score "
            f"({self.differing / self.shared:.0%}), most often {' against '.join(self.commonest)}"
        )


def difference(first: pd.DataFrame, second: pd.DataFrame) -> Difference:
    """Compare two hypnograms."""
    edges = np.unique(np.concatenate([spans_of(first), spans_of(second)]))
    edges = edges[np.isfinite(edges)]
    lengths = np.diff(edges)
    one, other = (stage_at(own, edges[:-1] + lengths / 2) for own in (first, second))
    both = (one != UNSCORED) & (other != UNSCORED)
    pairs: Counter[tuple[str, str]] = Counter()
    for row in np.flatnonzero(both & (one != other) & (lengths >= _ROUNDING)):
        pairs[str(one[row]), str(other[row])] += lengths[row]
    return Difference(
        float(lengths[both].sum()),
        float(sum(pairs.values())),
        float(lengths[(one == UNSCORED) & (other != UNSCORED)].sum()),
        pairs.most_common(1)[0][0] if pairs else None,
    )


def note_rival(
    used: tuple[str, pd.DataFrame], rival: tuple[str, pd.DataFrame], remedy: str, by_people: bool
) -> None:
    """List scores that are not used; warn if people gave them and they say something else."""
    found = difference(used[1], rival[1])
    more = found.only_second > 30
    text = str(found) + f"; {found.only_second:.0f} s are scored only in {rival[0]}" * more
    if by_people and (found.differing or more):
        warn(f"The scores in {used[0]} are used, and not those in {rival[0]}: {text}. {remedy}")
    else:
        why = "come first" if by_people else "are a person's, and these a program's"
        pass_over(f"the scores in {rival[0]}", f"those in {used[0]} {why}; {text}.")
