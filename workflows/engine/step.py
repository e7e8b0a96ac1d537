"""The one Nipype interface: it runs a plain function in a node's folder."""

import dataclasses
import gzip
import hashlib
import inspect
import os
import traceback
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from nipype import Node
from nipype.interfaces.base import BaseInterface, DynamicTraitedSpec
from nipype.interfaces.io import add_traits
from threadpoolctl import threadpool_limits

import sleepbold
from sleepbold.errors import SleepboldError, collect_notes
from sleepbold.files import read_json, write_json
from sleepbold.settings import Settings
from sleepbold.workflows.records import Outcome, Product

MANIFEST = "outcome.json"
FAILURE_FIGURE = "registration"


class Desk:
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


class Step(BaseInterface):
    """Calls ``function(desk, **inputs)``, which returns its outputs by name."""

    input_spec = DynamicTraitedSpec
    output_spec = DynamicTraitedSpec

    def __init__(self, function: Callable[..., dict[str, Any]], outputs: tuple[str, ...]) -> None:
        super().__init__()
        self.function = function
        self.parameters = list(inspect.signature(function).parameters)[1:]
        self.output_names = outputs
        self.threads = 1
        self._results: dict[str, Any] = {}
        add_traits(self.inputs, [*self.parameters, "fingerprint"])

    def _outputs(self) -> DynamicTraitedSpec:
        return add_traits(super()._outputs(), self.output_names)

    def _list_outputs(self) -> dict[str, Any]:
        return {name: self._results[name] for name in self.output_names}

    def _run_interface(self, runtime: Any) -> Any:
        desk = Desk(Path(runtime.cwd), self.threads)
        arguments = {name: getattr(self.inputs, name) for name in self.parameters}
        with collect_notes() as notes, threadpool_limits(1):
            try:
                self._results = self.function(desk, **arguments)
            except Exception as error:
                # A figure of what went wrong is worth keeping.
                shown = [
                    item for item in desk.products if item["entities"].get("desc") == FAILURE_FIGURE
                ]
                shown = shown if isinstance(error, SleepboldError) else []
                write_json(
                    desk.folder / MANIFEST, _describe(error) | {"notes": notes, "products": shown}
                )
                raise
        files = {path.name: path.stat().st_size for path in desk.folder.glob("[a-z]*.*")}
        write_json(
            desk.folder / MANIFEST,
            {"outputs": self._results, "products": desk.products, "notes": notes, "files": files},
        )
        return runtime


def _describe(error: Exception) -> dict[str, Any]:
    if isinstance(error, SleepboldError):
        return {"error": str(error), "exit_code": error.exit_code}
    summary = traceback.format_exception_only(error)[-1].strip()
    if isinstance(error, OSError | MemoryError):
        remedy = "Check free space, memory and permissions, then run the same command again."
    else:
        remedy = "This is a fault in sleepbold; please report it with the log."
    return {"error": f"{summary}. {remedy}", "exit_code": 1}


def step(
    function: Callable[..., dict[str, Any]],
    outputs: tuple[str, ...] = (),
    *,
    mem_gb: float = 0.5,
    threads: int = 1,
    variant: str | None = None,
    **inputs: Any,
) -> Node:
    """Return a node named after ``function``, which reruns when its inputs or the code change.

    ``outputs`` are those that other nodes connect to; all reach the `Outcome`. ``variant`` tells
    apart the nodes of one function.
    """
    interface = Step(function, outputs)
    interface.threads = threads
    # Nipype sees only files given as strings, so those within records are listed for it.
    files = [str(path) for path in paths_in(tuple(inputs.values()))]
    interface.inputs.trait_set(fingerprint=[_code_digest(), files], **inputs)
    name = f"{function.__name__}_{variant}" if variant else function.__name__
    return Node(interface, name=name, mem_gb=mem_gb, n_procs=threads)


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


def is_intact(folder: Path) -> bool:
    """Tell whether a node's folder still holds all that its step wrote."""
    try:
        files = read_json(folder / MANIFEST)["files"]
        for saved in folder.glob("*.pklz"):  # Nipype's own, which it does not write atomically
            if not gzip.decompress(saved.read_bytes()):
                return False
        return all((folder / name).stat().st_size == size for name, size in files.items())
    except (SleepboldError, OSError, KeyError, EOFError, zlib.error):
        return False


def read_outcome(folder: Path, owner: str, cached: bool) -> Outcome:
    """Return how the step that ran in ``folder`` ended."""
    if not (folder / MANIFEST).is_file():
        error = (
            "The step ended without a result: it was killed, as for lack of memory, or could not "
            f"write to {folder}. Lower --nprocs or free some space, then run the command again."
        )
        return Outcome(owner, folder.name, error=error, exit_code=1)
    saved = read_json(folder / MANIFEST)
    products = tuple(
        Product(item["kind"], folder / item["name"], item["entities"], item["metadata"])
        for item in saved.get("products", ())
    )
    return Outcome(
        owner,
        folder.name,
        cached,
        saved.get("outputs", {}),
        products,
        tuple(saved["notes"]),
        saved.get("error"),
        saved.get("exit_code", 0),
    )
