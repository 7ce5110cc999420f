"""Pictures of where a bloq's Toffolis go."""

from __future__ import annotations

import shutil
from typing import Any

import networkx as nx
from IPython.display import SVG
from matplotlib import colormaps
from matplotlib.figure import Figure
from qualtran import Bloq
from qualtran.drawing import GraphvizCallGraph
from qualtran.symbolics import is_symbolic

from pb_bloqs._figure import NotebookFigure
from pb_bloqs.bloqs.elements.phase_gradient import PhaseGradient
from pb_bloqs.bloqs.framework.circuit_bloq import ControllableBloq, forward
from pb_bloqs.bloqs.generalizers import ignore_bookkeeping, only_elements
from pb_bloqs.bloqs.lookup.table_lookup import TableErasure, TableLookup
from pb_bloqs.costs.gate_counts import t_count, toffoli_count

_LONGEST_LABEL = 40


def draw_call_graph(bloq: Bloq, max_depth: int | None = None, *, gates: bool = False) -> SVG:
    """The call graph as an SVG for a notebook, with the Toffolis of one call of each bloq.

    Where a bloq occurs both plain and controlled, only the plain one is expanded.

    Args:
        bloq: Any bloq.
        max_depth: How many levels to show.
        gates: Also show single gates and the insides of lookups, not just the circuit elements.
    """
    if shutil.which("dot") is None:
        raise RuntimeError(
            "Drawing a call graph needs Graphviz's dot program. Install it with `apt install "
            "graphviz`, `brew install graphviz` or `conda install graphviz`, or from graphviz.org. "
            "draw_flame_graph and everything else work without it."
        )
    graph, _ = bloq.call_graph(
        generalizer=ignore_bookkeeping if gates else only_elements,
        keep=_is_gate if gates else _is_shown_whole,
        max_depth=max_depth,
    )
    for node in list(graph):
        # A controlled bloq beside its plain form would only repeat that one's arrows.
        if isinstance(node, ControllableBloq) and not node.is_controlled:
            twin = node.controlled()
            if twin in graph:
                graph.remove_edges_from(list(graph.out_edges(twin)))
    graph = graph.subgraph({bloq, *nx.descendants(graph, bloq)})
    toffolis = {node: str(toffoli_count(node)) for node in graph}
    labels = {
        node: {"Toffolis": count}
        for node, count in toffolis.items()
        if count != "0" and len(count) <= _LONGEST_LABEL
    }
    picture = GraphvizCallGraph(graph, labels).get_graph()
    for name, value in {"rankdir": "LR", "ranksep": "0.25", "nodesep": "0.12"}.items():
        picture.set(name, value)
    return SVG(picture.create(prog="dot", format="svg", encoding="utf-8"))


def draw_flame_graph(bloq: Bloq, max_depth: int = 6) -> Figure:
    """Each bloq as a bar as long as the Toffolis of all its calls, above those that it calls."""
    if is_symbolic(total := t_count(bloq)):
        raise ValueError("A flame graph needs sizes as numbers. Use draw_call_graph for symbols.")
    figure = NotebookFigure(figsize=(10, 1.4 + 0.42 * (max_depth + 1)), layout="constrained")
    axes = figure.subplots()
    palette = [*map(colormaps["Set3"], range(12)), *map(colormaps["Set2"], range(8))]
    colours: dict[str, Any] = {}
    legend: dict[str, Any] = {}

    def draw(node: Bloq, calls: int, start: float, depth: int) -> float:
        length = calls * t_count(node) / 4
        name = str(node).partition("(")[0]
        kind = name.removeprefix("C[").rstrip("]†")
        colour = colours.setdefault(kind, palette[len(colours) % len(palette)])
        legend[kind] = axes.barh(depth, length, 0.95, start, color=colour, edgecolor="white")
        label = name if calls == 1 else f"{name} ×{calls}"
        if len(label) <= 135 * length * 4 / max(total, 1):
            axes.text(start + length / 2, depth, label, ha="center", va="center", fontsize=8)
        if depth < max_depth and not _is_shown_whole(node):
            for callee, count in node.bloq_counts(only_elements).items():
                if t_count(callee):
                    start += draw(callee, calls * int(count), start, depth + 1)
        return length

    draw(bloq, 1, 0, 0)
    axes.set(xlabel="Toffolis", ylabel="depth in the call graph", xlim=(0, max(total / 4, 1)))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.invert_yaxis()
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, fontsize=8)
    return figure


def _is_shown_whole(bloq: Bloq) -> bool:
    return isinstance(forward(bloq), TableLookup | TableErasure | PhaseGradient) or _is_gate(bloq)


def _is_gate(bloq: Bloq) -> bool:
    """Whether it is one of Qualtran's small parts, whose insides are Qualtran's to document."""
    small_parts = ("basic_gates", "mcmt.and_bloq", "mcmt.multi_target", "rotations", "data_loading")
    return any(f"qualtran.bloqs.{part}" in type(forward(bloq)).__module__ for part in small_parts)
