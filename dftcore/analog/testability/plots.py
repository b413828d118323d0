"""Pictures of the signal-flow graph and of the measures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from dftcore import plotting
from dftcore.analog.study import Floats
from dftcore.analog.testability.graph import NodeMeasures, SignalFlowGraph
from dftcore.quantity import format_quantity

MAX_DRAWN_NODES = 150
_MAX_CURVES = 6


def flow_graph(graph: SignalFlowGraph, frequency: float) -> Figure:
    """Nodes on a circle, left to right by distance from the inputs. An arrow is the best device."""
    places = {}
    for rank, index in enumerate(np.argsort(graph.depths(), kind="stable")):
        angle = np.pi + (-1) ** rank * 2 * np.pi * ((rank + 1) // 2) / len(graph.nodes)
        places[graph.nodes[index]] = (np.cos(angle), np.sin(angle))
    size = max(5, 0.36 * len(places))
    strongest: dict[tuple[str, str], float] = {}
    for edge, factor in zip(graph.edges, graph.factors(frequency), strict=True):
        strongest[edge.source, edge.target] = max(factor, strongest.get((edge.source, edge.target), 0))
    colours = ScalarMappable(Normalize(0, 1), colormaps["viridis_r"])
    with plotting.figure(1.4 * size, size) as figure:
        axes = figure.subplots()
        for (source, target), factor in strongest.items():
            arrow = FancyArrowPatch(
                places[source], places[target], arrowstyle="-|>", connectionstyle="arc3,rad=0.08",
                mutation_scale=9, shrinkA=16, shrinkB=16, color=colours.cmap(factor), linewidth=0.9,
            )  # fmt: skip
            axes.add_patch(arrow)
        for node, place in places.items():
            colour = (
                plotting.SKY
                if node in graph.inputs
                else plotting.ORANGE
                if node in graph.outputs
                else "white"
            )
            axes.text(*place, node, ha="center", va="center", bbox={"boxstyle": "round", "facecolor": colour})
        axes.set(xlim=(-1.2, 1.2), ylim=(-1.1, 1.1))
        axes.set_title(
            f"Signal-flow graph at {format_quantity(frequency, 'Hz')} (inputs blue, outputs orange)"
        )
        axes.set_axis_off()
        figure.colorbar(colours, ax=axes, label="transfer factor", shrink=0.7)
    return figure


def against_frequency(nodes: Sequence[str], frequencies: Floats, measures: Sequence[NodeMeasures]) -> Figure:
    weakest = np.argsort(np.mean([each.testability for each in measures], axis=0), kind="stable")[
        :_MAX_CURVES
    ]
    with plotting.figure(10, 3.4) as figure:
        panels = figure.subplots(1, 3, sharey=True)
        for axes, name in zip(panels, ("controllability", "observability", "testability"), strict=True):
            values = np.array([getattr(each, name) for each in measures])
            # The space keeps matplotlib from hiding a name that starts with an underscore.
            for index in weakest:
                axes.semilogx(frequencies, values[:, index], label=f" {nodes[index]}")
            axes.semilogx(frequencies, values.mean(axis=1), "k--", label=" mean of all nodes")
            axes.set_title(name)
            plotting.engineering_ticks(axes.xaxis, "Hz")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def ranking(gains: Mapping[str, tuple[float, float]]) -> Figure:
    """Each node's predicted gain in testability against its simulated gain in coverage."""
    with plotting.figure() as figure:
        axes = figure.subplots()
        for node, (predicted, simulated) in gains.items():
            place = (predicted, 100 * simulated)
            axes.plot(*place, "o", color=plotting.BLUE)
            if len(gains) <= 30:
                axes.annotate(node, place, (4, 3), textcoords="offset points", fontsize=8)
        axes.set(xlabel="predicted gain in testability", ylabel="simulated gain in coverage, points")
        axes.set_title("Test points: prediction against defect simulation")
    return figure
