import csv
import gzip
from contextlib import suppress

import pytest
from hypothesis import given, settings

from dftcore.digital import (
    Status,
    fault_list,
    generate_tests,
    load_design,
    read_netlist,
    read_ports,
    write_verilog,
)
from dftcore.digital.netlist.lowering import lower
from dftcore.digital.verilog import synthesis
from dftcore.digital.verilog.writer import verilog_text
from dftcore.errors import InputError
from tests.dftcore.digital.scan.helpers import AWKWARD, damaged, netlist_of, saved, statuses, truth

pytestmark = pytest.mark.reader

MIXED = r"""
`timescale 1ns/1ps
`define TOP_BIT 1
module half (input a, b, output s, c);  // a comment with module in it
  xor #1 sum (s, a, b);
  and (c, a, b);
endmodule
(* top = "yes; module" *)
module top (x, \y.in , o, \wire , k);
  input [`TOP_BIT:0] x;
  input \y.in ;
  output [0:2] o;
  output \wire ;
  output [3:0] k;
  wire \x[1] ;
  supply1 vdd;
  not inv (\x[1] , x[1]);
  half h0 (x[0], \y.in , o[0], carry), h1 (.a(\x[1] ), .b(carry), .s(o[1]), .c());
`ifdef NEVER
  assign o[2] = 1'b0;
`else
  assign o[2] = x[1] ? vdd & x[0] : ~\y.in ;
`endif
  assign {\wire , k} = {x[1], {2{1'b1}}, 2'h2};
endmodule
"""


def test_hierarchy_buses_escaped_names_assigns_and_constants(tmp_path):
    circuit = load_design(saved(tmp_path, MIXED)).circuit
    assert circuit.input_names == ("x[1]", "x[0]", "y.in")
    constants = {"k[3]": "1" * 8, "k[2]": "1" * 8, "k[1]": "1" * 8, "k[0]": "0" * 8}
    wanted = {"o[0]": "00111100", "o[1]": "10101001", "o[2]": "10110001", "wire": "01010101"}
    assert truth(circuit) == wanted | constants
    assert {"h0/sum/A1", "h1/sum/Y", "inv/A", "x[1]", "o[2]"} <= set(circuit.sites.names)


def test_what_we_write_reads_back_the_same(tmp_path):
    first = netlist_of(tmp_path, MIXED)
    second = read_netlist(write_verilog(first, tmp_path / "out.v"))
    assert second.ports == first.ports
    assert list(second.instances) == list(first.instances)
    assert truth(lower(second)) == truth(lower(first))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_gzip_crlf_and_encodings(tmp_path, encoding):
    (tmp_path / "d.v.gz").write_bytes(
        gzip.compress(("// é\n" + MIXED).replace("\n", "\r\n").encode(encoding))
    )
    assert verilog_text(read_netlist(tmp_path / "d.v.gz")) == verilog_text(netlist_of(tmp_path, MIXED))


@pytest.mark.parametrize("name", ["c17", "c432", "c880", "c6288", "s5378"])
def test_primitives_give_the_published_fault_counts(data, name):
    with (data / "digital" / "reference.csv").open() as table:
        row = next(row for row in csv.DictReader(table) if row["circuit"] == name)
    design = load_design(data / "digital" / "verilog_prim" / f"{name}.v")
    counts = generate_tests(design.circuit).counts()
    assert (counts.total, counts.redundant) == (int(row["collapsed"]), int(row["redundant"]))
    assert counts.test_coverage == 1


def test_a_flop_module_among_gates_keeps_its_name_and_pins(data):
    circuit = load_design(data / "digital" / "verilog_prim" / "s27.v").circuit
    assert circuit.input_names == ("G0", "G1", "G2", "G3", "G5", "G6", "G7")
    assert {"DFF_0/D", "DFF_0/Q", "NOR2_3/A2"} <= set(circuit.sites.names)
    assert len(fault_list(circuit).collapsed) == 32


