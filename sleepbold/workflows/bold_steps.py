"""The steps from one run's preprocessed BOLD to its estimates and correlations."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepbold.eeg.bads import is_bad
from sleepbold.errors import about, collect_notes, warn
from sleepbold.fmri import fir, ppi
from sleepbold.fmri.conditions import SPINDLE_CLASSES, gather_events, make_contrasts
from sleepbold.fmri.confounds import Confounds, read_confounds
from sleepbold.fmri.connectivity import run_connectivity, volume_stages, warn_if_coarse
from sleepbold.fmri.design import VolumeTiming, in_time, make_design, physiology
from sleepbold.fmri.glm import Estimate, fit_glm
from sleepbold.fmri.images import load_image
from sleepbold.fmri.series import Series, extract_series, usable_seeds
from sleepbold.fmri.settings import BoldSettings, ConnectivitySettings, GLMSettings
from sleepbold.sleep.power import delta_power
from sleepbold.sleep.stages import STAGES
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.bold import plot_carpet, plot_design
from sleepbold.viz.style import save
from sleepbold.workflows.records import BoldSource
from sleepbold.workflows.sources import open_clean
from sleepbold.workflows.step import Desk

_RESPONDING = ("thalamus", "hippocampus")


def _sampled(
    bold: BoldSource, clock: dict[str, float], shared: BoldSettings
) -> tuple[VolumeTiming, Confounds]:
    count = load_image(bold.image, 4).shape[3]
    timing = VolumeTiming(count, clock["tr"], bold.reference_time)
    return timing, read_confounds(bold.confounds, count, shared)


def smooth(
    desk: Desk,
    bold: BoldSource,
    clock: dict[str, float],
    shared: BoldSettings,
    masks: dict[str, Path],
) -> dict[str, Any]:
    """Read and smooth the run once, for every analysis that follows."""
    timing, confounds = _sampled(bold, clock, shared)
    own = {name: load_image(path, 3) for name, path in masks.items()}
    with about(bold.image):
        images = load_image(bold.image, 4), load_image(bold.mask, 3)
        series = extract_series(*images, shared.smoothing, bold.space, own)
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
) -> dict[str, Any]:
    """Count each stage's seconds for connectivity."""
    timing, confounds = _sampled(bold, clock, shared)
    stages = volume_stages(timing, read_tsv(Path(hypnogram)), confounds, delay)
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
) -> dict[str, Any]:
    """Fit one run's model. For a further ``detector``, only the contrast of all spindles."""
    data, raw = Series.load(Path(series)), open_clean(eeg)
    timing, confounds = _sampled(bold, clock, shared)
    heartbeats = read_tsv(Path(beats))["onset"].to_numpy(dtype=float)
    body = physiology(
        timing, delta_power(raw), raw.info["sfreq"], heartbeats, is_bad(raw, raw.times)
    )
    spindles = read_tsv(Path(events))
    modelled = gather_events(spindles, read_tsv(Path(waves)) if waves else None, settings)
    if stimuli and len(extra := read_tsv(Path(stimuli))):
        modelled = pd.concat([modelled, extra])
    modelled = in_time(modelled, timing)
    with about(bold.image):
        design = make_design(timing, modelled, read_tsv(Path(hypnogram)), body, confounds, settings)
    if detector:
        with collect_notes():  # they would repeat those of the main detector
            weights = make_contrasts(design, modelled, settings).weights
        wanted = {name: rows[:1] for name, rows in weights.items() if name == "spindles"}
        return {
            f"estimates_{detector}": _saved(desk, fit_glm(data, design, wanted, confounds.censored))
        }
    contrasts = make_contrasts(design, modelled, settings)
    metadata = {
        "RepetitionTime": timing.tr,
        "SliceReferenceTime": timing.reference,
        "Volumes": timing.count,
        "CensoredVolumes": int(confounds.censored.sum()),
        "MeanDisplacement": round(float(np.nanmean(confounds.displacement)), 3),
        "VarianceInflation": contrasts.inflation,
        "Contrasts": {
            name: {column: w for column, w in zip(design, rows[0].tolist(), strict=True) if w}
            for name, rows in contrasts.weights.items()
        },
        "Settings": settings.model_dump(mode="json"),
    }
    write_tsv(table := desk.product("design", ".tsv", metadata), design)
    save(plot_design(design, timing.tr), desk.product("run_figure", ".png", desc="design"))
    outputs: dict[str, Any] = {
        "estimates": _saved(desk, fit_glm(data, design, contrasts.weights, confounds.censored)),
        "model": {"design": str(table), "contrasts": metadata["Contrasts"]},
    }
    if "spindles" in contrasts.weights:
        own = ("amplitude", "coupled", *SPINDLE_CLASSES.values())
        nuisance = design.loc[:, ~design.columns.str.startswith(own)]
        courses = {name: data.seeds[name] for name in usable_seeds(data, _RESPONDING)}
        responses = fir.fit_responses(courses, spindles["onset"].to_numpy(), nuisance, timing)
        if len(responses):
            write_tsv(path := desk.folder / "responses.tsv", responses)
            outputs["responses"] = str(path)
        else:
            warn("The run is too short, or has too few spindles, for response time courses.")
    return outputs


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
) -> dict[str, Any]:
    """Add each seed and its interaction with spindles to the run's model, and fit that."""
    if "spindles" not in model["contrasts"]:
        return {}
    data, design = Series.load(Path(series)), read_tsv(Path(model["design"]))
    timing, confounds = _sampled(bold, clock, shared)
    found = {}
    for seed in usable_seeds(data, seeds):
        tables = read_tsv(Path(events)), read_tsv(Path(hypnogram))
        if (full := ppi.ppi_design(data.seeds[seed], design, *tables, timing)) is None:
            warn("The run has too few volumes for a PPI, and is left out of it.")
            break
        estimates = fit_glm(
            data, full, ppi.ppi_contrasts(full, model["contrasts"]), confounds.censored
        )
        found[seed] = _saved(desk, estimates, f"{seed}_")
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
) -> dict[str, Any]:
    """Correlate the seeds with the brain, in each stage of one run."""
    timing, confounds = _sampled(bold, clock, shared)
    warn_if_coarse(bold.voxel, settings)
    pieces = run_connectivity(
        Series.load(Path(series)), timing, read_tsv(Path(hypnogram)), confounds, settings, shares
    )
    couplings: list[dict[str, Any]] = []
    for piece in pieces:
        piece.image.to_filename(path := str(desk.folder / f"r{len(couplings)}.nii"))
        couplings.append(
            {"seed": piece.seed, "stage": piece.stage, "seconds": piece.seconds, "image": path}
        )
    return {"couplings": couplings}
