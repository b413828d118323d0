"""Removes the logic behind redundant stuck-at faults, and proves that the function stays the same."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dftcore.digital.atpg import proofs
from dftcore.digital.atpg.searcher import Searcher
from dftcore.digital.bench import unique_names
from dftcore.digital.circuit.builder import CircuitBuilder
from dftcore.digital.circuit.equivalence import find_difference
from dftcore.digital.circuit.graph import SHAPES
from dftcore.digital.circuit.model import STEM, Circuit, Gate
from dftcore.digital.faults.lines import drivers, site_lines
from dftcore.digital.faults.sites import StuckAtFaults
from dftcore.digital.kernels.layout import AND
from dftcore.digital.kernels.solver import IMPOSSIBLE
from dftcore.digital.simulation.multiple_faults import inject
from dftcore.digital.simulation.patterns import fill_randomly
from dftcore.errors import SimulationError
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Simplified:
    circuit: Circuit
    """Proved equivalent to the original. Its fault sites are its nets and their branches."""
    removed: tuple[str, ...]
    """The redundant faults that were built in as constants, in order."""


def remove_redundancy(circuit: Circuit, progress: Progress = silent) -> Simplified:
    """Constraints play no part: the result is the same circuit in every mode, whatever its X sources do."""
    named = unique_names(circuit)
    free = replace(
        circuit, net_names=named, held=np.full_like(circuit.held, -1), observed=circuit.observed | True
    )
    current = _fold_constants(free)
    removed: list[str] = []
    with announce_compiling(progress):
        while True:
            faults = StuckAtFaults(current)
            chosen = _removable_together(current, _redundant(faults, progress), progress)
            if not chosen:
                break
            removed += map(faults.name, chosen)
            current = _fold_constants(inject(current, chosen))
    progress("Proving equivalence", 0, 0)
    if find_difference(free, current) is not None:
        raise SimulationError(
            "the simplified circuit differs from the original", hint="Please report this bug."
        )
    return Simplified(replace(current, held=circuit.held, observed=circuit.observed), tuple(removed))


def _redundant(faults: StuckAtFaults, progress: Progress) -> list[int]:
    """The redundant faults that stand for logic, unlike those of an unused input or a constant output."""
    problem, circuit = faults.lower(relaxed=True), faults.circuit
    targets = np.arange(len(problem.targets), dtype=np.int32)
    verdicts = proofs.decide(problem, targets, proofs.SAT_CONFLICTS, progress, "Finding redundant faults")
    proved = proofs.without_test(problem, targets, verdicts.outcome)
    source = drivers(circuit, site_lines(circuit))[proved >> 1]
    constant = np.isin(circuit.kind, (Gate.ZERO, Gate.ONE))
    constant[circuit.outputs] = constant[circuit.fanin[circuit.fanin_start[circuit.outputs]]]
    used = np.isin(source, circuit.fanin) | np.isin(source, circuit.outputs)
    return proved[used & ~constant[source]].tolist()


def _removable_together(circuit: Circuit, candidates: list[int], progress: Progress) -> list[int]:
    """Removing one redundancy can make another testable, so each is proved again with the earlier ones in.

    Every candidate gets an input that switches it on; it is removable if that input cannot be observed.
    """
    if not candidates:
        return []
    problem = StuckAtFaults(_with_switches(circuit, candidates)).lower(relaxed=True)
    held = problem.graph.held
    held[: len(candidates)] = 0
    switch_on = problem.targets["fault"] & 1 == 1
    target_of = dict(
        zip((problem.targets["fault"][switch_on] >> 1).tolist(), np.flatnonzero(switch_on), strict=True)
    )
    searcher, random, chosen = Searcher(problem), np.random.default_rng(0), []
    for switch, fault in enumerate(candidates):
        progress("Removing redundancy", switch, len(candidates))
        start = fill_randomly(held, 1, random)[0]
        if proofs.find_test(searcher, int(target_of[switch]), start, proofs.SAT_CONFLICTS)[0] == IMPOSSIBLE:
            held[switch] = 1
            chosen.append(fault)
    return chosen


def _with_switches(circuit: Circuit, faults: Sequence[int]) -> Circuit:
    builder, sites = CircuitBuilder(circuit.name), circuit.sites
    switches: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for fault in faults:
        switch = builder.input(f"switch {fault}")
        builder.site(f"switch {fault}", switch)
        switches.setdefault((int(sites.node[fault >> 1]), int(sites.pin[fault >> 1])), []).append(
            (switch, fault & 1)
        )

    def switched(net: int, node: int, pin: int) -> int:
        for switch, value in switches.get((node, pin), ()):
            control = switch if value else builder.gate(Gate.NOT, (switch,))
            net = builder.gate(Gate.OR if value else Gate.AND, (net, control))
        return net

    nets: list[int] = []
    for node, kind in enumerate(map(Gate, circuit.kind.tolist())):
        sources = [switched(nets[source], node, pin) for pin, source in enumerate(circuit.fanins(node))]
        net = builder.input(f"input {node}") if kind == Gate.INPUT else builder.gate(kind, sources)
        nets.append(switched(net, node, STEM))
    for node in circuit.outputs.tolist():
        builder.output(f"output {node}", nets[node])
    return builder.build()


def _reduced(kind: Gate, sources: list[int], constant: dict[int, int]) -> tuple[Gate, list[int]]:
    """A gate without its constant inputs."""
    shape, flip_in, flip_out = SHAPES[kind]
    values = [constant[source] ^ flip_in for source in sources if source in constant]
    rest = [source for source in sources if source not in constant]
    if shape == AND and (0 in values or not rest):
        return Gate.ONE if all(values) ^ flip_out else Gate.ZERO, []
    invert = flip_in ^ flip_out if shape == AND else (sum(values) + flip_out) & 1
    if len(rest) < 2:
        return ((Gate.ZERO, Gate.ONE), (Gate.BUF, Gate.NOT))[len(rest)][invert], rest
    return kind if shape == AND else (Gate.XOR, Gate.XNOR)[invert], rest


def _fold_constants(circuit: Circuit) -> Circuit:
    """Propagate constants, and leave out what no output reads."""
    outputs = set(circuit.outputs.tolist())
    gates: list[tuple[Gate, list[int]]] = []
    constant: dict[int, int] = {}
    for node, kind in enumerate(map(Gate, circuit.kind.tolist())):
        sources = circuit.fanins(node)
        gates.append(
            _reduced(kind, sources, constant) if sources and node not in outputs else (kind, sources)
        )
        if gates[node][0] in (Gate.ZERO, Gate.ONE):
            constant[node] = int(gates[node][0] == Gate.ONE)
    needed = outputs | set(circuit.inputs.tolist())
    for node in reversed(range(len(circuit))):
        if node in needed:
            needed.update(gates[node][1])
    builder = CircuitBuilder(circuit.name)
    nets = {node: builder.net(circuit.net_names[node]) for node in sorted(needed - outputs)}
    for node, net in nets.items():
        if gates[node][0] != Gate.INPUT:
            builder.gate(gates[node][0], [nets[source] for source in gates[node][1]], net)
    states = [nets[node] for node in circuit.inputs.tolist()]
    ends = [nets[gates[node][1][0]] for node in circuit.outputs.tolist()]
    ports_in, ports_out = circuit.primary_inputs, circuit.primary_outputs
    for name, net in zip(circuit.input_names[:ports_in], states, strict=False):
        builder.input(name, net)
    for name, net in zip(circuit.output_names[:ports_out], ends, strict=False):
        builder.output(name, net)
    for name, state, end in zip(
        circuit.input_names[ports_in:], states[ports_in:], ends[ports_out:], strict=True
    ):
        builder.flop(name, state, end)
    builder.sites_on_all_lines()
    return builder.build()
