"""The demo against its truth."""

import contextlib
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids import BIDSLayout
from matplotlib.backends.backend_agg import FigureCanvasAgg
from mne_bids import BIDSPath, read_raw_bids
from nilearn.glm.second_level import SecondLevelModel
from PIL import Image

from benchmarks.scoring import event_f1, spans_of
from sleepbold.bidsapp import cli
from sleepbold.bidsapp.commands.tools import toolbox
from sleepbold.bidsapp.reports import pages
from sleepbold.fmri.atlas import hippocampal_regions
from sleepbold.simulate.bold import COUPLED, RESPONSE, THALAMUS
from tests.support import distances, near

TEMPORAL, PRECUNEUS = (COUPLED[name][0] for name in ("temporal", "precuneus"))
SIGNIFICANT = -np.log10(0.05)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    root = tmp_path_factory.mktemp("demo")
    main, draw, blank = cli.main, FigureCanvasAgg.print_png, Image.new("RGB", (8, 8))

    write = pages.write_participant

    def draw_some(canvas, path, **options):
        skipped = re.search("sub-0[2-8]", str(path))
        return blank.save(path, "png") if skipped else draw(canvas, path, **options)

    def report_some(folder, subject):
        return write(folder, subject) if subject == "01" else folder

    def run_quickly(arguments):
        arguments = [*arguments, "--plugin", "Linear"]
        if "participant" not in arguments:
            return main(arguments)
        (root / "quick.toml").write_text("controls.enabled = false")
        code = main([*arguments, "--config", str(root / "quick.toml")])
        return code or main([*arguments, "--participant-label", "01"])

    # In this process, and with one person's figures, report and controls, to save two minutes.
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as said:
        patch.setattr(cli, "main", run_quickly)
        patch.setattr(FigureCanvasAgg, "print_png", draw_some)
        patch.setattr(pages, "write_participant", report_some)
        assert toolbox.main(["demo", str(root)]) == 0
    assert f"Open {root / 'sleepbold/group.html'}" in said.getvalue()
    return root


def group_map(demo, test, stat):
    (path,) = demo.glob(f"sleepbold/group/*Asym_{test}_stat-{stat}_statmap.nii.gz")
    return nib.load(path)


def assert_found_only_at(demo, test, points, reach=24):
    logp = group_map(demo, test, "logp")
    assert all(near(logp, point).max() > SIGNIFICANT for point in points)
    assert distances(logp, points)[logp.get_fdata() > SIGNIFICANT].max() < reach


def test_the_thalamic_response_is_found_and_nothing_else(demo):
    assert_found_only_at(demo, "contrast-spindles", THALAMUS)
    effect = group_map(demo, "contrast-spindles", "effect")
    # Smoothing lowers the peak by a fifth, and detected durations are not the true ones.
    assert 0.6 * RESPONSE < near(effect, THALAMUS[0]).max() < 1.3 * RESPONSE


def test_the_stage_difference_is_found_and_nothing_else(demo):
    test = "seed-hippocampus_contrast-N2VsW"
    assert_found_only_at(demo, test, [*TEMPORAL, *PRECUNEUS])
    z = group_map(demo, test, "z")
    assert near(z, TEMPORAL[0]).min() > 3 > -3 > near(z, PRECUNEUS[0]).max()


def test_waking_shows_none_of_the_coupling_of_sleep(demo):
    seed = hippocampal_regions()["hippocampus"][::40]
    assert_found_only_at(demo, "seed-hippocampus_stage-W", [*seed, *PRECUNEUS])


def test_fast_and_slow_spindles_were_planted_alike(demo):
    assert group_map(demo, "contrast-fastVsSlow", "logp").get_fdata().max() < SIGNIFICANT


def test_the_events_are_on_the_truths_clock(demo):
    for truth in demo.glob("truth/*_spindles.tsv"):
        run = truth.name.removesuffix("_spindles.tsv")
        read = lambda name: pd.read_csv(next(demo.glob(name)), sep="\t")  # noqa: E731
        found = read(f"sleepbold/*/eeg/{run}_desc-spindles_events.tsv")
        assert event_f1(spans_of(found), spans_of(read(f"truth/{truth.name}"))) > 0.8
        stages = read(f"sleepbold/*/eeg/{run}_desc-stages_events.tsv")[:18]
        assert stages[["onset", "stage"]].equals(
            read(f"truth/{run}_stages.tsv")[["onset", "stage"]]
        )


def test_stages_differ_and_no_interaction_with_spindles_was_planted(demo):
    logp = group_map(demo, "omnibus-stage", "logp")
    assert near(logp, TEMPORAL[0]).max() > SIGNIFICANT
    assert group_map(demo, "ppi-spindles_seed-hippocampus", "logp").get_fdata().max() < SIGNIFICANT
    clusters = pd.read_csv(
        next(demo.glob("sleepbold/group/*_contrast-spindles_clusters.tsv")), sep="\t"
    )
    assert "Thalamus" in clusters["region"][0]


