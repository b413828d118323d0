"""A tester in cocotb: drives a top level's pins cycle by cycle, with the timing of our STIL files."""

from __future__ import annotations

import os
import re
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

from cocotb.handle import Force, Release
from cocotb.triggers import Timer

from dftcore.digital.circuit.model import Array, X
from dftcore.digital.scan.patterns import Mismatch, ScanTest
from dftcore.digital.stil.writer import LEADING_EDGE, STROBE, TRAILING_EDGE, pin_names, shared_pins
from dftcore.errors import InputError
from dftcore.progress import Progress, silent
from dftcore.tables import write_table


def write_fail_log(path: str | os.PathLike[str], mismatches: Iterable[Mismatch]) -> Path:
    """A CSV file that `dftbench diagnose` reads."""
    return write_table(path, [entry.name for entry in fields(Mismatch)], map(astuple, mismatches))


class PinDriver:
    """Single bits of a top level's ports, by names like `a` and `data[3]`. A bus is written whole."""

    def __init__(self, dut: Any, names: Mapping[str, str], pads: Iterable[str | None] = ()) -> None:
        self._handles: dict[str, Any] = {}
        self._places = {port: self._find(dut, name) for port, name in names.items()}
        self._levels: dict[str, list[str]] = {}
        self.pads = {port for port in pads if port and port in names}
        # A value that is merely written to an inout lasts only until the chip's own driver stirs.
        signals = (self._places[port][0] for port in self.pads)
        self._forced = {signal for signal in signals if len(self._handles[signal]) == 1}
        self._in_force: set[str] = set()

    def _find(self, dut: Any, name: str) -> tuple[str, int]:
        selected = re.fullmatch(r"(.+)\[(-?\d+)\]", name)
        for signal in (selected[1], name) if selected else (name,):
            try:
                handle = self._handles.setdefault(signal, dut[signal])
                is_bit = signal != name and selected and (len(handle) > 1 or hasattr(handle, "range"))
                return signal, handle.range.index(int(selected[2])) if selected and is_bit else 0
            except (KeyError, ValueError):
                continue
        raise InputError(
            f"the top level has no pin '{name}'", hint="Give each port its pin, or None, in `pins`."
        )

    def __contains__(self, port: str) -> bool:
        return port in self._places

    def drive(self, values: Mapping[str, int]) -> None:
        changed = set()
        for port, value in values.items():
            if place := self._places.get(port):
                signal, index = place
                if signal not in self._levels:
                    self._levels[signal] = list(str(self._handles[signal].value))
                    changed.add(signal)
                if self._levels[signal][index] != (level := ("01Z" if port in self.pads else "010")[value]):
                    self._levels[signal][index] = level
                    changed.add(signal)
        for signal in sorted(changed):
            text = "".join(self._levels[signal])
            if signal not in self._forced:
                self._handles[signal].value = text
            elif text != "Z":
                self._handles[signal].value = Force(text)
                self._in_force.add(signal)
            elif signal in self._in_force:
                self._handles[signal].value = Release()
                self._in_force.remove(signal)

    def is_one_bit(self, port: str) -> bool:
        return len(self._handles[self._places[port][0]]) == 1

    def read(self, ports: Iterable[str]) -> list[str]:
        places = [self._places[port] for port in ports]
        values = {signal: str(self._handles[signal].value) for signal in {signal for signal, _ in places}}
        return [values[signal][index] for signal, index in places]


