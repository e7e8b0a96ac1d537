"""Presets, several detectors, single trials and intracranial recordings, through the command."""

import json
import shutil

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from sleepbold.bidsapp.commands.settings_file import load_config
from sleepbold.bidsapp.reports import rendering
from sleepbold.eeg.io import write_brainvision
from tests.support import as_raw, scanned


def table(study, ending):
    return pd.read_csv(next(study.glob(f"out/sub-01/*/*/*{ending}.tsv")), sep="\t")


@pytest.mark.parametrize(
    ("preset", "phrases", "absent"),
    [
        (
            "jegou2018",
            ("0.3–20 Hz", "detector fasst", "smoothed by 8 mm", "Allen et al. 1998."),
            "seed-",
        ),
        (
            "andrade2011",
            ("template of 8 volumes", "threshold 0.8", "CA, DG, SUB with spindles"),
            "seed-hippocampus",
        ),
    ],
)
def test_a_preset_runs_and_the_methods_say_what_it_did(sleepbold, one_run, preset, phrases, absent):
    code, output = sleepbold("--preset", preset, config="glm.min_events = 1")
    page = (one_run / "out/sub-01.html").read_text()
    assert (code, [phrase for phrase in phrases if phrase not in page]) == (0, []), output
    assert not list(one_run.glob(f"out/sub-01/*/func/*{absent}*"))


def test_settings_go_over_a_preset_however_they_were_typed(tmp_path):
    text = (
        "My settings\r\n\r\n[BOLD]\r\nSmoothing = 4,5\r\n[Spindles]\r\nDetector = “A7”\r\nStages "
        "= ['n3']\r\nwaveform = TRUE"
    )
    (path := tmp_path / "s.toml").write_bytes(text.encode("cp1252"))
    config = load_config(path, preset="andrade2011")
    own = config.spindles
    assert (config.bold.smoothing, own.detector, own.stages, own.waveform) == (
        4.5,
        "a7",
        ("N3",),
        True,
    )
    assert (own.threshold, config.bold.max_motion) == (
        None,
        2,
    )  # the preset's was for another detector


@pytest.mark.thorough
def test_detectors_are_compared_and_trials_become_modulators(sleepbold, one_run):
    with next(one_run.glob("bids/sub-01/ses-1/eeg/*events.tsv")).open("a") as file:
        onsets = np.cumsum(np.random.default_rng(0).uniform(3, 11, 30)) + 14
        file.writelines(
            f"{at:.2f}\t0.1\t{'Rare' if n % 3 else 'frequent tone'}\n"
            for n, at in enumerate(onsets)
        )
    config = (
        '[trials]\nconditions = ["rare", "frequent tone"]\nmodulators = ["P300"]\n'
        "[connectivity]\nmin_seconds = 50\nequal_durations = true"
    )
    code, output = sleepbold("--detector", "default,a7,lajnef", config=config)
    assert code == 0, output
    agreement = table(one_run, "robustness_stats")
    assert (agreement["second"].tolist(), agreement.loc[0, ["map_r", "event_f1"]].min() > 0.6) == (
        ["a7", "lajnef", "lajnef"],
        True,
    )
    assert table(one_run, "trials_events")["onset"][0] == pytest.approx(onsets[0] - 12, abs=0.01)
    assert table(one_run, "trials_stats").loc[0, ["n_first", "n_second"]].tolist() == [20, 10]
    assert {"modP300", "stimRare", "stimFrequentTone"} <= set(table(one_run, "design"))
    seconds = table(one_run, "connectivity_stats").groupby("stage")["seconds"].first()
    assert (len(seconds), seconds.nunique()) == (3, 1)


def test_ieeg_is_staged_and_searched_with_no_scalp_assumed(sleepbold, one_run):
    shutil.rmtree(one_run / "bids/sub-01/ses-1")
    run, _ = scanned(600)
    folder, names = one_run / "bids/sub-01/ses-1/ieeg", ["A1", "A2", "C3", "M1", "M2"]
    write_brainvision(
        as_raw(2 * run.eeg[[4, 8, 9, 10, 14]], 250, names),
        folder / "sub-01_ses-1_task-sleep_ieeg.vhdr",
    )
    (folder / "sub-01_ses-1_task-sleep_channels.tsv").write_text(
        "name\ttype\n" + "".join(f"{n}\tSEEG\n" for n in names)
    )
    assert "--eeg-only" in sleepbold()[1]
    code, output = sleepbold("--eeg-only")
    assert code == 0, output
    clean = next(one_run.glob("out/sub-01/ses-1/ieeg/*clean_ieeg.vhdr"))
    assert (
        json.loads(clean.with_suffix(".json").read_text())["EEGReference"],
        mne.io.read_raw(clean).ch_names,
    ) == ("as recorded", names)
    stages = table(one_run, "stages_events")["stage"]
    assert (stages[2], stages[18]) == ("W", "N2")
    assert (
        table(one_run, "desc-spindles_events")["channel"].nunique() > 1,
        len(table(one_run, "desc-slowwaves_events")) > 10,
    ) == (True, True)


def test_a_figure_is_shrunk_to_its_share_of_a_long_report(tmp_path):
    Image.fromarray(np.random.default_rng(0).integers(256, size=(500, 1100), dtype="u1")).save(
        tmp_path / "a.png"
    )
    assert 20_000 < len(rendering.inline(tmp_path / "a.png", 60_000)) < 60_000 * 4 / 3 + 30


@pytest.mark.thorough
def test_every_optional_map_in_the_other_mni_space(sleepbold, one_run):
    for path in list(one_run.glob("fmriprep/sub-01/*/func/*space-*")):
        path.rename(str(path).replace("NLin2009c", "NLin6"))
    cube = nib.affines.from_matvec(2 * np.eye(3), [50, -36, -10])
    nib.Nifti1Image(np.ones((7, 7, 7), "u1"), cube).to_filename(one_run / "own.nii")
    config = """
        spindles.waveform = true
        glm = {amplitude = true, conditions = ["slow_waves"]}
        [connectivity]
        min_seconds = 60
        sides = true
        ppi = ["temporal"]
        masks.temporal = "own.nii"
    """
    code, output = sleepbold(config=config)
    names = {path.name.partition("NLin6Asym_")[2] for path in one_run.glob("out/sub-01/*/func/*")}
    wanted = (
        "contrast-amplitude",
        "seed-CALeft_stage-N2",
        "seed-temporal_stage-N2",
        "ppi-spindles_seed-temporal",
    )
    assert (code, {f"{name}_stat-effect_statmap.nii.gz" for name in wanted} - names) == (
        0,
        set(),
    ), output
    assert table(one_run, "desc-spindles_events")["fit_r2"].min() > 0.7
    assert "slowWaves" in table(one_run, "design")  # in 4 minutes, too like the stages for a map
