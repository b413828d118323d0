"""The analog tests that go through the core, as a file for whoever programs the tester."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from dftbench.evaluation.analog.core_access import CoreAction
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.analog.tester import TesterResult
from dftbench.evaluation.analog.tester_access import RoutedTest
from dftbench.evaluation.digital import CoreResult
from dftcore.digital.interface.vector import as_scan_test

FORMAT = 1


def tester_program(
    findings: AnalogFindings, core: CoreResult, held_files: Mapping[str, str]
) -> dict[str, object] | None:
    """None if no test needs the core. `held_files` has the STIL file of each test that is held for scan."""
    tests = [
        _test(name, block.tester, setup, core, findings, held_files)
        for name, block in findings.blocks.items()
        for setup in block.tester.program.setups
        if setup.action or setup.captures
    ]
    return {"format": FORMAT, "tests": tests} if tests else None


def _test(
    block: str,
    tester: TesterResult,
    setup: RoutedTest,
    core: CoreResult,
    findings: AnalogFindings,
    held_files: Mapping[str, str],
) -> dict[str, object]:
    own = findings.chip.blocks[block].surroundings.level_sources.values()
    return {
        "block": block,
        "test": setup.original.name,
        "analysis": setup.original.analysis,
        "sources": {name: value for name, value in setup.original.sources.items() if name not in own},
        "params": setup.original.params,
        "options": setup.original.options,
        "temperature": setup.original.temperature,
        "route": str(setup.route),
        "on_at2": setup.route.reads,
        "core": setup.action and _action(setup.action, core),
        "measures": list(_measures(tester, setup, core)),
        "scan_patterns": held_files.get(f"{block}: {setup.test.name}"),
    }


def _measures(tester: TesterResult, setup: RoutedTest, core: CoreResult) -> Iterator[dict[str, object]]:
    for measure in setup.test.measures:
        entry: dict[str, object] = {"name": measure.name, "spice": measure.spice or measure.expr}
        if measure.name in tester.levels:
            yield entry | {
                "expected": tester.levels[measure.name],
                "core": _action(setup.captures[measure.name], core),
            }
        elif measure.name not in tester.program.skipped:
            limit = tester.limits.get(measure.name)
            yield entry | ({"min": limit.low, "max": limit.high} if limit else {})


def core_pins(core: CoreResult) -> dict[str, str]:
    """The pin of each bit of the core that has one."""
    return {**core.reach.pins, **{port: port for port in (core.dft.added_pins if core.dft else ())}}


def _action(action: CoreAction, core: CoreResult) -> dict[str, object]:
    entry: dict[str, object] = {"path": action.path, "levels": dict(action.levels)}
    vector, dft = action.vector, core.dft
    if vector is None:
        return entry
    pins = core_pins(core)
    cycles = [
        {pins[bit]: "01Z"[level] for bit, level in cycle.items() if bit in pins} for cycle in vector.cycles
    ]
    entry |= {"clocks": {pins[clock]: off for clock, off in vector.clocks.items() if clock in pins}}
    entry |= {"cycles": cycles, "hold": vector.hold}
    if dft and vector.load is not None:
        test = as_scan_test(dft.scan.netlist, dft.scan.scan, [vector])
        streams = ("".join(map(str, np.ravel(bits).tolist())) for bits in test.scan_in_bits())
        entry["load"] = {chain.scan_in: bits for chain, bits in zip(test.chains, streams, strict=True)}
    if seen := vector.seen:
        place = {"pin": pins[seen.place]} if isinstance(seen.place, str) else _flop(core, seen.place)
        entry["seen"] = {**place, "cycle": seen.cycle, "inverted": seen.inverted}
    return entry


def _flop(core: CoreResult, index: int) -> dict[str, object]:
    assert core.dft is not None
    scan = core.dft.scan.scan
    cell = scan.cells[index]
    number = next(number for number, chain in enumerate(scan.chains) if cell in chain.cells)
    return {"flop": cell.instance, "chain": number, "position": scan.chains[number].cells.index(cell)}
