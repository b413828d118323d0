"""The stimulus of the self-check on all pins: every instruction, reset and path between pins and core.

The data is pseudo-random and the responses come from simulation. No switch of the analog test bus joins a
pin to anything, and a register of the user's own only ever takes its reset value.

The simulation has no delays, so the stimulus has to avoid races by itself. Above all, the multiplexers on the
core's resets and clocks may glitch as they switch, so nothing is expected of the core's state after that.
"""

from __future__ import annotations

import random
from collections.abc import Collection, Mapping
from dataclasses import asdict

from boundary_scan.protocol.steps import ones
from dftbench.chip.design import VariantDesign, bist_prefix
from dftbench.evaluation.dft_faults.cycles import TesterCycles
from dftbench.evaluation.dft_faults.model import GLITCHING
from dftcore.digital.circuit.model import X
from dftcore.digital.scan.description import Scan
from dftcore.digital.sequential.machine import SequentialMachine
from hdl.description.access_layout import TBIC_PORTS
from hdl.description.instrument import Register
from hdl.description.modes import MODE_SIGNALS
from hdl.jtag.scan_access import INSTRUCTION as SCAN
from hdl.readout.layout import Readout, Timing

_FLUSH = 6
"""Bits that pass all the way through a register in each scan."""
_PAUSES = 10
_CORE_ROUNDS, _CORE_STEPS, _UNLOADS = 8, 70, 3
_LONGEST_CORE_RUN = 16_000
_LONGEST_TIMER_RUN = 5_000
_SHORT_TIMER_RUNS = 12
_CORE_DRIVERS = (SCAN, "RUNBIST")


