"""The steps that combine a person's runs into maps."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.events import spans_of
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.connectivity.seed_maps import Coupling, pool_runs, typical_z, warn_if_unlike
from sleepbold.fmri.first_level.brain_wide import pooled_following
from sleepbold.fmri.first_level.fir import pool_responses
from sleepbold.fmri.first_level.glm import Estimate, combine_runs
from sleepbold.fmri.images import load_image, stack_maps
from sleepbold.fmri.settings import CONTRASTS, ConnectivitySettings, contrast_title
from sleepbold.preprocess.spatial import Anatomy
from sleepbold.spindles.evaluate import count_hits
from sleepbold.stats.agreement import compare_maps
from sleepbold.stats.peaks import UNCORRECTED_Z, region_means, uncorrected_clusters
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.types import Array
from sleepbold.viz.bold import plot_responses
from sleepbold.viz.slices import plot_maps, plot_seeds
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import StepContext
from sleepbold.workflows.results import (
    Couplings,
    Fit,
    Interactions,
    RegisteredT1w,
)
from sleepbold.workflows.steps.combined import CombinedMap, CombinedMaps, one_space

_EFFECT = "% signal change for a sustained event, per unit of any modulator"
_UNITS = {"effect": _EFFECT, "derivative": _EFFECT, "dispersion": _EFFECT, "variance": "%²"}
_GLOBAL_COLUMNS = {
    "Effect": "effect",
    "Correlation": "correlation",
    "Z": "z",
    "AnyShapeZ": "any_shape_z",
    "FollowsSpindles": "follows_spindles",
}
_FUNC = {"datatype": "func"}


def _combined(runs: dict[str, dict[str, Path]], name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return one contrast's maps and the facts of them; nothing if no run has it."""
    parts = {run: Estimate.load(found[name]) for run, found in runs.items() if name in found}
    dof = round(sum(part.dof for part in parts.values()), 1)
    facts = {"Runs": list(parts), "DegreesOfFreedom": dof}
    return combine_runs(list(parts.values())) if parts else {}, facts


def _show(context: StepContext, maps: dict[str, nib.Nifti1Image], space: str, desc: str) -> None:
    if maps:
        save(
            plot_maps(maps, UNCORRECTED_Z, 6, "z", space),
            context.product("unit_figure", ".png", desc=desc),
        )


def combine_glm(context: StepContext, runs: dict[str, Fit]) -> CombinedMaps:
    """Combine the runs' estimates of each contrast, and their response time courses."""
    space, estimates = one_space(runs.values()), {run: fit.estimates for run, fit in runs.items()}
    responses = {run: fit.responses for run, fit in runs.items() if fit.responses}
    following = {run: fit.global_signal for run, fit in runs.items() if fit.global_signal}
    asked = {name: facts for fit in runs.values() for name, facts in fit.described.items()}
    shown, made = {}, []
    for contrast in dict.fromkeys(
        [*list(CONTRASTS)[:4], *(name for run in estimates.values() for name in run), *asked]
    ):
        maps, facts = _combined(estimates, contrast)
        meaning = asked.get(contrast, {})
        title = meaning.get("Title") or contrast_title(contrast)
        if not maps:
            warn(
                f"No run can give the contrast {contrast} ({title}), so it has no map. Each run's "
                "notes say why."
                if meaning
                else f"No run has enough spindles for the contrast {contrast}, so it has no map."
            )
            continue
        if contrast == "spindles" and following:
            facts |= _report_global_signal(context, following, maps["z"])
        names = {"space": space, "contrast": contrast}
        paths = {}
        for stat, image in maps.items():
            described = meaning | facts | {"Units": _UNITS.get(stat, stat[-1])}
            paths[stat] = context.product("contrast", ".nii.gz", described, stat=stat, **names)
            image.to_filename(paths[stat])
        described = meaning | {"Threshold": "two-sided p < 0.001, uncorrected"}
        path = context.product("clusters", ".tsv", described, **names)
        write_tsv(path, uncorrected_clusters(maps["z"], space))
        shown[title if title not in shown else f"{title} ({contrast})"] = maps["z"]
        name = f"contrast-{contrast}"
        made.append(CombinedMap(name, title, paths["effect"], paths["variance"], name))
    _show(context, shown, space, "maps")
    if responses:
        table = pool_responses([read_tsv(path) for path in responses.values()])
        facts = {"Runs": list(responses), "Units": "s, and % signal change per spindle"}
        write_tsv(context.product("measures", ".tsv", facts, desc="responses", **_FUNC), table)
        save(plot_responses(table), context.product("unit_figure", ".png", desc="responses"))
    return CombinedMaps(space, tuple(made))


def _report_global_signal(
    context: StepContext, runs: dict[str, dict[str, Any]], z: nib.Nifti1Image
) -> dict[str, float]:
    """Write each run's row; return what holds over all of them."""
    table = pd.DataFrame(runs.values()).rename(columns=_GLOBAL_COLUMNS)
    table = table.astype({"follows_spindles": int})
    table.insert(0, "run", list(runs))
    pooled = pooled_following(table["z"].tolist(), stack_maps([z])[0])
    facts = pooled | {"Runs": list(runs), "Units": _EFFECT}
    write_tsv(context.product("measures", ".tsv", facts, desc="globalSignal", **_FUNC), table)
    return pooled


