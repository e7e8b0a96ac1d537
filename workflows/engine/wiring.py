"""Building a Nipype workflow as one would write the calls, with every edge's type checked.

A mistyped name, a missing input or a record of the wrong kind fails here, before anything runs.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import NoneType
from typing import Any, get_args

from nipype import IdentityInterface, Node, Workflow

from sleepbold.workflows.engine.naming import node_name
from sleepbold.workflows.engine.step import (
    WHOLE,
    Failure,
    alternatives,
    output_types,
    parameter_types,
    step,
)


@dataclass(frozen=True)
class Port:
    """Where an edge starts, and the type of what it carries."""

    source: Node | Workflow | None
    """None for the workflow's own inputnode."""
    name: str
    kind: Any

    def __getitem__(self, field: str) -> "Port":
        """Return the port of one field of a step's record."""
        if not isinstance(self.source, Node):
            raise TypeError(f"{self.name} is no step's record; ask for {field} as an input")
        return Port(self.source, field, output_types(self.source.interface.function)[field])


class _Boundary(IdentityInterface):
    """An inputnode or an outputnode, with the type of each field."""

    def __init__(self, kinds: dict[str, Any]) -> None:
        super().__init__(list(kinds))
        self.kinds = kinds


def _part(name: str, key: str) -> str:
    return name + "__" + re.sub(r"\W", "_", node_name(key))


def _check(port: Port, wanted: Any, place: str) -> None:
    if not alternatives(port.kind) - {NoneType} <= alternatives(wanted) - {Failure}:
        raise TypeError(f"{place} takes {wanted}, and is given {port.kind}")


def _is_gathered(value: object) -> bool:
    return isinstance(value, dict) and any(isinstance(item, Port) for item in value.values())


class Wiring:
    """A workflow in the making. The notes and outputs of its steps belong to ``owner``."""

    def __init__(self, name: str, owner: str | None = None) -> None:
        self._workflow, self._owner = Workflow(node_name(name)), owner
        self._inputs: dict[str, Any] = {}
        self._edges: list[tuple[Port, Node | Workflow, str]] = []

    def input(self, name: str, kind: Any) -> Port:
        """Declare a field of the inputnode."""
        self._inputs[name] = kind
        return Port(None, name, kind)

    def inputs(self, name: str, kind: Any, keys: Iterable[str]) -> dict[str, Port]:
        """Declare one such field for each run."""
        return {key: self.input(_part(name, key), kind) for key in keys}

    def step(
        self,
        function: Callable[..., Any],
        *,
        mem_gb: float = 0.5,
        threads: int = 1,
        variant: str | None = None,
        **inputs: Any,
    ) -> Port:
        """Add a step. Each input is a value, a port, or a dictionary of ports by run."""
        inspect.signature(function).bind(None, **inputs)
        wanted, edges, gathered, values = parameter_types(function), {}, {}, {}
        for name, value in inputs.items():
            if isinstance(value, Port):
                _check(value, wanted[name], f"{function.__name__}'s {name}")
                edges[name] = value
            elif _is_gathered(value):
                gathered[name] = {key: _part(name, key) for key in value}
                (mapping,) = alternatives(wanted[name]) - {NoneType}
                for key, port in value.items():
                    _check(port, get_args(mapping)[1], f"{function.__name__}'s {name}")
                    edges[_part(name, key)] = port
            else:
                values[name] = value
        options: dict[str, Any] = {"mem_gb": mem_gb, "threads": threads, "variant": variant}
        node = step(function, gathered=gathered, **options, **values)
        node.interface.owner = self._owner
        self._workflow.add_nodes([node])
        self._edges += [(port, node, name) for name, port in edges.items()]
        return Port(node, WHOLE, output_types(function)[WHOLE])

    def include(self, workflow: Workflow, **offered: Port | Mapping[str, Port]) -> dict[str, Port]:
        """Add a sub-workflow, give it the inputs that it declares, and return its outputs."""
        ports = {name: port for name, port in offered.items() if isinstance(port, Port)}
        for name, several in offered.items():
            if not isinstance(several, Port):
                ports |= {_part(name, key): port for key, port in several.items()}
        self._workflow.add_nodes([workflow])
        inputnode, outputnode = workflow.get_node("inputnode"), workflow.get_node("outputnode")
        for name, kind in inputnode.interface.kinds.items() if inputnode else ():
            _check(ports[name], kind, f"{workflow.name}'s {name}")
            self._edges.append((ports[name], workflow, f"inputnode.{name}"))
        kinds = outputnode.interface.kinds if outputnode else {}
        return {name: Port(workflow, f"outputnode.{name}", kind) for name, kind in kinds.items()}

    def finish(self, **outputs: Port) -> Workflow:
        """Return the workflow, with these fields on its outputnode."""
        inputnode = Node(_Boundary(self._inputs), name="inputnode") if self._inputs else None
        if outputs:
            kinds = {name: port.kind for name, port in outputs.items()}
            outputnode = Node(_Boundary(kinds), name="outputnode")
            self._edges += [(port, outputnode, name) for name, port in outputs.items()]
        self._workflow.connect(
            [(p.source or inputnode, target, [(p.name, name)]) for p, target, name in self._edges]
        )
        return self._workflow
