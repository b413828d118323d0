"""An independent judge: Icarus on copies of a netlist, each with one fault wired in."""

import subprocess
from dataclasses import replace

import numpy as np

from dftcore.digital.cells.expression import render
from dftcore.digital.cells.library import STATE
from dftcore.digital.netlist.forcing import with_fault
from dftcore.digital.netlist.model import CONSTANT_NETS
from dftcore.digital.verilog.writer import cell_models, declaration, verilog_text

# The usual `always @(posedge ...)` takes an unknown clock for an edge and an unknown reset for none.
# Here `?:` merges the outcomes, as a vendor's UDP does. Each model waits until the logic has settled.
STORAGE = """
  reg state, last; wire clock = {clock}, data = {data}, clear = {clear}, preset = {preset};
  reg next;
  always @(bench.tick) begin
    next = ({takes}) ? data : state;
    state <= clear ? (preset ? 1'bx : 1'b0) : preset ? 1'b1 : next;
    last = clock;
  end
"""


def model(cell):
    def text(term):
        return render(term, lambda pin: "state" if pin == STATE else pin, CONSTANT_NETS, "~")

    terms = {role: text(term) for role, term in cell.storage.functions.items()}
    body = STORAGE.format(**terms, takes="clock" if cell.is_latch else "clock & ~last")
    outputs = "".join(f"  assign {pin} = {text(term)};\n" for pin, term in cell.outputs.items())
    return f"{declaration(cell, supplies=False)}{body}{outputs}endmodule\n"


def responses(folder, netlist, faults, drive, rounds):
    """[machine, step, output], the good machine first. Storage gets `rounds` turns to settle in each step."""
    inputs, outputs = netlist.signal_ports()
    cells = {each.cell.name: each.cell for each in netlist.instances.values()}.values()
    texts = [model(cell) for cell in cells if cell.storage]
    texts.append(cell_models([cell for cell in cells if not cell.storage]))
    bench, seen = [f"module bench; event tick; integer step; reg [0:{len(inputs) - 1}] now;"], []
    for number, fault in enumerate([None, *faults]):
        copy = replace(with_fault(netlist, fault) if fault else netlist, name=f"copy{number}")
        texts.append(verilog_text(copy).partition("endmodule")[0] + "endmodule")
        nets = {bit: f"now[{column}]" for column, bit in enumerate(inputs)}
        nets |= {bit: f"out{number}[{column}]" for column, bit in enumerate(outputs)}
        links = ", ".join("{" + ", ".join(nets[bit] for bit in port.bits) + "}" for port in netlist.ports)
        bench.append(f"wire [0:{len(outputs) - 1}] out{number}; copy{number} chip{number} ({links});")
        seen.append(f'$write("%b", out{number});')
    bench += [
        f'reg [0:{len(inputs) - 1}] rows [0:{len(drive) - 1}]; initial begin $readmemb("rows", rows);',
        f"for (step = 0; step < {len(drive)}; step = step + 1) begin",
        f"now = rows[step]; repeat ({rounds}) #1 -> tick; #1 {' '.join(seen)} end end endmodule",
    ]
    (folder / "rows").write_text("\n".join("".join("01x"[bit] for bit in row) for row in drive))
    (folder / "all.v").write_text("\n".join([*texts, *bench]))
    subprocess.run(["iverilog", "-g2005", "-s", "bench", "-o", "all", "all.v"], cwd=folder, check=True)
    printed = subprocess.run(["vvp", "-n", "all"], cwd=folder, check=True, capture_output=True).stdout
    levels = np.minimum(np.frombuffer(printed, np.uint8) - ord("0"), 2)
    return levels.reshape(len(drive), 1 + len(faults), len(outputs)).swapaxes(0, 1)


def verdicts(levels, compare):
    """Per faulty machine: whether it gives a known wrong value, and whether it gives X for a known one."""
    good, faulty = levels[0], levels[1:]
    looks = compare & (good != 2)
    return (looks & (faulty == 1 - good)).any(axis=(1, 2)), (looks & (faulty == 2)).any(axis=(1, 2))
