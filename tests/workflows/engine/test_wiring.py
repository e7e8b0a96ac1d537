"""A small graph with the shape of a person's: runs side by side, and a step that gathers them."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path

import pytest

from sleepbold.errors import BadDataError
from sleepbold.workflows.engine.cache import is_intact, shrink
from sleepbold.workflows.engine.drawing import as_dot
from sleepbold.workflows.engine.runner import Resources, execute
from sleepbold.workflows.engine.wiring import Wiring
from sleepbold.workflows.engine.workers import Workers


@dataclass(frozen=True)
class Word:
    file: Path
    length: int


def write(context, text: str) -> Word:
    if text == "bad":
        raise BadDataError("bad input")
    if text == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    context.scratch(".txt").write_text(text)
    (path := context.product("word", ".txt")).write_text(text * 100_000)
    return Word(path, len(text))


def double(context, length: int) -> int:
    return 2 * length


def total(context, runs: dict[str, int]) -> dict[str, dict]:
    return {"runs": runs}


def person(name, **texts):
    whole, lengths = Wiring(name), {}
    for run, text in texts.items():
        own = Wiring(run, owner=run)
        doubled = own.step(double, length=own.step(write, text=text)["length"])
        lengths[run] = whole.include(own.finish(length=doubled))["length"]
    last = Wiring("all", owner=name)
    last.step(total, runs=last.inputs("length", int, texts))
    whole.include(last.finish(), length=lengths)
    return whole.finish()


@pytest.fixture
def run(tmp_path):
    workers = Workers(1)

    def run(*workflows, plugin="MultiProc"):
        events, resources = [], Resources(tmp_path, 1, 2, plugin)
        execute("test", workflows, resources, workers, events.append, events.append)
        return events

    yield run
    workers.close()


@pytest.mark.parametrize(
    ("plugin", "fault"), [("Linear", "bad"), ("MultiProc", "bad"), ("MultiProc", "die")]
)
def test_a_failed_run_holds_back_neither_its_siblings_nor_their_sum(run, plugin, fault):
    *outcomes, finished = run(person("p", a=fault, b="fine"), plugin=plugin)
    assert (len(outcomes), finished) == (5, "p")
    assert {outcome.owner for outcome in outcomes if outcome.error} == {"a"}
    assert outcomes[-1].outputs == {"runs": {"b": 8}}
    again = run(person("p", a="mended", b="fine"), plugin=plugin)
    assert again[-2].outputs == {"runs": {"a": 12, "b": 8}}
    assert {outcome.owner for outcome in again[:-1] if outcome.cached} == {"b"}


def test_a_step_with_nothing_to_gather_is_passed_over(run):
    last = run(person("p", a="bad"), plugin="Linear")[-2]
    assert (last.step, last.idle, last.error) == ("total", True, None)


def test_people_finish_one_after_another(run):
    events = run(*(person(name, a="one", b="two") for name in "zyx"))
    assert [(at, event) for at, event in enumerate(events) if isinstance(event, str)] == [
        (5, "z"),
        (11, "y"),
        (17, "x"),
    ]


def test_mistakes_in_the_wiring_fail_before_anything_runs():
    wiring = Wiring("w")
    word = wiring.step(write, text="a")
    with pytest.raises(TypeError, match="lenght"):
        wiring.step(double, length=word["length"], lenght=3)
    with pytest.raises(TypeError, match="missing a required argument: 'length'"):
        wiring.step(double)
    with pytest.raises(KeyError, match="size"):
        word["size"]
    with pytest.raises(TypeError, match=r"double's length takes .*int.* and is given .*Path"):
        wiring.step(double, length=word["file"])
    with pytest.raises(TypeError, match="total's runs takes"):
        wiring.step(total, runs={"a": word})


def test_a_published_file_is_kept_once_and_made_again_if_its_copy_changes(run, tmp_path):
    source = run(person("p", a="word"), plugin="Linear")[0].products[0].path
    (copy := tmp_path / "copy.txt").write_bytes(source.read_bytes())
    shrink(tmp_path / "test/p", {source: copy})
    assert (source.resolve(), list(tmp_path.rglob("_scratch*"))) == (copy, [])
    assert all(outcome.cached for outcome in run(person("p", a="word"), plugin="Linear")[:-1])
    copy.write_text("drow" * 100_000)
    assert not is_intact(source.parent)
    assert run(person("p", a="word"), plugin="Linear")[0].products[0].path.read_text()[:4] == "word"
    assert copy.read_text()[:4] == "drow"


def test_the_drawing_shows_steps_and_what_truly_flows_between_them():
    edges = [line.strip() for line in as_dot(person("p", a="1", b="2")).split("\n") if "->" in line]
    assert edges == [
        '"p.a.double" -> "p.all.total"',
        '"p.a.write" -> "p.a.double"',
        '"p.b.double" -> "p.all.total"',
        '"p.b.write" -> "p.b.double"',
    ]
