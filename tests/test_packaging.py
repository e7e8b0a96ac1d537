import importlib
import json
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from boutiques import bosh

from scripts import generate
from sleepbold.bidsapp.commands.parser import build_parser
from sleepbold.moved import MOVED

ROOT = Path(__file__).parents[1]


def test_a_wheel_built_from_the_sdist_holds_every_file_of_the_package(tmp_path):
    ignored, source = shutil.ignore_patterns("__pycache__"), tmp_path / "source"
    for folder in ("sleepbold", "bidsapp", "workflows"):
        shutil.copytree(ROOT / folder, source / folder, symlinks=True, ignore=ignored)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    whole = shutil.copytree(source / "sleepbold", tmp_path / "sleepbold")  # through the links
    files = {str(path.relative_to(tmp_path)) for path in whole.rglob("*") if path.is_file()}
    command = [sys.executable, "-m", "build", "--no-isolation"]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    packed = zipfile.ZipFile(next(source.glob("dist/*.whl"))).namelist()
    assert {name for name in packed if "dist-info" not in name} == files
    assert "sleepbold/workflows/participant.py" in files


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_module_that_moved_answers_to_its_old_name(old, new):
    before, now = (importlib.import_module(f"sleepbold.{name}") for name in (old, new))
    names = [
        name for name, item in vars(now).items() if getattr(item, "__module__", "") == now.__name__
    ]
    assert before is now or all(getattr(before, name) is getattr(now, name) for name in names)


@pytest.mark.parametrize("name", generate.FILES)
def test_what_follows_from_the_code_is_current(name):
    assert (ROOT / name).read_text(encoding="utf-8") == generate.FILES[name](), (
        "run `make generate`"
    )


def test_the_boutiques_descriptor_is_valid_and_its_command_parses():
    descriptor = str(ROOT / "deploy/boutiques.json")
    bosh(["validate", descriptor])  # raises if it is not
    given = {
        "bids_dir": "in",
        "output_dir": "out",
        "analysis_level": "group",
        "task": ["a", "b"],
        "eeg_only": True,
        "nprocs": 3,
    }
    (command,) = bosh(["exec", "simulate", descriptor, "-i", json.dumps(given)]).stdout.splitlines()
    args = build_parser().parse_args(shlex.split(command)[1:])
    assert (args.task, args.eeg_only, args.nprocs) == (["a", "b"], True, 3)
