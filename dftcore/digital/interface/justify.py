"""Justification: how a tester sets a core's outputs and reads an input, by scan or through its logic."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import compress

import numpy as np

from dftcore.digital.circuit.model import Array, Circuit, X
from dftcore.digital.interface.dual_rail import TernarySimulator, cone_of, outputs_reached
from dftcore.digital.interface.mission_cycle import mission_cycle
from dftcore.digital.interface.pads import level_column, release_columns, with_pads
from dftcore.digital.interface.unrolling import Question, Unrolling
from dftcore.digital.interface.vector import CoreVector, SeenBit
from dftcore.digital.netlist.lowering import check_held
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.netlist.wiring import Wiring
from dftcore.digital.scan.cycle import cycle_circuit
from dftcore.digital.scan.description import Scan
from dftcore.digital.scan.patterns import Pad
from dftcore.errors import InputError, SimulationError, suggest

MAX_CYCLES = 48
MAX_UNROLLED_NODES = 400_000
MAX_CONFLICTS = 20_000
"""For one search. On more unrolled nodes than this each conflict costs more, and counts for more."""

_Levels = dict[int, int]
"""By column of the circuit."""


class Justifier:
    """Every answer holds whatever the X-held inputs are, and is checked by three-valued simulation.

    `held` has the inputs that the tester cannot choose, at 0, 1 or X, and `observable` the outputs on plain
    pins. The ports of `pads` are driven and seen where their enables allow it, whatever those two say.
    """

    def __init__(
        self,
        wiring: Wiring,
        circuit: Circuit,
        scan: Scan,
        observable: Iterable[str],
        pads: Sequence[Pad],
        loaded: bool,
    ) -> None:
        self._wiring, self._scan, self._loaded = wiring, scan, loaded
        self._circuit = circuit = with_pads(circuit, pads)
        self._inputs = {port: column for column, port in enumerate(wiring.inputs)}
        self._outputs = {port: column for column, port in enumerate(wiring.outputs)}
        shown = {*observable, *(pad.from_core for pad in pads)}
        self._places = [column for port, column in self._outputs.items() if port in shown]
        if loaded:
            self._places += range(circuit.primary_outputs, len(circuit.outputs))
        self._released = {self._inputs[port]: column for port, column in release_columns(circuit).items()}
        self._resting = {
            self._inputs[port]: level
            for port, level in scan.resets.items()
            if circuit.held[self._inputs[port]] < 0
        }
        self._simulator = TernarySimulator(circuit)
        self._unrolling = lru_cache(maxsize=4)(self._new_unrolling)

    @classmethod
    def by_scan(
        cls,
        netlist: Netlist,
        scan: Scan,
        held: Mapping[str, int],
        observable: Iterable[str],
        pads: Sequence[Pad] = (),
    ) -> Justifier:
        """One cycle after a load. `held` adds to the scan's own values in capture, and overrides them."""
        wiring = Wiring(netlist)
        circuit = cycle_circuit(wiring, scan, scan.in_capture | check_held(wiring, held))
        return cls(wiring, circuit, scan, observable, pads, loaded=True)

    @classmethod
    def by_logic(
        cls, netlist: Netlist, held: Mapping[str, int], observable: Iterable[str], pads: Sequence[Pad] = ()
    ) -> Justifier:
        """The shortest sequence of inputs from power-up, when every flop is X."""
        wiring = Wiring(netlist)
        circuit, state = mission_cycle(wiring, check_held(wiring, held))
        return cls(wiring, circuit, state, observable, pads, loaded=False)

    @classmethod
    def on_circuit(cls, netlist: Netlist, scan: Scan, circuit: Circuit) -> Justifier:
        """By scan, under the constraints and with the pads of a circuit that patterns were made for."""
        observed = compress(circuit.output_names[: circuit.primary_outputs], circuit.observed)
        return cls(Wiring(netlist), circuit, scan, observed, (), loaded=True)

    def find(self, levels: Mapping[str, int], capture: str | None = None) -> CoreVector | None:
        """A vector that gives outputs and inputs these `levels` in its hold cycle; None if none is found.

        `capture` is an X-held input that is valid in that cycle only; the vector shows its value.
        Asynchronous resets are inactive from the hold cycle on, unless there is no other way.
        """
        if capture is not None and (
            capture not in self._inputs or self._circuit.held[self._inputs[capture]] != X
        ):
            raise InputError(f"'{capture}' cannot be captured: it is not an input that is held at X")
        captured = None if capture is None else self._inputs[capture]
        if (wanted := self._columns(levels)) is None or (found := self._search(*wanted, captured)) is None:
            return None
        rows, hold = found
        responses = self._run(rows)
        if any(responses[hold, column] != level for column, level in wanted[0].items()):
            raise _disagreement()
        seen = None if captured is None else self._seen(rows, hold, captured)
        for column, output in self._released.items():
            rows[responses[:, output] != 0, column] = X
        driven = {port: column for port, column in self._inputs.items() if self._circuit.held[column] != X}
        return CoreVector(
            tuple(rows[0, self._circuit.primary_inputs :].tolist()) if self._loaded else None,
            dict(self._scan.clocks),
            tuple({port: row[column] for port, column in driven.items()} for row in rows.tolist()),
            hold,
            seen,
        )

    def cube(self, levels: Mapping[str, int]) -> dict[str, int] | None:
        """By scan: pins and flops whose values alone imply the levels. None of them can be left out."""
        assert self._loaded, "a cube needs scan"
        if (wanted := self._columns(levels)) is None or (found := self._search(*wanted, None)) is None:
            return None
        circuit, (outputs, inputs), row = self._circuit, wanted, found[0][0]
        columns, free = list(outputs), circuit.held < 0
        free[list(inputs)] = False
        row[free & ~np.isin(circuit.inputs, cone_of(circuit, circuit.outputs[columns].tolist()))] = X

        def is_enough() -> bool:
            return self._simulator.values(row)[columns].tolist() == list(outputs.values())

        if not is_enough():
            raise _disagreement()
        for column in np.flatnonzero(free & (row != X)).tolist():
            level, row[column] = row[column], X
            if not is_enough():
                row[column] = level
        kept = np.flatnonzero((circuit.held < 0) & (row != X)).tolist()
        return {circuit.input_names[column]: int(row[column]) for column in kept}

    def _columns(self, levels: Mapping[str, int]) -> tuple[_Levels, _Levels] | None:
        """The outputs and the free inputs among `levels`; None if a held input or a clock differs."""
        outputs: _Levels = {}
        inputs: _Levels = {}
        for port, level in levels.items():
            if level not in (0, 1):
                raise InputError(f"'{port}' cannot be set to {level!r}", hint="Give 0 or 1.")
            if port in self._outputs:
                outputs[level_column(self._circuit, port)] = int(level)
            elif port not in self._inputs:
                hint = suggest(port, [*self._outputs, *self._inputs])
                raise InputError(f"{self._circuit.name} has no port '{port}'", hint=hint)
            elif (fixed := self._scan.clocks.get(port, self._circuit.held[self._inputs[port]])) < 0:
                inputs[self._inputs[port]] = int(level)
                if self._inputs[port] in self._released:
                    outputs[self._released[self._inputs[port]]] = 0
            elif fixed != level:
                return None
        return dict(sorted(outputs.items())), dict(sorted(inputs.items()))

    def _new_unrolling(self, outputs: tuple[int, ...], capture: int | None) -> Unrolling:
        circuit, cells = self._circuit, self._scan.cells
        if capture is None:
            return Unrolling(circuit, Question(outputs, None, (), ()), self._loaded)
        reached = outputs_reached(circuit, [circuit.inputs[capture]])
        # A trailing-edge flop samples the input after the leading-edge flops have moved the analog side's.
        is_late = any(
            cell.trailing and hit for cell, hit in zip(cells, reached[circuit.primary_outputs :], strict=True)
        )
        leading = tuple(flop for flop, cell in enumerate(cells) if is_late and not cell.trailing)
        if not self._loaded:
            reached = outputs_reached(circuit, [circuit.inputs[capture]], through_flops=True)
        places = tuple(column for column in self._places if reached[column])
        return Unrolling(circuit, Question(outputs, capture, places, leading), self._loaded)

    def _search(self, outputs: _Levels, inputs: _Levels, capture: int | None) -> tuple[Array, int] | None:
        """A value for every input column in every cycle, and the hold cycle."""
        circuit, unrolling = self._circuit, self._unrolling(tuple(outputs), capture)
        if capture is not None and not unrolling.question.places:
            return None
        is_sequential = circuit.flops and not self._loaded
        longest = min(MAX_CYCLES, MAX_UNROLLED_NODES // unrolling.cycle_size) if is_sequential else 1
        for resting in (self._resting, {}) if self._resting else ({},):
            left = MAX_CONFLICTS
            for length in range(1, max(longest, 1) + 1):
                cost = max(1, length * unrolling.cycle_size // MAX_CONFLICTS) if length > 1 else 1
                if left < cost:
                    break
                before = unrolling.formula.conflicts
                if found := unrolling.solve(length, outputs, inputs, resting, left // cost):
                    rows, hold = found
                    rows[hold, list(inputs)] = list(inputs.values())
                    return self._completed(rows, capture is None), hold
                left -= cost * (unrolling.formula.conflicts - before)
        return None

    def _completed(self, rows: Array, ends_at_hold: bool) -> Array:
        """Inputs that do not matter rest, and there is no last pulse if nothing is captured."""
        circuit = self._circuit
        resting = np.zeros(len(circuit.inputs), np.uint8)
        resting[list(self._resting)] = list(self._resting.values())
        if ends_at_hold:
            rows[-1, [self._inputs[port] for port in self._scan.clocks]] = 0
        return np.where(circuit.held >= 0, circuit.held, np.where(rows == X, resting, rows)).astype(np.uint8)

    def _run(self, rows: Array) -> Array:
        """Per cycle, the circuit's outputs."""
        circuit, responses = self._circuit, []
        state = rows[0, circuit.primary_inputs :] if self._loaded else np.full(circuit.flops, X, np.uint8)
        for row in rows:
            responses.append(self._simulator.values(np.append(row[: circuit.primary_inputs], state)))
            state = responses[-1][circuit.primary_outputs :]
        return np.array(responses)

    def _seen(self, rows: Array, hold: int, capture: int) -> SeenBit:
        ends = []
        for level in (0, 1):
            trial = rows.copy()
            trial[hold, capture] = level
            ends.append(self._run(trial)[-1])
        for column in self._places:
            if {ends[0][column], ends[1][column]} == {0, 1}:
                flop = column - self._circuit.primary_outputs
                place = self._wiring.outputs[column] if flop < 0 else flop
                return SeenBit(place, len(rows) - 1, bool(ends[0][column]))
        raise _disagreement()


def _disagreement() -> SimulationError:
    return SimulationError("simulation does not confirm the inputs that were found to set the core's outputs")
