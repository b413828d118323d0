"""Pictures of sensitivities, and of where the searches went."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from dftcore import plotting
from dftcore.analog.study import Floats
from dftcore.analog.testgen.multifrequency import Multifrequency
from dftcore.analog.testgen.search.collapse import Groups
from dftcore.analog.testgen.search.configurations import Configuration, SearchPoint
from dftcore.analog.testgen.search.lubaszewski import SearchTrial

_LOWEST_SHOWN = -4
_MAX_NODES = 4
_MAX_COMPONENTS = 60


def _parameter_axes(axes: Axes, configuration: Configuration) -> None:
    """Scale and label x, and y too if there is a second parameter."""
    for letter, axis, (name, limits) in zip(
        "xy", (axes.xaxis, axes.yaxis), configuration.ranges.items(), strict=False
    ):
        margin = 0.04 * limits.steps
        span = (limits.value(-margin), limits.value(limits.steps + margin))
        axes.set(**{f"{letter}scale": limits.scale, f"{letter}label": name, f"{letter}lim": span})
        if limits.scale == "linear":
            axes.locator_params(axis="x" if letter == "x" else "y", nbins=5)
        plotting.engineering_ticks(axis, limits.unit)


def sensitivity_graphs(
    defect: str, best: SearchPoint, steps: Sequence[Sequence[int]], graphs: Mapping[str, Floats]
) -> Figure:
    """One panel for each impact; the star is the test chosen."""
    configuration = best.configuration
    grid = [
        list(map(limits.value, axis))
        for limits, axis in zip(configuration.ranges.values(), steps, strict=False)
    ]
    optimum = list(best.values.values())[:2]
    with plotting.figure(3.9 * len(graphs) + 0.5, 3.4) as figure:
        panels = figure.subplots(1, len(graphs), squeeze=False)[0]
        for axes, (impact, values) in zip(panels, graphs.items(), strict=True):
            _parameter_axes(axes, configuration)
            if len(grid) == 1:
                axes.plot(grid[0], values)
                axes.axhline(0, color=plotting.GREY, linewidth=0.6)
                axes.plot(optimum[0], np.interp(optimum[0], grid[0], values), "k*", markersize=10)
                axes.set_ylabel("S")
            else:
                colours = TwoSlopeNorm(0, _LOWEST_SHOWN, 1)
                mesh = axes.pcolormesh(
                    *grid,
                    values.T.clip(_LOWEST_SHOWN),
                    norm=colours,
                    cmap="RdBu",
                    shading="gouraud",
                    rasterized=True,
                )
                figure.colorbar(mesh, ax=axes, label="S", extend="min")
                axes.plot(*optimum, "k*", markersize=10)
            axes.set_title(impact)
        figure.suptitle(f"{defect} under {configuration.name}: detected where S < 0")
    return figure


def optima(configurations: Sequence[Configuration], groups: Groups) -> Figure:
    hosts = [
        c for c in configurations if any(point.configuration is c for point in groups)
    ] or configurations[:1]
    columns = min(len(hosts), 3)
    rows = -(-len(hosts) // columns)
    with plotting.figure(3.9 * columns + 0.8, 3 * rows + 0.4) as figure:
        for place, configuration in enumerate(hosts, 1):
            axes = figure.add_subplot(rows, columns, place)
            _parameter_axes(axes, configuration)
            axes.set_title(configuration.name)
            if len(configuration.ranges) == 1:
                most = max(map(len, groups.values()), default=0)
                axes.set(ylabel="faults in the group", ylim=(0, 1.1 * most + 1))
                axes.locator_params(axis="y", integer=True)
            for point, members in groups.items():
                if point.configuration is configuration:
                    centre = [*point.values.values(), len(members)][:2]
                    for own in (
                        [*best.point.values.values(), len(members)][:2] for best in members if best.point
                    ):
                        axes.plot(
                            *zip(own, centre, strict=True),
                            ".-",
                            color=plotting.BLUE,
                            linewidth=0.6,
                            markevery=[0],
                        )
                    axes.plot(*centre, "o", color=plotting.RED, fillstyle="none", markersize=10)
                    axes.annotate(
                        str(len(members)), (centre[0], centre[1]), (7, 4), textcoords="offset points"
                    )
        figure.suptitle("Each fault's best test (dots) and the collapsed tests (rings)")
    return figure


def search(trials: Sequence[SearchTrial]) -> Figure:
    configurations = list(dict.fromkeys(trial.point.configuration for trial in trials))
    rows = {name: row for row, name in enumerate(dict.fromkeys(trial.defect.id for trial in trials))}
    with plotting.figure(3.5 + 4 * len(configurations), min(0.2 * len(rows) + 1.4, 200)) as figure:
        panels = figure.subplots(1, len(configurations), sharey=True, squeeze=False)[0]
        for axes, configuration in zip(panels, configurations, strict=True):
            _parameter_axes(axes, configuration)
            for detected, style, colour in ((False, "x", plotting.RED), (True, "o", plotting.GREEN)):
                own = [
                    t
                    for t in trials
                    if t.point.configuration is configuration and (t.sensitivity < 0) == detected
                ]
                stimuli = [value for trial in own for value in trial.point.values.values()]
                axes.plot(stimuli, [rows[trial.defect.id] for trial in own], style, color=colour)
            axes.set_title(f"{configuration.name}: detected (dot) or missed (cross)")
        panels[0].set_yticks(list(rows.values()), list(rows), fontsize=8)
        panels[0].set_ylim(len(rows), -1)
    return figure


def frequency_sensitivities(found: Multifrequency) -> Figure:
    nodes = sorted({row for row, _, _ in found.chosen})[:_MAX_NODES] or [0]
    values = np.where(np.isfinite(found.windows[..., 0]), found.sensitivities.values, complex(np.nan, np.nan))
    strength = np.nan_to_num(np.abs(values[:, nodes])).max(axis=(1, 2))
    shown = np.sort(np.argsort(-strength, kind="stable")[:_MAX_COMPONENTS])
    ratio = (found.frequencies[1] / found.frequencies[0]) ** 0.5 if len(found.frequencies) > 1 else 1.1
    edges = [*found.frequencies / ratio, found.frequencies[-1] * ratio]
    with plotting.figure(10, len(nodes) * (0.16 * len(shown) + 1) + 0.4) as figure:
        for panels, node in zip(figure.subplots(len(nodes), 2, squeeze=False), nodes, strict=True):
            for is_phase, (axes, part) in enumerate(zip(panels, (values.real, values.imag), strict=True)):
                axes.set_xscale("log")
                if len(shown):
                    reach = np.nan_to_num(np.abs(part[shown, node])).max() or 1
                    places = np.arange(len(shown) + 1) - 0.5
                    mesh = axes.pcolormesh(
                        edges, places, part[shown, node], cmap="RdBu", vmin=-reach, vmax=reach
                    )
                    figure.colorbar(mesh, ax=axes)
                for row, column, kind in found.chosen:
                    if (row, kind) == (node, is_phase):
                        axes.axvline(found.frequencies[column], color="black", linestyle="--")
                axes.set_yticks(
                    range(len(shown)), [found.sensitivities.components[index] for index in shown], fontsize=7
                )
                axes.set_title(
                    f"{('gain (% per %)', 'phase (0.01 rad per %)')[is_phase]} at {found.nodes[node]}"
                )
                plotting.engineering_ticks(axes.xaxis, "Hz")
        figure.suptitle("Sensitivities; dashed lines mark the readings chosen")
    return figure
