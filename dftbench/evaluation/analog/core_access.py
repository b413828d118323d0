"""How a tester sets the core's outputs to the blocks, and reads what the core captures from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from dftbench.chip.core import CoreDft, CorePins
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftcore.digital.interface.justify import Justifier
from dftcore.digital.interface.vector import CoreVector
from dftcore.wording import first_few

CorePath = Literal["scan", "boundary cells", "core logic"]
_SHOWN_BITS = 8


class OutOfReach(Exception):
    """Says why the tester cannot do something."""


@dataclass(frozen=True)
class CoreAction:
    """Gives bits of the core these levels and, if `captures` names an input, reads it meanwhile."""

    path: CorePath
    levels: Mapping[str, int]
    captures: str | None = None
    vector: CoreVector | None = None
    """None for boundary cells, which are loaded with the levels themselves."""


class CoreAccess:
    """Scan comes first, then boundary cells, then the core's own logic from power-up."""

    def __init__(self, chip: Chip, variant: VariantTable, dft: CoreDft | None) -> None:
        self.chip, self.variant, self.dft = chip, variant, dft
        self._found: dict[object, CoreAction | None] = {}

    def under(self, variant: VariantTable) -> CoreAccess:
        """For a variant with the same core and other analog DFT."""
        return CoreAccess(self.chip, variant, self.dft)

    @cached_property
    def _pins(self) -> CorePins:
        assert self.chip.core is not None
        return CorePins.of(self.chip.access, self.chip.core.netlist())

    @cached_property
    def _by_scan(self) -> Justifier | None:
        """Through the TAP, the tester loads the chains and then lets the chip go back to mission mode."""
        dft, pins = self.dft, self._pins
        if dft is None or not (dft.through == "pins" or dft.tap):
            return None
        held, observable = dict(pins.held), list(pins.pins)
        if dft.tap:
            added = {chain.scan_in for chain in dft.scan.scan.chains}.intersection(dft.scan.added_ports)
            held |= dict.fromkeys(added, 0) | dict(dft.scan.off)
        return Justifier.by_scan(dft.scan.netlist, dft.scan.scan, held, observable, pins.pads)

    @cached_property
    def _by_logic(self) -> Justifier:
        assert self.chip.core is not None
        return Justifier.by_logic(self.chip.core.netlist(), self._pins.held, self._pins.pins, self._pins.pads)

    @cached_property
    def _behind_cells(self) -> set[str]:
        """The outputs whose pins EXTEST drives. It also parts every pin with an ABM from its block."""
        core, variant = self.chip.core, self.variant
        if core is None or not variant.has_jtag or self.chip.abms(variant):
            return set()
        pins = self.chip.access.pins
        return {core.bits(pin.from_core)[0] for pin in pins if pin.kind == "output" and pin.from_core}

    def action(self, levels: Mapping[str, int], capture: str | None = None) -> CoreAction:
        key = (tuple(sorted(levels.items())), capture)
        if key not in self._found:
            self._found[key] = self._find(dict(sorted(levels.items())), capture)
        if found := self._found[key]:
            return found
        if capture:
            raise OutOfReach(f"no way was found to see the core's input {capture} at a pin")
        shown = first_few([f"{bit} = {level}" for bit, level in levels.items()], _SHOWN_BITS)
        raise OutOfReach(f"no way was found to make the core drive {shown}")

    def _find(self, levels: Mapping[str, int], capture: str | None) -> CoreAction | None:
        if self._by_scan and (vector := self._by_scan.find(levels, capture)):
            return CoreAction("scan", levels, capture, vector)
        if capture is None and self._behind_cells.issuperset(levels):
            return CoreAction("boundary cells", levels)
        vector = self._by_logic.find(levels, capture)
        return CoreAction("core logic", levels, capture, vector) if vector else None
