"""The chip's digital core, and the scan and logic BIST that a variant puts into it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from boundary_scan.scanned_core import core_of
from dftbench.chip.tables import CoreTable
from dftcore.config import key_error
from dftcore.digital import bench
from dftcore.digital.circuit.model import X
from dftcore.digital.interface.pads import stays_off
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.netlist.wiring import Mode, Wiring
from dftcore.digital.reading import read_netlist, read_ports
from dftcore.digital.scan.patterns import Pad
from dftcore.errors import InputError
from dftcore.progress import Progress, silent
from hdl.description.access import ChipAccess
from hdl.description.core import Core, Direction, Port

if TYPE_CHECKING:
    from bist.logic.result import LogicBist
    from boundary_scan.scan_access import ScanThroughTap
    from dftcore.digital.scan.insertion import ScanDesign
    from hdl.description.instrument import Instrument

_DRIVEN, _COMPARED = ("input", "clock", "passthrough"), ("output", "passthrough")
_WITH_ENABLE = ("tristate", "open_drain", "bidir")


class CoreSource:
    """The core's files. Its ports are read at once, its logic when it is first needed."""

    def __init__(self, table: CoreTable, path: Path) -> None:
        self.table, self._netlist = table, cast(Netlist | None, None)
        try:
            self.module, self._ports = read_ports(table.sources, **self._reading)
        except InputError as error:
            if error.path is not None and error.line:
                raise
            cause = f"{Path(error.path).name}: {error.cause}" if error.path else error.cause
            raise key_error(path, ("core", "top" if table.top else "sources"), cause, error.hint) from None

    @property
    def _reading(self) -> dict[str, Any]:
        return self.table.model_dump(include={"liberty", "top", "defines", "parameters"})

    @property
    def files(self) -> list[Path]:
        return [*self.table.sources, *self.table.liberty, *self.table.models]

    def bits(self, reference: str) -> list[str]:
        """The bits of `code`, `code[3]` or `code[3:0]` as a netlist names them, least significant first."""
        names = {port.name: port.bits[::-1] for port in self._ports}
        return [names[port.name][position] for port, position in self.as_written().bits(reference)]

    def signal_bits(self, reference: str) -> list[tuple[str, bool]]:
        """The same, each with whether it is an input."""
        port = self.as_written().bits(reference)[0][0]
        if port.direction == "inout":
            hint = "Declare it as an input or an output."
            raise InputError(f"the core's port '{port.name}' is an inout, and has no direction", hint=hint)
        return [(bit, port.direction == "input") for bit in self.bits(reference)]

    def netlist(self, progress: Progress = silent) -> Netlist:
        if self._netlist is None:
            black_boxes = self.table.black_boxes
            self._netlist = read_netlist(
                self.table.sources, black_boxes=black_boxes, progress=progress, **self._reading
            )
        return self._netlist

    def in_square_microns(self, area: float) -> float:
        return area if self.table.liberty else area * self.table.gate_area

    def as_written(self) -> Core:
        table = self.table
        ports = [
            Port(port.name, cast(Direction, port.direction), *(port.range or ())) for port in self._ports
        ]
        return Core(
            self.module,
            ports,
            table.sources,
            include_dirs=list(dict.fromkeys(source.parent for source in table.sources)),
            defines={name: str(value) for name, value in table.defines.items()},
            parameters=table.parameters,
        )

    def without_scan(self, progress: Progress = silent) -> Core:
        """The user's own Verilog, where a simulator can take it as it is."""
        table = self.table
        if bench.is_bench(table.sources[0]) or table.liberty or table.sources[0].suffix == ".gz":
            return core_of(self.netlist(progress), table.models)
        return replace(self.as_written(), sources=[*table.sources, *table.models])


