"""A chip as chip.toml describes it, with every name checked before any long work."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bist import scheme_names
from boundary_scan.analog.wiring import AbmSite, AnalogBus
from boundary_scan.tables import build_access
from dftbench.chip.block import AnalogBlock
from dftbench.chip.core import CoreSource
from dftbench.chip.tables import ChipTable, VariantTable
from dftcore.analog.deck.deck import Deck
from dftcore.config import Key, key_error, load_toml
from dftcore.errors import InputError, suggest
from hdl.description.access import ChipAccess
from hdl.description.pins import Pin


@dataclass(frozen=True, eq=False)
class Chip:
    path: Path
    table: ChipTable
    core: CoreSource | None
    blocks: Mapping[str, AnalogBlock]
    access: ChipAccess
    """The pins and the TAP around the core as it is, with an ABM on every analog pin."""

    @property
    def name(self) -> str:
        return self.access.name

    @property
    def inputs(self) -> list[Path]:
        """Every file that was read."""
        files = [self.path, *(self.core.files if self.core else ()), *filter(None, [self.table.jtag.pins])]
        for block in self.blocks.values():
            files += [*block.deck.files, *block.table.defects.library, *block.table.defects.lists]
        return files

    @cached_property
    def variants(self) -> Sequence[VariantTable]:
        """Those of the file; or else no DFT, everything with one scan chain, and all of that but scan."""
        if self.table.variants:
            return self.table.variants
        bist = {name: next(iter(block.table.bist)) for name, block in self.blocks.items() if block.table.bist}
        access = VariantTable(name="boundary scan", jtag=True, abms=True, bist=bist)
        scan = access.model_copy(update={"name": "scan and boundary scan", "chains": 1})
        return [VariantTable(name="no DFT"), *([scan] if self.core else []), access]

    def variant(self, name: str | None) -> VariantTable:
        """By default the last that has a TAP."""
        if name is None:
            return next((each for each in reversed(self.variants) if each.has_jtag), self.variants[-1])
        by_name = {variant.name.lower(): variant for variant in self.variants}
        if name.lower() not in by_name:
            hint = suggest(name, (variant.name for variant in self.variants))
            raise InputError(f"there is no variant '{name}'", self.path, hint=hint)
        return by_name[name.lower()]

    @contextmanager
    def blame(self, *key: str | int) -> Iterator[None]:
        """Give an error that names no file the place of `key`."""
        try:
            yield
        except InputError as error:
            if error.path is not None:
                raise
            raise key_error(self.path, key, error.cause, error.hint) from None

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

    def pin_nets(self, block: AnalogBlock) -> dict[str, str]:
        """The nets of the block that are on analog pins, by pin."""
        return self._nets([pin for pin in self.access.pins if pin.kind == "analog"], block)

    def _nets(self, pins: Sequence[Pin], block: AnalogBlock) -> dict[str, str]:
        located = {pin.name: self.locate(pin) for pin in pins if pin.node and self.blocks}
        return {name: net for name, (owner, net) in located.items() if owner is block}

    def abms(self, variant: VariantTable) -> list[Pin]:
        """The variant's analog pins with an ABM, then its test points."""
        analog = {pin.name: pin for pin in self.access.abms}
        chosen = list(analog) if variant.abms is True else variant.abms or []
        with self.blame(*self.variant_key(variant), "abms"):
            for name in (name for name in chosen if name not in analog):
                raise InputError(f"there is no analog pin '{name}'", hint=suggest(name, analog))
            for pin in analog.values():
                if pin.pair and (pin.name in chosen) != (pin.pair in chosen):
                    raise InputError(
                        f"'{pin.name}' and '{pin.pair}' are a pair", hint="List both or neither."
                    )
        pins = [pin for name, pin in analog.items() if name in chosen]
        with self.blame(*self.variant_key(variant), "test_points"):
            for node in variant.test_points:
                point = Pin(node, "test_point", node=node)
                if self.locate(point) in [self.locate(pin) for pin in pins if pin.node]:
                    raise InputError(f"'{node}' has an ABM already", hint="Remove it.")
                pins.append(point)
        return pins

    def bus(self, variant: VariantTable, block: AnalogBlock) -> AnalogBus | None:
        """The block's part of the variant's analog test bus."""
        nets = self._nets(self.abms(variant), block)
        if not nets:
            return None
        supply = block.role_net("supply")
        if supply is None:
            hint = 'Name it, as in ports = { supply = "vdd" }.'
            raise block.error(["ports"], "the ABMs need to know the block's supply", hint)
        on_pins = self.pin_nets(block)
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
        with self.blame("switches"):
            return bus.insert(block.deck).with_options({"method": "gear"} if is_slow else {})


def _touching(block: AnalogBlock, net: str) -> tuple[str, ...]:
    if net in block.deck.global_nets:
        # A global net reaches the devices past any port.
        return tuple(
            each.path for each in block.deck.devices if block.holds(each) and net in each.nets.values()
        )
    return tuple(path for path in block.members if net in block.deck.device(path).nets.values())


def load_chip(path: str | os.PathLike[str]) -> Chip:
    """Read and check chip.toml. Nothing is synthesized or simulated."""
    path = Path(path)
    table = load_toml(path, ChipTable)
    blocks = {
        block.name: AnalogBlock.load(block, path, ("analog", index))
        for index, block in enumerate(table.blocks)
    }
    core = CoreSource(table.core, path) if table.core else None
    name = table.name or (core.module if core else path.stem)
    access = build_access(name, table.jtag, table.pins, core.as_written() if core else None, path=path)
    chip = Chip(path, table, core, blocks, access)
    _check_nodes(chip)
    for variant in chip.variants:
        _check_variant(chip, variant)
    return chip


def _check_nodes(chip: Chip) -> None:
    """Without blocks, a pin's node is only a remark."""
    indices = {table.name: index for index, table in enumerate(chip.table.pins)}
    seen: dict[tuple[AnalogBlock, str], str] = {}
    for pin in (pin for pin in chip.access.abms if pin.node and chip.blocks):
        with chip.blame(*(("pin", indices[pin.name], "node") if pin.name in indices else ("jtag", "pins"))):
            if (other := seen.setdefault(chip.locate(pin), pin.name)) != pin.name:
                raise InputError(f"'{pin.node}' is on the pin '{other}' already")


def _check_variant(chip: Chip, variant: VariantTable) -> None:
    key = chip.variant_key(variant)
    if variant.chains and not chip.core:
        raise key_error(chip.path, (*key, "chains"), "there is no core to scan", "Add a table [core].")
    has_digital_cell = any(cell.pin and not cell.pin.has_abm for cell in chip.access.cells)
    if not chip.abms(variant) and variant.has_jtag and not has_digital_cell:
        cause = "its TAP needs a boundary register, and no pin has a cell"
        raise key_error(chip.path, key, cause, "Give it `abms`, or add a digital [[pin]].")
    decks = {name: chip.deck(variant, block) for name, block in chip.blocks.items()}
    for name, scheme in variant.bist.items():
        with chip.blame(*key, "bist", name):
            block = chip.block(name)
            known = [*block.table.bist, *scheme_names()]
            if scheme not in known:
                raise InputError(f"there is no self-test or scheme '{scheme}'", hint=suggest(scheme, known))
        block.scheme(scheme, decks[name])
