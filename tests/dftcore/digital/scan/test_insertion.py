from dataclasses import replace

import pytest

from dftcore.cosim.scan_replay import replay
from dftcore.digital import (
    Status,
    X,
    generate_tests,
    insert_scan,
    load_liberty,
    read_netlist,
    scan_circuit,
    scan_test,
    trace_scan,
    write_verilog,
)
from dftcore.digital.scan.rules import check_rules, measure_costs
from dftcore.errors import InputError
from tests.dftcore.digital.scan.helpers import (
    AWKWARD,
    OSU,
    confirm,
    icarus,
    libraries,
    netlist_of,
    reloaded,
    saved,
    statuses,
)


@pytest.fixture
def build(tmp_path):
    def netlist(body, ports="input clk, rst_n, a, b, output y", **options):
        return netlist_of(
            tmp_path, f"module m ({ports});\n{body}\nendmodule", **{"liberty": AWKWARD, **options}
        )

    return netlist


def prove_in_icarus(design, faults=None):
    """Equal with scan off; its patterns pass; its detected faults fail. Returns every fault's status."""
    assert design.differences() == []
    result = generate_tests(scan_circuit(design.netlist, design.scan))
    confirm(design.netlist, result, scan_test(design.netlist, design.scan, result), faults=faults)
    return statuses(result)


def findings(design):
    return {(entry.rule, entry.instance): entry for entry in design.violations}


def order(design):
    return [[cell.instance for cell in chain.cells] for chain in design.scan.chains]


@pytest.mark.parametrize("chains", [1, 4, 7, 179, 500])
def test_chains_are_balanced_and_hold_every_flop_once(data, chains):
    netlist = read_netlist(data / "digital" / "iscas89" / "s5378.bench")
    design = insert_scan(netlist, chains)
    lengths = [len(chain) for chain in order(design)]
    assert len(lengths) == min(chains, 179)
    assert max(lengths) - min(lengths) <= 1
    assert sorted(name for chain in order(design) for name in chain) == sorted(
        flop.name for flop in netlist.flops
    )
    assert design.added_area == 179 * 3
    assert ("built 179 chains, not 500" in "".join(design.netlist.warnings)) == (chains == 500)


def test_scan_equivalents_come_from_the_library_and_the_rest_get_a_mux(build):
    netlist = build("""DFFR r (.CK(clk), .D(a), .RN(rst_n), .Q(p)); DFF d (.CK(clk), .D(p), .Q(q));
        DFFE e (.CK(clk), .D(q), .E(b), .Q(s)); DFFN n (.CKN(clk), .D(s), .QN(y));""")
    design = insert_scan(netlist)
    instances = design.netlist.instances
    assert [instances[name].cell.name for name in "rden"] == ["SDFFR", "SDFFR", "DFFE", "DFFN"]
    assert instances["d"].pins["RST"] == "1'b1"
    assert [cell.inverted for cell in design.scan.cells] == [False, True, True, True]
    added = sum(instance.cell.area for instance in instances.values() if instance.added)
    assert design.added_area == (26 - 20) + (26 - 16) + added
    assert netlist.instances["r"].cell.name == "DFFR"
    found = prove_in_icarus(design)
    assert {name.split("/")[0] for name in found} == {*"rden", "clk", "rst_n", "a", "b", "y"}
    assert found["r/RST/1"] == found["r/TEN/1"] == found["n/CKN/0"] == Status.DETECTED


def test_sky130_flops_keep_their_drive_strength(data):
    liberty = libraries(data)["sky130"][0]
    netlist = read_netlist(data / "digital" / "sky130hd" / "gcd_sky130hd.v", liberty=liberty)
    design, cells = insert_scan(netlist, 2), load_liberty(liberty).cells
    names = [flop.cell.name for flop in netlist.flops]
    assert [flop.cell.name for flop in design.netlist.flops] == [
        name.replace("dfx", "sdfx") for name in names
    ]
    assert design.added_area == pytest.approx(
        sum(cells[n.replace("dfx", "sdfx")].area - cells[n].area for n in names)
    )


TWO_CLOCKS = """DFF a1 (.CK(clk), .D(a), .Q(p)); DFFN a2 (.CKN(clk), .D(p), .QN(q));
    DFF b1 (.CK(late), .D(q), .Q(r)); DFFN b2 (.CKN(late), .D(r), .QN(s)); XOR2 x (.A(p), .B(s), .Y(t));
    DFF b3 (.CK(late), .D(t), .Q(y)); SKEW skew (.A(clk2), .Y(late));"""


