"""Users' own conditions, planted in real resting BOLD: python -m benchmarks.questions DATA_DIR

The BOLD is that of seven resting people of the Human Connectome Project, in 94 regions. The events
and the responses to them are invented, and the responses are computed here in closed form.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import row, table
from benchmarks.first_level import invented
from benchmarks.resting import APART, TR, people
from sleepbold.events import make_events
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.first_level.glm import combine_runs
from sleepbold.fmri.first_level.model import ModelInputs, build_model
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE, Confounds
from sleepbold.fmri.questions.selection import EventTable
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import GLMSettings
from sleepbold.sleep.stages import make_hypnogram, stage_at

NIGHT = make_hypnogram([0, 120, 540], [120, 420, 330], ["W", "N2", "N3"])
SETTINGS = GLMSettings(
    nuisance=("stage",),
    by_stage=("N2", "N3"),
    modulators=("frequency",),
    events={
        "tone": {"stages": ["N2", "N3"], "modulators": "volume", "at": {"volume": 60}},
        "kc": {"source": "k_complexes"},
    },
    contrasts={"mixed": "0.5*(spindlesN2 + spindlesN3) - kc"},
)
PLANTED = {
    "tone": 1.5,
    "toneByVolume": 0.1,
    "kc": -1.0,
    "spindlesN2": 2.0,
    "spindlesN3VsN2": -1.5,
    "spindlesByFrequency": 0.5,
    "mixed": 2.25,
}


def response(timing, events, sizes=1.0):
    """The SPM response to ``events``; one of no duration is an impulse with the area of 1 s."""

    def shape(function, lag):
        return (function(lag, 6) - function(lag, 16) / 6) * 1.2

    lag = timing.times[:, None] - events["onset"].to_numpy()
    lasting = events["duration"].to_numpy()
    box = shape(stats.gamma.cdf, lag) - shape(stats.gamma.cdf, lag - lasting)
    each = np.where(lasting > 0, box, shape(stats.gamma.pdf, lag))
    return (each * np.asarray(sizes, dtype=float)).sum(axis=1)


def still(timing):
    """The confounds of a run without motion."""
    signals = pd.DataFrame(0.0, range(timing.count), [*MOTION, *TISSUE])
    return Confounds(signals, np.zeros(timing.count, bool), np.zeros(timing.count))


def invented_run(timing, rng):
    """Return a run's events, and the per cent that `PLANTED` makes of them.

    Waking tones and plain slow waves have responses too, which nobody asks for. The tones'
    loudness differs between runs in mean and spread, and a tenth of them lack it.
    """
    end = timing.count * timing.tr

    def at_random(count, start):
        return np.sort(rng.choice(np.arange(start, end - 12, 1.3), count, replace=False))

    spindles = invented(rng, 120, end)
    spindles["stage"] = stage_at(NIGHT, spindles["onset"].to_numpy())
    spindles["frequency"] = np.where(spindles["trial_type"] == "spindle_fast", 14, 12)
    spindles["frequency"] += (faster := rng.normal(0, 0.6, len(spindles)))
    cell = spindles.assign(area=faster * spindles["duration"]).groupby(["stage", "trial_type"])
    faster -= cell["area"].transform("sum") / cell["duration"].transform("sum")
    sizes = np.where(spindles["stage"] == "N2", 2.0, 0.5) + 0.5 * faster
    waves = make_events(at_random(50, 120), 1.0, "slow_wave", k_complex=rng.permutation(50) % 2)
    volume = rng.normal(rng.uniform(55, 65), rng.uniform(4, 10), 60)
    tones = make_events(at_random(60, 0), 0.0, "tone", volume=volume)
    heard = np.where(tones["onset"] < 120, 4.0, 1.5 + 0.1 * (volume - 60))
    tones.loc[unknown := rng.permutation(60) < 6, "volume"] = np.nan
    percent = response(timing, spindles, sizes) + response(timing, tones, heard * ~unknown)
    percent += response(timing, waves, np.where(waves["k_complex"], -1.0, 0.7))
    from_eeg = pd.DataFrame({"bad_eeg": np.zeros(timing.count)})
    tables = [EventTable.of(tones, "bold")]
    return ModelInputs(
        timing, still(timing), from_eeg, NIGHT, spindles, waves, tables=tables
    ), percent


def planted_and_null(bold, draws, step=3):
    """Return a row for each draw, person and map: the effect found, and chance's share."""
    rng, timing, rows = np.random.default_rng(0), VolumeTiming(1200 // step, TR * step, 0.3), []
    for person in np.tile(np.arange(len(bold)), draws):
        inputs, percent = invented_run(timing, rng)
        model, own = build_model(inputs, SETTINGS), 100 + bold[person, ::step]
        null = model.fit(Series(own, APART, {}), PLANTED)
        found = model.fit(Series(own + (percent - percent.mean())[:, None], APART, {}), PLANTED)
        for name, estimate in found.items():
            z = combine_runs([null[name]])["z"].get_fdata()
            rows.append((name, estimate.effects[0].mean(), np.mean(np.abs(z) > 1.96)))
    return pd.DataFrame(rows, columns=["map", "effect", "false"])


def unseen_spindles(rng, marked, draws):
    """Return the effect found of a planted 1, if 24 s a minute of W and N2 have no EEG."""
    timing, found = VolumeTiming(432, 2.0, 1.0), []
    for _ in range(draws):
        spindles = invented(rng, 120, 860, per_minute=8)
        bad = (timing.starts % 60 < 24) & (timing.starts < 540)
        seen = spindles[~bad[(spindles["onset"] // 2).astype(int)]]
        from_eeg = pd.DataFrame({"bad_eeg": 1.0 * (bad & marked)})
        model = build_model(
            ModelInputs(timing, still(timing), from_eeg, NIGHT, seen),
            GLMSettings(nuisance=["stage"]),
        )
        percent = response(timing, spindles)
        course = 100 + (percent - percent.mean())[:, None] + rng.normal(0, 0.3, (432, 94))
        found.append(model.fit(Series(course, APART, {}))["spindles"].effects[0].mean())
    return pd.Series(found)


def main(data):
    bold = people(data)
    for step, draws in ((3, 20), (1, 6)):
        table(f"TR {TR * step:.2f} s", "Planted", "Found", "Chance at p < 0.05")
        for name, own in planted_and_null(bold, draws, step).groupby("map", sort=False):
            effect, false = own["effect"], own["false"]
            found = f"{effect.mean():.3f} ± {effect.sem():.3f}"
            row(name, f"{PLANTED[name]:g}", found, f"{false.mean():.1%} ± {false.sem():.1%}")
    table("Simulated noise; 25% of the run without EEG", "Found of a planted 1")
    for words, marked in (("modelled apart", True), ("taken for time without spindles", False)):
        found = unseen_spindles(np.random.default_rng(0), marked, 40)
        row(words, f"{found.mean():.3f} ± {found.sem():.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
