import subprocess

import pytest

from dftcore.digital import cell_models, load_design, read_netlist, read_ports, synthesize, write_verilog
from dftcore.errors import InputError
from tests.dftcore.digital.scan.helpers import AWKWARD, icarus, libraries, netlist_of, saved, truth

RTL = """
module unit #(parameter WIDTH = 4, STEP = 1) (
    input clk, rst_n, enable, input [WIDTH-1:0] data, output reg [WIDTH-1:0] sum, output reg [0:1] late,
    output reg held, output [WIDTH-1:0] word, output pad);
  reg [WIDTH-1:0] memory [0:1];
  always @(posedge clk or negedge rst_n)
    if (!rst_n) sum <= 5; else if (enable) sum <= sum + data + STEP;
  always @(negedge clk) late <= {sum[0] ^ data[1], sum > data};
  always @* if (enable) held = data[0];
  always @(posedge clk) memory[data[0]] <= sum;
  assign word = memory[enable];
  assign pad = enable ? sum[1] : 1'bz;
endmodule
"""
BENCH = """`timescale 1ns/1ps
`default_nettype wire
module bench;
  reg clk = 0, rst_n = 1, enable = 1; reg [3:0] data = 0; integer cycle;
  wire [3:0] sum, word; wire [1:0] late; wire held, pad;
  unit u (.clk(clk), .rst_n(rst_n), .enable(enable), .data(data), .sum(sum), .late(late), .held(held),
          .word(word), .pad(pad));
  initial for (cycle = 0; cycle < 200; cycle = cycle + 1) begin
    #5 data = $random; rst_n = cycle % 50 != 0;
    #5 enable = $random; #5 clk = 1; #5 clk = 0;
    #5 if (cycle > 20) $display("%b %b %b %b %b", sum, late, held, word, pad);
  end
endmodule
"""


@pytest.mark.parametrize("name", ["generic", "awkward", "sky130", "ihp", "osu018"])
def test_the_mapped_netlist_behaves_as_the_rtl_in_icarus(data, tmp_path, name):
    liberty, models = {"generic": (None, []), "awkward": (AWKWARD, []), **libraries(data)}[name]
    rtl, bench = saved(tmp_path, RTL), saved(tmp_path, BENCH, "bench.v")
    netlist = read_netlist(rtl, liberty=liberty)
    if liberty and not models:
        models = [saved(tmp_path, cell_models(netlist), "cells.v")]
    wanted = icarus(tmp_path, bench, rtl)
    assert len(set(wanted.splitlines())) > 100
    assert "x" not in wanted
    assert icarus(tmp_path, *models, bench, write_verilog(netlist, tmp_path / "mapped.v")) == wanted
    assert all(instance.cell.name in netlist.library.cells for instance in netlist.instances.values())
    assert {"sum_reg[0]", "sum_reg[3]"} <= {flop.name for flop in netlist.flops}


def test_parameters_reach_the_ports_and_the_logic(tmp_path):
    path = saved(tmp_path, RTL)
    name, ports = read_ports(path, parameters={"WIDTH": 6})
    assert (name, [(port.name, port.range) for port in ports[3:6]]) == (
        "unit",
        [("data", (5, 0)), ("sum", (5, 0)), ("late", (0, 1))],
    )
    assert read_netlist(path, parameters={"WIDTH": "6", "STEP": -1}).ports == ports


def test_area_in_gate_equivalents_and_in_the_librarys_unit():
    text = "module m (input clk, a, b, output reg q); always @(posedge clk) q <= ~(a & b); endmodule"
    assert synthesize(text).area == synthesize(text).gate_equivalents == 1 + 6
    mapped = synthesize(text, liberty=AWKWARD)
    assert (mapped.area, mapped.gate_equivalents) == (3 + 16, pytest.approx(19 / 3))


def test_the_second_run_comes_from_the_cache_until_an_include_changes(tmp_path, monkeypatch):
    saved(tmp_path, "`define OP &", "op.vh")
    text = '`include "op.vh"\nmodule m (input a, b, output reg y); always @* y = a `OP b; endmodule'
    path = saved(tmp_path, text)
    assert truth(load_design(path).circuit) == {"y": "0001"}
    with monkeypatch.context() as patch:
        patch.delattr(subprocess, "Popen")
        assert truth(load_design(path).circuit) == {"y": "0001"}
    saved(tmp_path, "`define OP |", "op.vh")
    assert truth(load_design(path).circuit) == {"y": "0111"}


def test_systemverilog_a_rom_file_and_a_folder_with_spaces(tmp_path):
    folder = tmp_path / "my designs; $(x)"
    folder.mkdir()
    saved(folder, "1\n0\n0\n1\n", "rom data.txt")
    text = """module m (input logic [1:0] a, output logic y);
      logic [0:0] rom [0:3]; initial $readmemb("rom data.txt", rom); always_comb y = rom[a]; endmodule"""
    assert truth(load_design(saved(folder, text)).circuit) == {"y": "1001"}


def test_an_undriven_net_in_rtl_stays_x(tmp_path):
    text = "module m (input a, output reg y); wire [1:0] u; always @* y = a & u[1]; endmodule"
    design = load_design(saved(tmp_path, text))
    assert truth(design.circuit) == {"y": "0X"}
    assert "u[1]" in design.warnings[0]


def test_library_cells_and_black_boxes_in_rtl_stay_as_they_are(tmp_path):
    text = """module store #(parameter W = 2) (input clk, input [W-1:0] d, output reg [W-1:0] q);
      always @(posedge clk) q <= d; endmodule
    module m (input clk, input [3:0] a, output [3:0] y, output z);
      store #(.W(4)) ram (.clk(clk), .d(a + 4'd1), .q(y)); INV mine (.A(a[0]), .Y(z)); endmodule"""
    netlist = netlist_of(tmp_path, text, liberty=AWKWARD, black_boxes=["store"])
    again = read_netlist(write_verilog(netlist, tmp_path / "out.v"), liberty=AWKWARD)
    for result in (netlist, again):
        ram = result.instances["ram"]
        assert (ram.cell.name, len(ram.cell.outputs), len(ram.cell.inputs)) == ("store", 4, 5)
        assert "W" in ram.parameters
        assert result.instances["mine"].cell.name == "INV"
        assert not result.flops


def module(body):
    return f"module m (input clk, a, b, output y);\nreg q; always @(posedge clk) q <= a;\n{body}\nendmodule\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (module("assign y = a + ;"), {}, r"design\.v:3: Yosys: syntax error"),
        (module("assign y = q & b; assign y = ~b;"), {}, "net 'y' has two drivers"),
        (module("wire p = q & y; assign y = ~p | b;"), {}, "combinational loop through .*[py]"),
        (module("adder u (.a(q), .y(y));"), {}, r":3: unknown cell 'adder' \(instance 'u'\)"),
        (module("assign y = q;"), {"parameters": {"WIDE": 1}}, "WIDE"),
        (module("assign y = q;"), {"parameters": {"A; shell ls": 1}}, "not the name of a parameter"),
        (module("assign y = q;"), {"top": "n"}, "there is no module 'n'"),
        (module("assign y = q;"), {"black_boxes": ["ram"]}, "black box 'ram' is never instantiated"),
    ],
)
def test_bad_rtl(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        netlist_of(tmp_path, text, **options)


def test_a_port_that_is_left_floating_is_not_driven(tmp_path):
    text = """module m (inout p, input a, output reg y, output any);
      assign p = 1'bz; assign any = 1'bx; always @* y = p & a; endmodule"""
    assert truth(load_design(saved(tmp_path, text)).circuit) == {"y": "0001", "any": "0000"}
