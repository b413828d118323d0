"""Safe values hold in shift, and change nothing else."""

from dataclasses import replace

import pytest

from bist.logic.build import add_logic_bist
from bist.logic.chip import BistChip
from bist.logic.options import LogicBistOptions
from boundary_scan import SimulatedChip
from dftcore.digital import generate_tests, insert_scan, scan_circuit, scan_test
from dftcore.digital.interface.electrical import core_electrics
from dftcore.digital.interface.safe_values import with_safe_outputs
from dftcore.errors import InputError
from tests.dftcore.digital.interface.helpers import play
from tests.dftcore.digital.scan.helpers import OSU, confirm, netlist_of

CORE = """
module core(input clk, input a, output low, output high, output q, output twin, output fed);
  wire p, d;
  XOR2X1 x (.A(a), .B(q), .Y(d));
  DFFPOSX1 f0 (.CLK(clk), .D(d), .Q(p));
  DFFPOSX1 f1 (.CLK(clk), .D(fed), .Q(q));
  BUFX4 b (.A(p), .Y(low));
  INVX4 i (.A(p), .Y(high));
  INVX8 j (.A(p), .Y(fed));
  assign twin = q;
endmodule"""
SAFE = {"low": 0, "high": 1, "q": 1, "twin": 0, "fed": 0}


@pytest.fixture
def design(tmp_path):
    return insert_scan(netlist_of(tmp_path, CORE, liberty=OSU))


def test_outputs_are_safe_in_shift_and_otherwise_unchanged(design, tmp_path):
    safe = with_safe_outputs(design.netlist, SAFE, design.scan.enables, [OSU])
    safe.check()
    shifts = [({"clk": 0, "scan_en": 1, "scan_in_0": bit}, ["clk"]) for bit in (0, 1, 1, 0, 0)]
    (seen,) = play(tmp_path, safe, [shifts], [*SAFE, "scan_out_0"])
    assert all(cycle[port] == str(value) for cycle in seen for port, value in SAFE.items())
    assert [cycle["scan_out_0"] for cycle in seen[2:]] == list("011")
    assert design.differences(safe) == []
    assert len(design.differences(with_safe_outputs(design.netlist, SAFE, {"scan_en": 0}))) == len(SAFE)
    before, after = (core_electrics(each, [OSU], SAFE).drive for each in (design.netlist, safe))
    assert [after[port] for port in ("low", "high")] == [before[port] for port in ("low", "high")]
    plain = with_safe_outputs(design.netlist, SAFE, design.scan.enables)
    assert after["fed"] < core_electrics(plain, [OSU], SAFE).drive["fed"]


def test_patterns_made_without_the_gates_pass_with_them_and_detect_as_much(design):
    result = generate_tests(scan_circuit(design.netlist, design.scan))
    safe = with_safe_outputs(design.netlist, SAFE, design.scan.enables)
    confirm(safe, result, scan_test(design.netlist, design.scan, result))


def test_the_signature_and_the_patterns_through_the_tap_stay_valid(design, tmp_path):
    bist = add_logic_bist(design, LogicBistOptions(patterns=2, max_test_points=0, top_up=True), workers=1)
    for enables, passes in ((design.scan.enables, True), ({"scan_en": 0}, False)):
        chip = BistChip(replace(bist, netlist=with_safe_outputs(bist.netlist, SAFE, enables)))
        program = chip.scan.write_svf(tmp_path / "scan.svf", chip.access, bist.top_up_test)
        assert chip.simulate().passed == SimulatedChip.of(chip.access).play(program).passed == passes


def test_what_cannot_be_gated_is_refused(tmp_path):
    netlist = netlist_of(tmp_path, "module m(input a, en, output y); bufif1 (y, a, en); endmodule")
    for safe in ({"y": 0}, {"a": 0}, {"y": 2}):
        with pytest.raises(InputError):
            with_safe_outputs(netlist, safe, {"en": 1})
