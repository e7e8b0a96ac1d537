"""The one Nipype interface: it runs a plain function in a node's folder.

A step never raises. If its function fails, it hands on a `Failure`; steps that need that result
hand it on in turn, and steps that gather several runs go on with the rest. So a failed run holds
back no other, under any plugin.
"""

import dataclasses
import hashlib
import inspect
import os
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from nipype import Node
from nipype.interfaces.base import BaseInterface, DynamicTraitedSpec, isdefined
from nipype.interfaces.io import add_traits
from threadpoolctl import threadpool_limits

import sleepbold
from sleepbold.errors import SleepboldError, collect_notes, explained
from sleepbold.settings import Settings
from sleepbold.viz.style import default_style
from sleepbold.workflows.engine.cache import SCRATCH, write_manifest
from sleepbold.workflows.engine.naming import node_name

FAILURE_FIGURE = "registration"
WHOLE = "result"
"""The output that carries a step's whole record; each of its fields is an output too."""


@dataclass(frozen=True)
class Failure:
    """What a step hands on in place of a result."""

    message: str
    exit_code: int = 1


@dataclass(frozen=True)
class _Handover:
    """A value on an edge. Nipype compares inputs as text, so the state of its files goes along."""

    value: Any
    files: tuple[tuple[int, int], ...]


class StepContext:
    """Where a step writes, and where it lists the files that belong among the outputs."""

    def __init__(self, folder: Path, threads: int) -> None:
        self.folder, self.threads = folder, threads
        self.products: list[dict[str, Any]] = []

    def product(
        self, kind: str, suffix: str, metadata: dict[str, Any] | None = None, /, **entities: str
    ) -> Path:
        """Return the path to write an output to; ``metadata`` becomes its sidecar."""
        name = f"product{len(self.products)}{suffix}"
        self.products.append(
            {"kind": kind, "name": name, "entities": entities, "metadata": metadata or {}}
        )
        return self.folder / name

    def scratch(self, suffix: str) -> Path:
        """Return the path for a large file that is deleted when the person is finished."""
        return self.folder / f"{SCRATCH}{suffix}"


Desk = StepContext  # its name in 0.1.0


def alternatives(annotation: Any) -> set[Any]:
    """Return the types that an annotation admits."""
    union = get_origin(annotation) in (Union, UnionType)
    return set(get_args(annotation)) if union else {annotation}


