"""The analog half of a variant's figures, for `evaluation.figures` to put into the report."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Literal

from bist import BistResult
from dftbench.chip.block import AnalogBlock
from dftbench.chip.connected.nets import CORE, CoreTerminal, Terminal, Wire
from dftbench.evaluation.analog.block import margin_used
from dftbench.evaluation.analog.effects import EscapeEffects
from dftbench.evaluation.analog.sample import DefectSample
from dftbench.evaluation.analog.spreads import GenericSpreads
from dftbench.evaluation.analog.study import AnalogFindings
from dftbench.evaluation.analog.tester import TesterResult
from dftbench.report.converters import converter_figures
from dftbench.report.model.analog import (
    HARMLESS,
    HOLE,
    UNKNOWN,
    BlockFigures,
    DefectEscapeEntry,
    DefectFigures,
    ExclusionEntry,
    MeasureEntry,
    MoveEntry,
    SelfTestFigures,
    ShiftEntry,
    SkippedEntry,
)
from dftbench.report.model.architecture import Connection
from dftbench.report.model.converter import ConverterFigures
from dftcore.analog.campaign.results import Coverage, DefectResult
from dftcore.analog.converters import Linearity
from dftcore.analog.defects.extraction import find_wiring
from dftcore.analog.defects.geometry import estimated_area
from dftcore.analog.measures.units import measure_units
from dftcore.files import plain

_MOST_SEQUENCE_MEASURES = 64
_MOST_MOVES = 8
_EFFECTS = {"detected": HOLE, "undetected": HARMLESS, "unknown": UNKNOWN}


def block_figures(
    name: str, findings: AnalogFindings, sample: DefectSample, generic: Sequence[GenericSpreads]
) -> BlockFigures:
    block, result = findings.chip.blocks[name], findings.blocks[name]
    estimate = sample.estimate({name: result.results})
    is_sampled = estimate.interval is not None
    coverage, tester = Coverage.of(result.results), result.tester
    first_catches = Counter(each.detected_by[0] for each in result.results if each.detected_by)
    units = _units(name, findings)
    measures = [
        MeasureEntry(
            name=measure.name,
            test=setup.original.name,
            route=setup.way(measure.name),
            value=tester.values[measure.name],
            min=limit.low,
            max=limit.high,
            unit=units.get(measure.name, ""),
        )
        for setup in tester.program.setups
        for measure in setup.test.measures
        if (limit := tester.limits.get(measure.name))
    ]
    measures += _further_measures(name, findings, units)
    escapes = [
        _escape_entry(each, findings.effects.get(name), tester, units)
        for each in result.results
        if each.verdict != "detected"
    ]
    return BlockFigures(
        name=block.name,
        defects=DefectFigures(
            total=coverage.total,
            detected=coverage.detected,
            undetected=coverage.undetected,
            unknown=coverage.unknown,
        ),
        coverage=estimate.coverage,
        weighted_coverage=None if is_sampled else coverage.weighted,
        interval=estimate.interval,
        universe=sample.universe[name] if is_sampled else None,
        converters=list(_converters(name, findings)),
        excluded=[
            ExclusionEntry(defect=each.defect.id, reason=each.reason) for each in block.defects.excluded
        ],
        measures=measures,
        skipped=[SkippedEntry(name=name, reason=reason) for name, reason in tester.program.skipped.items()],
        curve=first_catches.most_common(),
        tester_yield_loss=tester.yield_loss,
        yield_samples=tester.good_chips.samples if tester.good_chips else 0,
        generic_spreads=[str(each) for each in generic if each.block == name],
        bist=_bist_figures(result.self_test) if result.self_test else None,
        shifts=[ShiftEntry(**asdict(shift), unit=units.get(shift.measure, "")) for shift in result.shifts],
        escapes=escapes,
        estimated_area=_block_area(block),
    )


def _block_area(block: AnalogBlock) -> float:
    wiring = find_wiring(block.deck, block.table.defects).reasons
    devices = (each for each in block.deck.devices if block.holds(each) and each.path not in wiring)
    return estimated_area(block.deck, devices)


def _units(name: str, findings: AnalogFindings) -> dict[str, str]:
    """The user's own text counts, since the tester's reads through its instruments."""
    chip, tests = findings.chip, findings.blocks[name].tester.program.tests
    units = measure_units((test.analysis, test.measures) for test in (*tests, *chip.blocks[name].plan.tests))
    for sequence in chip.sequences:
        analog = (each for each, pin in sequence.readings.items() if chip.pin_names.is_analog(pin))
        units = dict.fromkeys(analog, "V") | units
    for converter in chip.converters:
        units |= {each: "bit" if each.endswith(" enob") else "LSB" for each in converter.limits}
    return units


def _escape_entry(
    escape: DefectResult, effects: EscapeEffects | None, tester: TesterResult, units: Mapping[str, str]
) -> DefectEscapeEntry:
    defect = escape.defect
    effect, why, moves = UNKNOWN, "the block has no test of its own", []
    if effects:
        result = effects.results[defect.id]
        effect, why = _EFFECTS[result.verdict], result.note
        moves = sorted(
            _moves(result, effects, tester, units),
            key=lambda each: (each.passes, -math.inf if each.margin_used is None else -each.margin_used),
        )
    return DefectEscapeEntry(
        instance=defect.device or defect.instance,
        defect=defect.id,
        kind=defect.kind,
        weight=defect.weight,
        status=escape.verdict,
        note=escape.note,
        effect=effect,
        effect_note=why if effect == UNKNOWN else "",
        moves=moves[:_MOST_MOVES],
    )


def _moves(
    result: DefectResult, effects: EscapeEffects, tester: TesterResult, units: Mapping[str, str]
) -> Iterator[MoveEntry]:
    for name, limit in effects.good.limits.items():
        good, faulty = effects.good.values[name], result.values.get(name)
        passes = name not in result.detected_by
        if good is not None and faulty != good and (faulty is not None or not passes):
            yield MoveEntry(
                measure=name,
                unit=units.get(name, ""),
                good=good,
                faulty=faulty,
                min=limit.low,
                max=limit.high,
                margin_used=margin_used(good, faulty, limit),
                passes=passes,
                reachable=name in tester.limits,
            )


def _bist_figures(result: BistResult) -> SelfTestFigures:
    data = plain(result.to_json())
    signatures = [
        entry
        | {"good": list(result.good_chips.values.get(entry["name"], ()))}
        | {"faulty": [each.values[entry["name"]] for each in result.results if entry["name"] in each.values]}
        for entry in data["signatures"]
    ]
    kept = ("scheme", "yield_loss", "yield", "clock", "cycles", "controls", "design", "notes")
    figures = {key: data[key] for key in kept} | {"adds": result.coverage.detected, "signatures": signatures}
    return SelfTestFigures.model_validate(figures)


def _further_measures(
    name: str, findings: AnalogFindings, units: Mapping[str, str]
) -> Iterator[MeasureEntry]:
    """The limits on its DACs' figures, and those of the sequences in which it is the first block."""
    tester = findings.blocks[name].tester
    groups = [
        (dac.name, "from the levels", tester.values, dac.limits.keys() & tester.limits.keys(), tester.limits)
        for dac in tester.dacs
    ]
    for each in findings.sequences:
        if each.blocks[0] == name and not each.failure:
            groups.append((each.name, "a sequence on the pins", each.values, set(each.limits), each.limits))
    for test, route, values, names, limits in groups:
        for measure in [each for each in limits if each in names][:_MOST_SEQUENCE_MEASURES]:
            limit = limits[measure]
            yield MeasureEntry(
                name=measure,
                test=test,
                route=route,
                value=values.get(measure),
                min=limit.low,
                max=limit.high,
                unit=units.get(measure, ""),
            )


