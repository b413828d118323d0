"""Test points and X blocks, and how they are wired into a netlist.

A control comes from the phase shifter and an observe point goes to the MISR, each through a new port of
the core. Neither needs a flop, so the scan chains stay as they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from dftcore.digital.cells.expression import X
from dftcore.digital.netlist.editing import NetlistEditor
from dftcore.digital.netlist.model import CONSTANT_NETS, Instance, Netlist, Terminal
from dftcore.digital.netlist.wiring import Mode, Wiring, nets_in
from dftcore.digital.scan.description import Scan
from dftcore.digital.scan.tracing import ShiftMode


@dataclass(frozen=True)
class InsertedPoint:
    net: str
    kind: Literal["force-0", "force-1", "observe", "block"]
    """In capture, a force point sets its loads half of the time, and a block gives them random values."""
    port: str


class Instrumented:
    """A copy of a scanned netlist that gains points."""

    def __init__(self, netlist: Netlist, scan: Scan) -> None:
        self.netlist, self.scan = netlist.copy(), scan
        self.points: list[InsertedPoint] = []
        self.mode: str | None = None
        """The port that turns the blocks on."""
        self._editor = NetlistEditor(self.netlist, "lbist")
        wiring = Wiring(self.netlist)
        shift = ShiftMode(wiring, scan.in_shift, scan.clocks)
        links = [shift.link_into(self.netlist.instances[cell.instance]) for cell in scan.cells]
        links += [shift.link_out(chain.scan_out) for chain in scan.chains]
        self._shift_path = {terminal for link in links if link for terminal in link.terminals}

    @property
    def controls(self) -> list[str]:
        return [point.port for point in self.points if point.kind != "observe"]

    def places(self) -> tuple[set[str], set[str]]:
        """The nets that may be controlled, and those that may be observed: neither clocks nor constants."""
        wiring = Wiring(self.netlist)
        mode = Mode(wiring, {**self.scan.in_capture, **self.scan.resets})
        clocked = wiring.fan_out(self.scan.clocks)
        nets = {net for net in (*wiring.drivers, *wiring.inputs) if mode.value(net) == X} - clocked
        nets -= set(self.controls) | {self.mode}
        delicate = wiring.fan_in(net for entry in self.netlist.instances.values() for net in _delicate(entry))
        return {net for net in nets - delicate if self._loads(net, wiring.loads.get(net, []))}, nets

    def add(self, chosen: list[tuple[str, Literal["force-0", "force-1", "observe", "block"]]]) -> None:
        editor, loads = self._editor, self.netlist.loads()
        for entry in self.netlist.instances.values():
            loose = [(entry, pin) for pin in entry.cell.inputs if pin not in entry.pins]
            loads.setdefault(CONSTANT_NETS[X], []).extend(loose)
        for net, kind in chosen:
            if kind == "observe":
                port = editor.add_output(f"lbist_observe_{len(self.points) - len(self.controls)}", net)
            else:
                port = editor.add_input(f"lbist_control_{len(self.controls)}")
                if kind == "block":
                    self.mode = self.mode or editor.add_input("lbist_mode")
                    changed = editor.mux(self.mode, net, port)
                else:
                    changed = editor.force(net, int(kind == "force-1"), port)
                for instance, pin in self._loads(net, loads.get(net, [])):
                    instance.pins[pin] = changed
            self.points.append(InsertedPoint(net, kind, port))

    def _loads(self, net: str, terminals: list[Terminal]) -> list[Terminal]:
        """Those that a point takes over. The scan path, and pins that only clock or reset, keep the net."""
        return [
            (instance, pin)
            for instance, pin in terminals
            if (instance, pin) not in self._shift_path
            and not (instance.cell.is_flop and net in _delicate(instance))
        ]


def _delicate(instance: Instance) -> list[str]:
    """Nets on which a glitch or a forced value could do harm: clocks, resets and three-state enables."""
    cell = instance.cell
    timing = (cell.storage.clock, cell.storage.clear, cell.storage.preset) if cell.storage else ()
    return nets_in(instance, *timing, *cell.three_state.values())