def combine_interactions(context: StepContext, runs: dict[str, Interactions]) -> CombinedMaps:
    """Combine the runs' PPI of each seed."""
    space, shown, made = one_space(runs.values()), {}, []
    for seed in dict.fromkeys(seed for run in runs.values() for seed in run.estimates):
        own = {run: found.estimates.get(seed, {}) for run, found in runs.items()}
        for name in dict.fromkeys(name for found in own.values() for name in found):
            maps, facts = _combined(own, name)
            paths = {}
            for stat in ("effect", "variance", "z"):
                unit = (
                    "z"
                    if stat == "z"
                    else "change of the slope on the seed" + "²" * (stat == "variance")
                )
                names = {"space": space, "ppi": name, "seed": seed, "stat": stat}
                paths[stat] = context.product("ppi", ".nii.gz", facts | {"Units": unit}, **names)
                maps[stat].to_filename(paths[stat])
            title = f"Seed {seed} × {contrast_title(name).lower()} (PPI)"
            files = paths["effect"], paths["variance"]
            made.append(
                CombinedMap(f"ppi-{name}_seed-{seed}", title, *files, f"contrast-{name}", seed)
            )
            if name == "spindles":
                shown[f"Seed {seed} × spindles"] = maps["z"]
    _show(context, shown, space, "ppi")
    return CombinedMaps(space, tuple(made))


def combine_connectivity(
    context: StepContext,
    runs: dict[str, Couplings],
    t1ws: dict[str, RegisteredT1w] | None,
    settings: ConnectivitySettings,
) -> CombinedMaps | None:
    """Pool the runs' correlations for each seed and stage."""
    space = one_space(runs.values())
    pieces = [
        (run, Coupling(image=nib.load(path), **fields))
        for run, found in runs.items()
        for path, fields in found.maps
    ]
    # Equal shares are cut to whole volumes, which may leave them just short.
    pooled = pool_runs(
        [piece for _, piece in pieces],
        settings.min_seconds - 3 * settings.equal_durations,
        settings.fewest_degrees,
    )
    if not pooled:
        return None
    warn_if_unlike(pooled)
    means, made = [], []
    for item in pooled:
        metadata = {
            "Runs": [run for run, p in pieces if (p.seed, p.stage) == (item.seed, item.stage)],
            "Seconds": round(item.seconds, 1),
            "DegreesOfFreedom": item.dof and round(item.dof, 1),
            "SeedStandardDeviation": item.swing and round(item.swing, 4),
            "Median": round(typical_z(item), 3),
            "Units": "Fisher z of the correlation",
        }
        names = {"seed": item.seed, "stage": item.stage}
        path = context.product("connectivity", ".nii.gz", metadata, space=space, **names)
        item.image.to_filename(path)
        stage, title = f"stage-{item.stage}", f"Seed {item.seed}: connectivity in {item.stage}"
        chance = 1 / item.dof if item.dof else np.nan
        made.append(CombinedMap(f"seed-{item.seed}_{stage}", title, path, chance, stage, item.seed))
        table = region_means(item.image, space)
        table = table.assign(**names, seconds=metadata["Seconds"])[[*names, "seconds", *table]]
        means.append(table.assign(dof=metadata["DegreesOfFreedom"]))
    facts = {"Runs": list(runs), "Units": "mean Fisher z in each Harvard-Oxford region"}
    write_tsv(
        context.product("measures", ".tsv", facts, desc="connectivity", **_FUNC), pd.concat(means)
    )
    shown = {
        f"Seed {item.seed}, stage {item.stage} ({_amount(item)})": item.image
        for item in pooled
        if item.seed == pooled[0].seed
    }
    figure = plot_maps(shown, 0.5, 1.5, "Fisher z", space)
    save(figure, context.product("unit_figure", ".png", desc="connectivity"))
    t1w = next(iter(t1ws.values())) if t1ws else None
    brain = Anatomy.load(t1w.anatomy).normalised if t1w else template_at(2.0, space)
    masks = {name: load_image(path, 3) for name, path in settings.masks.items()}
    save(plot_seeds(brain, space, masks), context.product("unit_figure", ".png", desc="seeds"))
    return CombinedMaps(space, tuple(made))


def _amount(item: Coupling) -> str:
    return f"{item.seconds:.0f} s" + (f", {item.dof:.0f} degrees of freedom" if item.dof else "")


def compare_detectors(context: StepContext, fits: dict[str, Fit]) -> None:
    """Set each detector's spindle map beside the others'. The keys are ``detector run``."""
    space = one_space(fits.values())
    estimates: dict[str, dict[str, dict[str, Path]]] = defaultdict(dict)
    spans: dict[str, dict[str, Array]] = defaultdict(dict)
    for key, fit in fits.items():
        detector, run = key.split()
        estimates[detector][run] = fit.estimates
        spans[detector][run] = spans_of(read_tsv(fit.spindles))
    z = {}
    for detector, runs in estimates.items():
        maps, facts = _combined(runs, "spindles")
        if not maps:
            warn(f"The detector {detector} finds too few spindles for a map to compare.")
            continue
        z[detector] = maps["z"]
        for stat in ("effect", "variance", "z"):
            names = {"space": space, "detector": detector, "stat": stat}
            maps[stat].to_filename(context.product("detector", ".nii.gz", facts, **names))
    if len(z) < 2:
        return
    table = compare_maps(z, space)

    def event_f1(first: str, second: str) -> float:
        pairs = [
            (own, spans[second][run]) for run, own in spans[first].items() if run in spans[second]
        ]
        hits = sum(count_hits(*pair, 0.2) for pair in pairs)
        return np.round(2 * hits / max(1, sum(len(side) for pair in pairs for side in pair)), 3)

    table["event_f1"] = list(map(event_f1, table["first"], table["second"]))
    write_tsv(
        context.product("measures", ".tsv", {"Detectors": list(z)}, desc="robustness", **_FUNC),
        table,
    )
    _show(context, {f"Detector {name}": image for name, image in z.items()}, space, "robustness")
