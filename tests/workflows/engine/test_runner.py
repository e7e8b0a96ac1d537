import os
import signal
from contextlib import closing

import pytest
from nipype import Workflow

from sleepbold.errors import BadDataError, UsageError, warn
from sleepbold.workflows.engine.runner import Resources, check_plugin, execute
from sleepbold.workflows.engine.step import step
from sleepbold.workflows.engine.wiring import Wiring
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


def first(context, spoil: bool) -> object:
    return (item for item in ()) if spoil else 1  # Nipype cannot store a generator


def onward(context, value: object) -> dict:
    return {"value": value}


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
        resources = Resources(tmp_path / "work [é 1]", 1, 2, plugin)
        execute("test", workflows, resources, workers, outcomes.append)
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
    (saved,) = tmp_path.glob("work*/test/a/copy/result*.pklz")
    saved.write_bytes(saved.read_bytes()[:99])
    again = run("Linear", a=None)["a"]
    assert (again.cached, again.error) == (False, None)


@pytest.mark.parametrize("plugin", ["MultiProc", "LegacyMultiProc", "Linear"])
def test_a_step_that_nipype_cannot_finish_stops_no_other_person(tmp_path, plugin):
    workflows, outcomes, finished = [], [], []
    for name in ("sub-a+b", "sub-c"):
        wiring = Wiring(name)
        wiring.step(onward, value=wiring.step(first, spoil=name == "sub-a+b"))
        workflows.append(wiring.finish())
    with closing(Workers(1)) as workers:
        resources = Resources(tmp_path, 1, 2, plugin)
        execute("test", workflows, resources, workers, outcomes.append, finished.append)
    failed = {(outcome.owner, outcome.step): bool(outcome.error) for outcome in outcomes}
    assert failed == {
        ("sub-a+b", "first"): True,
        ("sub-a+b", "onward"): True,
        ("sub-c", "first"): False,
        ("sub-c", "onward"): False,
    }
    assert sorted(finished) == ["sub-a+b", "sub-c"]


def test_a_fault_in_reporting_is_not_taken_for_a_failed_step(tmp_path):
    wiring = Wiring("a")
    wiring.step(first, spoil=True)
    with pytest.raises(ZeroDivisionError):
        resources = Resources(tmp_path, 1, 2, "Linear")
        execute("test", [wiring.finish()], resources, Workers(1), lambda outcome: 1 / 0)


@pytest.mark.parametrize("name", ["SomaFlow", "CondorDAGMan", "SLURMGraph", "linear"])
def test_a_plugin_that_reports_no_steps_is_refused(tmp_path, name):
    with pytest.raises(UsageError, match="Choose from: MultiProc"):
        check_plugin(Resources(tmp_path, 1, 2, name))
