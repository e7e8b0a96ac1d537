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

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "sleepbold", tmp_path / "sleepbold", ignore=ignored)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    files = {
        str(p.relative_to(tmp_path)) for p in (tmp_path / "sleepbold").rglob("*") if p.is_file()
    }
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    packed = zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))).namelist()
    assert {name for name in packed if "dist-info" not in name} == files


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
