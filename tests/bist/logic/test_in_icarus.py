"""The generated chip, driven through its JTAG pins, against what was predicted."""

from dataclasses import replace

import pytest

from bist import LogicBistOptions, add_logic_bist
from bist.logic.chip import BistChip
from boundary_scan import SimulatedChip
from boundary_scan.scan_access import ScanThroughTap
from dftcore.digital import (
    Status,
    fault_list,
    generate_tests,
    insert_scan,
    read_netlist,
    scan_circuit,
    scan_test,
)
from dftcore.errors import InputError
from tests.bist.logic.helpers import AWKWARD, PRESCANNED, netlist_of, run_in_icarus

DONE = 1 << 32


def patterns_for(design, model="stuck-at"):
    result = generate_tests(fault_list(scan_circuit(design.netlist, design.scan), model))
    return scan_test(design.netlist, design.scan, result), result


def names(result, status, step):
    faults = result.faults
    return [faults.name(fault) for fault in faults.collapsed if result.status[fault] == status][::step]


@pytest.fixture(scope="module")
def bist(tmp_path_factory):
    design = insert_scan(netlist_of(AWKWARD, tmp_path_factory.mktemp("design")), 5)
    return add_logic_bist(design, LogicBistOptions(patterns=24, max_test_points=4))


@pytest.fixture(scope="module")
def seen(bist, tmp_path_factory):
    folder, chip = tmp_path_factory.mktemp("chip"), BistChip(bist)
    test, atpg = patterns_for(bist.design)
    faults = names(atpg, Status.DETECTED, 170)[1:] + names(bist.random, Status.DETECTED, 20)
    faults = list(dict.fromkeys(faults + names(bist.random, Status.REDUNDANT, 6)))
    svf = chip.scan.write_svf(folder / "scan.svf", chip.access, test)
    return run_in_icarus(bist, faults, folder, tests=("signatures", "interrupted", "scan_patterns"), svf=svf)


def test_the_design_has_every_feature_under_test(bist):
    chains = bist.design.scan.chains
    assert {point.kind for point in bist.points} >= {"block", "observe"}
    assert any(point.kind.startswith("force") for point in bist.points)
    assert bist.layout.clock_groups == [["clk"], ["clk2"]] and bist.layout.resets == ["rst_n", "set"]
    assert len({len(chain.cells) for chain in chains}) == 2 and any(chain.lockups for chain in chains)
    assert {chain.cells[0].trailing for chain in chains} == {False, True}
    assert bist.masked_outputs == ["raw"]


def test_signature_equals_the_prediction(bist, seen):
    assert seen["signatures"][None] == DONE | bist.signature


def test_detected_faults_change_the_signature_and_redundant_ones_do_not(bist, seen):
    result, found = bist.random, seen["signatures"]
    for fault in names(result, Status.DETECTED, 20):
        assert found[fault] != found[None], fault
    redundant = names(result, Status.REDUNDANT, 6)
    assert redundant and all(found[fault] == found[None] for fault in redundant)


def test_reading_early_pauses_the_run_and_reselecting_restarts_it(bist, seen):
    *early, finished, later, restarted, again = seen["interrupted"]
    assert not any(value & DONE for value in early) and any(early)
    assert finished == later == again == DONE | bist.signature
    assert restarted == 0


def test_scan_patterns_pass_through_the_tap_and_fail_with_a_fault(seen):
    assert list(seen["scan_patterns"].values()) == [True, False, False, False]


def test_inverting_chains_and_a_shared_scan_in(tmp_path):
    design = insert_scan(netlist_of(PRESCANNED, tmp_path), scan_enable={"shift_n": 0})
    assert [chain.inverted for chain in design.scan.chains] == [True, True]
    options = LogicBistOptions(patterns=3, lfsr_width=16, misr_width=64, max_test_points=1)
    chip = BistChip(add_logic_bist(design, options, seed=5))
    assert chip.simulate().passed
    assert not chip.simulate("y/1").passed
    test = patterns_for(design)[0]
    played = SimulatedChip.of(chip.access).play(chip.scan.write_svf(tmp_path / "t.svf", chip.access, test))
    assert played.passed and played.compared_bits > 5 * len(test)


def test_patterns_that_the_tap_cannot_apply_are_refused(bist):
    tap, access = ScanThroughTap(bist.design), BistChip(bist).access
    with pytest.raises(InputError, match="one capture cycle"):
        next(tap.steps(access, patterns_for(bist.design, "transition")[0]))
    with pytest.raises(InputError, match="not made for the scan chains"):
        next(tap.steps(access, replace(bist.top_up_test, chains=bist.top_up_test.chains[::-1])))


def test_a_post_layout_netlist_with_the_library_models(data, tmp_path):
    folder = data / "digital" / "sky130hd"
    netlist = read_netlist(folder / "caravel_clocking.v", liberty=folder / "sky130hd_tt.lib.gz")
    bist = add_logic_bist(netlist, LogicBistOptions(patterns=40, max_test_points=6), chains=8)
    fault = names(bist.random, Status.DETECTED, 1)[700]
    models = [folder / "sky130_hd_primitives.v", folder / "sky130_hd.v"]
    found = run_in_icarus(bist, [fault], tmp_path, models)["signatures"]
    assert found[None] == DONE | bist.signature != found[fault]
    assert bist.differences() == []


@pytest.mark.slow
def test_every_fault_called_detected_changes_the_signature(bist, tmp_path):
    faults = names(bist.random, Status.DETECTED, 1)
    found = run_in_icarus(bist, faults, tmp_path)["signatures"]
    assert found[None] == DONE | bist.signature
    assert [fault for fault in faults if found[fault] == found[None]] == []


ODD = """
module odd(input clk, input [2:0] a, inout read, inout both, output y);
  reg [3:0] q;
  assign both = a[0] ? q[0] : 1'bz, y = q[3];
  always @(posedge clk) q <= {q[2] ^ clk, q[1] ^ read, q[0] ^ both, a[1] & a[2]};
endmodule
"""


def test_inouts_and_a_clock_used_as_data_are_blocked(tmp_path):
    bist = add_logic_bist(netlist_of(ODD, tmp_path), LogicBistOptions(patterns=4, max_test_points=0))
    assert len(bist.points) == 3 and {"read", "both"} < {point.net for point in bist.points}
    chip = BistChip(bist)
    assert chip.simulate().passed and bist.differences() == []
    assert chip.write(tmp_path)["top_up_svf"].exists()
