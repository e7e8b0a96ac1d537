"""The steps from one run's preprocessed BOLD to its estimates and correlations."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepbold.eeg.quality.bads import is_bad
from sleepbold.errors import about, collect_notes, warn
from sleepbold.events import make_events
from sleepbold.fmri.connectivity.seed_maps import run_connectivity, warn_if_coarse
from sleepbold.fmri.connectivity.staged_run import confident, volume_stages
from sleepbold.fmri.first_level import brain_wide, fir, ppi
from sleepbold.fmri.first_level.conditions import SPINDLE_CLASSES, gather_events, make_contrasts
from sleepbold.fmri.first_level.design import (
    VolumeTiming,
    held_nuisance,
    in_time,
    make_design,
    observed,
    physiology,
    volume_states,
)
from sleepbold.fmri.first_level.glm import Estimate, fit_glm
from sleepbold.fmri.images import load_image
from sleepbold.fmri.nuisance.confounds import Confounds, read_confounds
from sleepbold.fmri.nuisance.spikes import censor_spikes
from sleepbold.fmri.series import Series, extract_series, usable_seeds
from sleepbold.fmri.settings import BoldSettings, ConnectivitySettings, GLMSettings
from sleepbold.sleep.power import delta_power
from sleepbold.sleep.stages import STAGES
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.bold import plot_carpet, plot_design
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import Desk
from sleepbold.workflows.records import BoldSource
from sleepbold.workflows.steps.nuisances import Body, measure_nuisances
from sleepbold.workflows.steps.sources import open_clean

_RESPONDING = ("thalamus", "hippocampus")
_NO_BODY = Body()


def _sampled(
    bold: BoldSource, clock: dict[str, float], shared: BoldSettings, series: Series | None
) -> tuple[VolumeTiming, Confounds]:
    count = load_image(bold.image, 4).shape[3]
    timing = VolumeTiming(count, clock["tr"], bold.reference_time)
    confounds = read_confounds(bold.confounds, count, shared)
    return timing, censor_spikes(confounds, series, shared.max_jump) if series else confounds


def smooth(
    desk: Desk,
    bold: BoldSource,
    clock: dict[str, float],
    shared: BoldSettings,
    masks: dict[str, Path],
) -> dict[str, Any]:
    """Read and smooth the run once, for every analysis that follows."""
    timing, confounds = _sampled(bold, clock, shared, None)
    own = {name: load_image(path, 3) for name, path in masks.items()}
    with about(bold.image):
        images = load_image(bold.image, 4), load_image(bold.mask, 3)
        series = extract_series(*images, shared.smoothing, bold.space, own)
    confounds = censor_spikes(confounds, series, shared.max_jump)
    series.save(path := desk.folder / "series.npz")
    if (~confounds.censored).sum() > 3:
        save(
            plot_carpet(series, confounds, timing.tr),
            desk.product("run_figure", ".png", desc="carpet"),
        )
    motion = {"onset": timing.times, "displacement": confounds.displacement}
    write_tsv(
        table := desk.folder / "motion.tsv",
        pd.DataFrame(motion).assign(limit=shared.max_displacement),
    )
    return {"series": str(path), "motion": str(table)}


def usable(
    desk: Desk,
    bold: BoldSource,
    clock: dict[str, float],
    hypnogram: str,
    shared: BoldSettings,
    delay: float,
    min_confidence: float = 0.0,
    series: str | None = None,
) -> dict[str, Any]:
    """Count each stage's seconds for connectivity."""
    data = Series.load(Path(series)) if series else None
    timing, confounds = _sampled(bold, clock, shared, data)
    sure = confident(read_tsv(Path(hypnogram)), min_confidence)
    stages = volume_stages(timing, sure, confounds, delay)
    return {"seconds": {stage: float(np.sum(stages == stage) * timing.tr) for stage in STAGES}}


