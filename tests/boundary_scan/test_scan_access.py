"""What a scanned core's inputs see while no test runs."""

import pytest

from bist.logic.build import add_logic_bist
from bist.logic.options import LogicBistOptions
from boundary_scan import generate
from boundary_scan.scan_access import ScanThroughTap
from boundary_scan.scanned_core import core_of
from boundary_scan.tables import JtagTable, build_access
from dftcore.digital import insert_scan
from tests.dftcore.digital.scan.helpers import icarus, netlist_of

CORE = "module core(input clk, input sense, output reg q); always @(posedge clk) q <= sense; endmodule"
BENCH = """module bench; reg clk = 0, sense = 1, trst_n = 1; wire q;
  chip dut (.tck(1'b0), .tms(1'b1), .tdi(1'b0), .trst_n(trst_n), .clk(clk), .core_sense(sense), .q(q));
  initial begin
    #1 trst_n = 0;
    repeat (2) begin #5 clk = 1; #5 clk = 0; $write("%b", q); sense = 0; end
  end
endmodule"""


@pytest.mark.parametrize("with_bist", [False, True])
def test_an_input_on_no_pin_reaches_the_core_in_mission_mode(tmp_path, with_bist):
    design = insert_scan(netlist_of(tmp_path, CORE))
    netlist, instruments = design.netlist, [ScanThroughTap(design).instrument]
    if with_bist:
        bist = add_logic_bist(design, LogicBistOptions(patterns=16), workers=1)
        netlist, instruments = bist.netlist, [bist.instrument]
    internal = ["sense", *(port.name for port in netlist.ports if port.added)]
    access = build_access("chip", JtagTable(internal=internal), (), core_of(netlist), instruments)
    chip = generate(access, tmp_path / "out")
    assert [port.name for port in chip.ports if port.name.startswith("core_")] == ["core_sense"]
    (tmp_path / "bench.v").write_text(BENCH)
    assert icarus(tmp_path, *chip.sources, tmp_path / "bench.v") == "10"