def test_the_reports_open_offline_and_the_quality_table_sorts(demo, page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    for name, figures in (("sub-01", 12), ("group", 10)):
        page.goto((path := demo / f"sleepbold/{name}.html").as_uri())
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert (len(widths) >= figures, min(widths) > 0) == (True, True)
        assert path.stat().st_size < 15e6
        assert "smoothed by 6 mm" in page.inner_text("body")
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []
    spindles, classes, stages, ppi = page.locator(".answer").all_inner_texts()
    assert "BOLD rises in the thalamus" in spindles
    assert "rises with the superior temporal cortex" in stages
    assert "falls with the precuneus" in stages
    assert ("no clear difference" in classes, "no clear change" in ppi) == (True, True)
    controls = page.locator(".box").nth(1).inner_text()
    assert "No control failed in 1 run" in controls
    assert "Some runs have no controls" in controls
    assert page.evaluate("document.documentElement.scrollHeight") < 7000
    for descending in (True, False):
        page.click("text=Heart rate (/min)")
        rates = list(map(int, page.locator("#runs td:nth-child(6)").all_inner_texts()))
        assert (rates, len(set(rates)) > 2) == (sorted(rates, reverse=descending), True)


def test_the_validator_and_other_libraries_read_the_study_and_its_results(demo):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    for folder in ("bids", "sleepbold"):
        command = [validator, demo / folder, "--json", "--ignoreWarnings"]
        report = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
        assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []
        assert report["summary"]["totalFiles"] > 50
    layout = BIDSLayout(demo / "sleepbold", validate=False, is_derivative=True)
    (events,) = layout.get(subject="01", desc="spindles", suffix="events", extension=".tsv")
    assert len(events.get_df()) == events.get_metadata()["Count"]
    raw = read_raw_bids(
        BIDSPath(
            "01",
            task="sleep",
            run="1",
            description="clean",
            datatype="eeg",
            suffix="eeg",
            extension=".vhdr",
            root=demo / "sleepbold",
        ),
        verbose="error",
    )
    assert (raw.info["sfreq"], raw.get_channel_types()[-1]) == (250, "ecg")
    maps = sorted(demo.glob("sleepbold/sub-*/func/*contrast-spindles_stat-effect_statmap.nii.gz"))
    peer = (
        SecondLevelModel()
        .fit(maps, design_matrix=pd.DataFrame({"mean": [1] * 8}))
        .compute_contrast(output_type="effect_size")
    )
    ours = group_map(demo, "contrast-spindles", "effect")
    # The peer counts everyone alike, and these people are much alike in their precision.
    assert near(peer, THALAMUS[0]) == pytest.approx(near(ours, THALAMUS[0]), rel=0.05)


def test_a_smaller_group_leaves_no_stale_maps_and_gives_every_reason(demo, capsys, undrawn):
    arguments = [
        str(demo / "bids"),
        str(demo / "sleepbold"),
        "group",
        "--plugin",
        "Linear",
        "--participant-label",
    ]
    assert cli.main([*arguments, "01", "02"]) == 65
    assert "needs 3 people" in capsys.readouterr().err
    (demo / "sleepbold/sub-04/log/sub-04_task-sleep_unfinished.txt").touch()
    scores = next(demo.glob("bids/sub-05/eeg/*events.tsv"))
    scores.write_text(scores.read_text().replace("N3", "N2"))
    for path in [
        *demo.glob("sleepbold/sub-01/func/*contrast-slow*"),
        *demo.glob("sleepbold/*/func/*seed-*"),
    ]:
        path.unlink()
    (demo / "peaks.csv").write_text("Name;X;Y;Z\n<i>thalamus</i>;-10;-18,5;8\n")
    (demo / "s.toml").write_text(
        '[group]\npeaks = "peaks.csv"\nalpha = 0.3\ncluster_forming_p = 0.02\nexclude = {06 = '
        '"<b>awake"}'
    )
    assert (
        cli.main([*arguments, "01", "02", "03", "04", "05", "06", "--config", str(demo / "s.toml")])
        == 0
    )
    report = (demo / "sleepbold/group.html").read_text()
    reasons = (
        "was interrupted",
        f"{scores.name} changed after",
        "&lt;b&gt;awake",
        "cannot fall below 0.25",
    )
    assert [text for text in (*reasons, "&lt;i&gt;thalamus") if text not in report] == []
    assert not list(demo.glob("sleepbold/group/**/*contrast-slow*"))
    peaks = pd.read_csv(next(demo.glob("sleepbold/group/*contrast-spindles_peaks.tsv")), sep="\t")
    assert peaks["replicated"].tolist() == [1]
