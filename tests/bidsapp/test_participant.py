import json
import re

import mne
import pandas as pd
import pytest

from sleepbold.bidsapp.config import load_config

ONE = ("--session-label", "ses-1", "--participant_label", "01")
RUN = "sub-01_ses-1_task-sleep_run-{}"


def snapshot(root):
    files = (path for path in root.rglob("*") if path.is_file())
    kept = (path for path in files if not {".work", "logs"} & set(path.parts))
    return {str(path.relative_to(root)): path.stat().st_mtime_ns for path in kept}


def computed(output):
    return set(re.findall(r"\] \S+: (\w+) computed", output))


def test_outputs_caching_and_staleness(sleepbold, study):
    inputs = snapshot(study)
    code, output = sleepbold(*ONE)
    assert code == 0, output
    first = snapshot(study / "out")
    per_run = [
        "clean_eeg.vhdr",
        "clean_eeg.vmrk",
        "clean_eeg.eeg",
        "clean_eeg.json",
        "clean_channels.tsv",
    ]
    per_run += [
        f"{kind}_events.{end}"
        for kind in ("heartbeats", "stages", "spindles", "artifacts")
        for end in ("tsv", "json")
    ]
    expected = {
        f"sub-01/ses-1/eeg/{RUN.format(run)}_desc-{end}" for run in (1, 2) for end in per_run
    }
    assert {name for name in first if "/eeg/" in name} == expected
    maps = "sub-01/ses-1/func/sub-01_ses-1_task-sleep_space-MNI152NLin2009cAsym_{}_statmap.nii.gz"
    names = [
        f"contrast-{c}_stat-{s}" for c in ("spindles", "fast") for s in ("effect", "variance", "z")
    ]
    names += [f"seed-{seed}_stage-N2_stat-effect" for seed in ("hippocampus", "CA", "DG", "SUB")]
    assert {"sub-01.html", "dataset_description.json", *map(maps.format, names)} <= first.keys()
    assert (
        mne.io.read_raw(next(study.glob("out/sub-01/*/eeg/*.vhdr")), preload=True).info["sfreq"]
        == 250
    )
    assert "[Node] Executing" in next(study.glob("out/logs/*.log")).read_text()
    assert load_config(next(study.glob("out/logs/*.toml"))) == load_config(None)

    assert computed(sleepbold(*ONE)[1]) == set()
    assert snapshot(study / "out") == first

    (study / "out" / maps.format(names[0])).unlink()
    assert computed(sleepbold(*ONE)[1]) == set()
    assert snapshot(study / "out").keys() == first.keys()

    assert computed(sleepbold(*ONE, config="glm.min_events = 99")[1]) == {"glm", "combine_glm"}
    assert not list(study.glob("out/sub-01/*/func/*contrast-*"))

    assert {name: time for name, time in snapshot(study).items() if name in inputs} == inputs
    assert all(
        name.startswith(("out/", "settings")) for name in snapshot(study).keys() - inputs.keys()
    )

    events = study / f"bids/sub-01/ses-1/eeg/{RUN.format(1)}_events.tsv"
    events.write_text(events.read_text().replace("N3", "N2"))
    assert {"stages", "spindles", "glm", "connectivity"} <= computed(sleepbold(*ONE)[1])


def test_a_failed_run_is_reported_and_the_others_make_the_maps(sleepbold, study):
    image = next(study.glob("fmriprep/sub-01/ses-1/func/*run-1*preproc_bold.nii.gz"))
    image.write_bytes(image.read_bytes()[:50_000])
    code, output = sleepbold(*ONE)
    assert (code, f"{image} cannot be read" in output) == (65, True)
    sidecar = json.loads(
        next(study.glob("out/sub-01/ses-1/func/*spindles_stat-z*.json")).read_text()
    )
    assert sidecar["Runs"] == [RUN.format(2)]
    assert "1 of 2 runs finished" in (study / "out/sub-01.html").read_text()


def test_runs_without_sleep_give_empty_tables_and_notes(sleepbold, study):
    first, second = sorted(study.glob("bids/sub-01/ses-1/eeg/*events.tsv"))
    first.unlink()
    second.write_text("onset\tduration\ttrial_type\n0\t300\tW\n")
    code, output = sleepbold(*ONE)
    assert (code, "No sleep scores were found" in output) == (0, True)
    for path in study.glob("out/sub-01/ses-1/eeg/*spindles_events.tsv"):
        table = pd.read_csv(path, sep="\t")
        assert (len(table), list(table)[:3]) == (0, ["onset", "duration", "trial_type"])
    assert list(study.glob("out/sub-01/ses-1/func/*stage-W*"))


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".set"])
def test_other_formats_with_markers_in_events_tsv(sleepbold, study, suffix):
    folder, name = study / "bids/sub-01/ses-1/eeg", RUN.format(1)
    raw = mne.io.read_raw(folder / f"{name}_eeg.vhdr", preload=True)
    volumes = pd.DataFrame({"onset": raw.annotations.onset, "duration": 0, "trial_type": "volume"})
    events = pd.concat([pd.read_csv(folder / f"{name}_events.tsv", sep="\t"), volumes])
    events.to_csv(folder / f"{name}_events.tsv", sep="\t", index=False)
    for path in [*folder.glob("*_eeg.[ve]*"), folder / f"{name}_channels.tsv"]:
        path.unlink()
    raw.rename_channels({"Pz": "<b>$P^{z$"}).set_annotations(None)
    mne.export.export_raw(folder / f"{name}_eeg{suffix}", raw, verbose="error")
    (folder / f"{name}_channels.tsv").write_text("name\ttype\tstatus\n<b>$P^{z$\tEEG\tbad\n")
    code, output = sleepbold(*ONE, "--eeg-only")
    assert code == 0, output
    sidecar = json.loads(next(study.glob("out/sub-01/ses-1/eeg/*clean_eeg.json")).read_text())
    assert (sidecar["StartInRecording"], sidecar["Corrections"]["VolumesFrom"]) == (12, "volume")
    assert sidecar["Quality"]["SliceResidual"] < 3
    report = (study / "out/sub-01.html").read_text()
    assert "&lt;b&gt;$P^{z$ (marked bad)" in report
    assert not (study / "out/sub-01/ses-1/func").exists()
