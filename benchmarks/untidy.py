"""Ordinary sleep studies that fool simpler models: python -m benchmarks.untidy [PEOPLE]

All are simulated, and go through the whole participant level. Each function analyses one person,
and returns what the tests and the table need.
"""

import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import row, table
from benchmarks.untidy_study import PLAIN, analyse, write_person
from sleepbold.bidsapp.commands.startup import prepare_environment
from sleepbold.simulate.untidy import Scenario
from sleepbold.tables import read_tsv

ASLEEP = (("W", 60), ("N2", 660))
DEEP = (("N2", 120), ("N3", 720))
COUPLING = "seed-hippocampus_stage-{}".format
PPI = "ppi-spindles_seed-hippocampus"
NO_SEEDS = "connectivity.seeds = []\n"
NO_PPI = "connectivity.ppi = []\n"
ONE_SEED = 'connectivity.seeds = ["hippocampus"]\n'


def one(root, seed, scenario, settings=""):
    write_person(root, scenario, seed)
    return analyse(root, PLAIN + settings)


def false_share(results, name="contrast-spindles"):
    return np.mean(np.abs(results.values(name, "elsewhere", "z")) > 1.96)


def restless(root, seed):
    """TR 0.8 s, and 15% of five waking minutes censored in bursts."""
    scenario = Scenario(tr=0.8, restless=0.15, coupling={"W": 0.52}, response=4, thermal=0.2)
    found = one(root, seed, scenario, ONE_SEED + NO_PPI)
    dof = found.facts(f"{COUPLING('W')}_stat-effect_statmap").get("DegreesOfFreedom", np.nan)
    return {
        "SD of z without coupling": found.values(COUPLING("W"), "elsewhere").std(),
        "SD that the sidecar predicts": dof**-0.5,
        "z (0.55)": found.values(COUPLING("W"), "target").mean(),
        "response (4)": found.values("contrast-spindles", "thalamus").mean(),
        "share at p < 0.05": false_share(found),
    }


def swinging(root, seed):
    """BOLD swings 2.5 times further asleep, lies 2% higher, and is coupled only then."""
    scenario = Scenario(swing=2.5, level=2, coupling={"N2": 0.7}, response=4, thermal=0.05)
    found = one(root, seed, scenario, ONE_SEED + NO_PPI)
    return {
        "noted": float("times further in N2 than in W" in found.said),
        "z in W (0)": found.values(COUPLING("W"), "target").mean(),
        "z in N2 (0.87)": found.values(COUPLING("N2"), "target").mean(),
        "response (4)": found.values("contrast-spindles", "thalamus").mean(),
        "share at p < 0.05": false_share(found),
    }


def jerking(root, seed):
    """Three volumes jump with no movement, each at the peak of a spindle's response."""
    scenario = Scenario(ASLEEP, jerks=3, coupling={"N2": 0.5}, response=4)
    found = one(root, seed, scenario, ONE_SEED + NO_PPI)
    return {
        "z elsewhere (0)": found.values("contrast-spindles", "elsewhere", "z").mean(),
        "response (4)": found.values("contrast-spindles", "thalamus").mean(),
        "Fisher z elsewhere (0)": found.values(COUPLING("N2"), "elsewhere").mean(),
        "Fisher z (0.55)": found.values(COUPLING("N2"), "target").mean(),
    }


def as_measured(root, seed, scenario, column, settings):
    """Plant by a ``column`` of the spindles as the EEG gives it, to try the model alone."""
    write_person(root, scenario, seed)
    first = analyse(root, PLAIN, "participant", "--eeg-only")
    (events,) = first.out.glob("*/eeg/*-spindles_events.tsv")
    write_person(root, scenario, seed, **{column: read_tsv(events)[column].to_numpy()})
    return analyse(root, PLAIN + settings)


def interaction(root, seed, measured=True, **planted):
    """Seed and target answer each spindle by its amplitude: as ``measured``, or the source's."""
    scenario = Scenario(ASLEEP, **{"shared": 6} | planted)
    if measured:
        found = as_measured(root, seed, scenario, "amplitude", NO_SEEDS)
    else:
        found = one(root, seed, scenario, NO_SEEDS)
    return {
        "PPI z": found.values(PPI, "target", "z").mean(),
        "PPI effect": found.values(PPI, "target").mean(),
        "SD of the effect elsewhere": found.values(PPI, "elsewhere").std(),
        "share at p < 0.05": false_share(found, PPI),
    }


