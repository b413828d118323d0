"""Finds the DACs: bits of the core whose effects on an analog output are in the ratio of two."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from dftbench.project.netlist.bench import GUESSED_VOLTS
from dftbench.project.netlist.model import ChipWiring, DraftBench
from dftbench.project.tables.groups import BlockGroup
from dftcore.analog.converters import MAX_BITS
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.simulation.simulator import Simulator
from dftcore.errors import MissingToolError, SimulationError

FEWEST_BITS = 2
_MOST_CONTROLS, _MOST_DEVICES, _CPU_SECONDS = 32, 2000, 10.0
_MOST_LETTERS = 200
_LEAST_RATIO, _MOST_RATIO = 1.4, 3.0
# Of the core's level: a DAC's top bit moves its output by more.
_LEAST_STEP = 0.002


@dataclass(frozen=True)
class FoundDac:
    code: Sequence[str]
    """Bits of the core, most significant first."""
    output: str
    is_simulated: bool


def find_dacs(chip: ChipWiring, bench: DraftBench, groups: Sequence[BlockGroup]) -> Iterator[FoundDac]:
    driven = {bit: net for group in groups for bit, net in group.controls.items()}
    for group in groups:
        bits = [bit for net in group.nets.values() for bit in net.core_bits("output")]
        if len(bits) < FEWEST_BITS or not group.outputs:
            continue
        volts = bench.volts.get(chip.core_supply or "", GUESSED_VOLTS)
        try:
            weights = _weights(bench, driven, bits, group.outputs, volts)
        except (MissingToolError, SimulationError) as error:
            chip.notes.append(f"the bench could not be simulated: {error.cause[:_MOST_LETTERS]}")
            weights = None
        if weights is None:
            yield from _by_wiring(chip, group, bits)
            continue
        for output in group.outputs:
            code = _binary_run(weights[output])
            if len(code) >= FEWEST_BITS and abs(weights[output][code[0]]) > _LEAST_STEP * volts:
                yield FoundDac(code[:MAX_BITS], output, True)


def _by_wiring(chip: ChipWiring, group: BlockGroup, bits: Sequence[str]) -> Iterator[FoundDac]:
    """The widest bus, with the only output, or else the only one that the bus has a direct path to."""
    assert chip.core is not None
    code = max(([bit for bit in port.bits if bit in bits] for port in chip.core.ports), key=len)
    outputs = group.outputs
    if len(outputs) > 1:
        port = group.nets[group.controls[code[0]]].ports[0]
        nets = {own: port.block.nets[node] for node, own in port.block.roles.block.nets.items()}
        reached = {nets[end] for end in port.block.roles.contacts.reached(port.own_net, nets)}
        outputs = [net for net in outputs if net in reached]
    if FEWEST_BITS <= len(code) <= MAX_BITS and len(outputs) == 1:
        yield FoundDac(code, outputs[0], False)


def _weights(
    bench: DraftBench, driven: Mapping[str, str], bits: Sequence[str], outputs: Sequence[str], volts: float
) -> dict[str, dict[str, float]] | None:
    """How far each bit alone moves each output. None if that would take long to simulate."""
    deck = bench.deck
    if len(bits) > _MOST_CONTROLS or len(deck.devices) > _MOST_DEVICES:
        return None
    nets = set(driven.values())
    held = (each.path for each in deck.devices if each.kind == "vsource" and each.nets["p"] in nets)
    sources = {bit: f"vdft_core{index}" for index, bit in enumerate(driven)}
    deck = deck.without(*held).with_lines([f"{sources[bit]} {net} 0 0" for bit, net in driven.items()])
    measures = [Measure(name=f"out{index}", spice=f"v({net})") for index, net in enumerate(outputs)]
    levels: list[dict[str, float | str]] = [{sources[bit]: volts} for bit in bits]
    tests = (AnalogTest(name="op", analysis="op", measure=measures, sources=each) for each in ({}, *levels))
    with Simulator(workers=1) as simulator:
        zero, *others = simulator.run(deck, [Job([test], timeout=_CPU_SECONDS) for test in tests])
    if failure := next((outcome.error for outcome in (zero, *others) if outcome.error), None):
        raise SimulationError(failure)
    return {
        net: {
            bit: (outcome.values[measure.name] or 0) - (zero.values[measure.name] or 0)
            for bit, outcome in zip(bits, others, strict=True)
        }
        for net, measure in zip(outputs, measures, strict=True)
    }


def _binary_run(weights: Mapping[str, float]) -> list[str]:
    """The longest row of bits in which each weighs about half as much as the one before."""
    ranked = sorted((bit for bit in weights if weights[bit]), key=lambda bit: -abs(weights[bit]))
    runs = [ranked[:1]]
    for heavier, lighter in pairwise(ranked):
        if _LEAST_RATIO < weights[heavier] / weights[lighter] < _MOST_RATIO:
            runs[-1].append(lighter)
        else:
            runs.append([lighter])
    return max(runs, key=len)