def test_faults_sit_on_the_pins_of_a_cell_and_not_inside_it(tmp_path):
    text = "module m (input a, b, c, output y, s); AOI21 u (.A(a), .B(b), .C(c), .Y(y));"
    circuit = load_design(
        saved(tmp_path, text + "HALF h (.A(a), .B(b), .S(s)); endmodule"), liberty=AWKWARD
    ).circuit
    assert sorted(circuit.sites.names) == sorted([*"abcys", "u/A", "u/B", "u/C", "u/Y", "h/A", "h/B", "h/S"])
    assert truth(circuit) == {"y": "11100000", "s": "01100110"}


@pytest.mark.slow
def test_a_wide_gate_and_a_fanout_of_100_000(tmp_path):
    count = 100_000
    nets = ", ".join(f"n{index}" for index in range(count))
    text = f"module m (input a, b, output y); buf fan ({nets}, a); nand wide (y, b, {nets}); endmodule"
    circuit = lower(netlist_of(tmp_path, text))
    assert len(circuit.sites) == 3 * count + 5
    assert truth(circuit) == {"y": "1110"}


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("wire u;", {}),
        ("box b (.i(a), .o(u));", {"black_boxes": ["box"]}),
        ("declared b (a, u);", {}),
        ("RAM r (.CLK(a), .ADDR({a, a}), .DOUT({u, v}));", {"liberty": AWKWARD}),
        ("LAT l (.G(a), .D(a), .Q(u));", {"liberty": AWKWARD}),
    ],
)
def test_black_boxes_and_undriven_nets_are_x_and_detect_nothing(tmp_path, source, options):
    text = f"module m (input a, output y, z); {source} and g (y, a, u); xor h (z, a, u); endmodule\n"
    design = load_design(saved(tmp_path, text + "module declared (input i, output o); endmodule"), **options)
    assert truth(design.circuit) == {"y": "0X", "z": "XX"}
    found = statuses(generate_tests(design.circuit))
    assert {name for name, status in found.items() if status == Status.DETECTED} == {"y/1", "g/Y/1"}
    assert found["h/A1/0"] == found["g/A2/1"] == Status.UNTESTABLE
    assert any("X" in warning for warning in design.warnings)


def test_a_tri_state_bus_is_x_when_it_floats_or_drivers_fight(tmp_path):
    text = "module m (input e, f, output y); bufif1 (y, 1'b1, e); notif0 (y, 1'b1, f); endmodule"
    assert truth(lower(netlist_of(tmp_path, text))) == {"y": "0XX1"}


def test_fillers_and_supply_pins_need_no_liberty_entry(tmp_path):
    text = """module m (input a, output y, inout VDD, VSS);
      TAP t (); FILL f (.VDD(VDD), .VSS(VSS));
      NAND2 u (.A(a), .B(VDD), .Y(y), .VDD(VDD), .VSS(VSS)); endmodule"""
    design = load_design(saved(tmp_path, text), liberty=AWKWARD)
    assert truth(design.circuit) == {"y": "10"}
    assert "1 TAP, 1 FILL" in design.warnings[0]
    assert ".VSS(VSS)" in verilog_text(design.netlist)


def test_includes_defines_and_several_files(tmp_path):
    saved(tmp_path, "`ifndef GATE\n`define GATE and\n`endif", "gate.vh")
    leaf = saved(
        tmp_path, '`include "gate.vh"\nmodule leaf (input a, b, output y); `GATE g (y, a, b); endmodule'
    )
    top = saved(tmp_path, "module top (input a, b, output y); leaf u (a, b, y); endmodule", "top.v")
    bench = saved(tmp_path, "module bench; top t (); endmodule", "bench.v")
    assert truth(load_design([top, leaf, bench]).circuit) == {"y": "0001"}
    assert truth(load_design([top, leaf], defines={"GATE": "nor"}).circuit) == {"y": "1000"}


