"""Pictures of the fault tree, the dictionary and estimated component values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from dftcore import plotting
from dftcore.analog.diagnosis.dictionary import NO_EVENT, FaultDictionary
from dftcore.analog.diagnosis.identify import Identification
from dftcore.analog.diagnosis.tree import FaultTree, TreeNode
from dftcore.wording import first_few

MAX_ROWS = 600
_NAMES_SHOWN = 4
_MAX_PANELS = 8
_MAX_BANDS = 120


def _label(node: TreeNode) -> str:
    if test := node.test:
        limit = f"{test.measurement} {'≤' if test.fails_above else '≥'} {test.limit:.5g} ?"
        return limit if test.safe else f"{limit}   (stress alarm possible)"
    return first_few(node.faults, _NAMES_SHOWN)


def fault_tree(tree: FaultTree) -> Figure:
    """An outline: a unit that passes goes down, and one that fails goes right."""
    rows: list[tuple[TreeNode, int, int | None]] = []
    pending: list[tuple[int, int, int | None]] = [(0, 0, None)]
    while pending and len(rows) < MAX_ROWS:
        number, indent, parent = pending.pop()
        node = tree.nodes[number]
        if node.on_pass is not None and node.on_fail is not None:
            pending += [(node.on_pass, indent, len(rows)), (node.on_fail, indent + 1, len(rows))]
        rows.append((node, indent, parent))
    width = max(6.4, *(0.35 * indent + 0.072 * min(len(_label(node)), 200) + 0.6 for node, indent, _ in rows))
    with plotting.figure(width, 0.25 * len(rows) + 0.6) as figure:
        axes = figure.subplots()
        for row, (node, indent, parent) in enumerate(rows):
            if parent is not None:
                above = rows[parent][1]
                colour = plotting.GREEN if above == indent else plotting.RED
                axes.plot(
                    [above, indent - 0.4 * (above != indent), indent],
                    [parent, row, row],
                    color=colour,
                    lw=1.2,
                )
            box = {
                "boxstyle": "square" if node.test else "round",
                "linewidth": 0.5,
                "edgecolor": plotting.GREY,
            }
            box["facecolor"] = "#dcebf5" if node.test else "white"
            text = axes.text(indent - 0.15, row, _label(node), va="center", fontsize=8, bbox=box)
            text.set_in_layout(False)
        cut = f"; first {MAX_ROWS} of {len(tree.nodes)} nodes" if pending else ""
        axes.set_title(
            f"Fault tree: green if yes, red if no; {tree.mean_tests:.2f} tests on average{cut}", loc="left"
        )
        axes.set(xlim=(-0.5, width / 0.35 - 1), ylim=(len(rows) - 0.4, -0.6))
        axes.set_axis_off()
    return figure


def bands(dictionary: FaultDictionary, nodes: Sequence[str]) -> Figure:
    columns = dictionary.columns(nodes[:_MAX_PANELS] or dictionary.measurements[:1])
    rows = np.arange(min(len(dictionary.faults), _MAX_BANDS))
    with plotting.figure(2.5 + 1.8 * len(columns), 0.16 * len(rows) + 1.4) as figure:
        panels = figure.subplots(1, len(columns), sharey=True, squeeze=False)[0]
        for axes, column in zip(panels, columns, strict=True):
            low, high, known = (
                dictionary.low[:, column],
                dictionary.high[:, column],
                dictionary.high[:, column] < NO_EVENT / 2,
            )
            if known[dictionary.good]:
                axes.axvspan(low[dictionary.good], high[dictionary.good], color=plotting.GREEN, alpha=0.25)
            shown = rows[known[rows]]
            axes.errorbar(
                (low[shown] + high[shown]) / 2, shown, xerr=(high - low)[shown] / 2, fmt=".", markersize=3
            )
            axes.set_title(dictionary.measurements[column])
        panels[0].set_yticks(rows, dictionary.faults[: len(rows)], fontsize=7)
        panels[0].set_ylim(len(rows), -1)
        cut = f", first {len(rows)} faults" if len(rows) < len(dictionary.faults) else ""
        figure.suptitle(f"Bands at the test nodes (fault-free in green){cut}")
    return figure


def estimates(units: dict[str, Identification]) -> Figure:
    components = [estimate.component for estimate in next(iter(units.values())).estimates]
    with plotting.figure(6.4, 0.22 * len(components) + 1.4) as figure:
        axes = figure.subplots()
        for unit, found in list(units.items())[: len(plotting.COLOURS)]:
            shifts = 100 * (np.array([estimate.factor for estimate in found.estimates], float) - 1)
            errors = 200 * np.array([estimate.uncertainty for estimate in found.estimates], float)
            axes.errorbar(shifts, range(len(components)), xerr=errors, fmt="o", label=f" {unit}")
        axes.axvline(0, color=plotting.GREY, linewidth=0.6)
        axes.set_yticks(range(len(components)), components)
        axes.set(
            ylim=(len(components), -1), xlabel="shift from nominal in %, ± 2 sigma (none: not identifiable)"
        )
        axes.legend()
    return figure
