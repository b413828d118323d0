"""Replays scan patterns on a netlist in Icarus, with the library's own models and with forced faults."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dftcore.cosim.runner import run_tests
from dftcore.digital.cells.generic import PREFIX, primitive
from dftcore.digital.cells.library import Cell
from dftcore.digital.netlist.forcing import cut_at_fault
from dftcore.digital.netlist.model import CONSTANT_NETS, Instance, Netlist, NetlistPort, fresh_name
from dftcore.digital.scan.patterns import Mismatch, Pad, ScanTest
from dftcore.digital.stil.writer import stil_name
from dftcore.digital.verilog.source import load_source
from dftcore.digital.verilog.writer import cell_models, escape, verilog_text
from dftcore.errors import InputError, suggest
from dftcore.files import AnyPath, refuse_overwrite, write_text
from dftcore.process import LONGEST_RUN_S
from dftcore.progress import Progress, silent

TOP = "scan_testbench"
_FAULT_PORT = PREFIX + "fault"
_FAULT_BITS = 32
_SABOTEUR = PREFIX + "stuck"
_SABOTEUR_MODEL = f"""
module {_SABOTEUR} #(parameter ID = 0, parameter VALUE = 0)
    (input [{_FAULT_BITS - 1}:0] fault, input A, output Y);
  assign Y = fault === ID ? VALUE[0] : A;
endmodule
"""


@dataclass(frozen=True)
class Replay:
    mismatches: list[Mismatch]
    """Of the netlist as it is."""
    forced: dict[str, list[Mismatch]]
    """Of the netlist with each fault."""


def model_defines(netlist: Netlist) -> dict[str, object]:
    """The macros that select the functional models of the open libraries, with a delay after each flop."""
    return {"FUNCTIONAL": 1, "UNIT_DELAY": "#1"} | ({"USE_POWER_PINS": 1} if netlist.supplies() else {})


def replay(
    netlist: Netlist,
    test: ScanTest | None,
    *,
    models: Sequence[AnyPath] = (),
    cells: str = "",
    defines: Mapping[str, object] | None = None,
    faults: Mapping[str, ScanTest] | None = None,
    stop_after: int | None = None,
    progress: Progress = silent,
) -> Replay:
    """Run `test` on the netlist, then each of `faults` (stuck-at, named like `u1/A/0`) with its own test.

    `models` are the library's Verilog files. Cells that they lack get models made from the Liberty file.
    `cells` is Verilog with models that dftbench wrote before, which are then not made anew.
    """
    faults = faults or {}
    runs = [] if test is None else [(0, test, stop_after)]
    runs += [(number, own, stop_after) for number, own in enumerate(faults.values(), 1)]
    subject = _sabotaged(netlist, list(faults)) if faults else netlist
    pads = next((own.pads for _, own, _ in runs if own and own.pads), ())
    wrapper, pins = _wrapper(subject, pads)
    for _, own, _ in runs:
        assert own is not None
        if unknown := [port for port in (*own.inputs, *own.outputs) if port not in pins]:
            raise InputError(f"{netlist.name} has no port '{unknown[0]}'", hint=suggest(unknown[0], pins))
    result = run_tests(
        "dftcore.cosim.scan_replay.cases",
        models,
        top=TOP,
        verilog=cells
        + simulated_verilog(subject)
        + missing_models(netlist, models)
        + wrapper
        + _SABOTEUR_MODEL,
        inputs=(pins, runs),
        defines=model_defines(netlist) | dict(defines or {}),
        timeout=LONGEST_RUN_S,
        progress=progress,
    )
    result.check()
    found = result.outputs["mismatches"]
    return Replay(found.pop(0) if test is not None else [], dict(zip(faults, found, strict=True)))


PREAMBLE = "`timescale 1ns / 1ps\n`default_nettype wire\n"


def simulated_verilog(netlist: Netlist) -> str:
    """The netlist with a short delay after each flop and latch.

    With models that have no delays, a flop's new value would overtake the clock in a tree of buffers.
    """
    copy = netlist.copy()
    taken = copy.names()
    for instance in list(copy.instances.values()):
        cell = instance.cell
        for pin, net in list(instance.driven()) if cell.storage and not cell.is_clock_gate else ():
            if pin not in cell.three_state:
                early, name = (fresh_name(f"{instance.name}${pin}{end}", taken) for end in ("", "_delay"))
                instance.pins[pin] = early
                copy.instances[name] = Instance(
                    name, primitive("buf", 1), {"A": early, "Y": net}, True, "0.01"
                )
    return PREAMBLE + verilog_text(copy)


def missing_models(netlist: Netlist, models: Sequence[AnyPath]) -> str:
    """Verilog for the cells that neither the files `models` define, nor those that they include."""
    given = set(re.findall(r"\bmodule\s+\\?([^\s(#;]+)", load_source(models).text))
    return cell_models(entry.cell for entry in netlist.instances.values() if entry.cell.name not in given)


def _wrapper(netlist: Netlist, pads: Sequence[Pad] = ()) -> tuple[str, dict[str, str]]:
    """A top level with two plain buses, so that the simulator need not look up the user's names."""
    inputs, outputs = netlist.signal_ports()
    inputs = [bit for bit in inputs if not bit.startswith(_FAULT_PORT)]
    pins = {bit: f"pi[{index}]" for index, bit in enumerate(inputs)}
    pins |= {bit: f"po[{index}]" for index, bit in enumerate(outputs)}
    wires = {bit: f"pi_wire[{index}]" for index, bit in enumerate(inputs)}
    nets = pins | wires | {bit: ("ground", "power")[level] for bit, level in netlist.supply_ports().items()}
    nets |= {
        bit: bit.replace(_FAULT_PORT, "fault")
        for port in netlist.ports
        if port.name == _FAULT_PORT
        for bit in port.bits
    }
    pad_lines = _pad_lines(pads, nets, pins)
    joined = {port.name: ", ".join(nets[bit] for bit in port.bits) for port in netlist.ports}
    connections = [f"    .{escape(name)}({{{bits}}})" for name, bits in joined.items()]
    floating = netlist.supplies().keys() - nets.keys() - netlist.drivers().keys() - set(CONSTANT_NETS)
    lines = [
        "// Top level of the scan testbench, written by dftbench, format 1",
        f"module {TOP} (input [{_FAULT_BITS - 1}:0] fault,",
        f"    input [{len(inputs)}:0] pi, output [{len(outputs)}:0] po);",
        f"  wire [{len(inputs)}:0] pi_wire = pi;",
        "  supply0 ground;",
        "  supply1 power;",
        *pad_lines,
        f"  {escape(netlist.name)} dut (",
        ",\n".join(connections),
        "  );",
        *(
            f"  assign dut.{escape(net)} = 1'b{level};"
            for net, level in netlist.supplies().items()
            if net in floating
        ),
        "endmodule\n",
    ]
    return "\n".join(lines), pins