def test_clocks_and_edges_are_ordered_and_lockups_survive_skew(build, tmp_path):
    library = load_liberty(AWKWARD)
    library = replace(library, cells={**library.cells, "SKEW": replace(library.cells["BUF"], name="SKEW")})
    design = insert_scan(build(TWO_CLOCKS, "input clk, clk2, a, output y", liberty=library))
    assert order(design) == [["a2", "b2", "a1", "b1", "b3"]]
    assert design.scan.chains[0].lockups == ("a2_lockup", "a1_lockup")
    assert design.violations == ()
    prove_in_icarus(design)

    slow = [
        saved(
            tmp_path, "`timescale 1ns/1ps\nmodule SKEW (input A, output Y); assign #5 Y = A; endmodule", "s.v"
        )
    ]
    test = scan_test(design.netlist, design.scan, generate_tests(scan_circuit(design.netlist, design.scan)))
    assert replay(design.netlist, test, models=slow).mismatches == []
    bare = design.netlist.copy()
    latch = bare.instances["a1_lockup"]
    latch.cell, latch.pins = library.cells["BUF"], {"A": latch.pins["D"], "Y": latch.pins["Q"]}
    assert replay(bare, test, models=slow).mismatches
    (finding,) = check_rules(bare, trace_scan(bare))
    assert (finding.instance, finding.reason[:16]) == ("b1", "no lock-up latch")


def test_without_a_latch_in_the_library_clocks_get_chains_of_their_own(build):
    library = load_liberty(AWKWARD)
    library = replace(
        library, cells={name: cell for name, cell in library.cells.items() if not cell.is_latch}
    )
    design = insert_scan(
        build(TWO_CLOCKS.replace("SKEW", "BUF"), "input clk, clk2, a, output y", liberty=library)
    )
    assert order(design) == [["a2", "a1"], ["b2", "b1", "b3"]]
    assert "no lock-up latch" in design.netlist.warnings[0]


def test_gated_and_derived_clocks(build):
    design = insert_scan(
        build("""DFF half (.CK(clk), .D(hn), .Q(h)); INV i (.A(h), .Y(hn)); BUF tree (.A(h), .Y(slow));
        DFF derived (.CK(slow), .D(a), .Q(p)); NAND2 g (.A(clk), .B(p), .Y(ng));
        DFF plain (.CK(ng), .D(b), .Q(q));
        XOR2 en (.A(q), .B(a), .Y(e)); GATE icg (.CK(clk), .EN(e), .GCK(gck));
        DFF gated (.CK(gck), .D(p), .Q(y));""")
    )
    found = findings(design)
    assert found.keys() == {("clock", "derived"), ("clock", "plain"), ("clock", "icg")}
    assert found["clock", "derived"].reason == "its clock 'h' depends on half"
    assert found["clock", "plain"].fix == "clocked from 'clk' in test mode"
    assert (design.scan.held, design.off) == ({"test_mode": 1}, {"scan_en": 0, "test_mode": 0})
    status = prove_in_icarus(design)
    # The gate still works in capture, so its enable logic is tested; the bypassed NAND is not.
    assert status["en/A/0"] == status["icg/EN/1"] == status["tree/Y/0"] == status["i/A/1"] == Status.DETECTED
    assert status["g/B/0"] == Status.UNTESTABLE


def test_a_design_with_only_a_derived_clock_gets_a_test_clock(build):
    design = insert_scan(build("XOR2 x (.A(a), .B(b), .Y(c)); DFF f (.CK(c), .D(a), .Q(y));"))
    assert design.scan.clocks == {"test_clk": 0}
    prove_in_icarus(design)


def test_asynchronous_sets_and_resets(build):
    design = insert_scan(
        build("""DFFR sync (.CK(clk), .D(a), .RN(rst_n), .Q(inner));
        DFFR user (.CK(clk), .D(b), .RN(inner), .Q(p));
        XOR2 x (.A(a), .B(b), .Y(hazard)); DFFSR both (.CK(clk), .D(p), .R(hazard), .PN(rst_n), .Q(y));""")
    )
    found = findings(design)
    assert (design.scan.resets, found.keys()) == ({"rst_n": 1}, {("reset", "user"), ("reset", "both")})
    assert found["reset", "user"].fix == "taken from 'rst_n' in test mode"
    assert found["reset", "both"].fix == "held inactive in test mode"
    status = prove_in_icarus(design)
    assert status["user/RST/1"] == status["both/PN/1"] == status["both/R/1"] == Status.DETECTED
    assert status["both/R/0"] == Status.UNTESTABLE


def test_latches_open_in_test_unless_they_form_a_loop(build):
    design = insert_scan(
        build("""DFF f (.CK(clk), .D(l), .Q(q)); NAND2 n (.A(a), .B(q), .Y(d));
        LAT open (.G(b), .D(d), .Q(l));
        LAT ring (.G(b), .D(back), .Q(y)); NOR2 r (.A(y), .B(q), .Y(back));""")
    )
    found = findings(design)
    assert found["latch", "open"].fix == "transparent in test mode"
    assert not found["latch", "ring"].fix
    status = prove_in_icarus(design)
    assert (status["n/A/0"], status["r/B/0"]) == (Status.DETECTED, Status.UNTESTABLE)


