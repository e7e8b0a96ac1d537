"""A methods paragraph, from the settings and the facts of what really ran."""

import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any

from sleepbold import __version__
from sleepbold.bidsapp.references import PAPERS, REFERENCES
from sleepbold.fmri.settings import GLMSettings
from sleepbold.spindles.detectors import choose_detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.stats.settings import GroupSettings

_PULSE = {
    "joint": "a factor model shared by all channels",
    "aas": "average subtraction over {window} beats (Allen et al. 1998)",
    "gaussian": "a Gaussian-weighted average of {window} beats (Leclercq et al. 2011)",
    "obs": "an optimal basis set of {components} components (Niazy et al. 2005)",
    "aas_pca": (
        "average subtraction below 4 Hz and {components} components above (Leclercq et al. 2011)"
    ),
    "cica": "constrained ICA (Leclercq et al. 2011)",
}
_STAGED = {
    "yasa": "staged automatically with YASA (Vallat and Walker 2021), adapted to short runs",
    "jain": "staged automatically from delta and alpha (Jain 2021)",
}


def run_facts(sidecars: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return what the paragraph needs of a run, from its sidecars by kind of output."""
    clean, stages, own = (sidecars.get(kind, {}) for kind in ("clean", "stages", "preprocessed"))
    return {
        **{key: clean.get("Corrections", {}).get(key) for key in ("Gradient", "Pulse")},
        "Reference": clean.get("EEGReference"),
        "Staging": stages.get("Method")
        if stages.get("Staging") == "automatic"
        else stages.get("Staging"),
        "Channels": ", ".join(sidecars.get("spindles", {}).get("Channels", ())),
        "Model": "design" in sidecars,
        "Preprocessing": ("T1w" if own["Registration"]["T1wCorrelation"] else "direct")
        if own
        else None,
        "SliceTiming": own.get("SliceTimingCorrected"),
    }


def describe(
    statuses: Sequence[Mapping[str, Any]], group: GroupSettings | None = None
) -> tuple[str, list[str]]:
    """Return the paragraph, by the first one's settings, and its references."""
    built_on = (
        f"Nipype {version('nipype')} (Gorgolewski et al. 2011)",
        f"MNE-Python {version('mne')} (Gramfort et al. 2013)",
        f"and nilearn {version('nilearn')} (Abraham et al. 2014)",
    )
    sentences = [
        f"Data were processed with sleepbold {__version__}, which builds on {', '.join(built_on)}.",
        *(_people(statuses) if statuses else ()),
        *(_group(group) if group else ()),
    ]
    text = " ".join(sentences)
    cited = [key for key in sorted(REFERENCES) if re.search(rf"[(;] ?{re.escape(key)}", text)]
    return text, [f"{key}. {REFERENCES[key]}" for key in cited]


def _people(statuses: Sequence[Mapping[str, Any]]) -> list[str]:
    runs = [run for status in statuses for run in status["Runs"].values()]
    facts = {
        key: sorted({run["Facts"][key] for run in runs} - {None, "", False})
        for key in runs[0]["Facts"]
    }
    files = " ".join(name for status in statuses for name in status["Combined"]["Files"])
    settings = statuses[0]["Settings"]
    sentences = list(_eeg(settings, facts))
    if reviewed := sorted({kind.replace("_", " ") for run in runs for kind in run["Review"]}):
        sentences.append(f"Reviewers' decisions were applied ({', '.join(reviewed)}).")
    if facts["Model"]:
        sentences += _bold(settings, facts, files)
    return sentences


def _eeg(settings: Mapping[str, Any], facts: Mapping[str, list[Any]]) -> Iterator[str]:
    eeg, own = settings["eeg"], SpindleSettings(**settings["spindles"])
    if facts["Gradient"]:
        adapted = ", adapted to movement and drift" * ("adaptive" in facts["Gradient"])
        yield (
            "The gradient artifact was subtracted with a sliding template of "
            f"{eeg['gradient']['window']} volumes (Allen et al. 2000){adapted}."
        )
    for method in facts["Pulse"]:
        yield f"The pulse artifact was removed by {_PULSE[method].format(**eeg['pulse'])}."
    if facts["Reference"]:
        ica = "; independent components that followed the ECG or EOG were removed" * eeg["ica"]
        yield (
            "The EEG was resampled to 250 Hz and filtered to "
            f"{eeg['highpass']:g}–{eeg['lowpass']:g} Hz (reference: "
            f"{' or '.join(facts['Reference'])}){ica}."
        )
    if staged := [
        _STAGED.get(how, "staged by the scores given") for how in facts["Staging"] if how != "none"
    ]:
        yield f"Sleep was {', or '.join(staged)}."
    if not facts["Channels"]:
        return
    detector, paper = choose_detector(own), PAPERS.get(own.detector)
    found = (
        f"detected in {' and '.join(own.stages)} on {' or on '.join(facts['Channels'])} with "
        + (
            f"the detector {own.detector} ({paper}; "
            if paper
            else f"sleepbold's detector {own.detector} ("
        )
        + (
            f"{detector.band[0]:g}–{detector.band[1]:g} Hz, "
            f"{detector.min_duration:g}–{detector.max_duration:g} s, threshold "
            f"{detector.threshold:g})"
        )
    )
    yield (
        f"Spindles were {'taken from marks given' if own.marks else found}, and classed as fast "
        f"from {own.fast_from:g} Hz."
    )
    waves = settings["slow_waves"]
    yield (
        f"Slow waves reached −{waves['trough']:g} µV and spanned {waves['peak_to_peak']:g} µV "
        "(Massimini et al. 2004)."
    )
    if settings["trials"]["conditions"]:
        yield (
            "Single trials were measured by their amplitudes and by recurrence quantification "
            "(Andrade 2011)."
        )


def _bold(settings: Mapping[str, Any], facts: Mapping[str, list[Any]], files: str) -> Iterator[str]:
    shared, glm, coupling = settings["bold"], settings["glm"], settings["connectivity"]
    if facts["Preprocessing"]:
        route = " or ".join(
            "through the T1w" if way == "T1w" else "directly" for way in facts["Preprocessing"]
        )
        yield (
            "BOLD volumes were "
            f"{'slice-time corrected and ' * bool(facts['SliceTiming'])}realigned with niimath, "
            f"and normalised to MNI152NLin2009cAsym {route} with ANTs (Avants et al. 2008), in one "
            f"resampling to {settings['preprocess']['voxel']:g} mm and without distortion "
            "correction."
        )
    else:
        yield "BOLD was taken preprocessed, in the layout of fMRIPrep (Esteban et al. 2019)."
    yield (
        f"It was smoothed by {shared['smoothing']:g} mm FWHM; volumes with a framewise "
        f"displacement above {shared['max_displacement']:g} mm were censored."
    )
    more = [
        *glm["conditions"],
        *["spindle amplitude"] * glm["amplitude"],
        *["stimuli"] * bool(settings["trials"]["conditions"]),
    ]
    nuisance = [
        *GLMSettings(**glm).modelled_nuisance,
        "bad EEG",
        *[f"drift below {glm['highpass']:.3g} Hz"] * bool(glm["highpass"]),
    ]
    yield (
        f"The first-level model held {', '.join(['fast spindles', 'slow spindles', *more])}, "
        "convolved with the SPM "
        f"response and its two derivatives, and as nuisance {', '.join(nuisance)}; noise was "
        "AR(1), "
        "corrected for bias, and runs were weighted by precision."
    ).replace("_", " ")
    if "_stage-" in files:
        yield (
            "For connectivity, each run was filtered to "
            f"{coupling['highpass']:g}–{coupling['lowpass']:g} Hz and freed of motion "
            "and tissue signals with their derivatives in one projection. The seeds "
            f"{', '.join([*coupling['seeds'], *coupling['masks']])} "
            "(Jülich atlas; Amunts et al. 2005), unsmoothed, were correlated with each voxel in "
            "each stage "
            f"of at least {coupling['min_seconds']:g} s, delayed by {coupling['delay']:g} s"
            f"{' and cut to equal lengths' * coupling['equal_durations']}"
            f"{', with the leak between stages removed' * coupling['unmix']}."
        )
    if "_ppi-" in files:
        yield (
            f"The interaction of {', '.join(coupling['ppi'])} with spindles was formed after "
            "deconvolution (Gitelman et al. 2003)."
        )


def _group(settings: GroupSettings) -> Iterator[str]:
    of = {
        "cluster": (
            f"the mass of clusters formed at p < {settings.cluster_forming_p:g} (Bullmore et al. "
            "1999)"
        ),
        "voxel": "the largest statistic",
        "tfce": "threshold-free cluster enhancement (Smith and Nichols 2009)",
    }
    adjusted = f", adjusted for {', '.join(settings.covariates)}," if settings.covariates else ""
    yield (
        f"Group effects were tested by two-sided t{adjusted} and by Hotelling's F. The "
        "family-wise error within each map "
        f"was held at {settings.alpha:g} by up to {settings.permutations} permutations (Winkler "
        f"et al. 2014) of {of[settings.correction]}."
    )