@dataclass(frozen=True)
class CorePins:
    """What a tester on the chip's ordinary pins can do to a core, by the bits of its ports."""

    pins: Mapping[str, str]
    """The bits that it drives or compares, with their pins. A bidirectional pin has two."""
    held: Mapping[str, int]
    """The inputs that it cannot always set: tied ones at their value, the rest X.

    The input of a pad that the core may drive is among them, so that it never becomes a clock or a reset.
    """
    masked: tuple[str, ...]
    """The outputs that it never sees."""
    pads: tuple[Pad, ...] = ()
    """The pins that it drives or compares only where their enables allow it."""

    @property
    def left_out(self) -> list[str]:
        unknown = (bit for bit, value in self.held.items() if value == X and bit not in self.pins)
        return [*unknown, *self.masked]

    @classmethod
    def of(cls, access: ChipAccess, netlist: Netlist) -> CorePins:
        core = access.core
        assert core is not None
        names = {port.name: port.bits[::-1] for port in netlist.ports}

        def bits(reference: str) -> list[str]:
            return [names[port.name][position] for port, position in core.bits(reference)]

        pins = {
            bits(reference)[0]: pin.name
            for pin in access.pins
            for reference, kinds in ((pin.to_core, _DRIVEN), (pin.from_core, _COMPARED))
            if reference and pin.kind in kinds
        }
        tied = {
            bit: value >> place & 1
            for reference, value in core.ties.items()
            for place, bit in enumerate(bits(reference))
        }
        wiring = Wiring(netlist)
        mode, pads, turning = Mode(wiring, tied), [], set()
        for pin in access.pins:
            if pin.kind not in _WITH_ENABLE or not (pin.to_core or pin.from_core):
                continue
            to_core, data, enable = (
                each and bits(each)[0] for each in (pin.to_core, pin.from_core, pin.enable)
            )
            on_when = {enable: int(not pin.enable_low)} if enable else {}
            if data and pin.kind == "open_drain":
                on_when[data] = 0
            # An output that reaches several pins is compared at the first.
            pad = Pad(to_core, None if data in pins else data, on_when)
            if stays_off(pad, mode):
                pad = replace(pad, from_core=None)
            else:
                turning.add(to_core)
            pins |= {bit: pin.name for bit in (pad.to_core, pad.from_core) if bit}
            pads.append(pad)
        held = {bit: tied.get(bit, X) for bit in wiring.inputs if bit not in pins or bit in turning}
        return cls(pins, held, tuple(bit for bit in wiring.outputs if bit not in pins), tuple(pads))


@dataclass(frozen=True, eq=False)
class CoreDft:
    """A core with scan chains."""

    scan: ScanDesign
    logic_bist: LogicBist | None
    through: str | None
    """How a tester reaches the chains: pins or tap."""
    with_safe_values: Netlist | None = None
    """`netlist` with the gates that hold outputs in shift. They are open in capture, and get no faults."""

    @property
    def netlist(self) -> Netlist:
        return self.logic_bist.netlist if self.logic_bist else self.scan.netlist

    @property
    def hardware(self) -> Netlist:
        return self.with_safe_values or self.netlist

    @property
    def added_area(self) -> float:
        return self.netlist.area - self.scan.original.area

    @property
    def added_pins(self) -> list[str]:
        return self.scan.added_ports if self.through == "pins" else []

    @cached_property
    def tap(self) -> ScanThroughTap | None:
        from boundary_scan.scan_access import ScanThroughTap

        is_needed = self.through == "tap" and (not self.logic_bist or self.logic_bist.top_up_test)
        return ScanThroughTap(self.scan) if is_needed else None

    @property
    def instruments(self) -> list[Instrument]:
        return [owner.instrument for owner in (self.tap, self.logic_bist) if owner]

    def differences(self) -> list[str]:
        """Where, with the DFT off, the core is not proved equal to the original."""
        off = {**self.scan.off, **(self.logic_bist.off if self.logic_bist else {})}
        return replace(self.scan, off=off).differences(self.hardware)
