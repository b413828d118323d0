"""The top level that joins a variant's digital part to its pins and its analog parts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bist import SelfTest
from dftbench.chip.design import VariantDesign, bist_prefix
from dftbench.chip.pin_names import DRIVEN_KINDS
from dftbench.chip.top.analog import AnalogParts
from dftbench.chip.top.nets import TopNets
from dftbench.chip.top.signals import TopSignals
from hdl.description.access_layout import TBIC_PORTS
from hdl.description.core import Core, Direction, Port
from hdl.description.names import legal_name, legal_names
from hdl.description.pins import Pin
from hdl.verilog.module import VerilogModule, bit_of, concatenation

SIMULATED = "DFTBENCH_COSIM"
"""The macro that adds a tester's drivers, and lets a testbench give the core what the blocks drive."""
_HEADER = "// {} in Verilog-2005. Written by dftbench, format 1.\n\n"


@dataclass(frozen=True)
class TopLevel:
    module: str
    text: str
    black_boxes: str
    """Empty modules for the analog parts."""
    signals: TopSignals
    loose: Sequence[str]
    """The ports of the core that are on no pin and no block."""


def top_level(
    design: VariantDesign, core: Core | None, ports: Sequence[Port], self_tests: Mapping[str, SelfTest]
) -> TopLevel:
    """`ports` are those of the test logic's top level. Without any, `core` stands in its place."""
    return _TopBuilder(design, ports, self_tests).build(core)


