"""A methods paragraph, from the settings and the facts of what really ran."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import pandas as pd

from sleepbold import __version__
from sleepbold.bidsapp.reports.methods_controls import control_facts, control_sentences
from sleepbold.bidsapp.reports.methods_group import group_sentences, region_sentences
from sleepbold.bidsapp.reports.methods_models import model_facts, model_sentences
from sleepbold.bidsapp.reports.methods_sleep import coupling_sentence, sleep_facts, sleep_sentences
from sleepbold.bidsapp.reports.references import REFERENCES
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.stats.settings import GroupSettings
from sleepbold.workflows.records import GroupTest

_BREAK = "\n\n"  # between the EEG, the BOLD and the group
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
_FIELD_MAPS = {
    "phase difference": "a phase-difference map unwrapped with ROMEO (Dymerska et al. 2021)",
    "two phases": "a map of two phases unwrapped with ROMEO (Dymerska et al. 2021)",
    "direct map": "a field map",
    "opposite phase encoding": "a map from opposite phase encoding (after Andersson et al. 2003)",
}


def run_facts(sidecars: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return what the paragraph needs of a run, from its sidecars by kind of output."""
    clean, stages, own = (sidecars.get(kind, {}) for kind in ("clean", "stages", "preprocessed"))
    done = clean.get("Corrections", {})
    return {
        **{key: done.get(key) for key in ("Gradient", "Pulse")},
        **{key: bool(done.get(key)) for key in ("Loops", "PumpLines")},
        "Reference": clean.get("EEGReference"),
        "MarkedBad": bool(clean.get("StretchesMarkedBad")),
        "PausesBridged": bool(clean.get("PausesLeftOut")),
        "WithoutEEG": bool(clean.get("WithoutEEG")),
        "Staging": stages.get("Method")
        if stages.get("Staging") == "automatic"
        else stages.get("Staging"),
        "Channels": ", ".join(sidecars.get("spindles", {}).get("Channels", ())),
        "Model": "design" in sidecars,
        "Preprocessing": ("T1w" if own["Registration"]["T1wCorrelation"] else "direct")
        if own
        else None,
        "SliceTiming": own.get("SliceTimingCorrected"),
        "Distortion": (own.get("DistortionCorrection") or {}).get("Method", "none")
        if own
        else None,
        "Supplied": "design" in sidecars and not own,
        **sleep_facts(sidecars),
        **model_facts(sidecars),
        **control_facts(sidecars),
    }


