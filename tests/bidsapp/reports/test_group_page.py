"""The group's report, on simulated maps whose effects are known."""

import io
import re
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import stats

from benchmarks.group_studies import group_level, write_maps
from sleepbold.bidsapp.reports.verdicts import run_verdicts
from sleepbold.bidsapp.reports.wording import number, p_value
from sleepbold.fmri.atlas import FSL_SPACE, deep_region
from sleepbold.fmri.images import Grid
from sleepbold.simulate.group import simulate_maps
from tests.support import distances

pytestmark = pytest.mark.usefixtures("undrawn")
GRID = Grid(np.ones((36, 18, 19), bool), nib.affines.from_matvec(4 * np.eye(3), [-70, -54, -36]))
RIGHT_ONLY = (50, -22, 28)
PEOPLE = 10
MARKUP = "</script><b>x"


def write_study(root):
    """The thalamus rises by 2 in each person; one spot on the right falls."""
    blank = GRID.image(np.ones(GRID.mask.size))
    truth = 2.0 * (distances(blank, deep_region("Thalamus", FSL_SPACE)[::25]) < 7)
    truth -= 4 * (distances(blank, [RIGHT_ONLY]) < 10)
    rng = np.random.default_rng(0)
    for contrast, size in (("spindles", 1), ("fastVsSlow", 0), ("fast", 1)):
        maps = simulate_maps(size * truth + np.zeros((PEOPLE, 1, 1, 1)), 0.5, 0.3, rng)
        write_maps(root, contrast, maps, GRID)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    write_study(root := tmp_path_factory.mktemp("usual"))
    group_level(root, 'weighting = "equal"\ncorrection = "voxel"')
    return root / "out"


def test_the_first_screen_of_a_laptop_answers_with_the_numbers_of_a_t_test(usual, page):
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto((usual / "group.html").as_uri())
    cards = page.locator(".answer")
    boxes = [card.bounding_box() for card in cards.all()]
    assert (len(boxes), max(box["y"] + box["height"] for box in boxes) < 720) == (4, True)
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280
    assert "10 people" in page.locator(".box").first.inner_text()
    assert "No controls were run" in page.locator(".box").nth(1).inner_text()

    links = {a.inner_text(): a.get_attribute("href") for a in cards.first.locator("a").all()}
    dots = pd.read_csv(usual / links["Data"], sep="\t").query("region == 'thalamus'")["value"]
    low, high = stats.ttest_1samp(dots, 0).confidence_interval()
    first, second, third, _ = cards.all_inner_texts()
    assert (len(dots), dots.mean()) == (PEOPLE, pytest.approx(2, abs=0.2))
    assert (
        f"BOLD rises in the thalamus ({dots.mean():.2f}%, 95% CI {low:.2f} to {high:.2f}" in first
    )
    assert "no clear difference in the thalamus" in second
    assert "Not tested" in third
    drawn = ElementTree.parse(usual / links["SVG"])
    swarms = [g for g in drawn.iterfind(".//{*}g") if g.get("id", "").startswith("PathCollection")]
    assert [len(swarm.findall(".//{*}use")) for swarm in swarms] == [PEOPLE, PEOPLE]

    assert "Exploratory tests (1)" in page.inner_text("nav")
    assert not page.get_by_text("Fast spindles (task-sleep)", exact=True).first.is_visible()


def test_a_click_on_a_row_shows_its_peak_on_the_right_side_with_no_network(usual, page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((usual / "group.html").as_uri())
    z = nib.load(next(usual.glob("group/*contrast-spindles_stat-z_statmap.nii.gz")))

    def click(row):
        place = [float(at) for at in row.get_attribute("data-at").split(",")]
        row.click()
        where = ", ".join(number(at, 0) for at in place)
        page.wait_for_selector(f"#viewer-place:has-text('At {where} mm')")
        shown = page.inner_text("#viewer-place").rpartition("= ")[2].replace("−", "-")
        assert float(shown) == pytest.approx(z.get_fdata()[distances(z, [place]) < 1][0], abs=0.051)
        return place

    assert abs(click(page.locator("tr[data-map]", has_text="Thalamus").first)[0]) < 25
    falling = page.locator("tr[data-map]:visible").filter(has_text=re.compile(r"−[4-9]\.\d\d\s"))
    assert click(falling.first) == pytest.approx(RIGHT_ONLY, abs=10)

    red, _, blue = np.moveaxis(
        np.array(Image.open(io.BytesIO(page.locator("#viewer canvas").screenshot())))[..., :3],
        -1,
        0,
    ).astype(int)
    slices = slice(0, round(0.8 * len(red)))  # above the colour bars
    grey = np.flatnonzero(((red > 100) & (abs(red - blue) < 5))[slices].sum(axis=0) > 20)
    axial = grey[: np.flatnonzero(np.diff(grey) > 8)[0]]
    spot = np.nonzero(((blue > 60) & (red < 45))[slices, : axial[-1]])[1]
    assert np.median(spot) > axial[0] + 0.75 * np.ptp(axial)
    assert [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []


def test_the_user_chooses_the_primary_tests_and_their_text_stays_text(tmp_path, page):
    write_study(tmp_path)
    stale = tmp_path / "out/group/figures/earlier_figure.svg"
    stale.parent.mkdir(parents=True)
    stale.touch()
    settings = (
        f'covariates = ["{MARKUP}"]\ngroups = "arm"\n[report.primary]\n'
        'contrast-fast = ["thalamus", "precuneus"]\ncontrast-spindle = []\n'
        'contrast-fast_groups-bVsA = ["thalamus"]\ncontrast-fast_covariate-scriptbx = ["thalamus"]'
    )
    columns = {MARKUP: np.arange(PEOPLE) ** 2 % 7, "arm": list("ab" * 5)}
    assert "Did you mean contrast-spindles?" in group_level(tmp_path, settings, columns)
    page.goto((tmp_path / "out/group.html").as_uri())
    fast, groups, slope, mistyped = page.locator(".answer").all_inner_texts()
    assert "the effect is positive in the thalamus" in fast
    assert "no result in the precuneus" in fast  # it lies outside the maps
    assert ("group b minus a" in groups, f"slope on {MARKUP}" in slope) == (True, True)
    assert "Did you mean contrast-spindles?" in mistyped
    assert "Exploratory tests (6)" in page.inner_text("nav")
    assert f"slope on {MARKUP}" in page.inner_text("#viewer-map")
    assert (page.locator("b").count(), stale.exists()) == (0, False)


def test_a_failed_control_is_named_first():
    rows = [("spindle_recall", "passed", "Fine."), ("lag_volumes", "failed", "Late.")]
    run = run_verdicts(pd.DataFrame(rows, columns=["control", "verdict", "note"]))
    assert (run.sentences[0][2], run.tally) == ("Late.", "1 failed, 1 passed")
    assert (run.failed, run.passed, run.undecided) == (["Late."], ["Fine."], [])


@given(st.floats(0.001, 1) | st.floats(0.049, 0.051))
def test_rounding_takes_no_p_across_the_usual_threshold(p):
    assert (float(p_value(p)) < 0.05) == (p < 0.05)
