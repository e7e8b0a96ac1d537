"""Responses are planted in closed form, and must come back at their size and sign."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel

from benchmarks import questions, resting
from benchmarks.first_level import HAXBY, haxby, invented
from benchmarks.questions import NIGHT, PLANTED, response, still
from sleepbold.errors import BadDataError, UsageError, collect_notes
from sleepbold.events import make_events
from sleepbold.fmri.first_level import ppi
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.first_level.glm import combine_runs
from sleepbold.fmri.first_level.model import ModelInputs, build_model, eeg_by_volume
from sleepbold.fmri.questions.selection import EventTable
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import GLMSettings
from sleepbold.sleep.stages import make_hypnogram, stage_at
from sleepbold.tables import Table
from sleepbold.trials.measure import trial_events
from sleepbold.trials.settings import TrialSettings
from tests.support import as_raw

TIMING = VolumeTiming(432, 2.0, 0.9)
SPINDLES = invented(np.random.default_rng(0), 120, 860)
SPINDLES["stage"] = stage_at(NIGHT, SPINDLES["onset"].to_numpy())
ONSETS = np.sort(np.random.default_rng(1).choice(np.arange(10.0, 840, 2), 60, replace=False))
TONES = make_events(ONSETS, 1.0, "tone", volume=np.resize([50, 60, 70], 60))


def inputs(*tables, **others):
    """``tables`` are the EEG's and then the BOLD's."""
    own = [EventTable.of(*pair) for pair in zip(tables, ("eeg", "bold"), strict=False)]
    from_eeg = pd.DataFrame({"bad_eeg": np.zeros(TIMING.count)})
    return replace(
        ModelInputs(TIMING, still(TIMING), from_eeg, NIGHT, SPINDLES, tables=own), **others
    )


def found(run, percent=None, **settings):
    """Return each map's effect under little noise, and the notes."""
    settings = settings.get("whole") or GLMSettings(**{"nuisance": ["stage"]} | settings)
    with collect_notes() as notes:
        model = build_model(run, settings)
    percent = np.zeros(len(model.design)) if percent is None else percent - percent.mean()
    noise = np.random.default_rng(0).normal(0, 0.02, (len(percent), 94))
    estimates = model.fit(Series(100 + percent[:, None] + noise, resting.APART, {}))
    return {name: own.effects[0].mean() for name, own in estimates.items()}, " ".join(notes)


def close(effects, **expected):
    assert {name: effects[name] for name in expected} == pytest.approx(expected, rel=0.03, abs=0.02)


@pytest.mark.parametrize("seed", [0, 1])
def test_every_kind_of_question_comes_back(seed):
    run, percent = questions.invented_run(TIMING, np.random.default_rng(seed))
    effects, notes = found(run, percent, whole=questions.SETTINGS)
    assert {name: effects[name] for name in PLANTED} == pytest.approx(PLANTED, rel=0.03)
    assert notes == ""


@pytest.mark.thorough
def test_they_come_back_from_real_resting_bold(data):
    table = questions.planted_and_null(resting.people(data), 2).groupby("map")
    error = (table["effect"].mean() - pd.Series(PLANTED)) / table["effect"].sem()
    assert (len(error), error.abs().max() < 3.5) == (7, True)
    assert table["effect"].mean().to_dict() == pytest.approx(PLANTED, rel=0.3)
    assert 0.025 < table["false"].mean().mean() < 0.08


