"""Users' questions through both levels of the command, and the same numbers from a notebook."""

import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from benchmarks.questions import response
from sleepbold import notebook as sb
from sleepbold.bidsapp import cli
from sleepbold.bidsapp.commands.tools.simulated_study import Study, write_study
from sleepbold.errors import BadDataError, UsageError
from sleepbold.events import make_events
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.simulate.recording import LEAD
from sleepbold.stats.settings import GroupSettings
from sleepbold.tables import write_tsv
from tests.support import as_raw, distances

PAGE = (Path(__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")
FROM_A_RECORDING, FROM_A_FOLDER = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
SETTINGS = """
[glm]
by_stage = ["N2"]
[glm.events."Töne <b>+"]
modulators = ["volume"]
[glm.events.odour]
[glm.events.mine]
folder = "own"
[glm.contrasts]
"sound $ smell" = "('Töne <b>+' + mine)/2 - odour"
[connectivity]
seeds = ["hippocampus"]
min_seconds = 60
[regions]
atlas = "regions"
[group]
permutations = 100
"""
TONES = "ToneUnderBOverPlus"
PLANTED = {TONES: 6, f"{TONES}ByVolume": 0.4, "odour": -4, "mine": 3, "soundSmell": 8.5}
PRECUNEUS = (0, -58, 40)


def test_the_worked_example_finds_the_thalamus(small_study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").symlink_to(small_study)
    exec(re.sub(r"sub-01([/_])", r"sub-01\1ses-1\1", FROM_A_RECORDING), made := {})
    assert made["effects"].idxmax() == "thalamus"
    assert np.std(Image.open("spindles.png")) > 10

    run, bold = made["run"], made["run"].source.image
    with pytest.raises(BadDataError, match="do not start together"):
        sb.open_run(bold, as_raw(np.zeros(3000), 10, ["Cz"]), run.hypnogram)
    with pytest.raises(BadDataError, match="a volume every 3 s"):
        sb.open_run(bold, run.eeg, run.hypnogram, tr=3)
    with pytest.raises(UsageError, match="more than one run"):
        sb.open_run(bold, run.eeg, run.hypnogram.assign(run=lambda table: table.index))
    with pytest.raises(UsageError, match="Give that to open_run"):
        sb.first_level(run, sb.Config(glm={"events": {"tone": {}}}).glm)


def plant(root, person):
    """List events in the EEG's table, the BOLD's and a folder; add their responses to the BOLD.

    The last person has no odours.
    """
    run, rng = f"sub-0{person}_task-sleep_run-1", np.random.default_rng(person)
    onsets = rng.permutation(np.arange(8, 280, 5.5) + rng.uniform(0, 3, 50)).round(2)
    tones = make_events(onsets[:20], 0.0, "Töne <b>+", volume=rng.normal(60, 8, 20).round())
    odours = make_events(onsets[20:32], 2.0, "odour")[: 12 * (person < 4)]
    mine = make_events(onsets[32:44], 1.0, "mine")
    listed = root / f"bids/sub-0{person}/eeg/{run}_events.tsv"
    scores = pd.read_csv(listed, sep="\t")
    write_tsv(listed, pd.concat([scores, tones.assign(onset=tones["onset"] + LEAD)]))
    write_tsv(root / f"bids/sub-0{person}/func/{run}_events.tsv", odours)
    write_tsv(root / f"own/{run}.tsv", mine[["onset", "duration"]])
    (path,) = root.glob(f"fmriprep/sub-0{person}/func/*preproc_bold.nii.gz")
    image = nib.load(path)
    timing = VolumeTiming(image.shape[3], 2.0, 0.97)
    percent = response(timing, tones, 6 + 0.4 * (tones["volume"] - tones["volume"].mean()))
    percent += response(timing, odours, -4) + response(timing, mine, 3)
    inside = distances(image.slicer[..., 0], [PRECUNEUS]) < 45
    data = image.get_fdata() * (1 + inside[..., None] * (percent - percent.mean()) / 100)
    nib.Nifti1Image(data.astype("f4"), image.affine).to_filename(path)
    return pd.concat([tones, odours, mine], ignore_index=True)


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """Four simulated people with planted responses, after both levels; and their events."""
    root = tmp_path_factory.mktemp("questions") / "demo"
    write_study(root, Study(4, minutes=5, sfreq=1000, voxel=8), 1, print)
    events = {person: plant(root, person) for person in range(1, 5)}
    (root / "settings.toml").write_text(SETTINGS, encoding="utf-8")
    blank = Image.new("RGB", (8, 8))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FigureCanvasAgg, "print_png", lambda _, to, **how: blank.save(to, "png"))
        for level in ("participant", "group"):
            arguments = [root / "bids", root / "sleepbold", level, "-d", root / "fmriprep"]
            arguments += ["--config", root / "settings.toml", "--plugin", "Linear"]
            assert cli.main([str(item) for item in arguments]) == 0
    return root, sb.load_outputs(root / "sleepbold"), events


@pytest.mark.thorough
def test_planted_responses_reach_the_groups_regions_and_reports(analysed):
    root, results, _ = analysed
    tests = results.group.table("regionTests").query("region == 'precuneus'").set_index("test")
    found = {name: tests.loc[f"contrast-{name}", "effect"] for name in PLANTED}
    assert found == pytest.approx(PLANTED, rel=0.12)
    assert tests.loc[["contrast-mine", "contrast-soundSmell"], "n"].tolist() == [4, 3]
    assert tests.loc[f"contrast-{TONES}ByVolume", "title"].startswith("Töne <b>+, per unit of")
    left_out = results.group.table("exclusions").query("who == 'sub-04'")
    assert left_out["left_out_of"].str.startswith("sound $ smell (0.5 × ").any()
    for page in ("group.html", "sub-01.html"):
        text = (root / "sleepbold" / page).read_text(encoding="utf-8")
        assert "Töne &lt;b&gt;+, per unit of volume" in text and "Töne <b>" not in text
        assert "also held Töne &lt;b&gt;+ (events of the dataset" in text


def same(ours, theirs):
    return np.allclose(ours.get_fdata(), theirs.get_fdata(), rtol=1e-4, atol=1e-4)


@pytest.mark.thorough
def test_a_notebook_gives_the_commands_numbers(analysed, monkeypatch):
    root, results, events = analysed
    monkeypatch.chdir(root.parent)
    exec(FROM_A_RECORDING, made := {})
    bold = made["run"].source.image
    given = {"events": events[1], "settings": root / "settings.toml"}
    run = sb.open_run(bold, made["clean"], results.events("stages", subject=1), **given)
    assert run.spindles["onset"].tolist() == results.events("spindles", subject=1)["onset"].tolist()

    fitted, coupled = sb.first_level(run, ppi=True), sb.connectivity(run)
    ours = {f"contrast-{name}": maps for name, maps in fitted.maps.items()}
    ours |= {f"ppi-{name}_seed-hippocampus": own for name, own in fitted.ppi["hippocampus"].items()}
    for stage, image in coupled.maps["hippocampus"].items():
        ours[f"seed-hippocampus_stage-{stage}"] = {"effect": image}
    files = results.files.query("kind == 'image' and subject == '01'")
    assert ours.keys() == set(files["map"]) and "contrast-soundSmell" in ours
    for name, stat in zip(files["map"], files["stat"], strict=True):
        assert same(ours[name][stat], results.image(name, stat, subject="01")), (name, stat)
    theirs = results.matrix("atlas-regions_stage-N2", subject="01").to_numpy()
    assert coupled.matrices["N2"].to_numpy() == pytest.approx(theirs, abs=1e-5, nan_ok=True)
    theirs = results.table("responses", subject="01")["effect"].tolist()
    assert fitted.responses["effect"].tolist() == pytest.approx(theirs, abs=1e-3)

    checked, theirs = sb.check_run(run, made["raw"]), results.table("controls", subject="01")
    assert checked["verdict"].tolist() == theirs["verdict"].tolist()
    assert checked["value"].tolist() == pytest.approx(theirs["value"], abs=2e-3, nan_ok=True)

    stored = {name: results.events(name, subject="01") for name in ("spindles", "heartbeats")}
    given["tr"] = results.sidecar(kind="eeg", subject="01")["MeasuredRepetitionTime"]
    reopened = sb.open_run(bold, results.eeg(subject="01"), run.hypnogram, **stored, **given)
    assert same(sb.first_level(reopened).maps["spindles"]["z"], fitted.maps["spindles"]["z"])


@pytest.mark.thorough
def test_and_so_do_the_group_tests(analysed, monkeypatch):
    root, results, _ = analysed
    monkeypatch.chdir(root.parent)
    exec(FROM_A_FOLDER, made := {})
    columns = ["effect", "ci_low", "t", "p_corrected"]
    theirs = made["tests"].query("test == 'contrast-spindles'")[columns].to_numpy()
    assert made["again"][columns].to_numpy() == pytest.approx(theirs, rel=1e-3, abs=1e-4)
    effects, variances = (list(made[name].values()) for name in ("effects", "variances"))
    maps = sb.map_test(effects, variances=variances, settings=GroupSettings(permutations=100))
    for stat in ("effect", "z", "logp"):
        assert same(maps[stat], results.group.image("contrast-spindles", stat))
