"""Coupling: against YASA on real sleep, at half the size, under the null, and the waves' travel.

python -m benchmarks.coupling DATA
"""

import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import row, table
from sleepbold.simulate import cap
from sleepbold.simulate.run import descent
from sleepbold.simulate.sleep import simulate_sleep
from sleepbold.sleep.coupling import CouplingRun, measure_coupling, pool_coupling
from sleepbold.sleep.oscillations import detect_slow_oscillations, slow_trace
from sleepbold.sleep.settings import SlowWaveSettings
from sleepbold.sleep.slow_waves import detect_slow_waves, near_trough
from sleepbold.sleep.stages import crop_hypnogram, in_stages, make_hypnogram, stage_at
from sleepbold.sleep.travel import mean_travel
from sleepbold.spindles.detect import detect_spindles
from sleepbold.stats import circular
from sleepbold.stats.coupling import compare_coupling

STAGES = {5: "W", 4: "R", 3: "N1", 2: "N2", 1: "N3"}


def recording(microvolts, sfreq, names):
    info = mne.create_info(list(names), sfreq, "eeg")
    return mne.io.RawArray(np.atleast_2d(microvolts) * 1e-6, info, verbose="error")


def real_sleep(data):
    """The real segment's µV at 100 Hz, and its hypnogram."""
    eeg = pd.read_csv(data / "sleep-segment/segment_data.csv", header=None)[0].to_numpy()
    onset, code = pd.read_csv(data / "sleep-segment/segment_stages.csv").to_numpy().T
    duration = np.diff(onset, append=len(eeg) / 100)
    return eeg, make_hypnogram(onset, duration, [STAGES[c] for c in code])


def pooled(eeg, hypnogram, criterion="relative"):
    """From the signal to the row of all stages and spindles."""
    raw = recording(eeg, 100, ["Cz"])
    spindles = detect_spindles(raw, hypnogram)
    settings = SlowWaveSettings(criterion=criterion)
    return measure_coupling(raw, spindles, hypnogram, settings).measures.iloc[0]


def beside_yasa(eeg, hypnogram):
    """YASA with its defaults, but seeking the sigma peak within our 1.2 s of the trough."""
    import yasa

    raw = recording(eeg, 100, ["Cz"])
    stages = stage_at(hypnogram, raw.times)
    codes = np.select([stages == "N2", stages == "N3"], [2, 3])
    waves = yasa.sw_detect(
        eeg, 100, hypno=codes, coupling=True, coupling_params={"time": 1.2}, verbose="error"
    ).summary()
    trace, ours = slow_trace(raw), detect_slow_oscillations(raw, hypnogram)
    phase = trace.phase()[np.rint(waves["SigmaPeak"] * 100).astype(int)]
    theirs = CouplingRun(
        trace,
        hypnogram,
        pd.DataFrame({"onset": waves["SigmaPeak"]}),
        pd.DataFrame({"peak": waves["NegPeak"]}),
    )
    apart = np.abs(waves["NegPeak"].to_numpy()[:, None] - ours["peak"].to_numpy()) < 0.25
    return {
        "waves": len(waves),
        "oscillations": len(ours),
        "ours among YASA's": apart.any(axis=0).mean(),
        "YASA's among ours": apart.any(axis=1).mean(),
        "phase error": np.degrees(
            np.median(np.abs(circular.wrapped(phase - waves["PhaseAtSigmaPeak"])))
        ),
        "vector": circular.mean_vector(waves["PhaseAtSigmaPeak"]),
        "on YASA's events": pool_coupling([theirs], SlowWaveSettings()).measures.iloc[0],
    }


def uncoupled(eeg, hypnogram, people, count, rng):
    """People who each have 10 real minutes, with ``count`` spindles at random times."""
    settings, tables = SlowWaveSettings(shuffles=200), []
    for person in range(people):
        start = int(rng.uniform(100, 3600))
        own = crop_hypnogram(hypnogram, start, 600)
        raw = recording(eeg[100 * start : 100 * (start + 600)], 100, ["Cz"])
        trace, waves = slow_trace(raw), detect_slow_oscillations(raw, own)
        peaks = rng.choice(trace.times[in_stages(own, trace.times, settings.stages)], count)
        run = CouplingRun(trace, own, pd.DataFrame({"onset": peaks}), waves)
        found = pool_coupling([run], settings, seed=person).measures.iloc[0].to_dict()
        near = peaks[near_trough(peaks, waves["peak"].to_numpy())]
        plain = np.exp(1j * trace.phase()[np.rint(100 * near).astype(int)]).sum()
        tables.append(found | {"plain": np.angle(plain)})
    return pd.DataFrame(tables)