@pytest.mark.filterwarnings("ignore:.*mask")
def test_a_contrast_of_real_stimuli_agrees_with_nilearn(data):
    runs, timing, kinds = list(haxby(data))[:3], HAXBY, ("face", "cat", "house")
    expression = "0.5*(face + cat) - house"
    events = {kind: {} for kind in kinds} | {"rest": {"trial_type": "*", "map": False}}
    settings = GLMSettings(
        nuisance=(), min_events=1, events=events, contrasts={"alive": expression}
    )
    ours, night = [], make_hypnogram([0], [400], ["W"])
    for series, *_, blocks in runs:
        from_eeg = pd.DataFrame({"bad_eeg": np.zeros(timing.count)})
        run = inputs(blocks, timing=timing, confounds=still(timing), from_eeg=from_eeg)
        model = build_model(replace(run, hypnogram=night, spindles=SPINDLES[:0]), settings)
        ours.append(model.fit(series, ["alive"])["alive"])
    peer = FirstLevelModel(
        t_r=2.5, hrf_model="spm", high_pass=1 / 128, mask_img=series.grid.image(1)
    )
    peer.fit(
        [run[1] for run in runs], [run[3][["onset", "duration", "trial_type"]] for run in runs]
    )
    theirs = peer.compute_contrast([expression] * 3, output_type="effect_size").get_fdata()
    theirs, effect = (
        theirs[series.grid.mask],
        combine_runs(ours)["effect"].get_fdata()[series.grid.mask],
    )
    assert np.corrcoef(effect, theirs)[0, 1] > 0.85
    assert effect @ theirs / (theirs @ theirs) == pytest.approx(1, abs=0.2)


def test_overlapping_conditions_are_each_the_response_to_their_own_events():
    asleep = TONES["onset"] >= 120
    sizes = np.where(asleep, 1.0, 5.0) + np.where(asleep, 0.1, 0.0) * (TONES["volume"] - 60)
    events = {
        "tone": {},
        "asleep": {"trial_type": "tone", "stages": ["n2", "N3"], "modulators": "Volume"},
        "loud": {"where": {"volume": 70.0}},
    }
    effects, _ = found(inputs(TONES), response(TIMING, TONES, sizes), events=events)
    loud = TONES["volume"] == 70
    close(effects, tone=sizes.mean(), asleep=sizes[asleep].mean(), loud=sizes[loud].mean())
    assert effects["asleepByVolume"] == pytest.approx(0.1, rel=0.03)


def test_a_split_leaves_the_usual_maps_their_meaning():
    fast = (SPINDLES["trial_type"] == "spindle_fast").to_numpy()
    deep = (SPINDLES["stage"] == "N3").to_numpy()
    sizes = 1.0 + fast + 2.0 * deep * fast

    def mean(rows):
        return np.average(sizes[rows], weights=SPINDLES["duration"][rows])

    asked = {
        "by_stage": ["N3", "N2"],
        "contrasts": {"both": "(fastN3 - slowN3) - (fastN2 - slowN2)"},
    }
    effects, _ = found(inputs(), response(TIMING, SPINDLES, sizes), **asked)
    close(effects, spindles=mean(fast | ~fast), fast=mean(fast), fastVsSlow=mean(fast) - 1, both=2)
    close(effects, spindlesN3=mean(deep), spindlesN3VsN2=mean(deep) - mean(~deep))


def test_k_complexes_and_stimuli_are_not_modelled_twice():
    waves = make_events(
        np.arange(60) * 12.1 + 122, 1.0, "slow_wave", k_complex=np.arange(60) % 3 == 0
    )
    waves = waves.astype({"k_complex": int})
    stimuli = trial_events(TONES.assign(channel="Pz"), TrialSettings(conditions=["tone"]))
    late = TONES["onset"] >= 540
    percent = response(TIMING, waves, 1 + 3 * waves["k_complex"]) + response(
        TIMING, TONES, -1.0 * late
    )
    oscillations = waves.assign(onset=waves["onset"] + 0.02)  # another detector's
    effects, notes = found(
        inputs(TONES, waves=waves, stimuli=stimuli, oscillations=oscillations),
        percent,
        conditions=["slow_waves"],
        events={"kc": {"source": "k_complexes"}, "deep": {"trial_type": "tone", "stages": "N3"}},
        contrasts={"more": "kc - slowWaves + stimTone"},
    )
    close(effects, kc=4, slowWaves=2, deep=-1, stimTone=-late.mean(), more=2 - late.mean())
    assert "left out" not in notes


def test_arousals_become_a_condition_in_place_of_the_nuisance():
    spans = np.column_stack([ONSETS[::6], ONSETS[::6] + 5])
    percent = -2 * response(TIMING, make_events(spans[:, 0], 5.0, "arousal"))
    asked = {"nuisance": ["arousals"], "events": {"stir": {"source": "arousals"}}}
    close(found(inputs(arousals=spans), percent, **asked)[0], stir=-2)