class PinProgram:
    """Without `with_core`, nothing is shifted through the core."""

    def __init__(
        self,
        design: VariantDesign,
        machine: SequentialMachine,
        readouts: Mapping[str, Readout],
        with_core: bool,
    ) -> None:
        self._access = access = design.access
        self._dft = design.core_dft if with_core else None
        self._readouts = {bist_prefix(block).upper(): each for block, each in readouts.items()}
        self._random, self.cycles = random.Random(design.chip.table.seed), TesterCycles(machine)
        self._instruction = ""
        pins = [pin for pin in access.pins if access.port_name(pin.name) in machine.inputs]
        self._pin_of = {pin.to_core: access.port_name(pin.name) for pin in pins if pin.to_core}
        self._cell_of = {
            cell.pin.to_core: cell.number
            for cell in access.cells
            if cell.pin and cell.pin.to_core and cell.role in ("input", "bidir")
        }
        scan = design.core_dft.scan.scan if design.core_dft else None
        self._clocks = {access.port_name(pin.name): 0 for pin in pins if pin.kind == "clock"}
        self._clocks |= self._on_pins(scan.clocks if scan else {})
        self._resets = dict(scan.resets if scan else {})
        self._in_capture = (
            {port: level for port, level in scan.in_capture.items() if level != X} if scan else {}
        )
        self._scan_ports = {*scan.in_shift, *(chain.scan_in for chain in scan.chains)} if scan else set()
        self._at_rest = {**self._resets, **(scan.clocks if scan else {})}
        self._data = [name for pin in pins if (name := access.port_name(pin.name)) not in self._clocks]
        self._analog_cells = sum(
            1 << cell.number for cell in access.cells if not cell.pin or cell.pin.has_abm
        )
        self._rail_cells = sum(
            1 << cell.number
            for cell in access.cells
            if cell.pin and cell.pin.kind == "test_point" and cell.role in ("c", "d")
        )
        self.digitisers = {"at1": TBIC_PORTS["dig1"], "at2": TBIC_PORTS["dig2"]} if access.abms else {}
        """The analog pins that the tester drives to the rails, each with the input that then follows it."""
        if design.chip.table.tester.contacts_analog_pins:
            on_pins = (pin.name for pin in access.abms if pin.kind == "analog")
            self.digitisers |= {access.port_name(pin): access.abm_ports(pin)["dig"] for pin in on_pins}
        self._write()

    def _write(self) -> None:
        self.cycles.set(self._clocks)
        self._move_pins()
        self._reset(by_pin=False)
        self._boundary_patterns()
        self._rail_switches()
        for opcode in self._opcodes():
            self._try(opcode)
        for name in self._access.instructions:
            self._reset_under(name)
        for name in {
            each.register: name for name, each in reversed(self._access.instructions.items())
        }.values():
            self._select(name)
            self._scan_selected(pausing=True)
        self._through_core()
        self._logic_bist()
        for name, readout in self._readouts.items():
            self._readout(name, readout)
        self._select("BYPASS")
        self._reset(by_pin=False)

    # What is tested.

    def _boundary_patterns(self) -> None:
        for name in ("EXTEST", "INTEST", "SAMPLE"):
            if name in self._access.instructions:
                self._preload()
                self._select(name)
                for _ in range(3):
                    value = self._bits(len(self._access.cells))
                    for each in (value, ~value):
                        self._move_pins(analog=name == "EXTEST")
                        self._toggle_clocks()
                        self._scan_boundary(each)
                self.cycles.set(self._clocks)
                self._move_pins()

    def _rail_switches(self) -> None:
        """A test point's ABM captures the controls of its switches to the rails. Each is closed briefly."""
        lowest = self._rail_cells & ~(self._rail_cells << 1)
        for name in self._access.instructions if lowest else ():
            if name not in _CORE_DRIVERS:
                self._preload()
                self._select(name)
                is_boundary = self._access.instructions[name].register == "BOUNDARY"
                for code in (3, 1, 2, 3, 2, 0) if is_boundary else ():
                    self._scan("DR", len(self._access.cells), code * lowest)
        for code in (1, 2, 3) if lowest else ():
            self._select("SAMPLE")
            self._scan("DR", len(self._access.cells), code * lowest)
            self._select("EXTEST")
            self._scan_boundary(0)

    def _opcodes(self) -> list[int]:
        """Those of the instructions, and those that differ from one in a single bit."""
        codes = [each.opcode for each in self._access.instructions.values()]
        near = {code ^ 1 << bit for code in codes for bit in range(self._access.ir_length)}
        return [*codes, *sorted(near.difference(codes))]

    def _try(self, opcode: int) -> None:
        names = (name for name, each in self._access.instructions.items() if each.opcode == opcode)
        name = next(names, "BYPASS")
        self._preload()
        self._select(name, opcode)
        self._move_pins()
        self._scan_selected()

    def _reset_under(self, name: str) -> None:
        """The update stages are set, and must be at their safe values after the reset."""
        for by_pin in (False, True):
            self._preload(-1)
            self._select(name)
            if name == "SAMPLE":
                self._scan("DR", len(self._access.cells), ones(len(self._access.cells)))
            elif name in self._readouts:
                register = self._access.registers[name]
                self._scan("DR", register.length, ones(register.length))
            self._reset(by_pin)
            self._scan_selected()
            self._select(name if name in ("SAMPLE", "INTEST", *self._readouts) else "EXTEST")
            self._move_pins()
            self._scan_selected()

    def _through_core(self) -> None:
        """What reaches the core's inputs, from the pins or the cells, shows at its outputs or in a chain."""
        has_intest = "INTEST" in self._access.instructions
        self._exchange_core_state()
        if self._dft and self._dft.through == "pins":
            for turn in range(_CORE_ROUNDS):
                self._move_pins(self._in_capture if turn == 3 else self._in_capture | self._resets)
                self._pulse_each_clock()
                self._exchange_core_state()
            if has_intest:
                self._select("INTEST")
                self._shift_under_intest(self._dft.scan.scan)
        for name in ("BYPASS", "INTEST") if has_intest else ("BYPASS",):
            self._select(name)
            self._run_core(name == "INTEST")

    def _run_core(self, by_cells: bool) -> None:
        """From reset, with random inputs. In each run one input stays put, as a select or an enable must."""
        length = len(self._access.cells)
        free = [port for port in self._cell_of if port not in self._at_rest and port not in self._scan_ports]
        runs = [{port: level} for port in free for level in (0, 1)] or [{}]
        active = {port: 1 - level for port, level in self._resets.items()}
        for still in runs[: max(_LONGEST_CORE_RUN // (_CORE_STEPS * (length + 2 * _FLUSH)), 2)]:
            for step in range(_CORE_STEPS):
                levels = self._in_capture | still | (self._resets if step else active)
                if by_cells:
                    value = self._with_inputs(self._bits(length), self._at_rest | levels)
                    self._scan("DR", length, value & ~self._analog_cells, direct=True)
                    self.cycles.clock(0)
                self._move_pins(None if by_cells else levels)
                self._pulse_each_clock()

    def _shift_under_intest(self, scan: Scan) -> None:
        """Chains on pins have cells too. One capture at a time is unloaded through these."""
        length = len(self._access.cells)
        steps = _LONGEST_CORE_RUN // (length + 2 * _FLUSH)
        for step in range(min(steps, _UNLOADS * (scan.length + 1))):
            is_capture = step % (scan.length + 1) == scan.length
            mode = (
                self._in_capture
                if is_capture
                else {port: bit for port, bit in scan.in_shift.items() if bit != X}
            )
            value = self._with_inputs(self._bits(length), self._at_rest | mode)
            self._scan("DR", length, value & ~self._analog_cells, direct=True)
            self.cycles.clock(0)
            if is_capture:
                self._pulse_each_clock()
            else:
                self._pulse_clocks(self._clocks)

    def _pulse_each_clock(self) -> None:
        """Outside shift, nothing guards a path between two clocks against their skew."""
        for clock in self._clocks:
            self._pulse_clocks([clock])

    def _exchange_core_state(self) -> None:
        dft = self._dft
        if dft and dft.tap:
            self._select(SCAN)
            for _ in range(_CORE_ROUNDS):
                self._scan_selected()
        elif dft and dft.through == "pins":
            scan = dft.scan.scan
            self._select("BYPASS")
            self.cycles.set(self._on_pins(scan.in_shift))
            for _ in range(scan.length):
                self.cycles.set(self._on_pins({chain.scan_in: self._bits(1) for chain in scan.chains}))
                self._pulse_clocks(self._clocks)
            self.cycles.set(self._on_pins(scan.in_capture))
        elif dft:
            self._run_logic_bist(1)

    def _logic_bist(self) -> None:
        """Short runs, each of which has to start afresh."""
        for patterns in (2, 3, 4, 5, 2) if self._dft and self._dft.logic_bist else ():
            self._run_logic_bist(patterns)

    def _run_logic_bist(self, patterns: int) -> None:
        assert self._dft is not None and self._dft.logic_bist is not None
        layout = self._dft.logic_bist.layout
        self._select("RUNBIST", direct=True)
        self.cycles.clock(0, count=patterns * layout.cycles // layout.patterns + self._bits(3))
        self._scan_selected()
        # In Run-Test/Idle a flop that its reset misses would take its neighbour's value, and look right.
        self._select("BYPASS", direct=True)

    def _readout(self, name: str, readout: Readout) -> None:
        """In loopback, if it has one. The results are read one cycle before they are due, and when due."""
        register = self._access.registers[name]
        width = min(readout.timer_bits, (_LONGEST_TIMER_RUN // readout.steps).bit_length() - 1)
        mask = ones(width)

        def run(timing: Timing, cycles: int, hold: int = 0) -> None:
            values = {"run": 1, "loopback": 1, "hold": hold, **asdict(timing)}
            start = sum(values[key] << register.offsets[key] for key in readout.controls)
            self._scan("DR", register.length, start, direct=True)
            # Two more edges lead from Run-Test/Idle to Capture-DR.
            end = len(self.cycles) + cycles - 2
            if min(timing.settle, timing.gate) > 4 * register.length:
                # The controls have to hold while zeros are in the shift stages, just as the gate opens.
                self.cycles.clock(0, count=timing.settle - 3 * register.length // 2)
                self._scan("DR", 3 * register.length, start << 2 * register.length, direct=True)
            self.cycles.clock(0, count=end - len(self.cycles))
            self._scan("DR", register.length, 0, direct=True)

        self._select(name)
        timings = [Timing(pattern & mask, ~pattern & mask) for pattern in (0x5555_5555, ~0x5555_5555)]
        for turn in range(_SHORT_TIMER_RUNS):
            gate = self._bits(min(max(readout.counter_bits, 6), width, turn + 2)) + 1 & mask or 1
            timings.append(Timing(self._bits(3) + 1, gate, self._bits(turn % 4) + 1))
        if 0 < readout.counter_bits < width:
            timings += [Timing(1, (1 << readout.counter_bits) + more) for more in (-1, 1, 2)]
        for timing in timings:
            for early in (1, 0):
                run(timing, readout.cycles(timing) - early)
        # A timer that has one high bit alone must not expire soon.
        soon = readout.cycles(Timing(_FLUSH, _FLUSH))
        for bit in range(1, readout.timer_bits):
            run(Timing(1 << bit, 1), soon)
            run(Timing(1, 1 << bit), soon)
        if readout.on_line:
            run(Timing(1, 1), soon, hold=1)

    # The pins.

    def _bits(self, count: int) -> int:
        return self._random.getrandbits(count)

    def _on_pins(self, levels: Mapping[str, int]) -> dict[str, int]:
        return {self._pin_of[port]: level for port, level in levels.items() if port in self._pin_of}

    def _with_inputs(self, value: int, levels: Mapping[str, int]) -> int:
        """A value of the boundary register, with these levels in the cells of the core's inputs."""
        for port in levels.keys() & self._cell_of.keys():
            value = value & ~(1 << self._cell_of[port]) | levels[port] << self._cell_of[port]
        return value

    def _move_pins(self, kept: Mapping[str, int] | None = None, analog: bool = False) -> None:
        """The core's inputs in `kept` get those levels.

        An analog pin is driven only under EXTEST, which parts it from its block.
        """
        self.cycles.set({name: self._bits(1) for name in self._data})
        for pin, port in self.digitisers.items():
            self.cycles.set({port: self._bits(1) if analog or pin in ("at1", "at2") else X})
        self.cycles.set(self._on_pins(kept or {}))
        self.cycles.cycle()

    def _toggle_clocks(self) -> None:
        for name in self._clocks:
            self.cycles.set({name: self._bits(1)})
            self.cycles.cycle()

    def _pulse_clocks(self, names: Collection[str]) -> None:
        """Clocks move in cycles of their own, so that no data changes with them."""
        self.cycles.cycle()
        for flip in (1, 0):
            self.cycles.set({name: self._clocks[name] ^ flip for name in names})
            self.cycles.cycle()

    # The TAP. Each of these starts and ends in Run-Test/Idle or in an Update state.

    def _walk(self, *path: int) -> None:
        for tms in path:
            self.cycles.clock(tms, self._bits(1))

    def _reset(self, by_pin: bool) -> None:
        self._change_to("IDCODE" if "IDCODE" in self._access.instructions else "BYPASS")
        if by_pin and "trst_n" in self.cycles.inputs:
            self.cycles.set({"trst_n": 0, "tms": 1})
            self.cycles.cycle()
            self.cycles.set({"trst_n": 1})
            self.cycles.cycle()
        else:
            self._walk(1, 1, 1, 1, 1)
        self._walk(0)
        self.cycles.set({GLITCHING: 0})

    def _scan(self, kind: str, length: int, value: int, direct: bool = False, pausing: bool = False) -> None:
        """Unless `direct`, it may pause before, within and after the shift, and may pass Run-Test/Idle.

        If `pausing`, the register has to hold many patterns through a pause, and each is shifted out.
        """

        def detours() -> bool:
            return not direct and self._bits(3) == 0

        self._walk(*((1, 1, 0) if kind == "IR" else (1, 0)))
        self._walk(*((1, 0, 1, 0) if detours() else (0,)))
        flush = length + _PAUSES if pausing else _FLUSH
        pauses = [self._random.randrange(length + flush - 1)] if detours() else []
        pauses += range(length - 1, flush - 1) if pausing else ()
        value, length = value << flush | self._bits(flush), length + flush
        for bit in range(length):
            self.cycles.clock(int(bit in pauses or bit == length - 1), value >> bit & 1)
            if bit in pauses:
                self._walk(0, 0, 1, 0)
        self._walk(*((0, 0, 1, 1) if detours() else (1,)))
        if not direct and self._bits(2):
            self._walk(0, 0)

    def _select(self, name: str, opcode: int | None = None, direct: bool = False) -> None:
        self._change_to(name)
        opcode = self._access.instructions[name].opcode if opcode is None else opcode
        self._scan("IR", self._access.ir_length, opcode, direct)
        self.cycles.set({GLITCHING: 0})

    def _change_to(self, name: str) -> None:
        """Where the core's inputs change their source they may glitch, and so its state is lost."""
        sources = {self._source_under(each) for each in (self._instruction, name)}
        self.cycles.set({GLITCHING: int(len(sources) > 1)})
        self._instruction = name

    def _source_under(self, name: str) -> str:
        if name in _CORE_DRIVERS or not name:
            return name
        return "cells" if self._access.instructions[name].mode in MODE_SIGNALS["drive_core"] else "pins"

    def _scan_boundary(self, value: int, pausing: bool = False) -> None:
        length = len(self._access.cells)
        self._scan("DR", length, value & ones(length) & ~self._analog_cells, pausing=pausing)

    def _preload(self, value: int | None = None) -> None:
        self._select("SAMPLE")
        self._scan_boundary(self._bits(len(self._access.cells)) if value is None else value)

    def _scan_selected(self, pausing: bool = False) -> None:
        name = self._access.instructions[self._instruction].register
        if name == "BOUNDARY":
            self._scan_boundary(self._bits(len(self._access.cells)), pausing)
        elif register := self._access.registers.get(name):
            self._scan_register(name, register, pausing)
        else:
            length = 1 if name == "BYPASS" else 32
            self._scan("DR", length, self._bits(length), pausing=pausing)

    def _scan_register(self, name: str, register: Register, pausing: bool) -> None:
        if name in self._readouts or (name == SCAN and self._dft):
            value = self._bits(register.length)
            if name == SCAN and self._dft and self._dft.tap and (clocks := self._dft.tap.register.clocks):
                chosen = self._random.choice(clocks)
                value &= ~sum(1 << bit for bit in clocks if bit != chosen)
            self._scan("DR", register.length, value, pausing=pausing)
            if name in self._readouts:
                self._scan("DR", register.length, 0)
        elif register.fields:
            at_reset = sum(field.reset << register.offsets[field.name] for field in register.fields)
            self._scan("DR", register.length, at_reset, pausing=pausing)