def _converters(name: str, findings: AnalogFindings) -> Iterator[ConverterFigures]:
    """As this variant's tester measures the good chip. One that it cannot measure is left out."""
    sequences = zip(findings.chip.sequences, findings.sequences, strict=True)
    of_adcs = {sequence.converter.name: result.values for sequence, result in sequences if sequence.converter}
    for each in (each for each in findings.chip.converters if each.block == name):
        if figures := each.figures(of_adcs.get(each.name, findings.blocks[name].tester.values)):
            kind: Literal["dac", "adc"] = "dac" if each.table.is_dac else "adc"
            if isinstance(figures, Linearity):
                yield converter_figures(each.name, kind, each.bits, linearity=figures)
            else:
                yield converter_figures(each.name, kind, each.bits, dynamic=figures)


def connection_figures(findings: AnalogFindings, has_scan: bool) -> list[Connection]:
    """One for each `[[connect]]` and pair of parts, with the paths by which the tester uses it."""
    chip, paths = findings.chip, _paths(findings)
    tables, connections = chip.table.connections, []

    def ends(wire: Wire) -> tuple[int, str, str]:
        return wire.table, _part(wire.source), _part(wire.target)

    for (index, source, target), group in groupby(sorted(chip.connections.wires, key=ends), ends):
        wires = list(group)
        terminals = [each for wire in wires for each in (wire.source, wire.target)]
        used = {
            path for each in terminals if isinstance(each, CoreTerminal) for path in paths.get(each.bit, ())
        }
        if CORE not in (source, target) or not chip.core:
            used = {"simulated together"}
        names = [name.partition(".")[2] for name in tables[index].source]
        connections.append(
            Connection(
                source=source,
                target=target,
                label=names[0] if len(names) == 1 else f"{names[0]} ... {names[-1]}",
                width=len({wire.source for wire in wires}),
                path=", ".join(sorted(used)),
                safe=has_scan and wires[0].safe is not None,
            )
        )
    return connections


def _part(terminal: Terminal) -> str:
    return CORE if isinstance(terminal, CoreTerminal) else terminal.block


def _paths(findings: AnalogFindings) -> dict[str, set[str]]:
    """By the bit of the core."""
    paths: dict[str, set[str]] = {}
    for tester in (block.tester for block in findings.blocks.values() if block.tester.limits):
        for setup in tester.program.setups:
            captures = (action for name, action in setup.captures.items() if name in tester.limits)
            for action in filter(None, [setup.action, *captures]):
                for bit in filter(None, [*action.levels, action.captures]):
                    paths.setdefault(bit, set()).add(action.path)
    if any(not each.failure for each in findings.sequences):
        for net in findings.chip.connections.nets:
            for bit in (*net.captures, *([net.driver.bit] if net.driver else [])):
                paths.setdefault(bit, set()).add("a sequence")
    return paths