def test_tri_state_drivers_are_separated_only_where_they_can_fight(build):
    body = """DFF f (.CK(clk), .D(y), .Q(q)); INV i (.A(q), .Y(qn));
        TINV one (.A(a), .ENB(q), .Y(y)); TINV two (.A(b), .ENB({}), .Y(y));"""
    assert insert_scan(build(body.format("qn"))).violations == ()
    design = insert_scan(build(body.format("rst_n")))
    assert [(entry.instance, entry.fix) for entry in design.violations] == [("two", "gives way in test mode")]
    assert prove_in_icarus(design)["two/A/1"] == Status.DETECTED


def test_a_memory_is_x_unless_it_is_bypassed(build):
    netlist = build("""NAND2 before (.A(a), .B(b), .Y(n)); RAM ram (.CLK(clk), .ADDR({n, y}), .DOUT({u, v}));
        XOR2 after (.A(u), .B(v), .Y(w)); DFF f (.CK(clk), .D(w), .Q(y));""")
    plain, bypassed = insert_scan(netlist), insert_scan(netlist, bypass_black_boxes=True)
    assert [(entry.instance, entry.fix) for entry in plain.violations] == [("ram", "")]
    assert [entry.fix for entry in bypassed.violations] == ["bypassed by 2 scan flops in test mode"]
    for design, wanted in ((plain, Status.UNTESTABLE), (bypassed, Status.DETECTED)):
        status = prove_in_icarus(design)
        assert status["before/A/1"] == status["after/A/0"] == wanted
        assert status["ram/DOUT[0]/0"] == Status.UNTESTABLE


def test_the_rule_check_names_each_flop_left_out_and_what_it_costs(build):
    netlist = build("""DFF good (.CK(clk), .D(a), .Q(p)); NAND2 n (.A(p), .B(b), .Y(t));
        TFF toggle (.CK(clk), .T(t), .Q(q)); DFF dead (.CK(1'b0), .D(a), .Q(r));
        DFF \\key[0] (.CK(clk), .D(r), .Q(s)); NOR2 o (.A(q), .B(s), .Y(y));""")
    design = insert_scan(netlist, exclude=["key[*]"])
    violations, total = measure_costs(design.netlist, design.scan, design.violations)
    reasons = {entry.instance: entry.reason for entry in violations}
    assert reasons.keys() == {"toggle", "dead", "key[0]"}
    assert (reasons["dead"], reasons["toggle"][:26]) == (
        "its clock is tied off",
        "TFF has no scan equivalent",
    )
    status = prove_in_icarus(design)
    lost = [name for name, found in status.items() if found == Status.UNTESTABLE]
    # The scan flop's own tied-off reset is redundant, and nothing else is lost.
    assert total == len(lost) / len(status)
    assert all(0 < entry.faults_lost < len(lost) for entry in violations)


def test_inputs_that_the_tester_cannot_reach(build):
    netlist = build("DFFR f (.CK(clk), .D(d), .RN(rst_n), .Q(y)); NAND2 n (.A(a), .B(b), .Y(d));")
    design = insert_scan(netlist, hold={"clk": X, "rst_n": X, "a": X})
    assert design.scan.clocks == {"test_clk": 0}
    result = generate_tests(scan_circuit(design.netlist, design.scan).constrained(mask=["y"]))
    test = scan_test(design.netlist, design.scan, result)
    assert {"clk", "rst_n", "a", "y"}.isdisjoint(test.inputs + test.outputs)
    confirm(design.netlist, result, test)
    assert statuses(result)["n/B/1"] == Status.UNTESTABLE


def test_without_scan_only_the_logic_between_ports_is_tested(build):
    netlist = build("DFF f (.CK(clk), .D(a), .Q(q)); NAND2 n (.A(q), .B(b), .Y(y));")
    found = statuses(generate_tests(scan_circuit(netlist, None)))
    assert {name for name, status in found.items() if status == Status.DETECTED} == {"y/0", "n/Y/0"}


def test_declared_scan_ports_are_used_and_taken_names_avoided(build, tmp_path):
    ports = "input clk, scan_en, scan_in_0, output y, scan_out_0"
    design = insert_scan(build("DFF f (.CK(clk), .D(scan_in_0), .Q(y));", ports))
    assert design.added_ports == ["scan_in_0_1"]
    assert design.differences() == []
    assert reloaded(design.netlist, tmp_path).scan == design.scan


