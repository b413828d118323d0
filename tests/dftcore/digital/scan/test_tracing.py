import pytest

from dftcore.digital import Status, generate_tests, insert_scan, load_design, trace_scan
from dftcore.digital.scan.rules import check_rules
from tests.dftcore.digital.scan.helpers import AWKWARD, confirm, netlist_of, saved, statuses

# Someone else's scan: no telling names, an active-low enable, inversions, a clock select, a masked reset.
FOREIGN = """module m (input p0, p1, p2, p3, p4, p5, p6, a, output y, z, tap);
  INV ip (.A(p2), .Y(p2n)); NAND2 c0 (.A(p0), .B(p2), .Y(k0)); NAND2 c1 (.A(q1), .B(p2n), .Y(k1));
  NAND2 c2 (.A(k0), .B(k1), .Y(muxed));
  NOR2 r0 (.A(q1), .B(p3), .Y(soft)); INV r1 (.A(soft), .Y(soft_n)); INV r2 (.A(p4), .Y(hard_n));
  BUF se (.A(p1), .Y(ten)); INV s0 (.A(p5), .Y(in0)); XOR2 x (.A(a), .B(q2), .Y(d));
  SDFFR f1 (.CLK(p0), .DIN(d), .RST(hard_n), .TI(in0), .TEN(ten), .OUT(q1));
  SDFFR f2 (.CLK(muxed), .DIN(q1), .RST(soft_n), .TI(q1), .TEN(ten), .OUT(q2));
  SDFFR f3 (.CLK(p0), .DIN(q2), .RST(hard_n), .TI(p6), .TEN(ten), .OUT(z));
  SDFFR lost (.CLK(p0), .DIN(a), .RST(hard_n), .TI(1'b0), .TEN(ten), .OUT(unused));
  assign tap = q1; BUF o (.A(q2), .Y(y));
endmodule"""


def test_chains_enable_clocks_and_resets_are_found_from_the_logic_alone(tmp_path):
    design = load_design(saved(tmp_path, FOREIGN), liberty=AWKWARD)
    scan = design.scan
    chains = [
        (c.scan_in, [(cell.instance, cell.inverted) for cell in c.cells], c.scan_out) for c in scan.chains
    ]
    assert chains == [("p5", [("f1", True), ("f2", True)], "y"), ("p6", [("f3", False)], "z")]
    assert (scan.enables, scan.clocks, scan.resets) == ({"p1": 0}, {"p0": 0}, {"p4": 0})
    assert scan.held == {"p2": 1, "p3": 1}
    assert [entry.instance for entry in check_rules(design.netlist, scan)] == ["lost"]
    result = generate_tests(design.circuit)
    confirm(design.netlist, result, design.scan_test(result))
    # Its data and its scan input are one net, so no test can tell whether it obeys the enable.
    found = statuses(result)
    assert (found["f2/TEN/1"], found["f1/TEN/1"]) == (Status.REDUNDANT, Status.DETECTED)


def test_a_netlist_with_scan_is_left_as_it_is(tmp_path):
    netlist = netlist_of(tmp_path, FOREIGN, liberty=AWKWARD)
    design = insert_scan(netlist, 5)
    assert design.netlist is netlist
    assert (design.added_area, len(design.scan.chains)) == (0, 2)


def muxed(enable):
    return f"""module m (input clk, {enable}, si, a, output so);
      assign d1 = {enable} ? si : a, d2 = {enable} ? q1 : ~q1;
      DFF f1 (.CK(clk), .D(d1), .Q(q1)); DFFN f2 (.CKN(clk), .D(d2), .QN(so)); endmodule"""


def test_muxes_in_front_of_plain_flops_need_a_telling_name_or_the_option(tmp_path):
    assert load_design(saved(tmp_path, muxed("load")), liberty=AWKWARD).scan is None
    assert load_design(saved(tmp_path, muxed("load")), liberty=AWKWARD, scan_enable={"load": 1}).scan
    design = load_design(saved(tmp_path, muxed("ScanEnable")), liberty=AWKWARD)
    # A rising flop before a falling one shifts properly only with a clock that rests high.
    assert design.scan.clocks == {"clk": 1}
    assert [cell.trailing for cell in design.scan.cells] == [True, False]
    result = generate_tests(design.circuit)
    confirm(design.netlist, result, design.scan_test(result))


def test_scan_flops_that_are_not_stitched_yet_are_used(tmp_path):
    text = """module m (input clk, a, output y);
      SDFFR f (.CLK(clk), .DIN(a), .RST(1'b1), .TI(1'b0), .TEN(1'b1), .OUT(y)); endmodule"""
    netlist = netlist_of(tmp_path, text, liberty=AWKWARD)
    assert trace_scan(netlist) is None
    design = insert_scan(netlist)
    assert (design.netlist.instances["f"].pins["TI"], design.added_area) == ("scan_in_0", 2)


@pytest.mark.parametrize(
    ("control", "rule"),
    [
        ("NOR2 g0 (.A(q), .B(se), .Y(n)); INV g1 (.A(n), .Y(rst)); BUF g2 (.A(clk), .Y(ck));", "reset"),
        (
            "NOR2 g0 (.A(q), .B(se), .Y(n)); NOR2 g1 (.A(n), .B(ckn), .Y(ck)); INV g2 (.A(clk), .Y(ckn));",
            "clock",
        ),
        ("NOR2 g0 (.A(a), .B(se), .Y(n)); NOR2 g1 (.A(n), .B(clk), .Y(k)); INV g2 (.A(k), .Y(ck));", "clock"),
    ],
)
def test_a_flop_that_can_glitch_in_capture_is_never_compared(tmp_path, control, rule):
    text = f"""module m (input clk, se, si, a, output so); INV i (.A(se), .Y(ten)); {control}
      SDFFR f1 (.CLK(clk), .DIN(a), .RST(1'b1), .TI(si), .TEN(ten), .OUT(q));
      SDFFR f2 (.CLK(ck), .DIN(a), .RST({"rst" if rule == "reset" else "1'b1"}), .TI(q), .TEN(ten), .OUT(so));
    endmodule"""
    design = load_design(saved(tmp_path, text), liberty=AWKWARD)
    assert [(entry.rule, entry.instance) for entry in check_rules(*design.scanned())] == [(rule, "f2")]
    result = generate_tests(design.circuit)
    confirm(design.netlist, result, design.scan_test(result))