class _TopBuilder:
    def __init__(
        self, design: VariantDesign, ports: Sequence[Port], self_tests: Mapping[str, SelfTest]
    ) -> None:
        self.design, self.chip, self.ports = design, design.chip, ports
        access, name = design.access, f"{legal_name(design.chip.name)}_top"
        is_taken = access.core and access.core.module == name
        self.module = VerilogModule(
            f"{name}_level" if is_taken else name, "The whole chip, without pad cells."
        )
        self._controls = {port for pin in access.abms for port in access.abm_ports(pin.name).values()}
        self._controls |= set(TBIC_PORTS.values())
        for block, test in self_tests.items():
            self._controls |= {line.name for line in test.lines(bist_prefix(block))}
        test_pins = access.test_pins if ports else ()
        self.nets = TopNets(
            self.module, [*test_pins, *(port.name for port in ports if port.name in self._controls)]
        )
        own = {pin.name for pin in self.chip.access.pins}
        self._pins = [*self.chip.access.pins, *(pin for pin in access.pins if pin.name not in own)]
        self._pins = [pin for pin in self._pins if pin.kind != "test_point"]
        self.nets.add_pins(
            self._pins, {pin.name: self._passing(pin) for pin in self._pins if pin.kind == "passthrough"}
        )
        self.analog = AnalogParts(design, self.nets, self_tests)
        self._drivers: dict[str, str] = {}
        self._captures: dict[str, str] = {}
        self._fed_by_pins: set[str] = set()
        self._loose: dict[str, str] = {}
        """The top level's port for each port of the core that is on no pin."""

    def _passing(self, pin: Pin) -> Direction:
        core, reference = self.design.access.core, pin.to_core or pin.from_core
        return core.bits(reference)[0][0].direction if core and reference else "inout"

    def build(self, core: Core | None) -> TopLevel:
        self._add_connections()
        if self.ports:
            self._add_test_logic()
        elif core:
            self._add_core(core)
        self.analog.add()
        tester_drivers = self._add_tester_drivers()
        mission = {
            self.nets.pins[pin.name].partition("[")[0] for pin in self.chip.access.pins if pin in self._pins
        }
        ports = self.module.ports.values()
        resting = {port.name: 0 for port in ports if port.direction == "input" and port.name not in mission}
        supplies = self.chip.core.netlist().supply_ports() if self.chip.core else {}
        outside = self._loose | {pin.to_core: self.nets.pins[pin.name] for pin in self._pins if pin.to_core}
        resting |= {outside[port]: level for port, level in supplies.items() if port in outside}
        boxes = "\n".join(box.text("(* blackbox *)") for box in self.analog.black_boxes.values())
        return TopLevel(
            self.module.name,
            _HEADER.format("The whole chip") + self.module.text(),
            _HEADER.format("The analog parts as black boxes,") + boxes,
            TopSignals(self.nets.pins, self._drivers, self._captures, tester_drivers, resting),
            list(self._loose),
        )

    def _add_connections(self) -> None:
        """A block that shares an output of the core with a pin hangs on the pin, behind its boundary cell."""
        core, module = self.chip.core, self.module
        nets = [net for net in self.chip.connections.nets if net.driver or net.captures]
        if core is None or not nets:
            return
        on_pins = {
            core.bits(reference)[0]: self.nets.pins[pin.name]
            for pin in self.chip.access.pins
            if (reference := pin.from_core if pin.kind == "output" else pin.to_core)
        }
        module.comment("Between the core and the blocks")
        sensed: dict[str, str] = {}
        for net in nets:
            analog = self.analog.net(net.nodes[0])
            if net.driver:
                wire = self._drivers[net.driver.bit] = self.nets.wire(f"from_core_{net.driver.bit}")
                module.assign(analog, wire)
                if net.driver.bit in on_pins:
                    module.assign(wire, on_pins[net.driver.bit])
            for bit in net.captures:
                self._captures[bit] = self.nets.name(f"to_core_{bit}")
                sensed[self._captures[bit]] = analog
        self._fed_by_pins = on_pins.keys() & self._drivers.keys()
        if sensed:
            self._in_simulation(
                [f"reg {wire};" for wire in sensed], [f"wire {wire} = {net};" for wire, net in sensed.items()]
            )

    def _in_simulation(self, statements: Sequence[str], otherwise: Sequence[str] = ()) -> None:
        lines = [f"`ifdef {SIMULATED}", *statements, *(["`else", *otherwise] if otherwise else []), "`endif"]
        for line in lines:
            self.module.statement(line)

    def _add_tester_drivers(self) -> dict[str, str]:
        """A value that a testbench writes to an inout lasts only until the chip's own driver stirs."""
        ports, pads = self.module.ports, self.nets.pins
        both_ways = (
            pin for pin in self._pins if ports[pads[pin.name].partition("[")[0]].direction == "inout"
        )
        drivers = {
            pin.name: self.nets.name(f"tester_{pin.name}") for pin in both_ways if pin.kind in DRIVEN_KINDS
        }
        if drivers:
            self.module.comment("The tester's drivers, for co-simulation only")
            self._in_simulation(
                [f"reg {reg} = 1'bz; assign {pads[pin]} = {reg};" for pin, reg in drivers.items()]
            )
        return drivers

    def _core_wires(self, port: Port) -> list[str | None]:
        """For each bit of a port of the core, least significant first, its wire to or from a block."""
        core = self.chip.core
        bits = core.bits(port.name) if core and port.name in core.as_written().by_name else [""] * port.width
        if port.direction == "input":
            return [self._captures.get(bit) for bit in bits]
        return [
            self._drivers[bit] if bit in self._drivers and bit not in self._fed_by_pins else None
            for bit in bits
        ]

    def _filled(self, port: Port, wanted: str, links: Sequence[str | None]) -> str:
        """Bits that nothing else is on are brought out of the top level."""
        if None in links:
            loose = self._loose[port.name] = self.nets.port(wanted, port, "On no pin")
            links = [link or bit_of(loose, port, position) for position, link in enumerate(links)]
        return concatenation([link or "" for link in links])

    def _add_test_logic(self) -> None:
        access, nets, core = self.design.access, self.nets, self.design.access.core
        pads = {access.port_name(pin.name): nets.pins[pin.name] for pin in self._pins}
        names = legal_names(port.name for port in core.ports) if core else {}
        of_core = {f"core_{names[port.name]}": port for port in core.ports} if core else {}
        links = {}
        for port in self.ports:
            if port.name in pads:
                links[port.name] = pads[port.name]
            elif port.name in access.test_pins:
                links[port.name] = self.module.port(port)
            elif port.name in self._controls:
                links[port.name] = self.module.net(port)
            elif port.name in of_core:
                links[port.name] = self._loose_core_port(port, of_core[port.name])
            else:
                links[port.name] = nets.port(port.name, port)
        for line in ("at1", "at2") if access.abms else ():
            self.module.port(Port(line, "inout"))
        self.module.comment("The test logic, with the core")
        self.module.instance(access.top, nets.name("digital"), links)

    def _loose_core_port(self, port: Port, of_core: Port) -> str:
        wires = self._core_wires(of_core)
        if any(wires) and None in wires:
            # Its other bits are on pins, inside the test logic.
            spare = self.nets.wire(port.name, port)
            wires = [wire or bit_of(spare, port, position) for position, wire in enumerate(wires)]
        return self._filled(of_core, port.name, wires)

    def _add_core(self, core: Core) -> None:
        fed: dict[tuple[Port, int], str] = {
            bit: f"1'b{value >> place & 1}"
            for reference, value in core.ties.items()
            for place, bit in enumerate(core.bits(reference))
        }
        wires = {port: self._core_wires(port) for port in core.ports}
        fed |= {(port, place): wire for port in core.ports for place, wire in enumerate(wires[port]) if wire}

        def read(reference: str) -> str:
            bit = core.bits(reference)[0]
            if bit not in fed:
                fed[bit] = self.nets.wire(f"core_{bit_of(bit[0].name, *bit)}")
            return fed[bit]

        self.module.comment("The core, and its pads")
        for pin in self._pins:
            pad = self.nets.pins[pin.name]
            if pin.kind == "passthrough" and (reference := pin.to_core or pin.from_core):
                fed.setdefault(core.bits(reference)[0], pad)
                continue
            if pin.to_core:
                fed.setdefault(core.bits(pin.to_core)[0], pad)
            data = read(pin.from_core) if pin.from_core else None if pin.tie is None else f"1'b{pin.tie}"
            enable = ("~" if pin.enable_low else "") + read(pin.enable) if pin.enable else None
            if value := _pad_value(pin, data, enable):
                self.module.assign(pad, value)
        added = self.design.core_dft.added_pins if self.design.core_dft else ()
        links = {}
        for port in core.ports:
            bits = [fed.get((port, position)) for position in range(port.width)]
            if port.name in added:
                links[port.name] = self.nets.port(port.name, port)
            else:
                links[port.name] = self._filled(port, f"core_{port.name}", bits)
        self.nets.pins |= {name: links[name] for name in added}
        self.module.instance(core.module, self.nets.name("core"), links, core.parameters)


def _pad_value(pin: Pin, data: str | None, enable: str | None) -> str | None:
    if pin.kind == "open_drain":
        pulls = " & ".join(filter(None, [data and f"~{data}", enable]))
        return f"{pulls} ? 1'b0 : 1'bz" if pulls else None
    return f"{enable} ? {data} : 1'bz" if data and enable else data
