"""One variant of a chip as hardware."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from bist import Scheme
from boundary_scan.scanned_core import core_of
from dftbench.chip.core import CoreDft, CorePins
from dftbench.chip.loading import load_chip
from dftbench.chip.model import Chip
from dftbench.chip.tables import VariantTable
from dftcore.digital.netlist.forcing import with_fault
from dftcore.digital.netlist.model import Netlist
from dftcore.errors import InputError
from dftcore.progress import Progress, silent
from hdl.description.access import ChipAccess
from hdl.description.core import Core, split_bus
from hdl.description.pins import Pin


@dataclass(frozen=True, eq=False)
class VariantDesign:
    chip: Chip
    variant: VariantTable
    core_dft: CoreDft | None
    schemes: Mapping[str, Scheme]
    """The self-test of each block that has one."""
    access: ChipAccess
    """In a variant without a TAP this only tells the ordinary pins."""

    @property
    def inputs(self) -> list[Path]:
        return self.chip.inputs

    @property
    def warnings(self) -> list[str]:
        if not self.core_dft:
            return ["The core has no flip-flops, so it gets no scan chain."] if self.variant.chains else []
        standing = [entry for entry in self.core_dft.scan.violations if not entry.fix]
        return [*self.core_dft.netlist.warnings, *(f"{each.instance}: {each.reason}" for each in standing)]

    @property
    def extra_pins(self) -> list[str]:
        test_pins = self.access.test_pins if self.variant.has_jtag else ()
        return [*test_pins, *(self.core_dft.added_pins if self.core_dft else ())]

    def simulated(self, fault: str | None = None) -> ChipAccess:
        """`access` for a simulator: scanned flops get a short delay, and a stuck-at fault may be wired in."""
        if self.core_dft is None:
            return self.access
        netlist = with_fault(self.core_dft.hardware, fault) if fault else self.core_dft.hardware
        return replace(self.access, core=_mapped_core(self.chip, netlist, simulated=True))

    def simulated_core(self) -> Core | None:
        """As cells with that delay, with or without scan."""
        if self.chip.core is None:
            return None
        netlist = self.core_dft.hardware if self.core_dft else self.chip.core.netlist()
        return _mapped_core(self.chip, netlist, simulated=True)

    def delivered_core(self) -> Core | None:
        if self.core_dft and not self.variant.has_jtag:
            return _mapped_core(self.chip, self.core_dft.hardware)
        return self.access.core


def bist_prefix(block: str) -> str:
    """Names the instruction of a block's self-test, and starts its ports and nets."""
    return f"bist_{block.lower()}"


def insert_core_dft(
    chip: Chip, variant: VariantTable, workers: int | None = None, progress: Progress = silent
) -> CoreDft | None:
    if not (chip.core and variant.chains):
        return None
    from bist.logic.build import add_logic_bist
    from dftcore.digital.interface.safe_values import with_safe_outputs
    from dftcore.digital.scan.insertion import insert_scan

    netlist, table, through = chip.core.netlist(progress), chip.core.table, variant.scan_through
    if not (netlist.flops or variant.logic_bist):
        return None
    progress("inserting scan", 0, 0)
    with chip.origin.blame(*chip.variant_key(variant), "chains"):
        scan = insert_scan(
            netlist,
            variant.chains,
            exclude=table.no_scan,
            bypass_black_boxes=table.bypass_black_boxes,
            hold=CorePins.of(chip.access, netlist).held if through == "pins" else None,
        )
    options, seed = variant.logic_bist, chip.table.seed
    bist = add_logic_bist(scan, options, seed=seed, workers=workers, progress=progress) if options else None
    dft = CoreDft(scan, bist, through)
    if safe := chip.connections.safe_values:
        with chip.origin.blame("connect"):
            return replace(
                dft, with_safe_values=with_safe_outputs(dft.netlist, safe, scan.scan.enables, table.liberty)
            )
    return dft


def build_design(
    chip: Chip, variant: VariantTable, core_dft: CoreDft | None, progress: Progress = silent
) -> VariantDesign:
    if not variant.has_jtag:
        return VariantDesign(chip, variant, core_dft, {}, chip.access)
    base = chip.access
    schemes = {
        name: chip.blocks[name].scheme(scheme, chip.deck(variant, chip.blocks[name]))
        for name, scheme in variant.bist.items()
    }
    core, pins, instruments = base.core, _pins(chip, variant), list(base.instruments)
    if core_dft:
        core = _mapped_core(chip, core_dft.hardware)
        pins += [_scan_pin(core, port) for port in core_dft.added_pins]
        instruments += core_dft.instruments
    elif chip.core:
        core = _tied(chip, chip.core.without_scan(progress))
    instruments += [scheme.instrument(bist_prefix(name)) for name, scheme in schemes.items()]
    has_abm = any(pin.has_abm for pin in pins)
    opcodes = {name: code for name, code in base.opcodes.items() if has_abm or name.upper() != "PROBE"}
    with chip.origin.blame(*chip.variant_key(variant)):
        access = replace(base, core=core, pins=pins, instruments=instruments, opcodes=opcodes)
        if chip.table.jtag.ir_length not in (None, access.ir_length):
            cause = f"the variant '{variant.name}' needs instructions of {access.ir_length} bits"
            raise InputError(cause, hint="Raise jtag.ir_length, or leave it out.")
    return VariantDesign(chip, variant, core_dft, schemes, access)


def _mapped_core(chip: Chip, netlist: Netlist, simulated: bool = False) -> Core:
    assert chip.core is not None
    return _tied(chip, core_of(netlist, chip.core.table.models, simulated))


def _tied(chip: Chip, core: Core) -> Core:
    patterns = [split_bus(each)[0] for each in (*chip.table.jtag.internal, *chip.connections.outputs)]
    inside = [port.name for port in core.ports if any(fnmatchcase(port.name, each) for each in patterns)]
    return replace(core, ties={**core.ties, **chip.table.jtag.ties}, internal=inside)


def _pins(chip: Chip, variant: VariantTable) -> list[Pin]:
    """An analog pin without an ABM is no more to the TAP than a supply pin is."""
    with_abm = {pin.name: pin for pin in chip.abms(variant)}
    pins = [
        Pin(pin.name, "power", number=pin.number) if pin.has_abm and pin.name not in with_abm else pin
        for pin in chip.access.pins
        if pin.kind != "test_point" or pin.name in with_abm
    ]
    listed = {pin.name for pin in pins}
    return pins + [pin for name, pin in with_abm.items() if name not in listed]


def _scan_pin(core: Core, port: str) -> Pin:
    is_input = core.by_name[port].direction == "input"
    return Pin(port, "passthrough", port if is_input else None, None if is_input else port)


def load_design(
    path: str | os.PathLike[str], variant: str | None = None, progress: Progress = silent
) -> VariantDesign:
    """A variant of the chip in chip.toml that has a TAP: by default the last."""
    chip = load_chip(path)
    chosen = chip.variant(variant)
    if not chosen.has_jtag:
        raise InputError(f"the variant '{chosen.name}' has no TAP", chip.path, hint="Give it jtag = true.")
    return build_design(chip, chosen, insert_core_dft(chip, chosen, progress=progress), progress)


def load_access(
    path: str | os.PathLike[str], variant: str | None = None, progress: Progress = silent
) -> ChipAccess:
    """The test access of one variant of chip.toml, for `boundary_scan.generate`."""
    return load_design(path, variant, progress).access
