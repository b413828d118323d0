"""Finds the subcircuits of a SPICE netlist that are made only of Liberty cells."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from dftbench.project.circuit.roles import rail_level
from dftbench.project.netlist.cutting import DigitalPart
from dftbench.project.netlist.model import SourceLine
from dftcore.analog.deck.blocks import Subcircuit
from dftcore.analog.deck.deck import Deck
from dftcore.analog.deck.elements import Element
from dftcore.digital.cells.library import Cell, Library, supply_level
from dftcore.digital.netlist.model import HIGH, LOW, Instance, Netlist
from dftcore.errors import InputError

FEWEST_GATES = 4
"""Logic with fewer cells, and no flip-flop or latch, is not worth a core."""
CONVENTIONS = (
    ("inputs", "supplies", "outputs"),
    ("inputs", "outputs", "supplies"),
    ("outputs", "inputs", "supplies"),
)
"""The orders of pins in sky130, gf180 and IHP's libraries. Each group is in alphabetical order."""


@dataclass
class CellLogic:
    """The cells at and below one subcircuit, on its own nets."""

    parts: list[DigitalPart] = field(default_factory=list)
    supplies: dict[str, int | None] = field(default_factory=dict)
    """The nets on the cells' power pins, with their levels where those are known."""
    undefined: dict[str, int] = field(default_factory=dict)
    """The cells that have no `.subckt`, with the number of their nodes."""
    convention: Sequence[str] = ()
    """The order of pins that was assumed for some."""

    def add(self, other: CellLogic, prefix: str, nets: Mapping[str, str]) -> None:
        """An inner net that `nets` does not name gets the prefix."""

        def moved(net: str) -> str:
            return net if net in (LOW, HIGH) else nets.get(net, prefix + net)

        for part in other.parts:
            pins = {pin: moved(net) for pin, net in part.instance.pins.items()}
            name = prefix + part.instance.name
            links = [replace(link, net=moved(link.net), owner=name) for link in part.links]
            self.parts.append(DigitalPart(Instance(name, part.instance.cell, pins), links))
        self.supplies |= {moved(net): level for net, level in other.supplies.items()}
        self.undefined |= other.undefined
        self.convention = self.convention or other.convention

    def with_constants(self) -> CellLogic:
        """With the inputs that are on a supply tied to its level."""
        levels = {net: rail_level(net) if level is None else level for net, level in self.supplies.items()}
        constants = {net: HIGH if level else LOW for net, level in levels.items() if level is not None}
        tied = CellLogic()
        tied.add(self, "", constants | {"0": LOW})
        tied.supplies = levels
        return tied

    @property
    def has_loop(self) -> bool:
        instances = {part.instance.name: part.instance for part in self.parts}
        try:
            Netlist("", Library("", {}), instances=instances).check()
        except InputError as error:
            return "loop" in error.cause
        return False

    @property
    def is_worth_a_core(self) -> bool:
        cells = [part.instance.cell for part in self.parts]
        return (
            any(cell.storage for cell in cells) or sum(bool(cell.outputs) for cell in cells) >= FEWEST_GATES
        )


