"""The methods paragraph's sentences on stages, spindles and slow waves."""

from collections.abc import Iterator, Mapping
from typing import Any

from sleepbold.bidsapp.reports.references import PAPERS
from sleepbold.sleep.wave_settings import SlowWaveSettings
from sleepbold.spindles.detectors import choose_detector
from sleepbold.spindles.settings import SpindleSettings

_STAGED = {
    "yasa": "staged automatically with YASA (Vallat and Walker 2021), adapted to short runs",
    "jain": "staged automatically from delta and alpha (Jain 2021)",
    "human": "staged by the scores given, or by reviewers",
    "given": "staged by the scores given, which a program had made",
}
_COUPLING = (
    "Chance levels of coupling came from {shuffles} circular shifts of the spindles within 30 s of "
    "one stage. The 0.3–1.5 Hz Hilbert phase (0° at the crest) was read at each coupled spindle's "
    "peak, and weighted by the inverse of its frequency in those shifts; its mean direction, "
    "vector length and pairwise phase consistency (Vinck et al. 2010) were computed."
)


def sleep_facts(sidecars: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return what `sleep_sentences` needs of a run beyond its staging and its channels."""
    stages, signs = sidecars.get("stages", {}), None
    if stages.get("Staging") == "automatic" and stages["Method"] == "yasa":
        signs = "alpha, muscle and movement in the EEG" + " and the BOLD" * stages["HeadMovement"]
    return {"WakingSigns": signs, "ChannelRule": sidecars.get("spindles", {}).get("ChannelRule")}


def sleep_sentences(settings: Mapping[str, Any], facts: Mapping[str, list[Any]]) -> Iterator[str]:
    """Yield them, from the settings and each fact's values over the runs."""
    if staged := [_STAGED[how] for how in facts["Staging"] if how != "none"]:
        yield f"Sleep was {', or '.join(staged)}."
    if signs := facts.get("WakingSigns"):
        yield f"Automatic staging took {', or '.join(signs)} as signs of waking."
    if facts["Channels"]:
        yield from _spindles(SpindleSettings(**settings["spindles"]), facts)
        modelled = bool(facts["Model"] and settings["glm"]["conditions"])
        yield from _waves(SlowWaveSettings(**settings["slow_waves"]), modelled)
        if "criterion" in settings["slow_waves"]:  # else the results hold no such measures
            yield _COUPLING.format(**settings["slow_waves"])


def _waves(own: SlowWaveSettings, modelled: bool) -> Iterator[str]:
    yield (
        f"Waves of 0.2–4 Hz in {' and '.join(own.stages)} were slow waves if they reached "
        f"−{own.trough:g} µV and spanned {own.peak_to_peak:g} µV (Massimini et al. 2004), and "
        f"delta waves from −{own.trough / 2:g} and {own.peak_to_peak / 2:g} µV."
    )
    if own.criterion == "absolute":
        yield (
            "A spindle counted as coupled within 1.2 s of the trough of either "
            f"kind{', and both kinds were modelled' * modelled}."
        )
        return
    yield (
        f"Slow oscillations were each run's largest {100 * own.largest:g}% of the waves of "
        f"0.16–1.25 Hz that lasted 0.8–2 s, at {own.channel or 'Fz'} where that was good "
        "(Staresina et al. 2015). A spindle counted as coupled within 1.2 s of their "
        f"trough{', and they were modelled' * modelled}."
    )


def coupling_sentence() -> str:
    """Return the sentence on the group's tests of coupling."""
    return (
        "Over people, the share of coupled spindles above chance and the pairwise phase "
        "consistency were tested with t, and preferred phases with Rayleigh's test; mean phases "
        "were compared by t on their jackknife pseudo-values, and p was corrected by Holm's method "
        "over stages and classes of spindle."
    )


def _spindles(own: SpindleSettings, facts: Mapping[str, list[Any]]) -> Iterator[str]:
    fast = f"classed as fast from {own.fast_from:g} Hz"
    if own.marks:
        yield f"Spindles were taken from marks given, and {fast} unless a mark named its class."
        return
    detector, paper = choose_detector(own), PAPERS.get(own.detector)
    band = f"{detector.band[0]:g}–{detector.band[1]:g} Hz"
    if own.detector == "iam":
        band = f"individual bands within {band}"
    elif own.detector == "consensus":
        band = f"a vote of {', '.join(own.weights)}" + f" in {band}" * bool(own.band)
    whose, cited = ("the", f"{paper}; ") if paper else ("sleepbold's", "")
    yield (
        f"Spindles were detected in {' and '.join(own.stages)} on "
        f"{' or on '.join(facts['Channels'])} with {whose} detector {own.detector} ({cited}{band}, "
        f"{detector.min_duration:g}–{detector.max_duration:g} s, threshold {detector.threshold:g})."
    )
    if rules := [rule for rule in facts.get("ChannelRule", ()) if rule != "in any channel"]:
        some = "In some runs, each" if rules != facts["ChannelRule"] else "Each"
        yield f"{some} had to show {'; or '.join(rules)}."
    kept = f" kept from a confidence of {own.min_confidence:g}," * bool(own.min_confidence)
    yield f"Spindles were merged over channels,{kept} measured where largest, and {fast}."
