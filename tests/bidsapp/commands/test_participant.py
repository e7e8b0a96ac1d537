import json
import re

import mne
import networkx as nx
import pandas as pd
import pytest

from sleepbold.bidsapp.commands.settings_file import load_config

ONE = ("--session-label", "ses-1", "--participant_label", "01")
RUN = "sub-01_ses-1_task-sleep_run-{}"


def snapshot(root):
    files = (path for path in root.rglob("*") if path.is_file())
    kept = (path for path in files if not {".work", ".lock", "logs"} & set(path.parts))
    return {str(path.relative_to(root)): path.stat().st_mtime_ns for path in kept}


def computed(output):
    return set(re.findall(r"\] \S+: (\w+) computed", output))


def test_outputs_caching_and_staleness(sleepbold, study):
    inputs, checked = snapshot(study), "controls.enabled = true"
    code, output = sleepbold(*ONE, config=checked)
    assert code == 0, output
    first = snapshot(study / "out")
    per_run = [
        "clean_eeg.vhdr",
        "clean_eeg.vmrk",
        "clean_eeg.eeg",
        "clean_eeg.json",
        "clean_channels.tsv",
    ]
    kinds = (
        "heartbeats",
        "stages",
        "spindles",
        "artifacts",
        "slowwaves",
        "slowoscillations",
        "channelSpindles",
        "channelSlowwaves",
    )
    both = ("tsv", "json")
    per_run += [f"{kind}_events.{end}" for kind in kinds for end in both]
    per_run += [f"controls_stats.{end}" for end in both]
    per_run = [f"desc-{name}" for name in per_run] + [f"spectrogram.{end}" for end in both]
    expected = {f"{RUN.format(run)}_{end}" for run in (1, 2) for end in per_run}
    measures = ("sleep", "spindles", "slowwaves", "spectra", "bandpower")
    measures += ("travel", "coupling", "couplingPhases", "troughPower")
    expected |= {f"sub-01_ses-1_task-sleep_desc-{m}_stats.{end}" for m in measures for end in both}
    assert {name.removeprefix("sub-01/ses-1/eeg/") for name in first if "/eeg/" in name} == expected
    maps = "sub-01/ses-1/func/sub-01_ses-1_task-sleep_space-MNI152NLin2009cAsym_{}_statmap.nii.gz"
    names = [
        f"contrast-{c}_stat-{s}" for c in ("spindles", "fast") for s in ("effect", "variance", "z")
    ]
    names += [f"seed-{seed}_stage-N2_stat-effect" for seed in ("hippocampus", "CA", "DG", "SUB")]
    tables = (
        "desc-regions_stats.tsv",
        "stage-N2_stat-correlation_relmat.tsv",
        "denoised_timeseries.tsv",
    )
    assert [end for end in tables if not any(name.endswith(end) for name in first)] == []
    assert {"sub-01.html", "dataset_description.json", *map(maps.format, names)} <= first.keys()
    assert (
        mne.io.read_raw(next(study.glob("out/sub-01/*/eeg/*.vhdr")), preload=True).info["sfreq"]
        == 250
    )
    assert "[Node] Executing" in next(study.glob("out/logs/*.log")).read_text()
    assert load_config(next(study.glob("out/logs/*.toml"))) == load_config(None)

    (study / "out" / maps.format(names[0])).unlink()
    assert computed(sleepbold(*ONE, config=checked)[1]) == set()
    assert {name for name, _ in snapshot(study / "out").items() - first.items()} == {
        maps.format(names[0])
    }

    redone = computed(sleepbold(*ONE, config="glm.min_events = 99")[1])
    assert redone == {
        "glm",
        "interaction",
        "combine_glm",
        "combine_interactions",
        "region_noise",
        "region_effects",
    }
    assert not list(study.glob("out/sub-01/*/*/*desc-controls*"))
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
    code, output = sleepbold(*ONE, config='staging.use = "never"')
    assert (code, "has no sleep scores" in output) == (0, True)
    for path in study.glob("out/sub-01/ses-1/eeg/*spindles_events.tsv"):
        table = pd.read_csv(path, sep="\t")
        assert (len(table), list(table)[:3]) == (0, ["onset", "duration", "trial_type"])
    assert list(study.glob("out/sub-01/ses-1/func/*stage-W*"))


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".set"])
def test_other_formats_with_markers_in_events_tsv(sleepbold, study, one_run, suffix):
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


