"""The methods paragraph's sentences on a person's models, from what the designs and maps hold."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sleepbold.fmri.questions.catalogue import in_words
from sleepbold.fmri.settings import (
    NUISANCES,
    SUBREGIONS,
    BoldSettings,
    ConnectivitySettings,
    GLMSettings,
)

_WORDS = NUISANCES | {
    "spindle_fast": "fast spindles",
    "spindle_slow": "slow spindles",
    "amplitude": "spindle amplitude",
    "coupled": "the coupling of spindles to slow waves",
    "slowWaves": "slow waves",
    "slow_waves": "slow waves",
    "stimuli": "stimuli",
    "modulators": "single-trial modulators",
    "bad_eeg": "bad EEG",
    "pulse": "the phase and rate of the pulse (Glover et al. 2000; Chang et al. 2009)",
    "breathing": "the phase and depth of breathing (Glover et al. 2000; Birn et al. 2008)",
}
_APART = "|"


def model_facts(sidecars: Mapping[str, Mapping[str, Any]]) -> dict[str, str | None]:
    """Return what a run's design holds, for its ``Facts``."""
    design = sidecars.get("design", {})
    return {key: _APART.join(design.get(key, ())) or None for key in ("Conditions", "Nuisance")}


def model_sentences(statuses: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Yield the sentences from smoothing to PPI, by the first status's settings."""
    settings = statuses[0]["Settings"]
    shared, glm = BoldSettings(**settings["bold"]), GLMSettings(**settings["glm"])
    coupling = ConnectivitySettings(**settings["connectivity"])
    first_release = "nuisance" not in settings["connectivity"]
    runs = [run["Facts"] for s in statuses for run in s["Runs"].values() if run["Facts"]["Model"]]
    files = " ".join(name for status in statuses for name in status["Combined"]["Files"])
    yield (
        (
            f"It was smoothed by {shared.smoothing:g} mm FWHM"
            if shared.smoothing
            else "It was not smoothed"
        )
        + f"; volumes with a framewise displacement above {shared.max_displacement:g} mm, or "
        "before the steady state, were censored"
        + f", as were those that jumped {shared.max_jump:g} times further than usual"
        * bool(shared.max_jump and not first_release)
        + "."
    )
    if shared.max_motion:
        yield f"Runs in which the head shifted by over {shared.max_motion:g} mm were left out."
    conditions, nuisance = _held(runs, "Conditions"), _held(runs, "Nuisance")
    if first_release:  # its statuses have only the settings
        conditions = _words(["spindle_fast", "spindle_slow", *glm.conditions])
        conditions += _words(["amplitude"] * glm.amplitude)
        conditions += _words(["stimuli"] * bool(settings["trials"]["conditions"]))
        repeated = "delta_power" if "slow_waves" in glm.conditions else None
        nuisance = _words([*(name for name in glm.nuisance if name != repeated), "bad_eeg"])
    nuisance += [f"drift below {glm.highpass:.2g} Hz"] * bool(glm.highpass)
    if conditions:
        yield (
            f"The first-level model held {_listed(conditions)}, convolved with the SPM response "
            "and its two derivatives"
            + f", and as nuisance {_listed(nuisance)}" * bool(nuisance)
            + "."
        )
        yield (
            "Noise was AR(1), corrected for bias"
            if first_release
            else "It was fitted by least squares, weighted by the noise's spectrum in each sleep "
            "stage; variances came from each voxel's residuals by frequency and stage"
        ) + ", and runs were weighted by precision."
        yield from _questions(glm, files)
    if seeds := list(dict.fromkeys(re.findall(r"_seed-([A-Za-z0-9]+)_stage-", files))):
        automatic = any(run["Staging"] not in ("human", "none") for run in runs)
        yield from _connectivity(coupling, seeds, first_release, automatic)
    if seeds := list(dict.fromkeys(re.findall(r"_ppi-\w+_seed-([A-Za-z0-9]+)_", files))):
        yield (
            f"The interaction of {', '.join(seeds)} with spindles was formed after deconvolution "
            "(Gitelman et al. 2003), with the seed's coupling in each stage in the model"
            + (
                ", and responses to slow waves, to marked arousals and, as far as the spindles' "
                "number allowed, to their amplitude and onset"
            )
            * (not first_release)
            + "."
        )


def _questions(settings: GLMSettings, files: str) -> Iterator[str]:
    """Yield the sentences on the user's own conditions and modulators, and on the maps made."""
    catalogue = settings.catalogue()
    if settings.events:
        own = [f"{label} ({in_words(label, one)})" for label, one in settings.events.items()]
        yield f"Where a run had them, the model also held {_listed(own)}."
    if settings.by_stage:
        yield f"Spindles in {_listed(settings.by_stage)} had regressors of their own."
    if settings.events or settings.by_stage:
        yield (
            "No event was modelled twice: a condition's response was the mean over the regressors "
            "that held its events, weighted by their time."
        )
    if any(condition.modulators for condition in catalogue.conditions.values()):
        yield "Modulators were centred within each run and regressor, and kept their own units."
    made = [
        question.title for question in catalogue.questions if f"_contrast-{question.name}_" in files
    ]
    if made:
        yield (
            f"Further maps were made, from the runs with at least {settings.min_events} events of "
            f"every term: {'; '.join(made)}."
        )


def _connectivity(
    settings: ConnectivitySettings, seeds: list[str], first_release: bool, automatic: bool
) -> Iterator[str]:
    derived = [name for name in settings.nuisance if name in ("motion", "tissue", "global")]
    removed = [f"{words} with derivatives" for words in _words(derived)]
    removed += _words([name for name in settings.nuisance if name not in derived])
    yield (
        f"For connectivity, each {'run' if first_release else 'stage of a run'} was filtered to "
        f"{settings.highpass:g}–{settings.lowpass:g} Hz on its uncensored volumes"
        + f"; the same projection freed the run of {_listed(removed)}" * bool(removed)
        + "."
    )
    atlas = [seed for seed in settings.names if seed in seeds and seed not in settings.masks]
    own = [seed for seed in seeds if seed in settings.masks]
    named = [f"{', '.join(atlas)} (Jülich atlas; Amunts et al. 2005)"] * bool(atlas)
    named += [f"{', '.join(own)} (from masks given)"] * bool(own)
    yield (
        f"The seeds {' and '.join(named)}, unsmoothed, were correlated with each voxel in each "
        f"stage of at least {settings.min_seconds:g} s"
        + f" and {settings.fewest_degrees:.3g} effective degrees of freedom" * (not first_release)
        + f", delayed by {settings.delay:g} s"
        + " and cut to equal lengths" * settings.equal_durations
        + ", with the leak between stages removed" * settings.unmix
        + "."
    )
    if first_release:
        return
    yield "Fisher's z was corrected for its small-sample bias."
    if automatic and settings.min_confidence:
        yield f"Epochs staged with a confidence under {settings.min_confidence:g} were left out."
    if settings.comparable_subregions and set(seeds) & set(SUBREGIONS):
        yield (
            "Where left and right agreed enough to measure it, subregions were brought to the "
            "reliability of the whole hippocampus; voxels that shared their noise were left out."
        )


def _held(runs: Sequence[Mapping[str, Any]], key: str) -> list[str]:
    """Return the words for all that any run's design held."""
    names = [name for run in runs for name in (run.get(key) or "").split(_APART) if name]
    return _words(list(dict.fromkeys(names)))


def _words(names: Sequence[str]) -> list[str]:
    return [_WORDS.get(name, f"the confound {name}") for name in names]


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
