"""A person's steps for regions, on two simulated runs."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.first_level import designed, invented
from sleepbold.errors import collect_notes
from sleepbold.fmri.connectivity.matrices import read_matrix
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.first_level.glm import fit_glm
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import BoldSettings, ConnectivitySettings
from sleepbold.simulate.bold import simulate_bold
from sleepbold.sleep.stages import make_hypnogram
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.workflows.engine.step import Failure, StepContext
from sleepbold.workflows.records import BoldSource
from sleepbold.workflows.results import Body, Clock, Design, Fit
from sleepbold.workflows.steps import bold, maps, regions

TIMING = VolumeTiming(240, 2.0, 1.0)
NIGHT = make_hypnogram([0, 180], [180, 300], ["W", "N2"])
SEEDS = ConnectivitySettings(seeds=("hippocampus",))
SETTINGS = RegionSettings(sides=True, atlas="regions")


def one_run(context, number, hypnogram):
    rng, folder = np.random.default_rng(number), context().folder
    spindles = invented(rng, 180, 480)
    run = simulate_bold(TIMING.times, NIGHT, spindles, np.array([]), rng, voxel=6.0)
    files = [folder / name for name in ("bold.nii", "mask.nii", "confounds.tsv")]
    run.image.to_filename(files[0])
    run.mask.to_filename(files[1])
    write_tsv(files[2], run.confounds)
    source = BoldSource(*files, "MNI152NLin2009cAsym", 1.0, 0.1, 6.0)
    smoothed = bold.smooth(context(), source, Clock(0, 480, 2.0), BoldSettings(), {})
    design, contrasts = designed(TIMING, spindles, run.confounds.iloc[:, :6].to_numpy(), NIGHT)
    write_tsv(folder / "design.tsv", design)
    rows = contrasts["spindles"][:1]
    fitted = fit_glm(Series.load(smoothed.scratch), design, {"": rows}, np.zeros(240, bool))
    fitted[""].save(folder / "fit.npz")
    model = Design(folder / "design.tsv", {"spindles": dict(zip(design, rows[0], strict=True))})
    fit = Fit(source.space, {"spindles": folder / "fit.npz"}, folder, model)
    return fit, (str(number), smoothed, hypnogram, Body())


@pytest.mark.thorough
def test_planted_effects_come_back_with_errors_that_fit_the_rest(tmp_path, undrawn):
    contexts = []

    def context():
        (folder := tmp_path / str(len(contexts))).mkdir()
        contexts.append(StepContext(folder, 1))
        return contexts[-1]

    write_tsv(hypnogram := tmp_path / "stages.tsv", NIGHT)
    runs = {str(number): one_run(context, number, hypnogram) for number in (1, 2)}
    couplings = {n: bold.connectivity(context(), *run, None, SEEDS) for n, (_, run) in runs.items()}
    made = {
        "glm": maps.combine_glm(context(), {name: fit for name, (fit, _) in runs.items()}),
        "seeds": maps.combine_connectivity(context(), couplings, None, SEEDS),
    }
    with collect_notes() as notes:
        noise = {
            name: regions.region_noise(context(), *run, fit, None, SETTINGS, SEEDS)
            for name, (fit, run) in runs.items()
        }
        regions.region_effects(effects := context(), made, noise, SETTINGS, {})
        pieces = {
            name: regions.region_connectivity(context(), *run, None, SETTINGS, SEEDS)
            for name, (_, run) in runs.items()
        }
        regions.combine_matrices(pooled := context(), pieces, SEEDS)
    assert notes == []

    table = read_tsv(effects.folder / effects.products[0]["name"]).set_index(["map", "region"])
    z = table["effect"] / table["standard_error"]
    planted = [("contrast-spindles", "thalamus"), ("seed-hippocampus_stage-N2", "superiorTemporal")]
    assert (z[planted].min() > 4, z.notna().all()) == (True, True)
    assert "hippocampus" not in z["seed-hippocampus_stage-W"]
    null = z[z.index.get_level_values(1).str.match("(insula|striatum|.*Cingulate)(Left|Right)")]
    assert (len(null), 0.6 < np.sqrt(np.mean(null**2)) < 1.4) == (24, True)

    waking, asleep = (read_matrix(pooled.folder / p["name"]) for p in pooled.products[:2])
    change = (asleep - waking)["hippocampusLeft"]
    assert (change["superiorTemporalRight"] > 0.4, change["precuneusLeft"] < -0.3) == (True, True)
    assert pooled.products[1]["metadata"]["Seconds"] == pytest.approx(2 * 296, abs=12)

    alone = regions.region_noise(context(), *runs["1"][1], Failure(""), None, SETTINGS, SEEDS)
    assert set(pd.read_csv(alone, sep="\t")["of"]) == {"stage-W", "stage-N2"}
