"""Reads SVF as a stream of steps."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from boundary_scan.protocol.steps import Frequency, Goto, JtagScan, RunTest, Step, Trst, ones
from boundary_scan.svf.statements import MAX_SCAN_BITS, Statements
from dftcore.errors import InputError, suggest
from dftcore.files import iter_chunks
from dftcore.progress import Progress, silent
from hdl.description.tap_states import NEXT_STATE, STABLE_STATES, State

MAX_RUN_CYCLES = 10**12
_PATTERNS = ("SIR", "SDR", "HIR", "HDR", "TIR", "TDR")
_COMMANDS = (*_PATTERNS, "ENDIR", "ENDDR", "FREQUENCY", "PIO", "PIOMAP", "RUNTEST", "STATE", "TRST")
_SCAN = re.compile(r"([SHT][ID]R)\s+([0-9]+)(?![\w.])\s*")
_PARAMETER = re.compile(r"(TDI|TDO|MASK|SMASK)\s*\(([^()]*)\)\s*")
_REAL = r"((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:E[+-]?[0-9]+)?)"
_RUNTEST = re.compile(
    rf"RUNTEST(?: ([A-Z]+))?(?: {_REAL} ?(TCK|SCK))?"
    rf"(?: {_REAL} ?SEC(?: MAXIMUM {_REAL} ?SEC)?)?(?: ENDSTATE (\w+))?"
)


@dataclass
class SvfSummary:
    counts: Counter[str] = field(default_factory=Counter)
    scan_bits: int = 0
    """In SIR and SDR, without headers and trailers."""
    scans_with_tdo: int = 0
    longest_scan: int = 0
    clocks: int = 0
    """Cycles of TCK that shift or wait; those between states are not counted."""
    wait_seconds: float = 0.0
    unplayable: tuple[int, str] | None = None
    """The line and name of the first command that needs more than the TAP's pins."""

    @property
    def commands(self) -> int:
        return self.counts.total()


@dataclass
class _Pattern:
    """What one of SIR, SDR, HIR, HDR, TIR and TDR remembers."""

    length: int = 0
    tdi: int = 0
    mask: int | None = None
    """None for all ones."""
    tdo: int | None = None


def load(path: str | os.PathLike[str]) -> Iterator[Step]:
    """The steps of a file, read as they are asked for. Headers and trailers are merged into the scans."""
    return _SvfReader(iter_chunks(path), path, playing=True).steps()


def parse(text: str) -> Iterator[Step]:
    return _SvfReader([text], None, playing=True).steps()


def summarize(path: str | os.PathLike[str], progress: Progress = silent) -> SvfSummary:
    """Check a whole file, and count what it does."""

    def chunks() -> Iterator[str]:
        for megabytes, chunk in enumerate(iter_chunks(path)):
            if megabytes:
                progress("Reading SVF", megabytes, 0)
            yield chunk

    reader = _SvfReader(chunks(), path, playing=False)
    for _ in reader.steps():
        pass
    return reader.summary


def _state(name: str, allowed: Iterable[State] = STABLE_STATES) -> State:
    states = {state.name: state for state in allowed}
    if name not in states:
        kind = "stable state" if name in State.__members__ else "state of the TAP"
        raise InputError(f"{name:.40} is not a {kind}", hint=suggest(name[:40], states))
    return states[name]


def _real(text: str) -> float:
    if not math.isfinite(float(text)):
        raise InputError(f"{text:.40} is too large")
    return float(text)