def coupled(root, seed):
    """The target answers slow waves; coupling adds to the thalamus's response only."""
    scenario = Scenario(DEEP, wave=4, coupled=4, fluctuation=0.2)
    settings = NO_SEEDS + NO_PPI + 'glm.conditions = ["coupled"]'
    found = as_measured(root, seed, scenario, "coupled", settings)
    return {
        "coupled, where waves act (0)": found.values("contrast-coupled", "target").mean(),
        "coupled, in the thalamus (4)": found.values("contrast-coupled", "thalamus").mean(),
    }


def brain_wide(root, seed, nuisances, **planted):
    """A swing of the whole brain follows the spindles. Each of ``nuisances`` is tried in turn."""
    write_person(root, Scenario(ASLEEP, response=4, coupling={"N2": 0.5}, **planted), seed)
    measures = {}
    for name in nuisances:
        chosen = ["motion", "tissue", *[name] * (name != "none")]
        settings = f"glm.nuisance = {['stage', *chosen]}\n"
        settings += f"connectivity.nuisance = {chosen}\n" * (name != "none")
        found = analyse(root, PLAIN + ONE_SEED + NO_PPI + settings)
        own = {
            "noted": float("The global signal follows the spindles" in found.said),
            "z elsewhere (0)": found.values("contrast-spindles", "elsewhere", "z").mean(),
            "response (4)": found.values("contrast-spindles", "thalamus").mean(),
            "Fisher z elsewhere (0)": found.values(COUPLING("N2"), "elsewhere").mean(),
            "Fisher z (0.55)": found.values(COUPLING("N2"), "target").mean(),
        }
        measures |= {f"{name}: {key}": value for key, value in own.items()}
    return measures


def subregions(root, people, seed=0, settings="", **planted):
    """Run both levels; return each subregion test's least corrected p, and each seed's z."""
    planted = {"voxel": 5, "thermal": 1.0, "noise_width": 3, "swing": 1.5} | planted
    scenario = Scenario((("W", 180), ("N2", 240)), coupling={"W": 0.4, "N2": 0.7}, **planted)
    labels = [f"{number + 1:02}" for number in range(people)]
    for number, label in enumerate(labels):
        write_person(root, scenario, [seed, number], label)
    # With no spindles asked for, the group level has only connectivity to test.
    settings = f'spindles.marks = "events"\nglm.min_events = 999\n{NO_PPI}{settings}'
    found = analyse(root, settings)
    measures = {
        f"z of {name} in N2": np.mean(
            [found.values(f"seed-{name}_stage-N2", "target", label=n).mean() for n in labels]
        )
        for name in ("hippocampus", "CA", "DG", "SUB")
    }
    if people > 4:
        analyse(root, settings + "group.permutations = 256", "group")
        for path in sorted(found.out.glob("group/*ubregion*_stat-logp_statmap.nii.gz")):
            test = path.name.partition("Asym_")[2].partition("_stat")[0]
            measures[f"p of {test}"] = 10 ** -nib.load(path).get_fdata().max()
    return measures


STUDIES = {
    "Restless waking": restless,
    "Swings further asleep": swinging,
    "Jerks": jerking,
    "PPI, none planted": interaction,
    "PPI, none planted; responses ignore duration": lambda *a: interaction(*a, brief=True),
    "PPI of 1; one lone slow spindle": lambda *a: interaction(
        *a, False, shared=0, interaction=1, lone_slow=True
    ),
    "PPI, none planted; the EEG measures amplitude with error": lambda *a: interaction(*a, False),
    "Coupled spindles": coupled,
    "Breathing": lambda *a: brain_wide(*a, ("none", "global", "compcor", "physio"), breathing=0.6),
    "Arousals": lambda *a: brain_wide(*a, ("none", "arousals"), arousal=2),
}


def main(people):
    table("Study", "Measure (truth)", f"Mean ± SE of {people} people")
    for name, study in STUDIES.items():
        rows = []
        for seed in range(100, 100 + people):
            with tempfile.TemporaryDirectory() as folder:
                rows.append(study(Path(folder), seed))
        for measure, values in pd.DataFrame(rows).items():
            row(name, measure, f"{values.mean():.3f} ± {stats.sem(values):.3f}")
    for name, planted in (("One signal in all subregions", "hippocampus"), ("Only in CA", "CA")):
        with tempfile.TemporaryDirectory() as folder:
            for measure, value in subregions(Path(folder), 8, 100, only_in=planted).items():
                row(name, measure, value)


if __name__ == "__main__":
    prepare_environment()
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4)
