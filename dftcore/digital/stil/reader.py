"""Scan patterns from a STIL file: its cycles sorted into loads, captures and unloads."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dftcore.digital.circuit.model import Array, X
from dftcore.digital.netlist.model import Netlist
from dftcore.digital.scan.description import Scan, ScanCell, ScanChain
from dftcore.digital.scan.patterns import ScanTest, flipped, inversions
from dftcore.digital.stil.definitions import StilDefinitions, StilWaveform
from dftcore.digital.stil.execution import PADDING, Cycles, Execution
from dftcore.digital.stil.syntax import Document, Statement, unquote
from dftcore.digital.stil.writer import CHAIN_TEST_LABEL, stil_name
from dftcore.errors import suggest
from dftcore.files import MIB, AnyPath, iter_chunks, read_text

MAX_STIL_BYTES = 1024 * MIB
MAX_CHAIN_LENGTH = 1 << 22
MAX_CAPTURE_CYCLES = 1_000


def is_stil(path: AnyPath) -> bool:
    """By its name, or else by its first word."""
    if Path(path).name.lower().removesuffix(".gz").endswith((".stil", ".spf")):
        return True
    lines = (line.strip() for line in next(iter_chunks(path), "")[:100_000].splitlines())
    return next((line for line in lines if line and not line.startswith("//")), "").startswith("STIL 1")


def read_stil(path: AnyPath, netlist: Netlist | None = None, scan: Scan | None = None) -> ScanTest:
    """With a netlist and its traced scan, the file is checked against them; else its ScanStructures count."""
    return parse(read_text(path, MAX_STIL_BYTES), path, netlist, scan)


def read_stil_of_pins(path: AnyPath) -> ScanTest:
    """By its ScanStructures alone. A bidirectional signal is both an input and an output."""
    document = Document(read_text(path, MAX_STIL_BYTES), path)
    return _StilReader(document, document.parse(), None, None, compared=("Out", "InOut")).read()


def parse(
    text: str, path: AnyPath | None = None, netlist: Netlist | None = None, scan: Scan | None = None
) -> ScanTest:
    document = Document(text, path)
    return _StilReader(document, document.parse(), netlist, scan).read()


@dataclass
class _Capture:
    drive: Array
    expect: Array


@dataclass
class _Row:
    """Bits are per chain, in the order in which they pass the pins."""

    load: list[Array]
    label: str
    captures: list[_Capture] = field(default_factory=list)
    unload: list[Array] = field(default_factory=list)


class _StilReader:
    def __init__(
        self,
        document: Document,
        root: Statement,
        netlist: Netlist | None,
        scan: Scan | None,
        compared: tuple[str, ...] = ("Out",),
    ) -> None:
        self.error, self.root, self.scan = document.error, root, scan
        self.definitions = StilDefinitions(document, root)
        self.execution = Execution(self.definitions, root)
        directions = self.definitions.directions
        self.warnings: list[str] = []
        if netlist and scan:
            self.design, self.chains, self.clocks = netlist.name, scan.chains, dict(scan.clocks)
            self.inputs, self.outputs = netlist.signal_ports()
            self.signal = self._match_ports(netlist, scan)
        else:
            self.design, self.clocks = "design", {}
            self.inputs = [name for name, direction in directions.items() if direction in ("In", "InOut")]
            self.outputs = [name for name, direction in directions.items() if direction in compared]
            self.signal = {name: name for name in directions}
            self.chains = tuple(self._declared_chains())
            if not self.chains or not self.execution.has_shift_blocks:
                raise self.error("describes no scan chains", None, "Give the scanned netlist too.")
        self.length = max(len(chain.cells) for chain in self.chains)
        self.rows: list[_Row] = []
        self.shift: Array | None = None
        self.shift_clocks: set[str] = set()
        self._start_run()

    def _match_ports(self, netlist: Netlist, scan: Scan) -> dict[str, str]:
        directions = self.definitions.directions
        signal = {
            port: stil_name(port) for port in (*self.inputs, *self.outputs) if stil_name(port) in directions
        }
        ends = (end for chain in scan.chains for end in (chain.scan_in, chain.scan_out))
        if missing := [port for port in (*ends, *scan.clocks, *scan.in_shift) if port not in signal]:
            hint = "Are these patterns for this netlist? " + suggest(missing[0], directions)
            raise self.error(f"has no signal for the port '{missing[0]}' of {netlist.name}", None, hint)
        known = {*signal.values(), *map(stil_name, netlist.supply_ports())}
        if extra := [name for name, kind in directions.items() if name not in known and kind != "Pseudo"]:
            self.warnings.append(
                f"signals that are no ports of {netlist.name} are ignored: {', '.join(extra[:8])}"
            )
        lengths = {signal[chain.scan_in]: len(chain.cells) for chain in scan.chains}
        for chain in self._declared_chains():
            if lengths.get(chain.scan_in) != len(chain.cells):
                cause = f"its chain from '{chain.scan_in}' has {len(chain.cells)} flops"
                hint = "Are these patterns for this netlist?"
                raise self.error(
                    f"{cause}, but the netlist's has {lengths.get(chain.scan_in, 'none')}", None, hint
                )
        return signal

    def _declared_chains(self) -> Iterator[ScanChain]:
        total = 0
        for entry in (
            entry for block in self.root.each("ScanStructures") for entry in block.each("ScanChain")
        ):
            length, ends = entry.setting("ScanLength"), [entry.setting("ScanIn"), entry.setting("ScanOut")]
            count = int(length[:12]) if length.isdecimal() else 0
            total += count
            if not count or total > MAX_CHAIN_LENGTH:
                raise self.error(f"ScanLength must be a number, and at most {MAX_CHAIN_LENGTH} in all", entry)
            if [self.definitions.directions.get(end) for end in ends] != ["In", "Out"] and self.scan is None:
                raise self.error("a chain needs an input as ScanIn and an output as ScanOut", entry)
            cells, inverted = [], False
            for word in (word for listed in entry.each("ScanCells") for word in listed.words[1:]):
                if word == "!":
                    inverted = not inverted
                else:
                    cells.append(ScanCell(unquote(word), unquote(word), "", False, inverted))
            if len(cells) != count:
                names = (f"{entry.name}[{position}]" for position in range(count))
                cells = [ScanCell(name, name, "", False, False) for name in names]
            yield ScanChain(ends[0], ends[1], tuple(cells), entry.setting("ScanInversion") == "1")

    def read(self) -> ScanTest:
        for cycles in self.execution.cycles():
            waves = {port: self._waves(cycles, port) for port in (*self.inputs, *self.outputs)}
            shapes = {port: next(iter(found.values())) for port, found in waves.items()}
            pulsed = {port: shapes[port] for port in self.inputs if shapes[port].pulse_at is not None}
            if self.scan is None:
                self.clocks = {port: shape.level for port, shape in pulsed.items()} | self.clocks
            in_load = cycles.in_load
            if self.scan and not self.execution.has_shift_blocks:
                in_load = all(shapes[port].level == active for port, active in self.scan.enables.items())
            if in_load:
                self._shift(cycles, waves, shapes, pulsed)
            elif self.shifts or self.rows:
                self._end_run(cycles.at)
                self._capture(cycles, shapes, pulsed)
        self._end_run(None)
        return self._assemble()

    def _waves(self, cycles: Cycles, port: str) -> dict[str, StilWaveform]:
        letters = cycles.letters.get(self.signal.get(port, ""), PADDING)
        return {
            letter: StilWaveform()
            if letter == PADDING
            else self.definitions.waveform(cycles.table, self.signal[port], letter, cycles.at)
            for letter in dict.fromkeys(letters)
        }

    def _levels(self, cycles: Cycles, shapes: Mapping[str, StilWaveform]) -> Array:
        for port, off in self.clocks.items():
            if shapes[port].level != off:
                hint = "Only clocks that rest at their off value, or pulse from it, are read."
                raise self.error(f"the clock '{port}' does not rest at {off}", cycles.at, hint)
        return np.array([shapes[port].level for port in self.inputs], np.uint8)

    def _start_run(self) -> None:
        self.shifts = 0
        self.labels: list[tuple[int, str]] = []
        self.entered: list[list[Array]] = [[] for _ in self.chains]
        self.seen: list[list[tuple[int, Array]]] = [[] for _ in self.chains]

    def _shift(
        self,
        cycles: Cycles,
        waves: Mapping[str, dict[str, StilWaveform]],
        shapes: Mapping[str, StilWaveform],
        pulsed: Mapping[str, StilWaveform],
    ) -> None:
        def column(port: str, what: str) -> Array:
            table = np.zeros(128, np.uint8)
            table[list(map(ord, waves[port]))] = [getattr(shape, what) for shape in waves[port].values()]
            letters = cycles.letters.get(self.signal[port], PADDING)
            return np.broadcast_to(table[np.frombuffer(letters.encode(), np.uint8)], cycles.count)

        edge = min((shape.pulse_at or 0 for shape in pulsed.values()), default=np.inf)
        for index, chain in enumerate(self.chains):
            late = any(
                shape.expected != X and shape.strobe_at > edge for shape in waves[chain.scan_out].values()
            )
            self.seen[index].append((self.shifts + late, column(chain.scan_out, "expected")))
            level = column(chain.scan_in, "level")
            if pulsed:
                self.entered[index].append(level)
        if not pulsed:
            return
        levels = self._levels(cycles, shapes)
        for port, value in (self.scan.in_shift if self.scan else {}).items():
            if shapes[port].level != value or port in pulsed:
                hint = "If the file is right, hold that port (--hold)."
                raise self.error(
                    f"'{port}' is not at {value} in shift, as the netlist needs", cycles.at, hint
                )
        if self.scan and (still := [cell.clock for cell in self.scan.cells if cell.clock not in pulsed]):
            raise self.error(f"the clock '{still[0]}' does not pulse in shift", cycles.at)
        ends = {chain.scan_in for chain in self.chains}
        if varying := [port for port in self.inputs if len(waves[port]) > 1 and port not in ends]:
            raise self.error(f"'{varying[0]}' carries scan data but starts no chain", cycles.at)
        levels[[port in ends for port in self.inputs]] = 0
        self.shift_clocks.update(pulsed)
        self.shift = (
            levels if self.shift is None else np.where(self.shift == levels, levels, X).astype(np.uint8)
        )
        self.labels.append((self.shifts, cycles.label))
        self.shifts += cycles.count

    def _end_run(self, capture: Statement | None) -> None:
        """The shifts since a capture unload that row and load the next; any more are a chain test."""
        shifts, length = self.shifts, self.length
        if not shifts and (capture or not self.rows):
            self._start_run()
            return
        if capture and shifts < length:
            cause = f"only {shifts} of {length} bits are shifted in before this capture"
            raise self.error(cause, capture, "Partial loads are not read.")
        seen = [np.full(shifts + 1 + 2 * length, X, np.uint8) for _ in self.chains]
        for bits, pieces in zip(seen, self.seen, strict=True):
            for start, piece in pieces:
                bits[start : start + len(piece)][piece != X] = piece[piece != X]
        entered = [np.concatenate(pieces or [np.empty(0, np.uint8)]) for pieces in self.entered]
        sizes = [len(chain.cells) for chain in self.chains]

        def row(end: int) -> _Row:
            label = next(label for start, label in reversed(self.labels) if start < end)
            return _Row([bits[end - size : end] for bits, size in zip(entered, sizes, strict=True)], label)

        def unload(start: int) -> list[Array]:
            return [bits[start : start + size] for bits, size in zip(seen, sizes, strict=True)]

        if self.rows:
            self.rows[-1].unload = unload(0)
        for end in range(length, shifts, length):
            if any((bits != X).any() for bits in unload(end)):
                self.rows.append(row(end))
                self.rows[-1].unload = unload(end)
        self.rows += [row(shifts)] if capture else []
        self._start_run()

    def _capture(
        self, cycles: Cycles, shapes: Mapping[str, StilWaveform], pulsed: Mapping[str, StilWaveform]
    ) -> None:
        """One cycle of the file as up to three of ours: a strobe, the pulses, a strobe after them."""
        levels = self._levels(cycles, shapes)
        edge = min((shape.pulse_at or 0 for shape in pulsed.values()), default=np.inf)
        strobes = np.full((2, len(self.outputs)), X, np.uint8)
        for index, port in enumerate(self.outputs):
            strobes[int(shapes[port].strobe_at > edge), index] = shapes[port].expected
        self.rows[-1].captures.append(_Capture(levels, strobes[0]))
        if pulsed:
            # A pulse is kept as the level away from rest. For a reset, that is just what the model needs.
            active = np.where([port in pulsed for port in self.inputs], 1 - levels, levels).astype(np.uint8)
            self.rows[-1].captures += [
                _Capture(active, np.full_like(strobes[0], X)),
                _Capture(levels, strobes[1]),
            ]
        if len(self.rows[-1].captures) > 3 * MAX_CAPTURE_CYCLES:
            raise self.error(f"a pattern has more than {MAX_CAPTURE_CYCLES} capture cycles", cycles.at)

    def _assemble(self) -> ScanTest:
        if not self.rows or self.shift is None:
            raise self.error(
                "holds no scan patterns", None, "It needs a Pattern block that shifts the chains."
            )
        is_clock = np.array([port in self.clocks for port in self.inputs])
        off = np.array([self.clocks.get(port, 0) for port in self.inputs], np.uint8)
        merged = [
            _merge([_Capture(step.drive ^ off, step.expect) for step in row.captures], is_clock)
            for row in self.rows
        ]
        shape = len(merged), max(1, *map(len, merged))
        if shape[0] * shape[1] * (len(self.inputs) + len(self.outputs)) > MAX_STIL_BYTES:
            raise self.error("the patterns are too large to hold", None, "Split the file.")
        drive = np.zeros((*shape, len(self.inputs)), np.uint8)
        expect = np.full((*shape, len(self.outputs)), X, np.uint8)
        for index, steps in enumerate(merged):
            for cycle, step in enumerate(steps):
                drive[index, cycle], expect[index, cycle] = step.drive, step.expect
        blank = [np.full(len(chain.cells), X, np.uint8) for chain in self.chains]

        def by_flop(bits: list[list[Array]], leaving: bool) -> Array:
            rows = [np.concatenate([part[::-1] for part in row or blank]) for row in bits]
            return flipped(np.array(rows), inversions(self.chains, leaving))

        shift = np.where(is_clock, [port in self.shift_clocks for port in self.inputs], self.shift).astype(
            np.uint8
        )
        chain_tests = sum(row.label.startswith(CHAIN_TEST_LABEL) for row in self.rows)
        return ScanTest(
            self.design,
            self.chains,
            self.clocks,
            tuple(self.inputs),
            tuple(self.outputs),
            shift,
            by_flop([row.load for row in self.rows], False),
            drive,
            expect,
            by_flop([row.unload for row in self.rows], True),
            np.array([len(steps) for steps in merged]),
            np.arange(len(self.rows)) - chain_tests,
            tuple(self.warnings),
        )


def _merge(steps: list[_Capture], is_clock: Array) -> list[_Capture]:
    """Join cycles that only force or only measure with the pulse that follows, and drop idle ones."""
    merged: list[_Capture] = []
    for step in steps:
        last = merged[-1] if merged else None
        same = last is not None and np.array_equal(last.drive[~is_clock], step.drive[~is_clock])
        if last is not None and same and not last.drive[is_clock].any():
            merged[-1] = _Capture(step.drive, np.where(step.expect == X, last.expect, step.expect))
        elif not same or step.drive[is_clock].any() or (step.expect != X).any():
            merged.append(step)
    return merged