class _SvfReader:
    def __init__(self, chunks: Iterable[str], path: str | os.PathLike[str] | None, playing: bool) -> None:
        self._statements, self._path, self._playing = Statements(chunks, playing), path, playing
        self.summary = SvfSummary()
        self._patterns = {name: _Pattern() for name in _PATTERNS}
        self._ends = {"IR": State.IDLE, "DR": State.IDLE}
        self._run_state = self._run_end = State.IDLE
        self._state: State | None = None

    def steps(self) -> Iterator[Step]:
        try:
            for statement in self._statements:
                scan = _SCAN.match(statement)
                if step := self._pattern(scan, statement) if scan else self._other(statement):
                    yield step
        except InputError as error:
            if error.path:
                raise
            raise InputError(error.cause, self._path, self._statements.line, error.hint) from None
        if not self.summary.commands:
            raise InputError("there is no SVF command in it", self._path, hint="Is it the right file?")

    def _pattern(self, head: re.Match[str], statement: str) -> JtagScan | None:
        command, position = head[1], head.end()
        if len(head[2]) > 20 or int(head[2]) > MAX_SCAN_BITS:
            raise InputError(f"a scan of {head[2]:.40} bits is over the limit of {MAX_SCAN_BITS}")
        length, given = int(head[2]), {}
        while position < len(statement):
            parameter = _PARAMETER.match(statement, position)
            if parameter is None or parameter[1] in given:
                shown = " ".join(statement[position : position + 30].replace("\0", "").split())
                hint = "Expected TDI, TDO, MASK or SMASK, each once with its data in brackets, then ;"
                raise InputError(f"cannot read '{shown}' in {command}", hint=hint)
            given[parameter[1]], bits = self._statements.number(parameter[2])
            if bits > length:
                raise InputError(f"{parameter[1]} has {bits} bits, but the scan has {length}")
            position = parameter.end()
        pattern = self._patterns[command]
        if length != pattern.length:
            if length and "TDI" not in given:
                raise InputError(f"{command} has a new length, so it needs TDI")
            pattern = self._patterns[command] = _Pattern(length)
        pattern.tdi, pattern.mask = given.get("TDI", pattern.tdi), given.get("MASK", pattern.mask)
        pattern.tdo = given.get("TDO")
        self.summary.counts[command] += 1
        return self._scan("IR" if command == "SIR" else "DR") if command[0] == "S" else None

    def _scan(self, kind: Literal["IR", "DR"]) -> JtagScan | None:
        header, body, trailer = (
            self._patterns["H" + kind],
            self._patterns["S" + kind],
            self._patterns["T" + kind],
        )
        summary, self._state = self.summary, self._ends[kind]
        summary.scan_bits += body.length
        summary.scans_with_tdo += body.tdo is not None
        summary.longest_scan = max(summary.longest_scan, body.length)
        summary.clocks += header.length + body.length + trailer.length
        if not self._playing:
            return None
        length = tdi = tdo = mask = 0
        for part in (header, body, trailer):
            tdi |= part.tdi << length
            if part.tdo is not None:
                tdo |= part.tdo << length
                mask |= (ones(part.length) if part.mask is None else part.mask) << length
            length += part.length
        return JtagScan(
            kind, length, tdi, tdo & mask, mask, self._state, self._statements.line, header.length
        )

    def _other(self, statement: str) -> Step | None:
        words = statement.replace("(", " (", 1).split()
        self.summary.counts[words[0]] += 1
        match words:
            case ["ENDIR" | "ENDDR" as command, name]:
                self._ends[command[3:]] = _state(name)
            case ["RUNTEST", *_] if (found := _RUNTEST.fullmatch(" ".join(words))) and (found[2] or found[4]):
                return self._run_test(found)
            case ["STATE", _, *_]:
                return self._goto(words[1:])
            case ["TRST", "ON" | "OFF" | "Z" | "ABSENT" as level]:
                self._state = State.RESET if level == "ON" else self._state
                return Trst(level == "ON")
            case ["FREQUENCY"]:
                return Frequency(None)
            case ["FREQUENCY", *rest] if found := re.fullmatch(f"{_REAL} ?HZ", " ".join(rest)):
                return Frequency(_real(found[1]) or None)
            case ["PIO" | "PIOMAP" as command, *_] if re.fullmatch(r"\w+\s*\([^()]*\)\s*", statement):
                self._needs_more_pins(command)
            case [command, *_] if command in _COMMANDS:
                shown = " ".join(words[:12]).replace("\0", "")
                raise InputError(f"cannot read '{shown:.80}'", hint="Check its form, and the ; that ends it.")
            case ["LOOP" | "ENDLOOP" as command, *_]:
                raise InputError(
                    f"{command} is a vendor's extension", hint="Export standard (revision D) SVF."
                )
            case _:
                raise InputError(
                    f"'{words[0]:.40}' is not an SVF command", hint=suggest(words[0][:40], _COMMANDS)
                )
        return None

    def _needs_more_pins(self, what: str) -> None:
        if self._playing:
            raise InputError(f"{what} cannot be played: it needs more than the pins of the TAP")
        self.summary.unplayable = self.summary.unplayable or (self._statements.line, what)

    def _run_test(self, found: re.Match[str]) -> RunTest:
        if found[1]:
            self._run_state = self._run_end = _state(found[1])
        if found[6]:
            self._run_end = _state(found[6])
        cycles, seconds = math.ceil(_real(found[2] or "0")), _real(found[4] or "0")
        if cycles > MAX_RUN_CYCLES:
            raise InputError(f"a wait of {found[2]:.40} cycles is over the limit of {MAX_RUN_CYCLES:.0e}")
        if found[3] == "SCK":
            self._needs_more_pins("RUNTEST on SCK")
            cycles = 0
        self.summary.clocks += cycles
        self.summary.wait_seconds += seconds
        self._state = self._run_end
        return RunTest(cycles, seconds, self._run_state, self._run_end)

    def _goto(self, names: list[str]) -> Goto:
        path = (*(_state(name, State) for name in names[:-1]), _state(names[-1]))
        if len(path) > 1:
            for before, after in pairwise((self._state or State.RESET, *path)):
                if after not in NEXT_STATE[before] and not {before, after} <= set(STABLE_STATES):
                    raise InputError(f"the TAP cannot go from {before.name} to {after.name} in one clock")
        self._state = path[-1]
        return Goto(path)
