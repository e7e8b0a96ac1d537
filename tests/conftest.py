import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from sleepbold.bidsapp.commands.startup import prepare_environment

prepare_environment()
settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public and independently simulated data, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SLEEPBOLD_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("needs the test data; set SLEEPBOLD_TEST_DATA to their folder")
    return folder


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not rendered, which is half of a short run's time."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    monkeypatch.setattr("sleepbold.bidsapp.reports.gallery.as_svg", lambda _: "<svg/>")
    monkeypatch.setattr("nilearn.plotting.plot_glass_brain", lambda *_, **options: None)
    blank = Image.new("RGB", (8, 8))
    monkeypatch.setattr(
        FigureCanvasAgg, "print_png", lambda _, path, **options: blank.save(path, "png")
    )


@pytest.fixture
def page():
    """A page in headless Chromium. An error in its scripts fails the test."""
    from playwright.sync_api import sync_playwright

    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=browser)
        page, errors = opened.new_page(viewport={"width": 1400, "height": 850}), []
        page.on("pageerror", errors.append)
        yield page
        opened.close()
    assert errors == []
