"""The steps from preprocessed BOLD to a person's maps."""

from pathlib import Path
from typing import Any

import nibabel as nib

from sleepbold.eeg.bads import is_bad
from sleepbold.errors import about, warn
from sleepbold.fmri.confounds import read_confounds
from sleepbold.fmri.connectivity import Coupling, pool_runs, run_connectivity
from sleepbold.fmri.design import VolumeTiming, make_contrasts, make_design, physiology
from sleepbold.fmri.glm import Estimate, combine_runs, fit_glm
from sleepbold.fmri.images import load_image
from sleepbold.fmri.series import Series, extract_series
from sleepbold.fmri.settings import CONTRASTS, BoldSettings, ConnectivitySettings, GLMSettings
from sleepbold.sleep.power import delta_power
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.bold import plot_design, plot_maps
from sleepbold.viz.style import save
from sleepbold.workflows.records import BoldSource
from sleepbold.workflows.sources import open_clean
from sleepbold.workflows.step import Desk

_UNITS = {"effect": "% signal change for a sustained spindle", "variance": "%²", "z": "z"}


def smooth(desk: Desk, image: Path, mask: Path, fwhm: float) -> dict[str, Any]:
    """Read and smooth the run once, for the GLM and for connectivity."""
    with about(image):
        series = extract_series(load_image(image, 4), load_image(mask, 3), fwhm)
    series.save(path := desk.folder / "series.npz")
    return {"series": str(path)}


def glm(
    desk: Desk,
    bold: BoldSource,
    series: str,
    eeg: str,
    beats: str,
    clock: dict[str, float],
    hypnogram: str,
    events: str,
    shared: BoldSettings,
    settings: GLMSettings,
) -> dict[str, Any]:
    """Fit one run's spindle model."""
    data, raw, spindles = Series.load(Path(series)), open_clean(eeg), read_tsv(Path(events))
    timing = VolumeTiming(len(data.data), clock["tr"], bold.reference_time)
    confounds = read_confounds(bold.confounds, timing.count, shared.max_displacement)
    heartbeats = read_tsv(Path(beats))["onset"].to_numpy(dtype=float)
    body = physiology(
        timing, delta_power(raw), raw.info["sfreq"], heartbeats, is_bad(raw, raw.times)
    )
    with about(bold.image):
        design = make_design(timing, spindles, read_tsv(Path(hypnogram)), body, confounds, settings)
    contrasts = make_contrasts(design, spindles, settings)
    metadata = {
        "RepetitionTime": timing.tr,
        "SliceReferenceTime": timing.reference,
        "Volumes": timing.count,
        "CensoredVolumes": int(confounds.censored.sum()),
        "Contrasts": {
            name: {column: w for column, w in zip(design, weights.tolist(), strict=True) if w}
            for name, weights in contrasts.items()
        },
        "Settings": settings.model_dump(mode="json"),
    }
    write_tsv(desk.product("design", ".tsv", metadata), design)
    save(plot_design(design, timing.tr), desk.product("run_figure", ".png", desc="design"))
    estimates = []
    for name, estimate in fit_glm(data, design, contrasts, confounds.censored).items():
        effect, variance = (str(desk.folder / f"{name}_{stat}.nii") for stat in ("beta", "var"))
        estimate.effect.to_filename(effect)
        estimate.variance.to_filename(variance)
        estimates.append(
            {"contrast": name, "effect": effect, "variance": variance, "dof": estimate.dof}
        )
    return {"estimates": estimates}


def connectivity(
    desk: Desk,
    bold: BoldSource,
    series: str,
    clock: dict[str, float],
    hypnogram: str,
    shared: BoldSettings,
    settings: ConnectivitySettings,
) -> dict[str, Any]:
    """Correlate the seeds with the brain, in each stage of one run."""
    data = Series.load(Path(series))
    timing = VolumeTiming(len(data.data), clock["tr"], bold.reference_time)
    confounds = read_confounds(bold.confounds, timing.count, shared.max_displacement)
    couplings: list[dict[str, Any]] = []
    for piece in run_connectivity(data, timing, read_tsv(Path(hypnogram)), confounds, settings):
        piece.image.to_filename(path := str(desk.folder / f"r{len(couplings)}.nii"))
        couplings.append(
            {"seed": piece.seed, "stage": piece.stage, "seconds": piece.seconds, "image": path}
        )
    return {"couplings": couplings}


def combine_glm(desk: Desk, runs: dict[str, list[dict[str, Any]]], space: str) -> dict[str, Any]:
    """Combine the runs' estimates of each contrast."""
    shown = {}
    for contrast in CONTRASTS:
        parts = {run: e for run, found in runs.items() for e in found if e["contrast"] == contrast}
        if not parts:
            warn(f"No run has enough spindles for the contrast {contrast}, so it has no map.")
            continue
        maps = combine_runs(
            [
                Estimate(nib.load(e["effect"]), nib.load(e["variance"]), e["dof"])
                for e in parts.values()
            ]
        )
        metadata = {"Runs": list(parts), "DegreesOfFreedom": sum(e["dof"] for e in parts.values())}
        for stat, image in maps.items():
            described = metadata | {"Units": _UNITS[stat]}
            names = {"space": space, "contrast": contrast, "stat": stat}
            image.to_filename(desk.product("contrast", ".nii.gz", described, **names))
        shown[CONTRASTS[contrast]] = maps["z"]
    if shown:
        save(plot_maps(shown, 3.29, 6, "z"), desk.product("maps_figure", ".png", desc="spindles"))
    return {}


def combine_connectivity(
    desk: Desk, runs: dict[str, list[dict[str, Any]]], space: str, min_seconds: float
) -> dict[str, Any]:
    """Pool the runs' correlations for each seed and stage."""
    pieces = [
        (run, Coupling(**piece | {"image": nib.load(piece["image"])}))
        for run, found in runs.items()
        for piece in found
    ]
    pooled = pool_runs([piece for _, piece in pieces], min_seconds)
    for item in pooled:
        metadata = {
            "Runs": [run for run, p in pieces if (p.seed, p.stage) == (item.seed, item.stage)],
            "Seconds": round(item.seconds, 1),
            "Units": "Fisher z of the correlation",
        }
        names = {"space": space, "seed": item.seed, "stage": item.stage}
        item.image.to_filename(desk.product("connectivity", ".nii.gz", metadata, **names))
    if pooled:
        shown = {
            f"Seed {item.seed}, stage {item.stage} ({item.seconds:.0f} s)": item.image
            for item in pooled
            if item.seed == pooled[0].seed
        }
        figure = plot_maps(shown, 0.5, 1.5, "Fisher z")
        save(figure, desk.product("maps_figure", ".png", desc="connectivity"))
    return {}
