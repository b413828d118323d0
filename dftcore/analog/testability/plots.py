"""Pictures of the signal-flow graph and of the measures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from dftcore import plotting
from dftcore.quantity import format_quantity

if TYPE_CHECKING:
    from dftcore.analog.testability.analysis import Testability

MAX_DRAWN_NODES = 150
_MAX_CURVES = 6


def flow_graph(result: Testability) -> Figure:
    """Nodes on a circle, left to right by distance from the inputs. An arrow is the best device."""
    graph, frequency = result.graph, result.frequency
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


def against_frequency(result: Testability) -> Figure:
    weakest = np.argsort(result.mean("testability"), kind="stable")[:_MAX_CURVES]
    with plotting.figure(10, 3.4) as figure:
        panels = figure.subplots(1, 3, sharey=True)
        for axes, name in zip(panels, ("controllability", "observability", "testability"), strict=True):
            values = np.array([getattr(measures, name) for measures in result.measures])
            # The space keeps matplotlib from hiding a name that starts with an underscore.
            for index in weakest:
                axes.semilogx(result.frequencies, values[:, index], label=f" {result.graph.nodes[index]}")
            axes.semilogx(result.frequencies, values.mean(axis=1), "k--", label=" mean of all nodes")
            axes.set_title(name)
            plotting.engineering_ticks(axes.xaxis, "Hz")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def ranking(result: Testability) -> Figure:
    compared = [point for point in result.test_points if point.coverage_gain is not None]
    with plotting.figure() as figure:
        axes = figure.subplots()
        for point in compared:
            place = (point.testability_gain, 100 * (point.coverage_gain or 0))
            axes.plot(*place, "o", color=plotting.BLUE)
            if len(compared) <= 30:
                axes.annotate(point.node, place, (4, 3), textcoords="offset points", fontsize=8)
        axes.set(xlabel="predicted gain in testability", ylabel="simulated gain in coverage, points")
        axes.set_title("Test points: prediction against defect simulation")
    return figure