@cache
def parameter_types(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the annotation of each of a step's parameters, but its context."""
    hints = get_type_hints(function)
    return {name: hints.get(name, Any) for name in list(inspect.signature(function).parameters)[1:]}


@cache
def output_types(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the type of each of a step's outputs."""
    kinds = alternatives(get_type_hints(function).get("return", Any)) - {Failure}
    (kind,) = kinds - {NoneType} or kinds
    return {WHOLE: kind} | (get_type_hints(kind) if dataclasses.is_dataclass(kind) else {})


class Step(BaseInterface):
    """Calls ``function(context, **inputs)``.

    It is passed over if an input is a `Failure` or None and its annotation does not admit that.
    ``gathered`` gives for some parameters the input behind each key of a dictionary, which then
    holds those that have a result; if none has, the step is passed over too.
    """

    input_spec = DynamicTraitedSpec
    output_spec = DynamicTraitedSpec

    def __init__(self, function: Callable[..., Any], gathered: dict[str, dict[str, str]]) -> None:
        super().__init__()
        self.function, self.gathered = function, gathered
        self.threads = 1
        self.owner: str | None = None
        """The run, person or test whose notes and outputs these are."""
        self._result: Any = None
        parts = [name for names in gathered.values() for name in names.values()]
        add_traits(self.inputs, [*parameter_types(function), *parts, "fingerprint", "given_up"])

    def _outputs(self) -> DynamicTraitedSpec:
        return add_traits(super()._outputs(), list(output_types(self.function)))

    def _list_outputs(self) -> dict[str, Any]:
        result, lacking = self._result, isinstance(self._result, Failure | None)
        values = {
            name: result if name == WHOLE or lacking else getattr(result, name)
            for name in output_types(self.function)
        }
        return {name: _Handover(value, _state(value)) for name, value in values.items()}

    def _input(self, name: str) -> Any:
        value = getattr(self.inputs, name)
        return value.value if isinstance(value, _Handover) else value

    def _call(self, context: StepContext) -> Any:
        arguments = {}
        for name, annotation in parameter_types(self.function).items():
            if name in self.gathered:
                parts = {key: self._input(part) for key, part in self.gathered[name].items()}
                value = {
                    k: v for k, v in parts.items() if not isinstance(v, Failure | None)
                } or None
            elif not isdefined(value := self._input(name)):
                continue
            if isinstance(value, Failure | None) and not {type(value), Any} & alternatives(
                annotation
            ):
                return value
            arguments[name] = value
        return self.function(context, **arguments)

    def _run_interface(self, runtime: Any) -> Any:
        context = StepContext(Path(runtime.cwd), self.threads)
        ending: dict[str, Any] = {}
        with collect_notes() as notes, threadpool_limits(1), default_style():
            try:
                given_up = isdefined(self.inputs.given_up)
                self._result = self.inputs.given_up if given_up else self._call(context)
            except Exception as error:
                failure = explained(error)
                self._result = Failure(str(failure), failure.exit_code)
                ending["traceback"] = traceback.format_exc()
                # A figure of what went wrong is worth keeping.
                context.products = [
                    item
                    for item in context.products
                    if item["entities"].get("desc") == FAILURE_FIGURE
                    and isinstance(error, SleepboldError)
                ]
        if isinstance(self._result, Failure):
            ending |= {"error": self._result.message, "exit_code": self._result.exit_code}
        write_manifest(
            context.folder,
            ending
            | {
                "outputs": self._result if isinstance(self._result, dict) else {},
                "idle": self._result is None and not context.products and not notes,
                "products": context.products,
                "notes": notes,
            },
        )
        return runtime


def _state(value: object) -> tuple[tuple[int, int], ...]:
    found = (path.stat() for path in paths_in(value) if path.exists())
    return tuple((entry.st_size, entry.st_mtime_ns) for entry in found)


class _Node(Node):
    """Nipype's own takes its folder's path for a pattern, and so finds no cache under ``[1]``."""

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Tell whether the node has a result, and whether that is of its present inputs."""
        folder = Path(self.output_dir())
        hashes = [path.name for path in folder.glob("_0x*.json")]
        if not hashes or not (folder / f"result_{self.name}.pklz").exists():
            return False, False
        return True, hashes == [f"_0x{self._get_hashval()[1]}.json"]


def step(
    function: Callable[..., Any],
    *,
    mem_gb: float = 0.5,
    threads: int = 1,
    variant: str | None = None,
    gathered: dict[str, dict[str, str]] | None = None,
    **inputs: Any,
) -> Node:
    """Return a node named after ``function``, which reruns when its inputs or the code change.

    ``variant`` tells apart the nodes of one function.
    """
    interface = Step(function, gathered or {})
    interface.threads = threads
    # Nipype sees only files given as strings, so those within records are listed for it.
    files = [str(path) for path in paths_in(tuple(inputs.values()))]
    interface.inputs.trait_set(fingerprint=[_code_digest(), files, repr(gathered)], **inputs)
    name = f"{function.__name__}_{variant}" if variant else function.__name__
    return _Node(interface, name=node_name(name), mem_gb=mem_gb, n_procs=threads)


def paths_in(value: object) -> Iterator[Path]:
    """Yield the paths within records, settings and their containers."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from paths_in(item)
    elif isinstance(value, dict):
        yield from paths_in(tuple(value.values()))
    elif dataclasses.is_dataclass(value) or isinstance(value, Settings):
        yield from paths_in(tuple(vars(value).values()))


@cache
def _code_digest() -> str:
    digest = hashlib.sha256()
    # In a checkout, two of the package's folders are links.
    for folder, _, names in sorted(os.walk(Path(sleepbold.__file__).parent, followlinks=True)):
        for name in sorted(name for name in names if name.endswith(".py")):
            digest.update(Path(folder, name).read_bytes())
    return digest.hexdigest()
