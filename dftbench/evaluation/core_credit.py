"""What the blocks add to the test of a core that is scanned through pins.

A block that is held in a known state gives the core known inputs, for further scan patterns. And a block
whose output the tester measures shows whether the core's outputs that drive it are right.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.analog.tester_access import RoutedTest
from dftbench.evaluation.digital import CoreResult, HeldPatterns
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.simulation.simulator import Simulator
from dftcore.digital.circuit.model import Array, Circuit, Gate, X
from dftcore.digital.faults.sites import fault_list
from dftcore.digital.interface.dual_rail import cone_of
from dftcore.digital.interface.held_patterns import AnalogHold, top_up_under_holds
from dftcore.digital.interface.vector import CoreVector
from dftcore.digital.simulation.responses import failing_outputs
from dftcore.digital.simulation.results import Status, TestResult
from dftcore.progress import Progress

MAX_HOLDS = 16
MAX_MEASURED_CODES = 64


def credit_blocks(
    core: CoreResult, findings: AnalogFindings, simulator: Simulator, progress: Progress
) -> CoreResult:
    core = _with_held_patterns(core, findings, progress)
    result, tests = core.result, list(_measured_tests(findings))
    for block, setup in tests[:: max(1, len(tests) // MAX_MEASURED_CODES)]:
        progress("faults of the core that the blocks show", 0, 0)
        result = _with_faults_shown(result, findings, block, setup, simulator)
    return replace(core, result=result)


def _with_held_patterns(core: CoreResult, findings: AnalogFindings, progress: Progress) -> CoreResult:
    assert core.dft is not None
    found: dict[object, tuple[str, RoutedTest, AnalogHold]] = {}
    for name, block in findings.blocks.items():
        around = findings.chip.blocks[name].surroundings
        for setup in (each for each in block.tester.program.setups if each.is_steady and not each.route):
            readings = {
                each: action for each, action in setup.captures.items() if each in block.tester.levels
            }
            known = {
                bit: block.tester.levels[measure]
                for measure, action in readings.items()
                for bits in around.captured.values()
                if action.captures in bits
                for bit in bits
            }
            if known:
                hold = AnalogHold(next(iter(readings.values())).levels, known)
                found.setdefault(tuple(sorted(known.items())), (name, setup, hold))
    chosen, dft = list(found.values())[:MAX_HOLDS], core.dft
    holds, seed = [hold for _, _, hold in chosen], findings.chip.table.seed
    if not holds:
        return core
    result, tests = top_up_under_holds(
        dft.netlist, dft.scan.scan, core.result, holds, seed, progress, pads=core.reach.pads
    )
    held = [HeldPatterns(*chosen[index][:2], bool(holds[index].levels), test) for index, test in tests]
    return replace(core, result=result, held=held)


def _measured_tests(findings: AnalogFindings) -> Iterator[tuple[str, RoutedTest]]:
    for name, block in findings.blocks.items():
        for setup in block.tester.program.setups:
            if setup.action and setup.action.path == "scan" and setup.is_steady:
                yield name, setup


def _with_faults_shown(
    result: TestResult, findings: AnalogFindings, block: str, setup: RoutedTest, simulator: Simulator
) -> TestResult:
    """A fault is detected if the code that it makes the core drive fails a limit in ngspice."""
    assert setup.action is not None and setup.action.vector is not None
    circuit, faults, tester = result.faults.circuit, result.faults, findings.blocks[block].tester
    around = findings.chip.blocks[block].surroundings
    columns = {
        column: name
        for column, name in enumerate(circuit.output_names[: circuit.primary_outputs])
        if name in setup.action.levels and not circuit.observed[column]
    }
    measures = [
        each for each in setup.test.measures
        if each.name in tester.limits and each.name not in setup.captures and not each.reading.names
    ]  # fmt: skip
    left = faults.collapsed[
        (result.status[faults.collapsed] > Status.REDUNDANT) & faults.modelled[faults.collapsed]
    ]
    if not (columns and measures and len(left)) or _may_be_unknown(circuit, list(columns)):
        return result
    pattern = _pattern(circuit, setup.action.vector)
    seen = fault_list(replace(circuit, observed=np.isin(np.arange(len(circuit.outputs)), list(columns))))
    wrong = [frozenset(rows[:, 1].tolist()) for rows in failing_outputs(seen, pattern[None], left)]
    kinds = sorted(set(wrong) - {frozenset()}, key=sorted)
    jobs = []
    for kind in kinds:
        flipped = {
            around.level_sources[columns[each]]: 1.0 - setup.action.levels[columns[each]] for each in kind
        }
        test = setup.test.model_copy(update={"sources": setup.test.sources | flipped, "measures": measures})
        jobs.append(Job([test], timeout=tester.plan.timeout))
    failing = {
        kind
        for kind, outcome in zip(kinds, simulator.run(tester.deck, jobs), strict=True)
        if outcome.ok and not all(tester.limits[name].passes(value) for name, value in outcome.values.items())
    }
    gained = np.isin(faults.representative, left[[kind in failing for kind in wrong]])
    if not gained.any():
        return result
    return TestResult(
        faults,
        np.vstack([result.patterns, pattern]),
        np.where(gained, Status.DETECTED, result.status).astype(np.uint8),
        np.where(gained, len(result.patterns), result.pattern).astype(np.int32),
    )


def _may_be_unknown(circuit: Circuit, columns: Sequence[int]) -> bool:
    """A fault might then turn one bit of the code into X while it flips another."""
    cone = np.array(cone_of(circuit, circuit.outputs[list(columns)].tolist()))
    return bool(
        (circuit.kind[cone] == Gate.UNKNOWN).any() or np.isin(circuit.inputs[circuit.held == X], cone).any()
    )


def _pattern(circuit: Circuit, vector: CoreVector) -> Array:
    assert vector.load is not None
    pins = [vector.cycles[0].get(name, X) for name in circuit.input_names[: circuit.primary_inputs]]
    return np.where(circuit.held >= 0, circuit.held, [*pins, *vector.load]).astype(np.uint8)
