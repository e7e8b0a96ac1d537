"""The contrasts of the user's questions, for one run."""

from collections.abc import Mapping

from sleepbold.errors import warn
from sleepbold.fmri.first_level.conditions import Judge, Mix, Term
from sleepbold.fmri.questions.catalogue import Catalogue, Question

_BRIEF = 0.5  # seconds; the response to a briefer event hardly tells of its duration
_UNLIKE = 3.0  # times


def answer_questions(
    catalogue: Catalogue,
    terms: Mapping[str, Term],
    usual: Mapping[str, Mix],
    judge: Judge,
    seconds: Mapping[str, float],
) -> dict[str, Mix]:
    """Return the weights on the regressors of each question that the run can answer whole.

    A run that lacks one term is left out, with a note: without it, it would be another contrast.
    ``usual`` are the built-in contrasts that the run gives, and ``seconds`` how long their
    average event lasts.
    """
    mixes, reasons = dict(usual), {}
    for label, term in sorted(terms.items(), key=lambda item: bool(item[1].moves)):  # slopes first
        if label == "spindles":  # listed for its modulators
            continue
        if why := _obstacle(label, term, mixes, judge):
            reasons[label] = why
        else:
            moved = [(mixes[slope], distance) for slope, distance in term.moves.items()]
            mixes[label] = _summed([(judge.mix(term), 1.0), *moved])
    lasting = dict(seconds) | {label: term.seconds for label, term in terms.items() if term.seconds}
    answers: dict[str, Mix] = {}
    lost: dict[str, list[str]] = {}
    for question in catalogue.questions:
        if absent := [label for label in question.terms if label not in mixes]:
            lacking = "has no events" if absent[0] in catalogue.conditions else "gives no estimate"
            why = reasons.get(absent[0], f"it {lacking} of {absent[0]!r}")
            lost.setdefault(why, []).append(question.name)
        elif mix := _summed([(mixes[label], w) for label, w in question.terms.items()]):
            answers[question.name] = mix
            judge.warn_if_noisy(question.title, mix)
            _warn_if_unlike(question, lasting)
        else:
            lost.setdefault("the terms hold the same events, and cancel", []).append(question.name)
    for why, names in lost.items():
        warn(f"This run is left out of the contrast {', the contrast '.join(names)}: {why}.")
    return answers


def _obstacle(label: str, term: Term, mixes: Mapping[str, Mix], judge: Judge) -> str | None:
    if term.lack:
        return term.lack
    if term.count < judge.min_events:
        return f"it has {term.count} events of {label!r} (glm.min_events is {judge.min_events})"
    if not judge.can_tell(judge.mix(term)):
        return f"{label!r} cannot be told from the other regressors"
    if lacking := [slope for slope in term.moves if slope not in mixes]:
        return f"{label!r} is asked for at a fixed value, and it gives no slope {lacking[0]!r}"
    return None


def _summed(parts: list[tuple[Mix, float]]) -> Mix:
    total: Mix = {}
    for mix, factor in parts:
        for column, weight in mix.items():
            total[column] = total.get(column, 0.0) + factor * weight
    largest = max(abs(factor * weight) for mix, factor in parts for weight in mix.values())
    return {column: weight for column, weight in total.items() if abs(weight) > 1e-12 * largest}


def _warn_if_unlike(question: Question, seconds: Mapping[str, float]) -> None:
    lengths = sorted((seconds[label], label) for label in question.terms if label in seconds)
    if lengths and lengths[0][0] < min(_BRIEF, lengths[-1][0] / _UNLIKE):
        warn(
            f"The contrast {question.name} compares responses per second of event, and "
            f"{lengths[0][1]!r} lasts {lengths[0][0]:.2g} s against {lengths[-1][0]:.2g} s for "
            f"{lengths[-1][1]!r}. To count each brief event as one, give it duration = 0."
        )
