import os
import signal

import pytest
from nipype import Workflow

from sleepbold.errors import BadDataError, warn
from sleepbold.workflows.engine.runner import Resources, execute
from sleepbold.workflows.engine.step import step
from sleepbold.workflows.engine.workers import Workers


def copy(context, source):
    text = source.read_text()
    if text == "bad":
        raise BadDataError("bad input")
    if text == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    warn(f"saw {text}")
    context.product("copy", ".txt").write_text(text)
    return {}


@pytest.fixture
def run(tmp_path):
    workers = Workers(1)

    def run(plugin="MultiProc", **texts):
        workflows, outcomes = [], []
        for name, text in texts.items():
            if text is not None:
                (tmp_path / name).write_text(text)
            workflows.append(Workflow(name))
            workflows[-1].add_nodes([step(copy, source=tmp_path / name)])
        execute(
            "test", workflows, Resources(tmp_path / "work", 1, 2, plugin), workers, outcomes.append
        )
        return {outcome.owner: outcome for outcome in outcomes}

    yield run
    workers.close()


@pytest.mark.parametrize("plugin", ["MultiProc", "Linear"])
def test_a_step_reruns_only_when_its_input_or_its_files_change(run, plugin):
    assert not run(plugin, a="one")["a"].cached
    again = run(plugin, a=None)["a"]
    assert (again.cached, again.notes) == (True, ("saw one",))
    again.products[0].path.unlink()
    assert not run(plugin, a=None)["a"].cached
    assert run(plugin, a="two")["a"].products[0].path.read_text() == "two"


def test_a_failure_stops_nothing_else_and_is_not_cached(run):
    outcomes = run(a="bad", b="fine")
    assert (outcomes["a"].error, outcomes["a"].exit_code, outcomes["b"].error) == (
        "bad input",
        65,
        None,
    )
    assert run(a=None)["a"].error == "bad input"


def test_a_killed_worker_is_a_failure_and_not_a_hang(run):
    outcomes = run(a="die", b="fine")
    assert "killed" in outcomes["a"].error
    assert outcomes["b"].error is None


def test_a_cache_that_was_cut_short_is_computed_again(run, tmp_path):
    run("Linear", a="one")
    (saved,) = tmp_path.glob("work/test/a/copy/result*.pklz")
    saved.write_bytes(saved.read_bytes()[:99])
    again = run("Linear", a=None)["a"]
    assert (again.cached, again.error) == (False, None)
