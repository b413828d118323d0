"""A chip as chip.toml describes it, with every name checked before any long work."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from boundary_scan.analog.wiring import AbmSite, AnalogBus
from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.benches import CoreDrive
from dftbench.chip.connected.converters import Converter
from dftbench.chip.connected.islands import Islands
from dftbench.chip.connected.nets import Connections
from dftbench.chip.connected.sequences import PinSequence
from dftbench.chip.core import CoreSource
from dftbench.chip.pin_names import PinNames
from dftbench.chip.tables import ChipTable, VariantTable
from dftcore.analog.deck.deck import Deck
from dftcore.config import Key, Origin
from dftcore.errors import InputError, suggest
from hdl.description.access import ChipAccess
from hdl.description.pins import Pin

_NO_SIGNAL = ("power", "test_point")


@dataclass(frozen=True, eq=False)
class Chip:
    path: Path
    table: ChipTable
    core: CoreSource | None
    blocks: Mapping[str, AnalogBlock]
    access: ChipAccess
    """The pins and the TAP around the core as it is, with an ABM on every analog pin."""
    islands: Islands
    drive: CoreDrive
    """Until the core has been read, only its voltage is known."""
    sequences: Sequence[PinSequence] = ()
    adcs: Sequence[Converter] = ()

    @property
    def connections(self) -> Connections:
        return self.islands.connections

    @property
    def converters(self) -> list[Converter]:
        return [*self.islands.converters, *self.adcs]

    @property
    def pin_names(self) -> PinNames:
        return PinNames({pin.name: pin.kind for pin in self.access.pins if pin.kind not in _NO_SIGNAL})

    @property
    def name(self) -> str:
        return self.access.name

    @property
    def inputs(self) -> list[Path]:
        """Every file that was read."""
        files = [self.path, *(self.core.files if self.core else ()), *filter(None, [self.table.jtag.pins])]
        for block in self.blocks.values():
            files += [*block.deck.files, *block.table.defects.library, *block.table.defects.lists]
        return [*files, *filter(None, (sequence.cocotb for sequence in self.table.sequences))]

    @cached_property
    def variants(self) -> Sequence[VariantTable]:
        """Those of the file; or else no DFT, everything with one scan chain, and all of that but scan."""
        if self.table.variants:
            return self.table.variants
        bist = {name: next(iter(block.table.bist)) for name, block in self.blocks.items() if block.table.bist}
        access = VariantTable(name="boundary scan", jtag=True, abms=True, bist=bist)
        scan = access.model_copy(update={"name": "scan and boundary scan", "chains": 1})
        return [VariantTable(name="no DFT"), *([scan] if self.core else []), access]

    @property
    def has_corners(self) -> bool:
        return any(each.corners for each in self.table.blocks) or any(
            each.corners for each in self.table.sequences
        )

    def variant(self, name: str | None) -> VariantTable:
        """By default the last that has a TAP."""
        if name is None:
            return next((each for each in reversed(self.variants) if each.has_jtag), self.variants[-1])
        by_name = {variant.name.lower(): variant for variant in self.variants}
        if name.lower() not in by_name:
            hint = suggest(name, (variant.name for variant in self.variants))
            raise InputError(f"there is no variant '{name}'", self.path, hint=hint)
        return by_name[name.lower()]

    @property
    def origin(self) -> Origin:
        return Origin(self.path)

    def with_drive(self, drive: CoreDrive) -> Chip:
        """The same chip, with its blocks driven and loaded by a core whose cells are known."""
        if drive == self.drive:
            return self
        blocks = {
            name: block if block.tests is None else self.islands.placed(name, drive)
            for name, block in self.blocks.items()
        }
        return replace(self, blocks=blocks, drive=drive)

    def variant_key(self, variant: VariantTable) -> Key:
        listed = [each.name for each in self.table.variants]
        return ("variant", listed.index(variant.name)) if variant.name in listed else ()

    def block(self, name: str) -> AnalogBlock:
        if name not in self.blocks:
            raise InputError(f"there is no analog block '{name}'", hint=suggest(name, self.blocks))
        return self.blocks[name]

    def locate(self, pin: Pin) -> tuple[AnalogBlock, str]:
        """The block and the net behind an analog pin or a test point."""
        name, dot, node = (pin.node or "").partition(".")
        if not dot:
            raise InputError(f"'{name}' is not a block's node", hint="Write it as block.port.")
        block = self.block(name)
        return block, block.port_net(node) if pin.kind == "analog" else block.node_net(node)

    def pin_nets(self, block: AnalogBlock, neighbours: bool = False) -> dict[str, str]:
        """The nets of the block that are on analog pins, by pin; with `neighbours`, all those in its deck."""
        return self._nets([pin for pin in self.access.pins if pin.kind == "analog"], block, neighbours)

    def abm_nets(self, variant: VariantTable, block: AnalogBlock, neighbours: bool = False) -> dict[str, str]:
        """The same for the variant's ABMs."""
        return self._nets(self.abms(variant), block, neighbours)

    def _nets(self, pins: Sequence[Pin], block: AnalogBlock, neighbours: bool) -> dict[str, str]:
        located = {pin.name: self.locate(pin) for pin in pins if pin.node and self.blocks}
        return {
            name: block.net_of(owner, net)
            for name, (owner, net) in located.items()
            if owner.name == block.name or (neighbours and block.has(owner))
        }

    def abms(self, variant: VariantTable) -> list[Pin]:
        """The variant's analog pins with an ABM, then its test points."""
        analog = {pin.name: pin for pin in self.access.abms}
        chosen = list(analog) if variant.abms is True else variant.abms or []
        with self.origin.blame(*self.variant_key(variant), "abms"):
            if unknown := [name for name in chosen if name not in analog]:
                raise InputError(f"there is no analog pin '{unknown[0]}'", hint=suggest(unknown[0], analog))
            for pin in analog.values():
                if pin.pair and (pin.name in chosen) != (pin.pair in chosen):
                    raise InputError(
                        f"'{pin.name}' and '{pin.pair}' are a pair", hint="List both or neither."
                    )
        pins = [pin for name, pin in analog.items() if name in chosen]
        with self.origin.blame(*self.variant_key(variant), "test_points"):
            for node in variant.test_points:
                point = Pin(node, "test_point", node=node)
                if self.locate(point) in [self.locate(pin) for pin in pins if pin.node]:
                    raise InputError(f"'{node}' has an ABM already", hint="Remove it.")
                pins.append(point)
        return pins

    def supplier(self, block: AnalogBlock) -> AnalogBlock | None:
        """The block whose supply the ABMs of `block` run on; None for the core's.

        A block without one, such as a ladder, takes the highest around it, which its signals cannot exceed.
        """
        if block.role_net("supply"):
            return block
        volts = {
            name: self.islands.benches[name].volts_on(net) or 0.0
            for name in block.surroundings.prefixes
            if (net := self.blocks[name].role_net("supply"))
        }
        highest = max(volts, key=volts.__getitem__, default=None)
        if highest is None or (block.surroundings.core_supply and volts[highest] <= self.drive.voltage):
            return None
        return self.blocks[highest]

    def bus(self, variant: VariantTable, block: AnalogBlock) -> AnalogBus | None:
        """The part of the variant's analog test bus that is in the block's deck."""
        nets = self.abm_nets(variant, block, neighbours=True)
        if not nets:
            return None
        owner = self.supplier(block)
        supply = (
            block.net_of(owner, owner.role_net("supply") or "") if owner else block.surroundings.core_supply
        )
        if supply is None:
            hint = 'Name it, as in ports = { supply = "vdd" }.'
            raise block.error(["ports"], "the ABMs need to know the block's supply", hint)
        on_pins = self.pin_nets(block, neighbours=True)
        sites = {
            name: AbmSite(net, _touching(block, net) if name in on_pins else ()) for name, net in nets.items()
        }
        return AnalogBus(
            sites, self.table.switches, supply, block.role_net("ground") or "0", "dft_at1", "dft_at2"
        )

    def deck(self, variant: VariantTable, block: AnalogBlock) -> Deck:
        """The block in its bench, with the variant's ABMs."""
        bus = self.bus(variant, block)
        if bus is None:
            return block.deck
        # With transmission gates the trapezoidal rule crawls.
        is_slow = bus.switches.level == "cmos" and "method" not in block.deck.options
        with self.origin.blame("switches"):
            return bus.insert(block.deck).with_options({"method": "gear"} if is_slow else {})


def _touching(block: AnalogBlock, net: str) -> tuple[str, ...]:
    """What is on the chip's side of a pin."""
    deck = block.deck
    if net in deck.global_nets:
        # A global net reaches the devices past any port.
        return tuple(each.path for each in deck.devices if block.on_chip(each) and net in each.nets.values())
    paths = (*block.members, *block.surroundings.elements)
    return tuple(path for path in paths if net in deck.device(path).nets.values())