def glm(
    desk: Desk,
    bold: BoldSource,
    series: str,
    eeg: str,
    beats: str,
    clock: dict[str, float],
    hypnogram: str,
    events: str,
    waves: str | None,
    stimuli: str | None,
    shared: BoldSettings,
    settings: GLMSettings,
    detector: str | None,
    body: Body = _NO_BODY,
) -> dict[str, Any]:
    """Fit one run's model. For a further ``detector``, only the contrast of all spindles."""
    data, raw = Series.load(Path(series)), open_clean(eeg)
    timing, confounds = _sampled(bold, clock, shared, data)
    confounds = measure_nuisances(confounds, settings.nuisance, data, timing, body)
    heartbeats = read_tsv(Path(beats))["onset"].to_numpy(dtype=float)
    from_eeg = physiology(
        timing, delta_power(raw), raw.info["sfreq"], heartbeats, is_bad(raw, raw.times)
    )
    spindles, stages = read_tsv(Path(events)), read_tsv(Path(hypnogram))
    modelled = gather_events(spindles, read_tsv(Path(waves)) if waves else None, settings)
    if stimuli and len(extra := read_tsv(Path(stimuli))):
        modelled = pd.concat([modelled, extra])
    modelled = in_time(modelled, timing)
    with about(bold.image):
        design = make_design(timing, modelled, stages, from_eeg, confounds, settings)
    seen = observed(modelled, timing, confounds.censored)
    volumes = confounds.censored, volume_states(stages, timing)
    if detector:
        with collect_notes():  # they would repeat those of the main detector
            weights = make_contrasts(design, seen, settings).weights
        wanted = {name: rows[:1] for name, rows in weights.items() if name == "spindles"}
        return {f"estimates_{detector}": _saved(desk, fit_glm(data, design, wanted, *volumes))}
    contrasts = make_contrasts(design, seen, settings)
    checks: dict[str, Any] = {}
    if (rows := contrasts.weights.get("spindles")) is not None:
        checks["GlobalSignal"] = brain_wide.global_following(data, design, rows, *volumes).facts
        checks["Overlap"] = brain_wide.overlaps(design, rows[0], _others(waves, body), timing)
    metadata = {
        "RepetitionTime": timing.tr,
        "SliceReferenceTime": timing.reference,
        "Volumes": timing.count,
        "CensoredVolumes": int(confounds.censored.sum()),
        "MeanDisplacement": round(float(np.nanmean(confounds.displacement)), 3),
        "VarianceInflation": contrasts.inflation,
        "Conditions": _conditions(list(contrasts.inflation)),
        "Nuisance": held_nuisance(design, confounds, settings),
        **checks,
        "Contrasts": {
            name: {column: w for column, w in zip(design, rows[0].tolist(), strict=True) if w}
            for name, rows in contrasts.weights.items()
        },
        "Settings": settings.model_dump(mode="json"),
    }
    write_tsv(table := desk.product("design", ".tsv", metadata), design)
    save(plot_design(design, timing.tr), desk.product("run_figure", ".png", desc="design"))
    outputs: dict[str, Any] = {
        "estimates": _saved(desk, fit_glm(data, design, contrasts.weights, *volumes)),
        "model": {"design": str(table), "contrasts": metadata["Contrasts"]},
    }
    if "spindles" in contrasts.weights:
        outputs["global_signal"] = checks["GlobalSignal"]
        own = ("amplitude", "coupled", *SPINDLE_CLASSES.values())
        nuisance = design.loc[:, ~design.columns.str.startswith(own)]
        courses = {name: data.seeds[name] for name in usable_seeds(data, _RESPONDING)}
        onsets = spindles["onset"].to_numpy()
        responses = fir.fit_responses(courses, onsets, nuisance, timing, volumes[1])
        if len(responses):
            write_tsv(path := desk.folder / "responses.tsv", responses)
            outputs["responses"] = str(path)
        else:
            warn("The run is too short, or has too few spindles, for response time courses.")
    return outputs


