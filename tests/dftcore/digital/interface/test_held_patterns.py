"""Patterns under holds, in Icarus with the analog block in the loop."""

import numpy as np
import pytest

from dftcore.cosim.scan_replay import replay
from dftcore.digital import Status, X, generate_tests, insert_scan, scan_circuit
from dftcore.digital.interface import held_patterns
from dftcore.digital.interface.held_patterns import AnalogHold, top_up_under_holds
from dftcore.digital.netlist.editing import NetlistEditor
from dftcore.errors import InputError
from tests.dftcore.digital.scan.helpers import netlist_of, statuses

CORE = """
module core(input clk, input a, input above, output d1, output d0, output y);
  wire p, q, r, n, mixed;
  dftbench_dff fp (.CK(clk), .D(a), .Q(p));
  dftbench_dff fq (.CK(clk), .D(p), .Q(q));
  dftbench_dff fr (.CK(clk), .D(mixed), .Q(r));
  not g0 (n, q);
  buf g1 (d1, p);
  buf g2 (d0, n);
  xor g3 (mixed, above, d0);
  and g4 (y, above, r, a);
endmodule"""
# The block is a comparator: `above` is 1 for code 3 only.
HOLDS = [AnalogHold({"d1": 1, "d0": level}, {"above": level}) for level in (0, 1)]


def topped_up(folder, text=CORE, holds=HOLDS):
    design = insert_scan(netlist_of(folder, text), hold={"above": X})
    plain = generate_tests(scan_circuit(design.netlist, design.scan).constrained(mask=["d1", "d0"]))
    return design, plain, *top_up_under_holds(design.netlist, design.scan, plain, holds)


def with_block(netlist):
    """The input `above` comes from the outputs. A cell takes the port's place as a fault site."""
    copy = netlist.copy()
    editor = NetlistEditor(copy)
    answer = editor.name()
    for instance in copy.instances.values():
        instance.pins |= {pin: answer for pin, net in instance.pins.items() if net == "above"}
    editor.gate("and", copy.source("d1"), copy.source("d0"), out=answer)
    return copy, list(copy.instances)[-1] + "/Y"


def escapes(design, plain, merged, tests):
    netlist, port = with_block(design.netlist)
    faults = {}
    for fault in np.flatnonzero(merged.status != plain.status):
        (test,) = (test for _, test in tests if merged.pattern[fault] in test.numbers)
        faults[merged.faults.name(fault).replace("above", port)] = test.select([merged.pattern[fault]])
    runs = [replay(netlist, tests[0][1], faults=faults), *(replay(netlist, test) for _, test in tests[1:])]
    assert not any(run.mismatches for run in runs)
    return [fault for fault, mismatches in runs[0].forced.items() if not mismatches]


def test_what_the_holds_add_is_detected_with_the_block_in_the_loop(tmp_path):
    design, plain, merged, tests = topped_up(tmp_path)
    assert [index for index, _ in tests] == [0, 1]
    assert all("above" not in test.inputs and len(test) == test.patterns for _, test in tests)
    assert len(merged.patterns) == len(plain.patterns) + sum(len(test) for _, test in tests)
    assert set(merged.status[merged.status != plain.status]) == {Status.DETECTED}
    now = statuses(merged)
    assert now["above/0"] == now["above/1"] == now["g3/A2/0"] == Status.DETECTED
    assert escapes(design, plain, merged, tests) == []
    # This fault flips both inputs of the XOR, one of them through the block.
    assert now["g2/Y/0"] != Status.DETECTED


def test_credit_for_a_fault_that_moves_the_levels_would_be_wrong(tmp_path, monkeypatch):
    monkeypatch.setattr(held_patterns, "_disturbing", lambda *_: [])
    assert "g2/Y/0" in escapes(*topped_up(tmp_path, CORE.replace("y, above,", "y,")))


def test_a_flop_that_samples_after_the_levels_have_moved_earns_nothing(tmp_path):
    *_, merged, _ = topped_up(tmp_path, CORE.replace("dftbench_dff fr", "dftbench_dffn fr"))
    assert statuses(merged)["g3/A2/0"] != Status.DETECTED == statuses(merged)["above/0"]


def test_holds_that_cannot_be_met_add_nothing(tmp_path):
    _, plain, merged, tests = topped_up(tmp_path, holds=[AnalogHold({"y": 1}, {"above": 1})])
    assert merged is plain and tests == []
    with pytest.raises(InputError, match="held at X"):
        topped_up(tmp_path, holds=[AnalogHold({}, {"a": 1})])