class CellFinder:
    def __init__(self, deck: Deck, library: Library) -> None:
        self._deck = deck
        self._cells = {} if library.generic else {name.lower(): cell for name, cell in library.cells.items()}
        self._logic: dict[str, CellLogic | None] = {}
        self.notes: dict[str, str] = {}
        """Why a subcircuit of cells stays analog."""

    def cores(
        self, holder: Subcircuit, prefix: str = "", within: tuple[str, ...] = ()
    ) -> Iterator[tuple[str, CellLogic]]:
        """The path of each instance below `holder` that belongs to the core, with its cells."""
        for element in holder.elements:
            kind = _kind(element)
            if kind in self._cells or kind not in self._deck.subcircuits:
                continue
            logic = self.logic(kind)
            if logic and logic.parts:
                if logic.has_loop:
                    self.notes[kind] = "it has a combinational loop"
                elif logic.is_worth_a_core or logic.undefined or self._has_empty_cells(logic):
                    yield prefix + element.name, logic
                    continue
                else:
                    self.notes[kind] = "it is too small to be worth a scan chain"
            if self._cells and kind not in within:
                yield from self.cores(
                    self._deck.subcircuits[kind], f"{prefix}{element.name}.", (*within, kind)
                )

    def _has_empty_cells(self, logic: CellLogic) -> bool:
        """Such a cell has no transistors to simulate."""
        cells = (part.instance.cell for part in logic.parts if part.instance.cell.outputs)
        return any(not self._deck.subcircuits[cell.name.lower()].elements for cell in cells)

    def logic(self, kind: str) -> CellLogic | None:
        """None unless the subcircuit holds only cells, fillers and other such subcircuits."""
        if kind not in self._logic:
            self._logic[kind] = None
            subcircuit = self._deck.subcircuits[kind]
            if all(element.letter == "x" for element in subcircuit.elements):
                readings = (self._read(subcircuit, convention) for convention in CONVENTIONS)
                best = next(readings)
                if best and best.convention:
                    best = min([best, *filter(None, readings)], key=_oddness)
                self._logic[kind] = best
        return self._logic[kind]

    def _read(self, subcircuit: Subcircuit, convention: Sequence[str]) -> CellLogic | None:
        logic, others = CellLogic(), []
        shared = {net: net for net in self._deck.global_nets} | {"0": "0", "gnd": "0"}
        for element in subcircuit.elements:
            kind, nodes = _kind(element), [shared.get(node, node) for node in element.positional[:-1]]
            defined = self._deck.subcircuits.get(kind)
            if defined and len(defined.ports) != len(nodes):
                cause = f"{element.name} has {len(nodes)} nodes, but '{kind}' has {len(defined.ports)} ports"
                raise element.card.error(cause, f"The ports are: {' '.join(defined.ports)}.")
            if kind in self._cells:
                self._add_cell(logic, element, nodes, convention)
            elif defined and (inner := self.logic(kind)):
                logic.add(inner, f"{element.name}/", dict(zip(defined.ports, nodes, strict=True)) | shared)
            else:
                others.append(nodes)
            if not defined:
                logic.undefined[kind] = len(nodes)
        # Whatever is on the supplies alone, such as a decoupling cell, does no logic.
        is_logic = all(
            node in logic.supplies or rail_level(node) is not None for nodes in others for node in nodes
        )
        return logic if is_logic and (logic.parts or not others) else None

    def _add_cell(
        self, logic: CellLogic, element: Element, nodes: list[str], convention: Sequence[str]
    ) -> None:
        cell, defined = self._cells[_kind(element)], self._deck.subcircuits.get(_kind(element))
        signals = {pin.lower(): pin for pin in (*cell.inputs, *cell.outputs)}
        place = SourceLine(element.card.path, element.card.line)
        if defined and signals.keys() <= set(defined.ports):
            order = list(defined.ports)
        elif len(nodes) < len(signals):
            cause = f"{element.name} has {len(nodes)} nodes, but {cell.name} has {len(signals)} signal pins"
            raise place.error(cause, f"They are: {' '.join(signals.values())}.")
        else:
            order = _conventional_order(cell, len(nodes) - len(signals), convention)
            logic.convention = convention if signals else logic.convention
        pins, levels = {}, {pin.lower(): level for pin, level in cell.supplies.items()}
        for port, net in zip(order, nodes, strict=True):
            if port in signals:
                pins[signals[port]] = net
            elif logic.supplies.get(net) is None:
                logic.supplies[net] = levels.get(port, supply_level(port))
        if pins:
            logic.parts.append(DigitalPart.of_cell(Instance(element.name, cell, pins), place))


def _kind(element: Element) -> str:
    return element.positional[-1] if element.letter == "x" and element.positional else ""


def _conventional_order(cell: Cell, spare: int, convention: Sequence[str]) -> list[str]:
    supplies = sorted(cell.supplies) if len(cell.supplies) == spare else [""] * spare
    groups = {"inputs": sorted(cell.inputs), "supplies": supplies, "outputs": sorted(cell.outputs)}
    return [pin.lower() for group in convention for pin in groups[group]]


def _oddness(logic: CellLogic) -> tuple[int, int]:
    """With the right order of pins, few nets are supplies and none has two drivers."""
    driven = [link.net for part in logic.parts for link in part.links if link.direction == "output"]
    return len(logic.supplies), len(driven) - len(set(driven))
