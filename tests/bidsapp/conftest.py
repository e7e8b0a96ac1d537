import shutil

import pytest

from sleepbold.bidsapp import cli
from sleepbold.bidsapp.study import Study, write_study


@pytest.fixture(scope="session")
def small_study(tmp_path_factory):
    """One person, two sessions of two short runs. Do not change it: it is shared."""
    root = tmp_path_factory.mktemp("small")
    write_study(root, Study(1, sessions=2, runs=2, minutes=4, sfreq=1000, voxel=8), 1, print)
    return root


@pytest.fixture
def study(small_study, tmp_path):
    """A copy to change."""
    return shutil.copytree(small_study, tmp_path / "study")


@pytest.fixture
def sleepbold(study, capsys):
    """Run the command on `study`; return its exit code and all that it printed."""

    def run(*options, level="participant", config=None):
        arguments = [study / "bids", study / "out", level, "-d", f"fmriprep={study / 'fmriprep'}"]
        if config:
            (study / "settings.toml").write_text(config)
            arguments += ["--config", study / "settings.toml"]
        capsys.readouterr()
        code = cli.main([str(item) for item in (*arguments, *options)])
        return code, "".join(capsys.readouterr())

    return run
