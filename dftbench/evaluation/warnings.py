"""What a reader of one variant's figures should know."""

from __future__ import annotations

from collections.abc import Iterator

from boundary_scan.generation.deliverables import LOOSE_PORTS
from dftbench.chip.block import AnalogBlock
from dftbench.chip.design import VariantDesign
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.deliverables import Deliverables
from dftbench.evaluation.digital import CoreResult
from dftcore.analog.converters import Linearity
from dftcore.analog.pdk.statistics import pdk_statistics
from dftcore.quantity import format_readings
from dftcore.wording import first_few

_SHOWN_PORTS = 8
_TOLERABLE_LSB = 0.25
_TAP_HINT = 'scan_access = "tap" reaches every port'


def variant_warnings(
    design: VariantDesign, files: Deliverables, core: CoreResult | None, findings: AnalogFindings
) -> Iterator[str]:
    yield from design.warnings
    for text in files.generated.warnings if files.generated else ():
        # Those that go to blocks are joined to them in the whole chip's top level.
        if files.has_loose_ports or not text.startswith(LOOSE_PORTS):
            yield text
    if core and core.dft and core.dft.through == "pins":
        connections = design.chip.connections
        connected = {*connections.outputs, *connections.captures}
        if ports := [port for port in core.reach.left_out if port not in connected]:
            yield f"Scan through pins leaves out {first_few(ports, _SHOWN_PORTS)}; {_TAP_HINT}."
        if ports := [port for port in core.reach.left_out if port in connected]:
            names = first_few(ports, _SHOWN_PORTS)
            yield f"Scan through pins tests {names} only as far as the blocks' own tests allow; {_TAP_HINT}."
    for name, block in findings.blocks.items():
        notes = (*block.self_test.test.notes, *block.self_test.warnings) if block.self_test else ()
        yield from (f"{name}: {text}" for text in findings.chip.blocks[name].defects.notes)
        yield from (f"{name}: {text}" for text in dict.fromkeys((*block.tester.warnings, *notes)))
        yield from _missing_corners(findings.chip.blocks[name])
        for measure, outside in block.broken.items():
            yield f"{name}: the DFT breaks the specification of '{measure}': a good block gives {outside}."
        for shift in (each for each in block.shifts if each.measure not in block.broken):
            if shift.margin_used is None or shift.margin_used > 1:
                unit = findings.effects[name].good.units.get(shift.measure, "")
                before, after = format_readings((shift.before, shift.after), unit)
                yield (
                    f"{name}: the DFT moves '{shift.measure}' from {before} to "
                    f"{after or 'no value'}, outside what Monte Carlo gives without it. "
                    "Give it min and max if that matters."
                )
    for sequence in (each for each in findings.sequences if each.failure):
        effect = "breaks its specification" if sequence.broken else "earns nothing"
        yield f"The sequence '{sequence.name}' {effect}: with this DFT, {sequence.failure}."
    yield from _handover(design, findings)
    yield from _bits_that_do_not_add_up(findings)
    yield from _unknown_leakage(findings)
    yield from _samples_without_answer(findings)
    yield from _open_yield_goal(findings)


def _missing_corners(block: AnalogBlock) -> Iterator[str]:
    plan = block.plan
    derives_limits = any(each.check and not each.has_limits for each in plan.measures)
    if derives_limits and not plan.corners and (pdk := pdk_statistics(block.deck)):
        yield (
            f"{block.name}: its limits come from Monte Carlo alone, and a good block may fail them at a "
            f"corner of {pdk.name}. List the `corners` at which it has to pass."
        )


def _handover(design: VariantDesign, findings: AnalogFindings) -> Iterator[str]:
    setups = (setup for block in findings.blocks.values() for setup in block.tester.program.setups)
    actions = (action for setup in setups for action in (setup.action, *setup.captures.values()) if action)
    dft = design.core_dft
    if dft and dft.tap and any(action.path == "scan" for action in actions):
        ports = first_few([*dft.scan.scan.clocks, *dft.scan.scan.resets], _SHOWN_PORTS)
        yield (
            "Analog tests load the core through the TAP, and then switch it back to its pins. So the test "
            f"logic's multiplexers on {ports} must not glitch: check that in your own gate-level netlist."
        )


def _bits_that_do_not_add_up(findings: AnalogFindings) -> Iterator[str]:
    for tester in (block.tester for block in findings.blocks.values()):
        for dac in (each for each in tester.dacs if each.table.method == "major carries"):
            figures = dac.figures(tester.values)
            if isinstance(figures, Linearity) and (figures.superposition_error or 0) > _TOLERABLE_LSB:
                yield (
                    f"The bits of the DAC '{dac.name}' do not add up, so its INL and DNL from the major "
                    'carries may be well off. Use method = "all codes".'
                )


def _unknown_leakage(findings: AnalogFindings) -> Iterator[str]:
    supply, blocks = findings.chip.connections.core_supply, findings.blocks.values()
    reads_current = any(each.currents for block in blocks for each in block.tester.plan.measures)
    if supply and supply.nodes and reads_current and findings.chip.drive.leakage is None:
        yield (
            f"No Liberty file gives the core's leakage, so currents on the supply '{supply.supply}' are "
            "without it. A real tester may tell fewer defects by them."
        )


def _samples_without_answer(findings: AnalogFindings) -> Iterator[str]:
    parts = {f"the sequence '{each.name}'": each.good_chips for each in findings.sequences}
    for name, block in findings.blocks.items():
        parts[name] = block.tester.good_chips
        parts[f"the self-test of {name}"] = block.self_test.good_chips if block.self_test else None
    for name, found in parts.items():
        if found and found.unknown:
            yield (
                f"{found.unknown} of {found.samples} good samples of {name} do not simulate. They count in "
                "the yield loss, which may therefore be too high; the stage's log has ngspice's messages."
            )


def _open_yield_goal(findings: AnalogFindings) -> Iterator[str]:
    goal, found = findings.chip.table.goals.yield_loss, findings.good_chips
    if goal is None or findings.broken:
        return
    if found is None:
        yield "The goal for the yield loss cannot be judged: give each block and sequence a `monte_carlo`."
    elif found.leaves_open(goal):
        needed = found.samples_needed(goal)
        remedy = "no number of samples can"
        if needed:
            remedy = f"that takes at least {needed:,}, and `max_yield_samples` is {findings.most_samples:,}"
        yield f"{found.samples:,} samples cannot settle the goal of {100 * goal:g} % yield loss: {remedy}."
