import shutil

import pytest

from sleepbold.bidsapp import cli
from sleepbold.bidsapp.commands.tools.simulated_study import Study, write_study


@pytest.fixture(scope="session")
def small_study(tmp_path_factory):
    """One person, two sessions of two short runs. Do not change it: it is shared."""
    root = tmp_path_factory.mktemp("small")
    write_study(root, Study(1, sessions=2, runs=2, minutes=4, sfreq=1000, voxel=8), 1, print)
    return root


@pytest.fixture
def one_run(study):
    """`study`, with only the first run of the first session."""
    for folder in study.glob("*/sub-01/ses-2"):
        shutil.rmtree(folder)
    for path in study.glob("*/sub-01/ses-1/*/*run-2*"):
        path.unlink()
    return study


@pytest.fixture
def study(small_study, tmp_path):
    """A copy to change."""
    return shutil.copytree(small_study, tmp_path / "study")


@pytest.fixture
def sleepbold(study, capsys, undrawn):
    """Run the command on `study`; return its exit code and all that it printed.

    The controls, which take a third of the time, are off unless ``config`` speaks of them.
    """

    def run(*options, level="participant", config=None):
        arguments = [study / "bids", study / "out", level, "--plugin", "Linear"]
        arguments += ["-d", f"fmriprep={study / 'fmriprep'}"] * (study / "fmriprep").exists()
        config = config or ""
        off = "controls.enabled = false\n" * ("controls." not in config)
        (study / "settings.toml").write_text(off + config)
        arguments += ["--config", study / "settings.toml"]
        capsys.readouterr()
        code = cli.main([str(item) for item in (*arguments, *options)])
        return code, "".join(capsys.readouterr())

    return run
