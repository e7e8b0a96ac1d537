"""Finding and pairing runs, and the exit codes, seen through ``--dry-run``."""

import json
import re
import shutil

import pytest

from sleepbold.bidsapp import cli

RUN = "sub-01/ses-1/{}/sub-01_ses-1_task-sleep_run-1"
PREPROC = f"fmriprep/{RUN.format('func')}_space-MNI152NLin2009cAsym_desc-preproc_bold.json"


def pairs(output):
    return re.findall(r"EEG: (\S+)_eeg\.\w+\n  BOLD: (\S+)", output)


def rename(root, pattern, old, new):
    for path in list(root.glob(pattern)):
        if path.suffix in (".vhdr", ".vmrk"):
            path.write_text(path.read_text().replace(old, new))
        path.rename(path.with_name(path.name.replace(old, new)))


def test_sessions_and_runs_are_paired_and_nothing_is_written(sleepbold, study):
    code, output = sleepbold("--dry-run")
    assert (code, len(pairs(output))) == (0, 4)
    assert all(bold == f"{eeg}_bold.nii.gz" for eeg, bold in pairs(output))
    assert "120 volumes by 'Response/R128'" in output
    assert not (study / "out").exists()


def test_padded_runs_acquisitions_and_resolutions_still_pair(sleepbold, study):
    rename(study, "*/sub-01/ses-1/func/*", "_run-", "_acq-mb4_run-0")
    rename(study, "fmriprep/sub-01/ses-1/func/*", "Asym_", "Asym_res-2_")
    code, output = sleepbold("--dry-run", "--session-label", "1")
    assert (code, [bold[-18:-12] for _, bold in pairs(output)]) == (0, ["run-01", "run-02"])


def test_a_run_without_a_partner_is_passed_over(sleepbold, study):
    rename(study, "bids/sub-01/ses-1/func/*run-1*", "run-1", "run-7")
    code, output = sleepbold("--dry-run")
    assert (code, len(pairs(output))) == (0, 3)
    assert "run-1_eeg.vhdr has no BOLD run" in output
    assert "run-7_bold.nii.gz has no EEG" in output


def test_an_ambiguous_pair_is_refused(sleepbold, study):
    image = study / f"bids/{RUN.format('func')}_bold.nii.gz"
    for direction in ("AP", "PA"):
        shutil.copy(image, str(image).replace("_run", f"_dir-{direction}_run"))
    code, output = sleepbold("--dry-run")
    assert (code, "cannot be paired" in output) == (16, True)


def test_one_recording_is_offered_to_each_scan_it_could_hold(sleepbold, study):
    for path in study.glob("bids/sub-01/ses-1/eeg/*run-2*"):
        path.unlink()
    rename(study, "bids/sub-01/ses-1/eeg/*", "_run-1", "")
    code, output = sleepbold("--dry-run", "--session-label", "1")
    assert (code, len(pairs(output))) == (65, 2)  # it holds one scan, and which is unknown


def test_the_filter_file(sleepbold, study):
    (study / "f.json").write_text('{"eeg": {"run": 2, "session": ["2"], "acquisition": null}}')
    output = sleepbold("--dry-run", "--bids-filter-file", study / "f.json")[1]
    assert [eeg for eeg, _ in pairs(output)] == ["sub-01_ses-2_task-sleep_run-2"]


@pytest.mark.parametrize(
    ("sidecar", "code", "text"),
    [
        ({"StartTime": 0.25}, 0, "stand for 0.25 s"),
        ({"SliceTimingCorrected": False, "DelayTime": 0.4}, 0, "stand for 0.8 s"),
        ({"StartTime": 980}, 65, "outside its TR"),
        ({"RepetitionTime": 2.5}, 65, "Mend the wrong sidecar"),
    ],
)
def test_the_slice_reference_time(sleepbold, study, sidecar, code, text):
    (study / PREPROC).write_text(json.dumps(sidecar))
    found, output = sleepbold("--dry-run")
    assert (found, text in output) == (code, True)


@pytest.mark.parametrize(
    ("removed", "options", "code", "text"),
    [
        ("bids/dataset_description.json", (), 16, "dataset_description.json"),
        ("bids/dataset_description.json", ("--skip_bids_validation",), 0, "timing"),
        (None, ("--participant-label", "02"), 18, "Choose from: 01"),
        (None, ("--task", "rest"), 18, "tasks: sleep"),
        (None, ("--detector", "best"), 64, "Choose from: default"),
        (None, ("--config", "absent.toml"), 66, "absent.toml"),
        (f"fmriprep/{RUN.format('func')}_desc-confounds_timeseries.tsv", (), 66, "confounds"),
        (f"bids/{RUN.format('eeg')}_eeg.eeg", (), 66, "_eeg.eeg"),
        (f"bids/{RUN.format('func')}_bold.json", (), 65, "RepetitionTime"),
    ],
)
def test_exit_codes(sleepbold, study, removed, options, code, text):
    if removed:
        (study / removed).unlink()
    found, output = sleepbold("--dry-run", *options)
    assert (found, text in output) == (code, True)


def test_different_failures_give_1(sleepbold, study):
    (study / f"bids/{RUN.format('func')}_bold.json").unlink()
    next(study.glob("bids/sub-01/ses-2/eeg/*.eeg")).unlink()
    assert sleepbold("--dry-run")[0] == 1


@pytest.mark.parametrize(
    ("config", "text"),
    [
        ("[glm]\nhighpas = 0.01", "Did you mean glm.highpass?"),
        ("[glm]\nsmoothing = 8", "Did you mean bold.smoothing?"),
        ("bold.smoothing = -1", "bold.smoothing cannot be -1"),
        ("bold.smoothing = 1,000", "not valid TOML"),
        ("[group]\nalpha = 0.1\nALPHA = 0.2", "given twice"),
        ("format_version = 9", "format_version cannot be 9"),
    ],
)
def test_mistaken_settings(sleepbold, config, text):
    code, output = sleepbold(config=config)
    assert (code, text in output, "settings.toml" in output) == (64, True, True)


def test_usage_errors(study, capsys):
    bids, fmriprep = str(study / "bids"), str(study / "fmriprep")
    with pytest.raises(SystemExit, match="64"):
        cli.main([bids, "out", "participant", "--mem", "lots"])
    for output in (bids, f"{bids}/sub-01", fmriprep):
        assert cli.main([bids, output, "participant", "-d", fmriprep]) == 64
    assert capsys.readouterr().err.count("never written to") == 3
    assert cli.main([bids, fmriprep, "participant", "--eeg-only"]) == 64
    assert cli.main([bids, str(study / "out"), "group"]) == 66
    assert cli.main([str(study / "absent"), str(study / "out"), "participant"]) == 66
