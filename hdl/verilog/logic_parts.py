# amaranth: UnusedElaboratable=no
"""What the boundary register and the instruments both add to: one module, its blocks, and the core's nets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from hdl.description.access import ChipAccess
from hdl.description.core import Core
from hdl.verilog.core_wiring import CoreWiring
from hdl.verilog.module import VerilogModule

_STROBES = ("capture", "shift", "update")


class LogicParts:
    def __init__(self, access: ChipAccess) -> None:
        self.access = access
        self.module = VerilogModule(
            f"{access.top}_jtag", "All the test logic, between the pads and the core."
        )
        self.blocks: dict[str, Any] = {}
        """The Amaranth component behind each module that is instantiated."""
        self.core = CoreWiring(access.core or Core("(none)", ()), self.module)

    def block(self, kind: str, make: Callable[[], Any]) -> str:
        """The name of the module of this kind, whose component is made on first use."""
        name = f"{self.access.top}_{kind}"
        if name not in self.blocks:
            self.blocks[name] = make()
        return name

    def strobes(self, register: str) -> None:
        """Capture, shift and update for the stages of one register."""
        for strobe in _STROBES:
            gated = self.module.wire(f"{register}__{strobe}")
            self.module.assign(gated, f"tap__{strobe} & tap__select_{register}")

    def stage(self, block: str, name: str, register: str, serial: tuple[str, str], /, **links: str) -> None:
        """A `ScanStage` from `serial[0]` to `serial[1]`. Links that it has no port for are dropped."""
        common = {"tck": "tck", **{strobe: f"{register}__{strobe}" for strobe in _STROBES}}
        common |= {"reset": "tap__reset", "scan_in": serial[0], "scan_out": serial[1]}
        members = self.blocks[block].signature.members
        self.module.instance(
            block, name, {key: net for key, net in (common | links).items() if key in members}
        )
