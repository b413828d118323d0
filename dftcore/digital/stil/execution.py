"""Runs a STIL file's patterns, procedures and macros into tester cycles."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from dftcore.digital.stil.definitions import StilDefinitions
from dftcore.digital.stil.syntax import Statement, unquote
from dftcore.errors import suggest

MAX_CALL_DEPTH = 16
MAX_STATEMENTS = 5_000_000
MAX_CHARACTERS = 1 << 30
_VECTORS, _CONDITIONS = ("V", "Vector"), ("C", "Condition", "F", "Fixed")
_IGNORED = ("IddqTestPoint", "IDDQTestPoint", "BreakPoint", "ScanChain", "ActiveScanChains", "TimeUnit", "X")
_REPEAT = re.compile(r"\\r(\d{1,12})\s+([^\s\\]+)")
_DATA = re.compile(r"[A-Za-z0-9#%]*")
PADDING = "?"
"""In place of a waveform character, where scan data is shorter than the shift."""


@dataclass(frozen=True)
class Cycles:
    """A run of cycles. Each signal has one waveform character for them all, or one for each."""

    count: int
    table: str
    letters: dict[str, str]
    at: Statement
    in_load: bool
    """It is part of a procedure or a macro that has a Shift block."""
    label: str


@dataclass
class _Arguments:
    data: dict[str, str] = field(default_factory=dict)
    used: dict[str, int] = field(default_factory=dict)

    def take(self, signal: str, count: int) -> str:
        start = self.used.get(signal, 0)
        self.used[signal] = start + count
        return self.data.get(signal, "")[start : start + count]

    def left(self, signal: str) -> int:
        return len(self.data.get(signal, "")) - self.used.get(signal, 0)


class Execution:
    def __init__(self, definitions: StilDefinitions, root: Statement) -> None:
        self.definitions, self.root, self.error = definitions, root, definitions.document.error
        self._routines = {
            keyword: {unquote(entry.keyword): entry for block in root.each(kind) for entry in block.body}
            for keyword, kind in (("Call", "Procedures"), ("Macro", "MacroDefs"))
        }
        routines = (entry for named in self._routines.values() for entry in named.values())
        self.has_shift_blocks = any(any(entry.each("Shift")) for entry in routines)
        self._letters: dict[str, str] = {}
        self._table = self._label = ""
        self._statements = self._characters = 0

    def cycles(self) -> Iterator[Cycles]:
        for pattern in self._patterns():
            yield from self._run(pattern.body, _Arguments(), False, 0)

    def _patterns(self) -> list[Statement]:
        patterns = {pattern.name: pattern for pattern in self.root.each("Pattern")}
        bursts = {burst.name: burst for burst in self.root.each("PatternBurst")}
        pending = [name for run in self.root.each("PatternExec") if (name := run.setting("PatternBurst"))][:1]
        order = []
        while pending:
            name = pending.pop()
            if name in bursts:
                listed = [entry for block in bursts.pop(name).each("PatList") for entry in block.body]
                pending += [unquote(entry.keyword) for entry in reversed(listed)]
            elif name in patterns:
                order.append(patterns[name])
            else:
                raise self.error(
                    f"there is no pattern block or burst '{name}'", None, suggest(name, patterns)
                )
        return order or list(patterns.values())

    def _spend(self, at: Statement, statements: int, characters: int, commit: bool = True) -> None:
        if self._statements + statements > MAX_STATEMENTS or self._characters + characters > MAX_CHARACTERS:
            limits = f"{MAX_STATEMENTS} statements and {MAX_CHARACTERS} pin values"
            raise self.error(f"the patterns run to more than the limit of {limits}", at, "Split the file.")
        self._statements += statements * commit
        self._characters += characters * commit

    def _run(
        self, body: list[Statement], arguments: _Arguments, in_load: bool, depth: int
    ) -> Iterator[Cycles]:
        for index, statement in enumerate(body):
            keyword = statement.keyword
            self._spend(statement, 1, 0)
            self._label = statement.label if statement.label and not depth else self._label
            if keyword in ("W", "WaveformTable"):
                self._table = self.definitions.check_table(statement)
            elif keyword in _VECTORS + _CONDITIONS:
                self._assign(statement, arguments)
                if keyword in _VECTORS:
                    yield self._emit(1, {}, statement, in_load)
            elif keyword in self._routines:
                yield from self._call(statement, in_load, depth)
            elif keyword == "Shift":
                yield from self._shift(statement, body[index + 1 :], arguments)
            elif keyword == "Loop" and statement.name.isdecimal() and statement.name.isascii():
                count = int(statement.name[:18])
                self._spend(statement, count * self._weight(statement), 0, commit=False)
                for _ in range(count):
                    yield from self._run(statement.body, arguments, in_load, depth)
            elif keyword == "Stop":
                return
            elif keyword not in _IGNORED:
                raise self.error(f"the statement '{keyword[:40]}' is not supported in patterns", statement)

    def _weight(self, loop: Statement) -> int:
        inner = (entry for entry in loop.each("Loop") if entry.name.isdecimal() and entry.name.isascii())
        return 1 + len(loop.body) + sum(int(entry.name[:18]) * self._weight(entry) for entry in inner)

    def _emit(self, count: int, varying: dict[str, str], at: Statement, in_load: bool) -> Cycles:
        self._spend(at, 0, 8 * len(self._letters) + count * len(varying))
        return Cycles(count, self._table, self._letters | varying, at, in_load, self._label)

    def _data(self, assignment: Statement) -> str:
        def repeat(match: re.Match[str]) -> str:
            self._spend(assignment, 0, 8 * int(match[1]) * len(match[2]))
            return match[2] * int(match[1])

        if assignment.value is None:
            raise self.error(
                f"'{assignment.keyword[:40]}' is given no data", assignment, "Write signal = data;"
            )
        text = "".join(_REPEAT.sub(repeat, assignment.value).replace("\\w", " ").split())
        if not _DATA.fullmatch(text):
            hint = (
                "Write waveform characters; \\r may repeat them. Hexadecimal and decimal data are not read."
            )
            raise self.error(f"cannot read the data {assignment.value.strip()[:40]!r}", assignment, hint)
        return text

    def _pairs(self, vector: Statement) -> Iterator[tuple[str, str]]:
        for assignment in vector.body:
            signals, data = self.definitions.signals(assignment.keyword, assignment), self._data(assignment)
            data *= len(signals) if data in ("#", "%") else 1
            if len(data) != len(signals):
                cause = (
                    f"{assignment.keyword[:40]} has {len(signals)} signals but is given {len(data)} values"
                )
                raise self.error(cause, assignment)
            yield from zip(signals, data, strict=True)

    def _assign(self, vector: Statement, arguments: _Arguments) -> None:
        for signal, letter in self._pairs(vector):
            if letter in "#%":
                given = arguments.take(signal, 1) if letter == "#" else arguments.data.get(signal, "")[:1]
                keeps = self.definitions.directions[signal] == "In" and signal in self._letters
                letter = given or (self._letters[signal] if keeps else PADDING)
            self._letters[signal] = letter

    def _call(self, call: Statement, in_load: bool, depth: int) -> Iterator[Cycles]:
        routine = self._routines[call.keyword].get(call.name)
        if routine is None:
            hint = suggest(call.name, self._routines[call.keyword])
            raise self.error(f"'{call.name}' is not defined", call, hint)
        if depth >= MAX_CALL_DEPTH:
            raise self.error(
                f"calls are nested more than {MAX_CALL_DEPTH} deep", call, "Does one call itself?"
            )
        arguments = _Arguments()
        for assignment in call.body:
            signals, data = self.definitions.signals(assignment.keyword, assignment), self._data(assignment)
            if not signals or len(data) % len(signals):
                cause = (
                    f"{assignment.keyword[:40]} has {len(signals)} signals but is given {len(data)} values"
                )
                raise self.error(cause, assignment)
            arguments.data |= {signal: data[index :: len(signals)] for index, signal in enumerate(signals)}
        saved = dict(self._letters), self._table
        yield from self._run(routine.body, arguments, in_load or any(routine.each("Shift")), depth + 1)
        if unused := [signal for signal in arguments.used if arguments.left(signal) > 0]:
            raise self.error(f"'{call.name}' is given more data for '{unused[0]}' than it uses", call)
        if call.keyword == "Call":
            self._letters, self._table = saved

    def _shift(self, shift: Statement, after: list[Statement], arguments: _Arguments) -> Iterator[Cycles]:
        """As many shifts as the longest data needs, less what the vectors after the block will take."""
        vectors = list(shift.each(*_VECTORS))
        if len(vectors) != 1 or len(shift.body) > 1 + len(list(shift.each("W", "WaveformTable"))):
            raise self.error("a Shift block must hold one vector", shift)
        for table in shift.each("W", "WaveformTable"):
            self._table = self.definitions.check_table(table)
        pairs = dict(self._pairs(vectors[0]))
        later = [pair for entry in after if entry.keyword in _VECTORS for pair in self._pairs(entry)]
        wanted = {
            signal: max(0, arguments.left(signal) - later.count((signal, "#")))
            for signal, letter in pairs.items()
            if letter == "#"
        }
        count = max(wanted.values(), default=0)
        varying = {}
        for signal, length in wanted.items():
            data, is_input = arguments.take(signal, length), self.definitions.directions[signal] == "In"
            varying[signal] = data.rjust(count, PADDING) if is_input else data.ljust(count, PADDING)
        self._letters |= {signal: letter for signal, letter in pairs.items() if letter != "#"}
        if count:
            yield self._emit(count, varying, shift, True)
            self._letters |= {signal: data[-1] for signal, data in varying.items()}