@pytest.mark.parametrize("duration", [0.0, 0.05, 0.7])
@pytest.mark.parametrize("tr", [0.8, 3.0])
def test_brief_events_locked_to_the_volumes_keep_their_size(tr, duration):
    timing = VolumeTiming(300, tr, 0.0)
    onsets = tr * np.random.default_rng(0).choice(280, 30, replace=False)
    tones, size = make_events(onsets, duration, "tone"), 2 / (duration or 1)
    from_eeg, spindles = pd.DataFrame({"bad_eeg": np.zeros(300)}), SPINDLES[:0]
    run = inputs(
        tones, timing=timing, confounds=still(timing), from_eeg=from_eeg, spindles=spindles
    )
    close(found(run, size * response(timing, tones), events={"tone": {}})[0], tone=size)


@pytest.mark.parametrize(
    ("others", "words"),
    [
        (TONES[:0], "no trial_type is 'odour'"),
        (make_events([33.0, 99.0], 1.0, "Odour"), "Did you mean 'Odour'?"),
        (make_events([33.0, 99.0], 1.0, "odour"), "it has 2 events of 'odour'"),
        (make_events([900.0, 950.0, 990.0], 1.0, "odour"), "it has 0 events of 'odour'"),
    ],
)
def test_a_run_that_lacks_a_term_is_left_out_of_the_contrast(others, words):
    asked = {"events": {"tone": {}, "odour": {}}, "contrasts": {"both": "tone - odour"}}
    effects, notes = found(inputs(pd.concat([TONES, others])), **asked)
    assert effects.keys() & {"tone", "odour", "both"} == {"tone"}
    assert words in notes and "left out of the contrast odour, the contrast both" in notes


@pytest.mark.parametrize("choice", [{"stages": "R"}, {"where": {"volume": 90}}])
def test_events_that_a_condition_leaves_out_are_not_baseline_even_if_it_takes_none(choice):
    tones = TONES.assign(onset=SPINDLES["onset"][:60] + np.resize([0.5, -2.0, 3.0], 60))
    events = {"tone": {"trial_type": "tone", "modulators": "volume", "at": {"volume": 60}} | choice}
    events |= {"stir": {"source": "arousals"}, "kc": {"source": "k_complexes"}}
    percent = response(TIMING, SPINDLES) + response(TIMING, tones, 3)
    effects, notes = found(inputs(tones), percent, events=events)
    close(effects, spindles=1)
    assert effects.keys() == {"spindles", "fast", "slow", "fastVsSlow"}
    assert "it has no events of 'stir'" in notes


def test_rows_in_another_letter_case_are_not_passed_over_in_silence():
    table = TONES.assign(trial_type=np.resize(["tone", "Tone"], 60))
    assert "the trial_type 'Tone'" in found(inputs(table), events={"tone": {}})[1]
    effects, notes = found(inputs(table), events={"tone": {}, "Tone": {}})
    assert (notes, sum(name.lower().startswith("tonex") for name in effects)) == ("", 2)


def test_two_conditions_at_the_same_times_give_no_map_rather_than_their_sum():
    table = pd.concat([TONES, TONES.assign(trial_type="odour")])
    effects, notes = found(inputs(table), events={"tone": {}, "odour": {}})
    assert not effects.keys() & {"tone", "odour"}
    assert "cannot be told" in notes and "spindles" in effects


@pytest.mark.parametrize(
    ("volume", "words"),
    [(0.1, "does not vary"), (np.nan, "0 events of 'tone:volume'"), (None, "no column 'volume'")],
)
def test_a_modulator_without_spread_or_values_leaves_the_condition(volume, words):
    table = TONES.drop(columns="volume") if volume is None else TONES.assign(volume=volume)
    events = {"tone": {"modulators": "volume"}}
    effects, notes = found(inputs(table), 2 * response(TIMING, TONES), events=events)
    close(effects, tone=2)
    assert "toneByVolume" not in effects and words in notes


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_modulator_keeps_its_own_unit(unit):
    percent = response(TIMING, TONES, 0.1 * TONES["volume"])
    table = TONES.assign(volume=TONES["volume"] * unit)
    effects, _ = found(inputs(table), percent, events={"tone": {"modulators": "volume"}})
    assert [effects["tone"], effects["toneByVolume"] * unit] == pytest.approx([6, 0.1], rel=0.03)


