"""Drawing a workflow with its sub-workflows as boxes."""

import shutil
import subprocess
from pathlib import Path

import networkx as nx
from nipype import Node, Workflow

from sleepbold.files import write_text
from sleepbold.workflows.engine.step import Step


def as_dot(workflow: Workflow) -> str:
    """Return the graph in Graphviz's language: steps only, and no edge that others imply."""
    graph = _by_step(workflow._create_flat_graph())
    boxes: dict[str, list[str]] = {}
    for node in sorted(graph, key=lambda node: node.fullname):
        line = f'    "{node.fullname}" [label="{node.name}"]'
        boxes.setdefault(node.fullname.split(".")[-2], []).append(line)
    edges = nx.transitive_reduction(graph)
    lines = [
        f'digraph "{workflow.name}" {{',
        '  graph [fontname="Helvetica" fontsize=11 labeljust=l style="rounded,filled" '
        'color="#c8d0d8" fillcolor="#f3f6f9" ranksep=0.35 nodesep=0.2 newrank=true]',
        '  node [fontname="Helvetica" fontsize=12 shape=box style="rounded,filled" '
        "fillcolor=white height=0.3]",
        '  edge [color="#555555" arrowsize=0.7]',
        *(
            "\n".join([f'  subgraph "cluster_{name}" {{', f'    label="{name}"', *nodes, "  }"])
            for name, nodes in boxes.items()
        ),
        *sorted(f'  "{a.fullname}" -> "{b.fullname}"' for a, b in edges.edges),
    ]
    return "\n".join([*lines, "}\n"])


def _by_step(flat: nx.DiGraph) -> nx.DiGraph:
    """Follow each field through the inputnodes and outputnodes, to the step that made it."""

    def origins(node: Node, fields: set[str] | None) -> set[Node]:
        found = set()
        for source, _, edge in flat.in_edges(node, data=True):
            if sent := {out for out, to in edge["connect"] if fields is None or to in fields}:
                found |= {source} if isinstance(source.interface, Step) else origins(source, sent)
        return found

    steps = [node for node in flat if isinstance(node.interface, Step)]
    graph = nx.DiGraph([(source, node) for node in steps for source in origins(node, None)])
    graph.add_nodes_from(steps)
    return graph


def write_graph(workflow: Workflow, stem: Path) -> Path:
    """Write ``stem.dot``, and ``stem.svg`` if Graphviz is installed; return the last of them."""
    write_text(source := stem.with_suffix(".dot"), as_dot(workflow))
    if not (dot := shutil.which("dot")):
        return source
    subprocess.run([dot, "-Tsvg", "-o", stem.with_suffix(".svg"), source], check=True)
    return stem.with_suffix(".svg")
