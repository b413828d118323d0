"""A run of the logic BIST on a netlist, as patterns for the fault simulator."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bist.logic.options import LogicBistOptions
from bist.logic.streams import Streams
from bist.logic.test_points import Instrumented
from bist.logic.views import with_folded_outputs
from boundary_scan.scanned_core import scan_ports
from dftcore.digital import Circuit, X, fault_list, grade, simulate
from dftcore.digital.circuit.model import Array
from dftcore.digital.netlist.wiring import Wiring
from dftcore.digital.scan.cycle import cycle_circuit
from dftcore.digital.simulation.results import NO_PATTERN
from dftcore.progress import Progress
from hdl.logic_bist.layout import BistLayout


class BistSession:
    """Valid until the netlist gains another point. The outputs `masked` stay out of the signature."""

    def __init__(
        self,
        core: Instrumented,
        options: LogicBistOptions,
        seed: int,
        clock_groups: Sequence[Sequence[str]],
        resets: Sequence[str],
        masked: Collection[str] = (),
    ) -> None:
        self.scan, self._wiring = core.scan, Wiring(core.netlist)
        quiet = {port: level for port, level in core.scan.resets.items() if port not in resets}
        ports = scan_ports(core.netlist, replace(core.scan, held={**core.scan.held, **quiet}))
        own = {*core.controls, core.mode}
        inputs = [port for port in ports.inputs if port not in own]
        outputs = [port for port in ports.outputs if port not in masked]
        self.layout = BistLayout(
            replace(ports, inputs=inputs, outputs=outputs),
            options.patterns,
            clock_groups,
            core.controls,
            core.mode,
            resets,
            options.lfsr_width,
            options.misr_width,
            seed,
        )
        self.streams = Streams(self.layout, self.scan)
        driven = {*ports.driven, *own}
        self._always = {port: X for port in self._wiring.inputs if port not in driven}
        self._always |= {core.mode: 1} if core.mode else {}

    @cached_property
    def circuit(self) -> Circuit:
        """The capture cycle."""
        layout = self.layout
        held = {**layout.core.in_capture, **self._always}
        if len(layout.clock_groups) == 1:
            held |= dict.fromkeys(layout.clock_groups[0], 1)
        circuit = cycle_circuit(self._wiring, self.scan, held)
        observed = circuit.observed.copy()
        observed[: len(self._wiring.outputs)] = False
        observed[self.output_columns] = True
        return replace(circuit, observed=observed)

    @cached_property
    def output_columns(self) -> list[int]:
        """Of `layout.core.outputs`."""
        column = {port: index for index, port in enumerate(self._wiring.outputs)}
        return [column[port] for port in self.layout.core.outputs]

    def _patterns(self, circuit: Circuit, states: Array) -> Array:
        layout = self.layout
        ports = np.zeros((circuit.primary_inputs, layout.patterns), np.uint8)
        for column, port in enumerate(circuit.input_names[: circuit.primary_inputs]):
            if circuit.held[column] >= 0:
                ports[column] = circuit.held[column]
            elif port in layout.core.clocks:
                ports[column] = np.resize([port in group for group in layout.clock_groups], layout.patterns)
            else:
                ports[column] = self.streams.in_capture(port)
        return np.hstack([ports.T, states])

    @cached_property
    def patterns(self) -> Array:
        return self._patterns(self.circuit, self.streams.loads())

    @cached_property
    def responses(self) -> Array:
        return simulate(self.circuit, self.patterns)

    def signature(self, responses: Array) -> int:
        captured = responses[:, self.circuit.primary_outputs :]
        return self.streams.signature(responses[:, self.output_columns], captured)

    def first_detections(self, workers: int | None, progress: Progress) -> dict[str, tuple[int, int]]:
        """Per site, the first patterns that detect it stuck at 0 and at 1, in capture or the next shift."""
        layout = self.layout
        groups = [[self.output_columns[output] for output in group] for group in layout.output_groups]
        capture = with_folded_outputs(self.circuit, groups)
        cycles = [(capture, self.patterns)]
        if self.scan.chains:
            held = {**layout.core.in_shift, **self._always, **dict.fromkeys(layout.controls, 0)}
            shift = cycle_circuit(self._wiring, self.scan, held | dict.fromkeys(self.scan.clocks, 1), True)
            cycles.append((shift, self._patterns(shift, self.responses[:, self.circuit.primary_outputs :])))
        first: dict[str, tuple[int, int]] = {}
        for circuit, patterns in cycles:
            found = grade(fault_list(circuit), patterns, workers=workers, progress=progress).pattern
            for site, (low, high) in zip(circuit.sites.names, found.reshape(-1, 2).tolist(), strict=True):
                before = first.get(site, (NO_PATTERN, NO_PATTERN))
                first[site] = _earlier(low, before[0]), _earlier(high, before[1])
        return first


def _earlier(one: int, other: int) -> int:
    return min(one, other) if NO_PATTERN not in (one, other) else max(one, other)