def test_text_is_no_modulator_and_one_event_has_one_duration():
    with pytest.raises(BadDataError, match='side = "left"'):
        found(inputs(TONES.assign(side="left")), events={"tone": {"modulators": "side"}})
    with pytest.raises(UsageError, match="different durations"):
        found(inputs(TONES), events={"tone": {}, "brief": {"trial_type": "tone", "duration": 0}})


def test_of_two_tables_one_is_taken_and_a_disagreement_is_noted():
    events = {"tone": {}, "loud": {"trial_type": "tone", "where": {"volume": 70}}}
    run = inputs(TONES.drop(columns="volume").assign(onset=ONSETS + 1), TONES)
    effects, notes = found(run, 2 * response(TIMING, TONES), events=events)
    close(effects, tone=2, loud=2)
    assert "disagree on when 60 of 60" in notes and "from the BOLD's table" in notes


def test_a_table_counts_samples_from_the_start_of_its_recording():
    cells = TONES.assign(onset=5000 * (ONSETS + 12), duration=5000).astype(str).astype(object)
    table = EventTable(Table(Path("events.tsv"), cells), "eeg", lambda times: times - 12, 5000)
    close(found(inputs(tables=[table]), response(TIMING, TONES), events={"tone": {}})[0], tone=1)


def test_a_difference_of_brief_and_long_events_is_noted():
    asked = {"events": {"tone": {"duration": 0.05}}, "contrasts": {"less": "tone - spindles"}}
    assert "give it duration = 0" in found(inputs(TONES), **asked)[1]


def test_time_without_eeg_is_not_time_without_spindles():
    modelled, ignored = (
        questions.unseen_spindles(np.random.default_rng(0), marked, 4) for marked in (True, False)
    )
    assert modelled.mean() == pytest.approx(1, abs=0.04)
    assert ignored.mean() < modelled.mean() - 0.04


def test_nor_is_time_without_stages_even_if_stages_are_no_nuisance():
    night = make_hypnogram([0, 300, 600], [300, 300, 264], ["N2", "n/a", "N2"])
    searched = SPINDLES[~SPINDLES["onset"].between(300, 600)]
    asked = {"nuisance": [], "highpass": 0}
    effects, _ = found(
        inputs(hypnogram=night, spindles=searched), response(TIMING, SPINDLES), **asked
    )
    assert effects["spindles"] == pytest.approx(1, abs=0.04)


def test_eeg_is_of_no_use_after_its_end_and_while_the_spindles_channels_are_bad():
    raw = as_raw(np.random.default_rng(0).normal(0, 20, (3, 5000)), 50, ["Fz", "Cz", "Pz"])
    raw.annotations.append([10, 10, 50], 20, ["BAD_artifact"] * 3, [("Cz",), ("Pz",), ("Cz",)])
    with pytest.warns(UserWarning, match="33% of the scan has no usable EEG"):
        table = eeg_by_volume(raw, VolumeTiming(60, 2.0, 0.0), np.empty(0), raw.ch_names)
    unusable = np.flatnonzero(table["bad_eeg"].fillna(1) > 0.5)
    assert unusable.tolist() == [*range(5, 15), *range(50, 60)]


def test_in_a_ppi_that_time_has_a_coupling_of_its_own():
    bad = pd.DataFrame({"bad_eeg": 1.0 * (abs(TIMING.starts - 300) < 50)})
    design = build_model(inputs(from_eeg=bad), GLMSettings(nuisance=(), by_stage=["N2"])).design
    course = np.random.default_rng(0).normal(100, 1, TIMING.count)
    full = ppi.ppi_design(course, design, SPINDLES, NIGHT, TIMING)
    assert TIMING.times[full["seed_in_bad_eeg"] != 0][[0, -1]] == pytest.approx([258, 355], abs=2)


def test_stimuli_whose_names_would_be_one_stay_two():
    names = TrialSettings(conditions=["CS+", "CS-", "rare tone", "音"]).stimulus_contrasts
    assert list(names.values()) == ["stimCsNo1", "stimCsNo2", "stimRareTone", "stimNo4"]