async def apply_patterns(
    dut: Any,
    test: ScanTest,
    *,
    pins: Mapping[str, str | None] | None = None,
    hold: Mapping[str, int] | None = None,
    period_ns: float = 100,
    stop_after: int | None = None,
    progress: Progress = silent,
    before_capture: Callable[[int], Awaitable[object]] | None = None,
) -> list[Mismatch]:
    """Shift, capture and compare; returns the mismatches. An X or Z where 0 or 1 is expected is one.

    `pins` maps port bits to the top level's pins, or to None for ports that it does not bring out. `hold`
    gives further pins their constant values. `stop_after` ends the test once that many mismatches are seen.
    `before_capture` is awaited with the row's index once a capture cycle's inputs are on the pins.
    """
    names = pin_names(test, pins or {})
    wires, shared = PinDriver(dut, names, (pad.to_core for pad in test.pads)), shared_pins(test, names)
    for port in sorted(wires.pads):
        if names[port] in shared and not wires.is_one_bit(port):
            cause = f"the bidirectional pin '{names[port]}' is a bit of a bus, which cannot be released alone"
            raise InputError(cause, hint="Give it a port of its own, or one for each direction.")
    PinDriver(dut, {name: name for name in hold or {}}).drive(hold or {})
    shares = (STROBE, LEADING_EDGE - STROBE, TRAILING_EDGE - LEADING_EDGE, 1 - TRAILING_EDGE)
    waits = [Timer(period_ns * share, "ns", round_mode="round") for share in shares]
    mismatches: list[Mismatch] = []

    def levels(values: Array) -> tuple[dict[str, int], dict[str, int]]:
        given = dict(zip(test.inputs, values.tolist(), strict=True))
        return given | dict(test.clocks), {
            port: 1 - off for port, off in test.clocks.items() if given[port] == 1
        }

    async def cycle(
        inputs: Mapping[str, int], compared: Iterable[str], pulses: Mapping[str, int]
    ) -> list[str]:
        wires.drive(inputs)
        await waits[0]
        seen = wires.read(compared)
        await waits[1]
        wires.drive(pulses)
        await waits[2]
        wires.drive({port: test.clocks[port] for port in pulses})
        await waits[3]
        return seen

    async def finished() -> list[Mismatch]:
        if wires.pads:
            await cycle(dict.fromkeys(wires.pads, X), (), {})
        return mismatches

    loads, unloads = test.scan_in_bits(), test.scan_out_bits()
    resting, shift_pulses = levels(test.shift)
    scan_outs = [chain.scan_out for chain in test.chains]
    outputs = [(index, port) for index, port in enumerate(test.outputs) if port in wires]
    await cycle(resting, (), {})
    for row in range(len(test) + 1):
        progress("replaying patterns", row, len(test) + 1)
        await cycle(resting, (), {})
        for step in range(test.length):
            bits = {
                chain.scan_in: int(load[row, step - test.length])
                for chain, load in zip(test.chains, loads, strict=True)
                if row < len(test) and test.length - step <= len(chain.cells)
            }
            seen = await cycle(bits, scan_outs if row else (), shift_pulses)
            for number, got in enumerate(seen):
                cells = test.chains[number].cells
                expected = unloads[number][row - 1, step] if step < len(cells) else X
                if expected != X and got != str(expected):
                    mismatches.append(
                        _flop_mismatch(test, row - 1, number, len(cells) - 1 - step, expected, got)
                    )
            if stop_after and len(mismatches) >= stop_after:
                return await finished()
        for index in range(test.cycles[row] if row < len(test) else 0):
            inputs, pulses = levels(test.drive[row, index])
            if before_capture:
                wires.drive(inputs)
                await before_capture(row)
            seen = await cycle(inputs, (port for _, port in outputs), pulses)
            for (column, port), got in zip(outputs, seen, strict=True):
                if (expected := test.expect[row, index, column]) != X and got != str(expected):
                    mismatches.append(Mismatch(int(test.numbers[row]), port, str(expected), got))
    return await finished()


def _flop_mismatch(test: ScanTest, row: int, number: int, position: int, expected: int, got: str) -> Mismatch:
    """In terms of what the flop held, whatever inverters lie between it and the scan-out."""
    chain = test.chains[number]
    cell = chain.cells[position]
    flip = cell.inverted ^ chain.inverted
    held = str(int(got) ^ flip) if got in "01" else got
    return Mismatch(int(test.numbers[row]), cell.instance, str(int(expected) ^ flip), held, number, position)