def test_a_bench_file_as_a_netlist(data):
    path = data / "digital" / "iscas89" / "s27.bench"
    name, ports = read_ports(path)
    assert (name, [port.name for port in ports]) == ("s27", ["clk", "G0", "G1", "G2", "G3", "G17"])
    for liberty in (None, AWKWARD):
        netlist = read_netlist(path, liberty=liberty)
        assert [flop.name for flop in netlist.flops] == ["G5_reg", "G6_reg", "G7_reg"]
        assert truth(lower(netlist)) == truth(load_design(path).circuit)
    assert all(instance.cell.name in netlist.library.cells for instance in netlist.instances.values())


def module(body):
    return f"module m (input a, b, output y);\n{body}\nendmodule\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (module("and g (y, a, p); not h (p, y);"), r"combinational loop through (y -> p -> y|p -> y -> p)"),
        (module("assign p = q, q = p; buf (y, p);"), "loop of assignments through '[pq]'"),
        (module("not g (y, a); not h (y, b);"), "net 'y' has two drivers: g/Y and h/Y"),
        (module("not g (y, a);\nassign y = b;"), ":3: net 'y' has two drivers: this assignment and g"),
        (module("not g (a, b);"), "net 'a' has two drivers: the input port"),
        (
            module("NAND3 u (.A(a), .Y(y));"),
            r":2: unknown cell 'NAND3' \(instance 'u'\). Did you mean 'NAND2'",
        ),
        (module("NAND2 u (.A(a), .b(b), .Y(y));"), ":2: 'NAND2' .* has no pin 'b'. Did you mean 'B'"),
        (module("NAND2 u (y, a, b);"), "port order of 'NAND2' is unknown"),
        (module("INV u (.A({a, b}), .Y(y));"), "pin 'A' of 'u' is given 2 bits"),
        (module("not g (y, a); not g (z, b);"), "two instances are named 'g'"),
        (module("m again (a, b, y); not (z, a);"), "module 'm' instantiates itself"),
        (
            module("buf (y, a);") + "module n (input a); not (z, a); endmodule",
            "could be any of m, n. Name it",
        ),
        (module("buf (y, a);") + module("not (y, a);"), ":4: module 'm' is defined twice"),
        (module("buf (y, a);")[:-10], ":1: module 'm' has no endmodule"),
        (module("/* open"), ":2: this comment is never closed"),
        (module('`include "gone.vh"'), ':2: cannot find the included file "gone.vh"'),
        (module("wire [99999999:0] w;"), "design.v: the design is over the limit"),
        ("`define A `A `A\n" + module("buf (y, `A);"), "macro 'A' expands without end"),
        ("INPUT(a)", "holds no Verilog module"),
    ],
)
def test_bad_netlists_get_a_message_that_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_design(saved(tmp_path, text), liberty=AWKWARD)


def test_a_hierarchy_that_explodes_is_refused_before_it_is_built(tmp_path):
    levels = [f"module m{n} (input a); m{n + 1} l (a), r (a); endmodule" for n in range(40)]
    with pytest.raises(InputError, match="over the limit of 5000000 instances"):
        netlist_of(tmp_path, "\n".join(levels) + "\nmodule m40 (input a); not (y, a); endmodule")


@settings(max_examples=300)
@given(
    text=damaged(
        MIXED, [*"()[]{};,.#\\`'\"=?:~", "(*", "/*", "-1", "9999999999", "1'bz", " module ", " buf ", "é"]
    )
)
def test_fuzz(tmp_path, monkeypatch, text):
    def no_yosys(*arguments):
        raise InputError("left to Yosys")

    monkeypatch.setattr(synthesis, "run_yosys", no_yosys)
    (tmp_path / "design.v").write_text(text, encoding="utf-8")
    with suppress(InputError):
        verilog_text(load_design(tmp_path / "design.v").netlist)