def test_an_unscored_run_is_staged_and_called_so_everywhere(sleepbold, study):
    (study / f"bids/sub-01/ses-1/eeg/{RUN.format(1)}_events.tsv").unlink()
    code, output = sleepbold(*ONE, "--eeg-only")
    assert (code, "staged automatically" in output) == (0, True)
    automatic, human = (
        json.loads(p.read_text()) for p in sorted(study.glob("out/*/*/eeg/*stages_events.json"))
    )
    assert (automatic["Staging"], len(automatic["StagedWith"]), human["Staging"]) == (
        "automatic",
        2,
        "human",
    )
    stages = pd.read_csv(next(study.glob("out/*/*/eeg/*run-1_desc-stages_events.tsv")), sep="\t")
    assert stages["confidence"].between(0.2, 1).all()
    assert "<strong>staged automatically" in (study / "out/sub-01.html").read_text()

    assert sleepbold("--eeg-only", level="group")[0] == 0
    table = pd.read_csv(study / "out/group/desc-spindles_stats.tsv", sep="\t")
    assert table.iloc[0, [0, 1, 2, -1]].tolist() == ["sub-01", 1, "sleep", "automatic and human"]
    assert "staged automatically" in (study / "out/group.html").read_text()


@pytest.mark.parametrize("where", ["events", "mine"])
def test_a_users_marks_replace_detection_in_the_glm(sleepbold, study, one_run, where):
    (study / "mine").mkdir()
    with (study / f"bids/sub-01/ses-1/eeg/{RUN.format(1)}_events.tsv").open("a") as file:
        file.writelines(f"{12 + at}\t1.5\tSlow spindle\n" for at in (100, 140, 200))
        file.write("150\t5\tarousal\n")
    rows = "".join(f"{at};1,5;slow_spindle\n" for at in (100, 140, 200))
    (study / f"mine/{RUN.format(1)}.csv").write_text(f"Onset;Duration;trial_type\n{rows}")
    code, output = sleepbold(*ONE, config=f'spindles.marks = "{where}"')
    assert code == 0, output

    def read(pattern):
        return pd.read_csv(next(study.glob(f"out/sub-01/ses-1/*/*{pattern}.tsv")), sep="\t")

    assert read("run-1_desc-spindles_events")["onset"].tolist() == [100, 140, 200]
    design = read("run-1_design")
    assert "spindle_fast" not in design
    assert 2 * design["spindle_slow"][:60].argmax() + 1 == pytest.approx(106, abs=1.1)
    assert read("sleep_stats").set_index("measure").loc["arousals", "value"] == 1


def test_write_graph_draws_the_way_from_each_recording_to_the_maps(sleepbold, study):
    assert sleepbold("--dry-run", "--write-graph")[0] == 0
    edges = re.findall(r'"(\S+)" -> "(\S+)"', (study / "out/logs/sub-01_graph.dot").read_text())
    graph = nx.DiGraph(edges)
    for session in (1, 2):
        clean = f"sub-01.eeg_sub-01_ses-{session}_task-sleep_run-2.clean"
        maps = f"sub-01.combine_sub-01_ses-{session}_task-sleep.combine_glm"
        assert nx.has_path(graph, clean, maps)
    assert nx.number_weakly_connected_components(graph) == 2  # with no T1w, sessions share nothing
    assert not (study / "out/sub-01").exists()
