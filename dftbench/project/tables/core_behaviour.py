"""Which inputs clock and reset a core, and which of its outputs are known in each cycle."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from dftbench.project.netlist.bench import running_level
from dftcore.digital.circuit.model import Array, X
from dftcore.digital.interface.dual_rail import TernarySimulator
from dftcore.digital.interface.mission_cycle import mission_cycle
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.netlist.wiring import Wiring

RESET_CYCLES = 4
_MOST_CANDIDATES = 128


class CoreBehaviour:
    def __init__(self, netlist: Netlist, ties: Mapping[str, int]) -> None:
        self._wiring = wiring = Wiring(netlist)
        self._ties = {bit: level for bit, level in ties.items() if bit in wiring.inputs}
        self._circuit, self._state = mission_cycle(wiring, self._ties)
        self._simulator = TernarySimulator(self._circuit)
        self.clocks = list(self._state.clocks)
        stores = sum(bool(each.cell.storage) for each in netlist.instances.values())
        self.is_modelled = len(self._state.cells) == stores
        """False if it has latches, or flops with a clock or a reset of its own making."""

    def _run(self, rows: Iterable[Mapping[str, int]]) -> Iterator[tuple[Array, Array]]:
        """The outputs and the flops at the end of each cycle, from power-up. Other inputs are unknown."""
        split, state = self._circuit.primary_outputs, np.full(self._circuit.flops, X, np.uint8)
        for row in rows:
            levels = dict.fromkeys(self.clocks, 1) | dict(row) | self._ties
            inputs = np.array([levels.get(bit, X) for bit in self._wiring.inputs], np.uint8)
            state = self._simulator.values(np.append(inputs, state))[split:]
            yield self._simulator.values(np.append(inputs, state))[:split], state

    def _flops_set_by(self, levels: Mapping[str, int]) -> int:
        *_, (_, state) = self._run([levels] * RESET_CYCLES)
        return int(np.count_nonzero(state != X))

    def resets(self, pins: Collection[str]) -> dict[str, int]:
        """The asynchronous resets among these inputs, and the one that sets most other flops, when active."""
        found = {bit: 1 - level for bit, level in self._state.resets.items() if bit in pins}
        others = [bit for bit in pins if bit not in found and bit not in self.clocks][:_MOST_CANDIDATES]
        if (least := self._flops_set_by(found)) == self._circuit.flops:
            return found
        trials = [(bit, level) for bit in others for level in (0, 1)]
        counts = {trial: self._flops_set_by(found | dict([trial])) for trial in trials}
        best = max(
            trials, key=lambda trial: (counts[trial], running_level(trial[0]) != trial[1]), default=None
        )
        # A data input sets the few flops that it feeds too.
        is_reset = best and 2 * (counts[best] - least) > self._circuit.flops - least
        return found | dict([best]) if best and is_reset else found

    def known_outputs(self, rows: Sequence[Mapping[str, int]], captures: Iterable[str]) -> list[set[str]]:
        """At the end of each cycle, with the inputs that blocks drive all low and all high."""
        outputs, captures = self._wiring.outputs, list(captures)
        if not self.is_modelled:
            return [set(outputs) for _ in rows]
        runs = (self._run(dict.fromkeys(captures, level) | dict(row) for row in rows) for level in (0, 1))
        return [
            {bit for bit, one, other in zip(outputs, low, high, strict=True) if X not in (one, other)}
            for (low, _), (high, _) in zip(*runs, strict=True)
        ]