@pytest.mark.parametrize(
    ("instance", "pin", "net", "place"),
    [
        ("n", "B", "a", "data of flop f"),
        ("f", "CLK", "b", "clock of flop f"),
        ("f", "RST", "b", "clear of flop f"),
        ("i", "A", "a", "output y"),
    ],
)
def test_the_proof_fails_on_a_planted_bug(build, instance, pin, net, place):
    body = "NAND2 n (.A(a), .B(q), .Y(d)); DFFR f (.CK(clk), .D(d), .RN(rst_n), .Q(q)); INV i (.A(q), .Y(y));"
    design = insert_scan(build(body))
    design.netlist.instances[instance].pins[pin] = net
    assert design.differences() == [place]


def test_with_scan_off_icarus_sees_no_change(data, tmp_path):
    liberty, models = libraries(data)["sky130"]
    original = data / "digital" / "sky130hd" / "gcd_sky130hd.v"
    design = insert_scan(read_netlist(original, liberty=liberty), 1)
    bench = """module bench; reg clk = 0, reset = 1, go = 1, noise; reg [31:0] m = 0;
      wire [15:0] r; wire v; integer i;
      gcd u (.clk(clk), .reset(reset), .req_val(go), .resp_rdy(go), .req_msg(m),
        .resp_msg(r), .resp_val(v) `PINS);
      initial for (i = 0; i < 300; i = i + 1) begin
        reset = i < 3; m = $random & 32'h001f001f; noise = $random; #5 clk = 1; #5 clk = 0;
        if (i > 9) $display("%b %d", v, r);
      end endmodule"""
    sources = [*models, saved(tmp_path, "`default_nettype wire\n" + bench)]
    wanted = icarus(tmp_path, *sources, original, defines=["PINS="])
    scanned = write_verilog(design.netlist, tmp_path / "scanned.v")
    assert len(set(wanted.splitlines())) > 20
    assert icarus(tmp_path, *sources, scanned, defines=["PINS=,.scan_en(1'b0),.scan_in_0(noise)"]) == wanted


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 0}, "cannot build 0 scan chains"),
        ({"exclude": ["flip"]}, "no flop to exclude matches 'flip'. Did you mean 'flop'"),
        ({"exclude": ["*"]}, "no flop that can be scanned: flop: it was excluded"),
        ({"hold": {"rst": 0}}, "'rst' cannot be held.* Did you mean 'rst_n'"),
        ({"scan_enable": {"a": 1}}, "no scan chain shifts with a=1"),
    ],
)
def test_bad_requests(build, options, message):
    with pytest.raises(InputError, match=message):
        insert_scan(build("DFF flop (.CK(clk), .D(a), .Q(y));"), **options)


def test_a_bidirectional_port_is_compared_but_never_driven(build):
    body = "TINV t (.A(q), .ENB(a), .Y(pad)); DFF f (.CK(clk), .D(pad), .Q(q));"
    design = insert_scan(build(body, "input clk, a, inout pad"))
    assert findings(design).keys() == {("tri-state", "pad")}
    assert prove_in_icarus(design)["f/DIN/0"] == Status.DETECTED


def test_a_library_whose_flops_invert_and_have_redundant_terms(build, tmp_path):
    def flop(name, pins, data, marks=""):
        return f"""cell ({name}) {{ area : 1; ff (N, P) {{ clocked_on : CK; next_state : "{data}"; }}
          pin (CK, {pins}) {{ direction : input; }} pin (QN) {{ direction : output; function : N; }}
          {marks} }}"""

    marks = "test_cell () { pin (SI) { signal_type : test_scan_in; }"
    marks += " pin (SE) { signal_type : test_scan_enable; } }"
    cells = flop("INVFF", "D", "!D") + flop("INVSFF", "D, SI, SE", "!D !SE + !D !SI + SE !SI", marks)
    extra = saved(tmp_path, f"library (more) {{ {cells} }}", "more.lib")
    body = "INVFF f (.CK(clk), .D(a), .QN(q)); INVFF g (.CK(clk), .D(b), .QN(y));"
    design = insert_scan(build(body, liberty=[AWKWARD, extra]))
    assert [flop.cell.name for flop in design.netlist.flops] == ["INVSFF"] * 2
    assert [cell.inverted for cell in design.scan.cells] == [True, False]
    prove_in_icarus(design)


def test_models_without_delays_do_not_race_a_clock_tree(build):
    tree = " ".join(f"INVX1 t{n} (.A(c{n}), .Y(c{n + 1}));" for n in range(12))
    body = (
        f"assign c0 = clk; {tree} DFFPOSX1 f (.CLK(c0), .D(a), .Q(q)); DFFPOSX1 g (.CLK(c12), .D(q), .Q(y));"
    )
    design = insert_scan(build(body, liberty=OSU))
    result = generate_tests(scan_circuit(design.netlist, design.scan))
    confirm(design.netlist, result, scan_test(design.netlist, design.scan, result), [OSU.with_suffix(".v")])