def _pad_lines(pads: Sequence[Pad], nets: dict[str, str], pins: Mapping[str, str]) -> list[str]:
    """A net for each pad, which the core and the tester both drive. Moves the core's `nets` behind them."""
    lines = []
    for number, pad in enumerate(pads):
        lines.append(f"  wire pad_{number}, data_{number};")
        if pad.from_core:
            nets[pad.from_core] = f"data_{number}"
    for number, pad in enumerate(pads):
        is_on = " & ".join(f"{'' if level else '~'}{nets[port]}" for port, level in pad.on_when.items())
        data = nets[pad.from_core] if pad.from_core else "1'b0"
        lines.append(f"  assign pad_{number} = {is_on or 1} ? {data} : 1'bz;")
        if pad.from_core:
            lines.append(f"  assign {pins[pad.from_core]} = pad_{number};")
        if pad.to_core:
            lines.append(f"  assign pad_{number} = {nets[pad.to_core]};")
            nets[pad.to_core] = f"pad_{number}"
    return lines


def _sabotaged(netlist: Netlist, faults: list[str]) -> Netlist:
    """A copy in which fault number n is present while the fault port is at n."""
    copy = netlist.copy()
    selector = NetlistPort(_FAULT_PORT, "input", (_FAULT_BITS - 1, 0))
    copy.ports.append(selector)
    select = NetlistPort("fault", "input", selector.range).bits
    saboteur = Cell(_SABOTEUR, 0, (*select, "A"), {"Y": None}, buses={"fault": tuple(select)}, usable=False)
    taken = copy.names()
    for number, fault in enumerate(faults, 1):
        source, result, value = cut_at_fault(copy, fault, fresh_name(f"{_SABOTEUR}_net{number}", taken))
        name = fresh_name(f"{_SABOTEUR}{number}", taken)
        pins = {"A": source, "Y": result, **dict(zip(select, selector.bits, strict=True))}
        copy.instances[name] = Instance(name, saboteur, pins, parameters=f"({number}, {value})")
    return copy


_TESTBENCH = '''"""Shifts the STIL file's patterns through the netlist. Written by dftbench, format 1.

Run it with Python, which uses Icarus Verilog, or give it to your own cocotb flow with the top level
{top}. PATTERNS=20 in the environment replays a sample. Mismatches go to fails.csv.
"""

import json
import os
from pathlib import Path

import cocotb

from dftcore.cosim import run_tests
from dftcore.cosim.scan_replay import apply_patterns, write_fail_log
from dftcore.digital import read_stil

HERE = Path(__file__).resolve().parent
MODELS = {models!r}
SOURCES = [*MODELS, "cells.v", "netlist.v", "{top}.v"]
DEFINES = {defines!r}
PINS = json.loads((HERE / "pins.json").read_text())["pins"]


@cocotb.test()
async def scan_patterns(dut):
    test = read_stil(HERE / {stil!r})
    test = test.sample(int(os.environ.get("PATTERNS", len(test))))
    pins = {{port: PINS[port] for port in test.inputs + test.outputs}}
    mismatches = await apply_patterns(dut, test, pins=pins)
    write_fail_log(HERE / "fails.csv", mismatches)
    assert not mismatches, f"{{len(mismatches)}} mismatches:\\n" + "\\n".join(map(str, mismatches[:20]))


if __name__ == "__main__":
    sources = [HERE / name for name in SOURCES]
    result = run_tests(__file__, sources, top="{top}", defines=DEFINES, timeout=None, on_log=print)
    raise SystemExit(0 if result.passed else 1)
'''


def write_testbench(
    netlist: Netlist, stil: AnyPath, folder: AnyPath, *, models: Sequence[AnyPath] = ()
) -> Path:
    """A cocotb testbench for a STIL file that we wrote for this netlist. Returns its Python file."""
    folder = Path(folder)
    script = _TESTBENCH.format(
        stil=os.path.relpath(stil, folder),
        top=TOP,
        models=[str(Path(path).absolute()) for path in models],
        defines=model_defines(netlist),
    )
    wrapper, pins = _wrapper(netlist)
    files = {
        "pins.json": json.dumps({"format": 1, "pins": {stil_name(port): pin for port, pin in pins.items()}}),
        "cells.v": PREAMBLE + missing_models(netlist, models),
        "netlist.v": simulated_verilog(netlist),
        f"{TOP}.v": wrapper,
        "test_scan.py": script,
    }
    for name in files:
        refuse_overwrite(folder / name, *models, *([netlist.path] if netlist.path else []))
    return [write_text(folder / name, text) for name, text in files.items()][-1]
