"""Random designs that break every rule, checked fault by fault against Icarus."""

from dataclasses import replace

import pytest

from dftcore.cosim.scan_replay import replay
from dftcore.digital import (
    Status,
    fault_list,
    generate_tests,
    grade_stil,
    insert_scan,
    with_fault,
    write_stil,
)
from tests.dftcore.digital.scan.helpers import AWKWARD, confirm, libraries, reloaded, statuses, unruly_netlist

QUICK = [("awkward", 1), ("awkward", 12), ("awkward", 21), ("sky130", 100)]
SLOW = [(name, seed) for name in ("awkward", "sky130", "osu018") for seed in range(300, 315)]


@pytest.mark.parametrize(
    ("name", "seed"), QUICK + [pytest.param(*case, marks=pytest.mark.slow) for case in SLOW]
)
def test_patterns_pass_and_every_detected_fault_fails(data, tmp_path, name, seed):
    liberty, models = {"awkward": (AWKWARD, []), **libraries(data)}[name]
    inserted = insert_scan(unruly_netlist(seed, liberty), 1 + seed % 2)
    design = reloaded(inserted.netlist, tmp_path)
    assert design.scan == inserted.scan
    assert inserted.differences(design.netlist) == []
    result = generate_tests(design.circuit)
    test = design.scan_test(result)
    confirm(design.netlist, result, test, models)

    graded = grade_stil(design, write_stil(test, tmp_path / "patterns.stil"))
    assert (graded.mismatches, graded.unconfirmed) == ([], 0)
    assert graded.result.counts(collapsed=False).detected == result.counts(collapsed=False).detected

    transition = generate_tests(fault_list(design.circuit_for("transition"), "transition", hold_inputs=False))
    redundant = [fault for fault, status in statuses(result).items() if status == Status.REDUNDANT][::5]
    outcome = replay(
        design.netlist, design.scan_test(transition), models=models, faults=dict.fromkeys(redundant, test)
    )
    assert outcome.mismatches == []
    assert not [entry for found in outcome.forced.values() for entry in found if entry.got in "01"]


def test_a_mismatch_names_the_pattern_the_chain_and_the_flop(tmp_path):
    design = reloaded(insert_scan(unruly_netlist(1), 2).netlist, tmp_path)
    test = design.scan_test(generate_tests(design.circuit))
    row, column = len(test) - 1, len(test.chains[0].cells) + 1
    column = next(at for at in range(column, test.unload.shape[1]) if test.unload[row, at] < 2)
    unload = test.unload.copy()
    unload[row, column] ^= 1
    (mismatch,) = replay(design.netlist, replace(test, unload=unload)).mismatches
    flop, position = design.scan.cells[column].instance, column - len(test.chains[0].cells)
    place = f"pattern {test.patterns - 1}: chain 1, position {position}, flop {flop}"
    assert str(mismatch) == f"{place} is {test.unload[row, column]}, not {unload[row, column]}"
    broken = replay(with_fault(design.netlist, "clk0/0"), test.select([])).mismatches
    assert str(broken[0]).startswith("the chain test: chain")
