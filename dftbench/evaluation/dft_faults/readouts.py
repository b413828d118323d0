"""Which faults of the test logic make an analog self-test fail a good block."""

from __future__ import annotations

import numpy as np

from bist import BistResult
from boundary_scan.protocol.chain import Chain
from boundary_scan.protocol.device import Device
from dftbench.evaluation.dft_faults.cycles import PULSE, TesterCycles, stream
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.sequential.machine import SequentialMachine
from dftcore.digital.sequential.simulator import SequentialSimulation
from hdl.readout.layout import line_port


def shown_by_self_test(
    machine: SequentialMachine, device: Device, prefix: str, result: BistResult, faults: Array
) -> Array | None:
    """The block is stood in for by pulses at its nominal rate, and by comparators inside their windows.

    None if the good chip does not pass on those, as when the test needs a converter's samples.
    """
    test, name = result.test, prefix.upper()
    register, chain, cycles = test.readout.register(prefix), Chain(device), TesterCycles(machine)
    for channel, _ in (*test.readout.strobed, *test.readout.watched):
        cycles.set({line_port(prefix, f"{channel}_a"): 1, line_port(prefix, f"{channel}_b"): 0})
    pulses = line_port(prefix, "pulses")
    rates = (result.nominal.get(each.name) for each in test.signatures if each.kind == "count")
    per_cycle = (next(rates, None) or 0) / test.setup.clock
    cycles.set({pulses: 0})
    start = chain.reset()
    chain.set_fields(name, test.controls)
    cycles.play([*start, chain.select(name), chain.scan()])
    for cycle in range(test.cycles):
        cycles.clock(0)
        cycles.set({pulses: PULSE})
        cycles.cycle(int((cycle + 1) * per_cycle) - int(cycle * per_cycle))
        cycles.set({pulses: 0})
    for tms in (1, 0, 0):
        cycles.clock(tms)
    first, status = len(cycles), sum(test.readout.results.values())
    cycles.clock(0, count=status - 1)
    drive, compare = cycles.arrays()
    run, tdo = SequentialSimulation(machine, faults, cautious=True), cycles.outputs["tdo:level"]
    bits = []
    for piece in [slice(first), *(slice(at, at + 1) for at in range(first, len(drive)))]:
        good = [run.apply(steps) for steps in stream(drive[piece], compare[piece])][-1][-1, tdo]
        bits.append([good, *run.levels[:, tdo]])

    def passes(word: Array) -> bool | None:
        if X in word:
            return None
        value = sum(bit << place for place, bit in enumerate(word.tolist()))
        fields = test.readout.results.items()
        return test.judge(
            {key: value >> register.offsets[key] & (1 << width) - 1 for key, width in fields}
        ).passed

    verdict, *faulty = map(passes, np.transpose(bits))
    return faults[np.array([each is False for each in faulty], bool)] if verdict else None
