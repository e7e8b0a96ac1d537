"""The review page in a real browser, its server, and what the pipeline makes of the decisions."""

import json
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest

from sleepbold.bidsapp.review import decisions
from sleepbold.bidsapp.review.runs import find_runs
from sleepbold.bidsapp.review.server import create_app
from sleepbold.errors import BadDataError

RUN = "sub-01_ses-1_task-sleep_run-1"
NAME = "<img src=x onerror=boom()>"


def table(study, ending):
    return pd.read_csv(next(study.glob(f"out/sub-01/ses-1/*/*{ending}.tsv")), sep="\t")


def computed(output):
    return set(re.findall(r"\] \S+: (\w+) computed", output))


@pytest.fixture
def served(sleepbold, one_run):
    for path in one_run.glob("bids/sub-01/ses-1/eeg/*"):
        if path.suffix in (".vhdr", ".tsv"):
            path.write_text(path.read_text().replace("Fp1", "<b>Fp1</b>"))
    assert sleepbold()[0] == 0
    command = [Path(sys.executable).with_name("sleepbold-tools"), "review", one_run / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield server.stdout.readline().split()[1]
        server.terminate()


def test_a_spindle_rejected_in_the_page_leaves_the_design(served, page, sleepbold, one_run):
    def press(*keys, expect="Saved"):
        page.evaluate("document.getElementById('status').textContent = ''")
        for key in keys:
            page.keyboard.press(key)
        page.wait_for_selector(f"#status:has-text('{expect}')")
        page.evaluate("queue")

    before, design = table(one_run, "desc-spindles_events"), table(one_run, "design")
    assert urlsplit(served).hostname == "127.0.0.1"
    page.goto(served)
    page.wait_for_selector("#traces[data-start]")
    press("n", "x", expect="type your name")
    page.fill("#reviewer", NAME)
    press("Enter", "x")
    press("x", "u", expect="Undone")
    page.click("summary:text('Channels')")
    assert "<b>Fp1</b>" in page.inner_text("#channels")

    output = sleepbold()[1]
    assert {"spindles", "glm"} <= computed(output)
    assert not {"clean", "stages", "slow_waves", "smooth", "connectivity"} & computed(output)
    assert table(one_run, "desc-spindles_events")["onset"].tolist() == before["onset"][1:].tolist()
    kind, volume = before["trial_type"][0], round(before["onset"][0] / 2) + 2
    assert (design[kind][volume] > 0.08, table(one_run, "design")[kind][volume] < 0.01) == (
        True,
        True,
    )
    assert "Review decisions were applied" in (one_run / "out/sub-01.html").read_text()

    page.reload()
    page.wait_for_selector("#traces[data-start='0']")
    box = page.locator("#traces").bounding_box()

    def drag(start, stop):
        for seconds, action in ((start, page.mouse.down), (stop, page.mouse.up)):
            page.mouse.move(box["x"] + 96 + seconds / 30 * (box["width"] - 96), box["y"] + 200)
            action()
        press()

    drag(10, 11)
    drag(11, 11.5)
    page.select_option("#kind", "artifact")
    drag(20, 25)
    press("1")
    press("0")
    page.click("#compare summary")
    page.wait_for_selector("#kappa:has-text('over 2 epochs')")
    assert (page.locator("img").count(), page.input_value("#second")) == (0, NAME)

    log = (one_run / f"out/review/{RUN}_decisions.jsonl").read_bytes()
    assert "clean" not in computed(sleepbold("--detector", "a7")[1])
    after = table(one_run, "desc-spindles_events")
    assert after.loc[0, ["onset", "duration", "review"]].tolist() == [
        pytest.approx(10, abs=0.05),
        pytest.approx(1.5, abs=0.05),
        "added",
    ]
    assert (after["onset"] - before["onset"][0]).abs().min() > 1
    assert table(one_run, "desc-stages_events")["stage"][:2].tolist() == ["N1", "W"]
    assert 20 < 2 * table(one_run, "design")["bad_eeg"][:30].argmax() < 32
    assert (one_run / f"out/review/{RUN}_decisions.jsonl").read_bytes() == log
    assert "&lt;img" in (one_run / "out/sub-01.html").read_text()


def test_the_server_guards_the_study_and_its_other_decisions_reach_the_pipeline(sleepbold, one_run):
    assert sleepbold("--eeg-only")[0] == 0
    client = create_app(find_runs(one_run / "out", None), "secret").test_client()
    for address, headers, code in (
        ("/", {}, 403),
        ("/static/review.js?token=wrong", {}, 403),
        ("/?token=secret", {"Host": "elsewhere.example"}, 403),
        ("/static/../server.py?token=secret", {}, 404),
        ("/api/..%2Fdataset_description.json?token=secret", {}, 404),
        ("/?token=secret", {}, 200),
    ):
        assert client.get(address, headers=headers).status_code == code

    def post(what, **content):
        return client.post(f"/api/{RUN}/{what}?token=secret", json=content)

    view = post("traces", start=30, seconds=120, pixels=500, channels=["Cz"], raw=True)
    assert (len(view.data) < 20_000, "raw" in view.json["traces"][0]) == (True, True)
    beats, waves = (
        table(one_run, "heartbeats_events")["onset"],
        table(one_run, "desc-slowwaves_events"),
    )
    for code, decision in (
        (400, {"kind": "stage", "label": "N9", "duration": 30}),
        (400, {"kind": "spindle", "onset": 9999, "duration": 1}),
        (200, {"kind": "heartbeat", "action": "reject", "onset": beats[50]}),
        (200, {"kind": "heartbeat", "onset": beats[50] + 0.04}),
        (200, {"kind": "channel", "action": "reject", "label": "Cz"}),
        (200, {"kind": "arousal", "onset": 100, "duration": 4}),
        (200, {"kind": "lights_off", "onset": 30}),
        (200, {"kind": "slow_wave", "action": "reject", **waves.loc[0, ["onset", "duration"]]}),
        (200, {"kind": "slow_wave", "onset": 5, "duration": 1}),
    ):
        assert post("decisions", reviewer="A", **decision).status_code == code
    assert sleepbold("--eeg-only")[0] == 0
    assert table(one_run, "heartbeats_events")["onset"][50] == pytest.approx(
        beats[50] + 0.04, abs=1e-3
    )
    assert "Cz" not in set(table(one_run, "channelSpindles_events")["channel"])
    sleep = table(one_run, "sleep_stats").set_index("measure")["value"]
    assert (sleep["arousals"], sleep["recorded"]) == (1, 3.5)
    onsets = table(one_run, "desc-slowwaves_events")["onset"]
    assert (onsets[0], np.abs(onsets - waves["onset"][0]).min() > 0.3) == (5, True)


def test_a_log_of_version_1_opens_and_a_later_or_broken_one_is_refused(tmp_path):
    line = {
        "id": 1,
        "reviewer": "A",
        "kind": "spindle",
        "action": "adjust",
        "onset": 5,
        "duration": 1,
        "was": [4, 2],
        "origin": 12,
    }
    (path := tmp_path / "log.jsonl").write_text(f'{{"FormatVersion": 1}}\n{json.dumps(line)}\n')
    edits = decisions.as_review(decisions.read_log(path)).spindle
    assert [(*edit.span, edit.keep) for edit in edits] == [(16, 18, False), (17, 18, True)]
    for text, message in (
        ('{"FormatVersion": 2}', "later sleepbold"),
        (path.read_text() + "{", "line 3"),
    ):
        path.write_text(text)
        with pytest.raises(BadDataError, match=message):
            decisions.append(path, decisions.Decision(reviewer="A", kind="undo"))
        assert path.read_text() == text