def describe(
    statuses: Sequence[Mapping[str, Any]],
    group: GroupSettings | None = None,
    tests: Sequence[GroupTest] = (),
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> tuple[str, list[str]]:
    """Return the paragraph, by the first one's settings, and its references."""
    built_on = (
        f"Nipype {version('nipype')} (Gorgolewski et al. 2011)",
        f"MNE-Python {version('mne')} (Gramfort et al. 2013)",
        f"and nilearn {version('nilearn')} (Abraham et al. 2014)",
    )
    used = {status.get("Version", "0.1.0") for status in statuses}  # 0.1.0 wrote none
    versions = " and ".join(sorted(used | {__version__} if group or not used else used))
    sentences = [
        f"Data were processed with sleepbold {versions}, which builds on {', '.join(built_on)}.",
        *(_people(statuses) if statuses else ()),
        *([_BREAK] if group else ()),
        *(group_sentences(group, tests, tables) if group else ()),
        *([coupling_sentence()] if "couplingTests" in (tables or ()) else ()),
    ]
    text = " ".join(sentences).replace(f" {_BREAK} ", _BREAK)
    cited = [key for key in sorted(REFERENCES) if re.search(rf"[(;] ?{re.escape(key)}", text)]
    return text, [f"{key}. {REFERENCES[key]}" for key in cited]


def _people(statuses: Sequence[Mapping[str, Any]]) -> list[str]:
    runs = [run for status in statuses for run in status["Runs"].values()]
    facts = defaultdict(list)  # runs of an earlier release lack some
    for key in {key for run in runs for key in run["Facts"]}:
        facts[key] = sorted({run["Facts"].get(key) for run in runs} - {None, "", False})
    settings = statuses[0]["Settings"]
    sentences = list(_eeg(settings, facts))
    if reviewed := sorted({kind.replace("_", " ") for run in runs for kind in run["Review"]}):
        sentences.append(f"Reviewers' decisions were applied ({', '.join(reviewed)}).")
    if facts["Model"]:
        sentences += [_BREAK, *_bold(settings, facts), *model_sentences(statuses)]
        files = [name for status in statuses for name in status["Combined"].get("Files", ())]
        sentences += region_sentences(RegionSettings(**settings.get("regions", {})), files)
    return [*sentences, *control_sentences(facts)]


def _eeg(settings: Mapping[str, Any], facts: Mapping[str, list[Any]]) -> Iterator[str]:
    eeg = settings["eeg"]
    if facts["Gradient"]:
        window = f"{eeg['gradient']['window']} volumes (Allen et al. 2000)"
        if "adaptive" in facts["Gradient"]:
            window = f"up to {window}, adapted to movement and drift"
        yield f"The gradient artifact was subtracted with a sliding template of {window}."
    for method in facts["Pulse"]:
        yield f"The pulse artifact was removed by {_PULSE[method].format(**eeg['pulse'])}."
    if facts["Loops"]:
        yield "What carbon-wire loops predicted of the EEG was subtracted (Masterton et al. 2007)."
    if facts["PumpLines"]:
        yield "Lasting narrow lines, such as the helium pump's, were tracked and subtracted."
    if facts["Reference"]:
        ica = "; independent components that followed the ECG or EOG were removed" * eeg["ica"]
        yield (
            "The EEG was resampled to 250 Hz and filtered to "
            f"{eeg['highpass']:g}–{eeg['lowpass']:g} Hz (reference: "
            f"{' or '.join(facts['Reference'])}){ica}."
        )
    if facts["MarkedBad"]:
        yield "Stretches that were marked bad in the recording or its events were left out."
    if facts["PausesBridged"]:
        yield "Where the recording paused within a scan, its pieces were placed at their volumes."
    if facts["WithoutEEG"]:
        yield "Time for which there was no EEG counted as bad and unscored."
    yield from sleep_sentences(settings, facts)
    if settings["trials"]["conditions"]:
        yield (
            "Single trials were measured by their amplitudes and by recurrence quantification "
            "(Andrade 2011)."
        )


def _bold(settings: Mapping[str, Any], facts: Mapping[str, list[Any]]) -> Iterator[str]:
    if facts["Preprocessing"]:
        route = " or ".join(
            "through the T1w" if way == "T1w" else "directly" for way in facts["Preprocessing"]
        )
        maps = facts["Distortion"]  # 0.1.0, which registered with ANTs, has no such fact
        by = "by local correlation (Saad et al. 2009) with a B-spline warp"
        distortion = "and without distortion correction"
        if corrected := " or ".join(_FIELD_MAPS[kind] for kind in maps if kind != "none"):
            distortion = f"that also corrected distortion by {corrected}"
            distortion += ", in the runs that had one" * ("none" in maps)
        yield (
            f"BOLD volumes were {'slice-time corrected and ' * bool(facts['SliceTiming'])}"
            f"realigned with niimath, and normalised to MNI152NLin2009cAsym {route} "
            f"{by if maps else 'with ANTs (Avants et al. 2008)'}, in one resampling to "
            f"{settings['preprocess']['voxel']:g} mm {distortion}."
        )
    if facts["Supplied"] or not facts["Preprocessing"]:
        which = "Other runs' BOLD" if facts["Preprocessing"] else "BOLD"
        yield f"{which} was taken preprocessed, in the layout of fMRIPrep (Esteban et al. 2019)."
