"""Designs with every kind of trouble for a self-test, and a way to simulate their chips."""

from dataclasses import replace

from bist.logic.chip import BistChip
from boundary_scan import generate
from boundary_scan.scanned_core import core_of
from dftcore.cosim import run_tests
from dftcore.digital import read_netlist
from dftcore.digital.netlist.editing import NetlistEditor
from dftcore.digital.netlist.forcing import cut_at_fault
from dftcore.digital.netlist.model import NetlistPort

# Two clocks that feed each other, both edges, a set and a reset, a gated and a divided clock, a latch,
# a three-state bus, a black box, and a comparison that random patterns never meet.
AWKWARD = """
(* blackbox *) module ram(input clk, input [1:0] a, output [1:0] q); endmodule
module awkward(input clk, input clk2, input rst_n, input set, input [7:0] a, input [1:0] oe,
               output [3:0] y, output raw, output hit);
  reg [7:0] count, copy; reg [2:0] late; reg [1:0] other; reg half, slow, gated, held, seen, from_bus;
  wire [1:0] q; wire bus;
  ram memory(.clk(clk), .a(count[1:0]), .q(q));
  assign bus = oe[0] ? count[3] : 1'bz;
  assign bus = oe[1] ? copy[2] : 1'bz;
  always @(posedge clk or negedge rst_n) if (!rst_n) count <= 0; else count <= count + a + other;
  always @(posedge clk) begin copy <= {copy[6:0], late[2]} ^ q; half <= ~half; from_bus <= bus ^ held; end
  always @(negedge clk) late <= {late[1:0], ^count[5:2]};
  always @(posedge clk2 or posedge set) if (set) other <= 3; else other <= other ^ count[7:6];
  always @(posedge half) slow <= copy[0] & a[1];
  wire gate = clk & copy[4];
  always @(posedge gate) gated <= slow ^ a[2];
  always @* if (a[3]) held = gated;
  always @(posedge clk) seen <= {count, copy, a} == 24'h5a17c3;
  assign y = {seen, from_bus, late[1], other[0]}, raw = q[0], hit = seen & a[0];
endmodule
"""

# Its own chains, each through an inverter; the second scan-in is also a data pin; the enable is active low.
PRESCANNED = """
module prescanned(input clk, input shift_n, input si, input [2:0] a, output so0, output so1, output y);
  reg [2:0] p; reg [1:0] q;
  always @(posedge clk) begin
    p <= shift_n ? {p[1:0], q[1]} ^ a : {p[1], ~p[0], si};
    q <= shift_n ? q + p[1:0] + a[0] : {q[0], ~a[0]};
  end
  assign so0 = p[2], so1 = q[1], y = p[0] & q[0] & a[2];
endmodule
"""


def netlist_of(text, folder, **options):
    path = folder / "design.v"
    path.write_text(text)
    return read_netlist(path, **options)


def with_switched_faults(netlist, faults):
    """A copy with an input `faults`, whose bit n turns fault n on."""
    copy = netlist.copy()
    copy.ports.append(NetlistPort("faults", "input", (len(faults), 0)))
    editor = NetlistEditor(copy, "fault")
    for number, fault in enumerate(faults):
        good, faulty, value = cut_at_fault(copy, fault, editor.name())
        switch = f"faults[{number}]"
        editor.gate("or" if value else "and", good, switch if value else editor.invert(switch), out=faulty)
    return copy


def run_in_icarus(bist, faults, folder, models=(), tests=("signatures",), svf=None):
    """The outputs of `chip_bench` for the whole chip."""
    chip = BistChip(bist, models)
    core = core_of(with_switched_faults(bist.netlist, faults), models)
    files = generate(replace(chip.access, core=core), folder)
    given = {"bsdl": files.bsdl, "cycles": bist.cycles, "faults": faults, "svf": svf}
    run = run_tests(
        "tests.bist.logic.chip_bench",
        files.sources,
        top=files.top,
        inputs=given,
        tests=tests,
        defines=core.defines,
    )
    return run.check().outputs