def _conditions(names: list[str]) -> list[str]:
    """Return the kinds of condition among a design's."""
    kinds = {"stim": "stimuli", "mod": "modulators"} | SPINDLE_CLASSES
    named = (
        next((kind for start, kind in kinds.items() if re.match(f"{start}(?![a-z])", name)), name)
        for name in names
    )
    return list(dict.fromkeys(named))


def _others(waves: str | None, body: Body) -> pd.DataFrame:
    """Return the events that come with spindles and have responses of their own."""
    spans = body.arousal_spans
    tables = [make_events(spans[:, 0], spans[:, 1] - spans[:, 0], "arousal")]
    if waves and len(found := read_tsv(Path(waves))):
        tables.append(found[["onset", "duration"]].assign(trial_type="slowWaves"))
    return pd.concat(tables)


def _saved(desk: Desk, estimates: dict[str, Estimate], prefix: str = "") -> dict[str, str]:
    paths = {name: desk.folder / f"estimate_{prefix}{name}.npz" for name in estimates}
    for name, path in paths.items():
        estimates[name].save(path)
    return {name: str(path) for name, path in paths.items()}


def interaction(
    desk: Desk,
    bold: BoldSource,
    series: str,
    clock: dict[str, float],
    hypnogram: str,
    events: str,
    model: dict[str, Any],
    shared: BoldSettings,
    seeds: tuple[str, ...],
    waves: str | None = None,
    body: Body = _NO_BODY,
) -> dict[str, Any]:
    """Add each seed and its interaction with spindles to the run's model, and fit that."""
    if "spindles" not in model["contrasts"]:
        return {}
    data, design = Series.load(Path(series)), read_tsv(Path(model["design"]))
    timing, confounds = _sampled(bold, clock, shared, data)
    spindles, stages = read_tsv(Path(events)), read_tsv(Path(hypnogram))
    volumes = confounds.censored, volume_states(stages, timing)
    others = _others(waves, body)
    others = others[~others["trial_type"].isin(design.columns)]
    response = np.array([[model["contrasts"]["spindles"].get(column, 0.0) for column in design]])
    found = {}
    for seed in usable_seeds(data, seeds):
        course = data.seeds[seed]
        if (full := ppi.ppi_design(course, design, spindles, stages, timing, others)) is None:
            warn("The run has too few volumes for a PPI, and is left out of it.")
            break
        estimates = fit_glm(data, full, ppi.ppi_contrasts(full, model["contrasts"]), *volumes)
        found[seed] = _saved(desk, estimates, f"{seed}_")
        z = brain_wide.typical_fit(course[:, None], design, response, *volumes)["z"]
        if estimates and abs(z) > brain_wide.NOTABLE_Z:
            warn(
                f"The seed {seed} itself responds to spindles (z = {z:.1f}). In regions that do "
                "too, a PPI may only show that the response varies between spindles in both."
            )
    return {"interactions": found}


def connectivity(
    desk: Desk,
    bold: BoldSource,
    series: str,
    clock: dict[str, float],
    hypnogram: str,
    shares: dict[str, float] | None,
    shared: BoldSettings,
    settings: ConnectivitySettings,
    body: Body = _NO_BODY,
) -> dict[str, Any]:
    """Correlate the seeds with the brain, in each stage of one run."""
    data = Series.load(Path(series))
    timing, confounds = _sampled(bold, clock, shared, data)
    warn_if_coarse(bold.voxel, settings)
    confounds = measure_nuisances(confounds, settings.nuisance, data, timing, body)
    pieces = run_connectivity(data, timing, read_tsv(Path(hypnogram)), confounds, settings, shares)
    couplings: list[dict[str, Any]] = []
    for piece in pieces:
        piece.image.to_filename(path := str(desk.folder / f"r{len(couplings)}.nii"))
        couplings.append(vars(piece) | {"image": path})
    return {"couplings": couplings}
