"""Several stuck-at faults at once, where one can mask another."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dftcore.digital.circuit.model import STEM, Array, Circuit, Gate
from dftcore.digital.faults.sites import StuckAtFaults
from dftcore.digital.simulation.responses import detection_table, simulate
from dftcore.errors import InputError
from dftcore.jit import announce_compiling
from dftcore.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class MultipleFault:
    faults: tuple[str, ...]
    patterns: Array
    alone: Array
    """Per fault and pattern: the pattern detects that fault on its own."""
    together: Array
    """Per pattern: it detects the circuit that has all of them."""

    @property
    def masked(self) -> Array:
        """The patterns that detect one of the faults alone, and miss them together."""
        return np.flatnonzero(self.alone.any(axis=0) & ~self.together)


def inject(circuit: Circuit, faults: Iterable[int]) -> Circuit:
    """The circuit with these stuck-at faults built in. Its nodes move up by two, for a new 0 and 1."""
    sites, start = circuit.sites, circuit.fanin_start
    source_of, tied_pins = np.arange(2, len(circuit) + 2, dtype=np.int32), {}
    outputs = set(circuit.outputs.tolist())
    for fault in faults:
        node, pin = int(sites.node[fault >> 1]), int(sites.pin[fault >> 1])
        if node < 0:
            raise InputError(f"faults on '{sites.names[fault >> 1]}' are not modelled")
        if pin == STEM and node not in outputs:
            source_of[node] = fault & 1
        else:
            tied_pins[start[node] + max(pin, 0)] = fault & 1
    fanin = source_of[circuit.fanin]
    fanin[list(tied_pins)] = list(tied_pins.values())
    return replace(
        circuit,
        kind=np.append(np.array([Gate.ZERO, Gate.ONE], np.uint8), circuit.kind),
        fanin_start=np.append(np.zeros(2, np.int32), start),
        fanin=fanin,
        net_names=["", "", *circuit.net_names],
        inputs=circuit.inputs + 2,
        outputs=circuit.outputs + 2,
        sites=replace(sites, node=np.where(sites.node < 0, sites.node, sites.node + 2)),
    )


def simulate_multiple(
    circuit: Circuit, faults: Sequence[str], patterns: Array, progress: Progress = silent
) -> MultipleFault:
    """Compare named stuck-at faults one by one with all of them at once."""
    single = StuckAtFaults(circuit)
    numbers = list(dict.fromkeys(map(single.find, faults)))
    if clash := [fault for fault in numbers if fault ^ 1 in numbers]:
        raise InputError(f"'{circuit.sites.names[clash[0] >> 1]}' cannot be stuck at both 0 and 1")
    with announce_compiling(progress):
        good, faulty = simulate(circuit, patterns), simulate(inject(circuit, numbers), patterns)
        alone = detection_table(single, patterns, numbers)
    together = (good + faulty == 1).any(axis=1)
    return MultipleFault(tuple(map(single.name, numbers)), np.asarray(patterns), alone, together)
