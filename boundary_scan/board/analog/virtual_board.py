"""The simulated board: each chip's own test logic in Verilog, and its switches and the parts in SPICE."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from boundary_scan.analog.switches import Switches
from boundary_scan.analog.wiring import AbmSite, AnalogBus
from boundary_scan.board.analog.design import AnalogDesign, AsBuilt
from boundary_scan.bsdl.model import Bsdl
from boundary_scan.bsdl.rebuild import access_of
from dftcore.analog.deck.deck import Deck
from dftcore.errors import InputError
from dftcore.process import LONGEST_RUN_S
from hdl.description.access import ChipAccess

if TYPE_CHECKING:
    from dftcore.cosim import Bridge

TOP = "dftbench_analog_board"
GEAR_ERROR = 4e-3
"""Of a reactance under Gear integration, which a board with transmission gates needs."""
# Only settled levels and sines are read, and the bridge gives a sine the steps that it needs.
_LONGEST_STEP = 1e-3
_SHORT_OHMS = 0.5
_WINDING_OHMS = 1.0
_INSULATION_OHMS = 1e12
# Stands for the core behind each ABM. It would spoil every reading if it were not disconnected.
_CORE_OHMS = 10e3


@dataclass(frozen=True)
class VirtualBoard:
    design: AnalogDesign
    built: AsBuilt
    chips: Mapping[str, Bsdl]
    """Those with a TBIC, from TDI to TDO. The rest would only be in BYPASS, and are left out."""
    switches: Switches
    models: Deck | None = None

    def accesses(self) -> list[ChipAccess]:
        return [access_of(bsdl) for bsdl in self.chips.values()]

    def verilog(self) -> str:
        from hdl.verilog.chip import chip_verilog

        accesses = self.accesses()
        modules = {access.top.lower(): access for access in accesses}
        if differing := [access.top for access in accesses if access != modules[access.top.lower()]]:
            raise InputError(f"two different chips are named {differing[0]}", hint="Rename one of them.")
        lines = [text for chip in map(chip_verilog, modules.values()) for text in (chip.logic, chip.top)]
        lines += [f"module {TOP}(input tck, input tms, input tdi, input trst_n, output tdo);"]
        lines += [
            f"  tri1 [{len(accesses)}:0] link;",
            f"  assign link[0] = tdi, tdo = link[{len(accesses)}];",
        ]
        for place, access in enumerate(accesses):
            ports = [".tck(tck)", ".tms(tms)", f".tdi(link[{place}])", f".tdo(link[{place + 1}])"]
            ports += [f".{reset}(trst_n)" for reset in access.reset_ports]
            lines.append(f"  {access.top} chip{place}({', '.join(ports)});")
        return "\n".join([*lines, "endmodule"])

    def bridge(self, dut: Any, digitisers: bool) -> Bridge:
        from dftcore.cosim import Bridge

        nodes = {name: f"net{number}" for number, name in enumerate(self.design.nets)}
        wired = {pin: nodes[net.name] for net in self.design.nets.values() for pin in net.pins}
        lines, buses = self._parts(nodes), []
        for place, (device, access) in enumerate(zip(self.chips, self.accesses(), strict=True)):
            sites = {}
            for number, pin in enumerate(pin for pin in access.abms if pin.kind == "analog"):
                label, own = f"{device}.{pin.name}", f"chip{place}_pin{number}"
                node = own if label in self.built.opens else wired.get(label, own)
                lines.append(f"r{own}_core {node} 0 {_CORE_OHMS}")
                sites[pin.name] = AbmSite(node, [f"r{own}_core"])
            buses.append((AnalogBus(sites, self.switches, name=f"chip{place}"), access))
        bridge = Bridge(
            *([self.models.definitions()] if self.models else []),
            lines,
            max_step=_LONGEST_STEP,
            timeout=LONGEST_RUN_S,
        )
        if self.switches.level == "cmos":
            # With hundreds of transistors, trapezoidal integration rings and then crawls.
            bridge.deck = bridge.deck.with_options({"method": "gear"})
        for bus, access in buses:
            bus.bind(bridge, getattr(dut, bus.name), access, digitisers)
        return bridge

    def _parts(self, nodes: Mapping[str, str]) -> list[str]:
        supply = self.design.bus.supply
        lines = [f"vdd vdd 0 {supply!r}"]
        for name, node in nodes.items():
            level = self.design.nets[name].level
            lines.append(f"r{node} {node} 0 {_INSULATION_OHMS}")
            lines += [] if level is None else [f"v{node} {node} 0 {level * supply!r}"]
        for number, part in enumerate(self.design.parts):
            one, other = (nodes[name] for name in part.nets)
            actual = self.built.parts.get(part.name, part.value)
            if actual == "shorted":
                lines.append(f"rpart{number} {one} {other} {_SHORT_OHMS}")
            elif actual != "missing":
                if part.kind == "inductor":
                    lines.append(f"rwinding{number} {one} winding{number} {_WINDING_OHMS}")
                    one = f"winding{number}"
                lines.append(
                    f"{'l' if part.kind == 'inductor' else part.kind[0]}part{number} {one} {other} {actual!r}"
                )
        for number, (one, other) in enumerate(self.built.shorts):
            lines.append(f"rshort{number} {nodes[one]} {nodes[other]} {_SHORT_OHMS}")
        return lines
