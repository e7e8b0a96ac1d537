"""What a command does about the system and the user's environment, each in a new process."""

import os
import subprocess
import sys

import pytest

MAINS = ("sleepbold.bidsapp.cli", "sleepbold.bidsapp.commands.tools.toolbox")
STYLE = "text.usetex: True\nfont.size: 40\nbackend: TkAgg\n"


def python(program, folder, **environment):
    command, own = [sys.executable, "-c", program], os.environ | environment
    done = subprocess.run(command, cwd=folder, env=own, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("module", "arguments"), [(MAINS[0], ["in", "out", "group"]), (MAINS[1], ["demo", "out"])]
)
def test_windows_is_told_of_wsl_and_docker(tmp_path, module, arguments):
    program = f"""
import os, sys
sys.modules["fcntl"] = None
del os.getuid
from {module} import main
sys.exit(main({arguments}))
"""
    code, output = python(program, tmp_path)
    assert (code, "WSL" in output, "Docker" in output) == (64, True, True), output
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("place", ["here", "MATPLOTLIBRC", "MPLCONFIGDIR"])
def test_a_users_matplotlibrc_and_backend_change_nothing(tmp_path, place):
    (tmp_path / "matplotlibrc").write_text(STYLE)
    program = f"""
import {", ".join(MAINS)}
from sleepbold.bidsapp.commands.startup import exit_code_of
def work():
    from matplotlib import rcParams
    print(rcParams["text.usetex"], rcParams["font.size"], rcParams["backend"])
exit_code_of(work, None)
"""
    folder = tmp_path if place == "here" else tmp_path.parent
    output = python(program, folder, MPLBACKEND="module://absent", **{place: str(tmp_path)})[1]
    assert "False 10.0 Agg" in output


@pytest.mark.parametrize(("elsewhere", "method"), [("'/tmp'", "forkserver"), ("None", "spawn")])
def test_workers_start_under_a_long_tmpdir(tmp_path, elsewhere, method):
    (long := tmp_path / ("x" * 120)).mkdir()
    program = f"""
import os, tempfile
from sleepbold.workflows.engine import forking
forking._PRELOADED, forking.system_temporary_folder = [], lambda: {elsewhere}
context = forking.start_fork_server()
(worker := context.Process(target=os.getpid)).start()
worker.join()
print(context.get_start_method(), worker.exitcode, tempfile.gettempdir())
"""
    code, output = python(program, tmp_path, TMPDIR=str(long))
    assert (code, output.split()[1:]) == (0, ["0", str(long)])
    assert output.startswith(method) or sys.version_info >= (3, 13)  # it then shortens paths itself


def test_a_tmpdir_that_ants_cannot_take_is_replaced(tmp_path):
    (odd := tmp_path / "job[1,2]").mkdir()
    program = """
import os, tempfile
from sleepbold.bidsapp.commands.startup import prepare_environment
prepare_environment()
print(tempfile.gettempdir(), os.environ["TMPDIR"])
"""
    assert python(program, tmp_path, TMPDIR=str(odd)) == (0, "/tmp /tmp\n")