def group_errors(people, size, studies, rng):
    """The share of groups, drawn from uncoupled ``people``, with p < 0.05 in each test."""
    found = []
    for _ in range(studies):
        group = people.sample(size, random_state=rng).assign(participant_id=range(size))
        p = compare_coupling(group).set_index("measure")["p"]
        found.append(p.to_dict() | {"plain": circular.rayleigh(group["plain"])[1]})
    return (pd.DataFrame(found) < 0.05).mean()


def phase_errors(sizes, concentrations, studies, rng):
    """How often two groups with one mean phase are tested, and how often they then differ."""
    groups, p = pd.Series(np.repeat(["a", "b"], sizes)), []
    for _ in range(studies):
        people = pd.DataFrame(
            {"participant_id": groups.index, "stage": "all", "trial_type": "all", "n_coupled": 9}
        ).assign(n_spindles=0, share=np.nan, share_chance=np.nan, ppc=np.nan)
        people["phase"] = rng.vonmises(3.0, np.repeat(concentrations, sizes))
        p.append(compare_coupling(people, groups)["p"].iloc[-1])
    return np.isfinite(p).mean(), np.mean(np.array(p) < 0.05)


def travel(seed):
    """Fit the delays of 10 simulated minutes to the planted: mean waves', and single troughs'."""
    sites = cap.positions(cap.CHANNELS)
    eeg = simulate_sleep(descent(600), 600, sites, np.random.default_rng(seed)).data
    raw = recording(eeg - eeg[-2:].mean(axis=0), 250, cap.CHANNELS)
    waves = detect_slow_waves(raw, descent(600))
    planted = pd.Series(0.06 * (1 - sites[:, 1]), cap.CHANNELS)
    means = mean_travel([(raw, waves.merged)]).set_index("channel")["delay"]
    singles = waves.by_channel.groupby("channel")["delay"].mean()[means.index]
    return [stats.linregress(planted[means.index], delays) for delays in (means, singles)]


def main(data):
    eeg, hypnogram = real_sleep(data)
    peer, rng = beside_yasa(eeg, hypnogram), np.random.default_rng(0)
    shown = ["n_oscillations", "n_spindles", "share", "share_chance", "phase_degrees", "strength"]
    table("Real segment", *shown)
    for criterion in ("relative", "absolute"):
        for scale in (1, 0.5):
            row(f"{criterion}, × {scale}", *pooled(scale * eeg, hypnogram, criterion)[shown])
    row("ours, on YASA's waves and sigma peaks", *peer.pop("on YASA's events")[shown])
    phase, strength = peer.pop("vector")
    row("YASA", peer["waves"], "", "", "", np.degrees(phase), strength)
    print(peer)

    table("Random spindles", "share_p", "locking_p", "Strength", "By chance", "PPC", "Groups of 16")
    for count in (30, 300):
        people = uncoupled(eeg, hypnogram, 600, count, rng)
        errors = group_errors(people, 16, 400, rng).round(3).to_dict()
        false = (people[["share_p", "locking_p"]] < 0.05).mean()
        row(count, *false, *people[["strength", "strength_chance", "ppc"]].mean(), errors)

    table("Two groups with one phase", "Concentrations", "Tested", "p < 0.05")
    for sizes, spread in (((12, 12), (4, 4)), ((8, 20), (2, 10)), ((15, 15), (1, 1))):
        row(sizes, spread, *phase_errors(sizes, spread, 600, rng))

    table("Travel, 8 people", "Mean r", "Lowest r", "Slope")
    fits = zip(*map(travel, range(100, 108)), strict=True)
    for name, own in zip(("Mean waves", "Single troughs"), fits, strict=True):
        r = [fit.rvalue for fit in own]
        row(name, np.mean(r), min(r), np.mean([fit.slope for fit in own]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
