"""The signals, groups and waveforms that a STIL file defines."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import groupby

from dftcore.digital.circuit.model import X
from dftcore.digital.stil.syntax import Document, Statement, unquote
from dftcore.errors import suggest

MAX_SIGNALS = 1 << 20
_TERM = re.compile(r"""((?:"[^"]*"|[\w.$]+)(?:\[[\d.\s]+\])?)|([-+()])|(\S)""")
_RANGE = re.compile(r"(.*)\[\s*(\d{1,9})\s*\.\.\s*(\d{1,9})\s*\]")
_TIME = re.compile(r"'\s*(\d+\.?\d*(?:e[-+]?\d{1,3})?|\.\d+)\s*([munpf]?)s?\s*'", re.IGNORECASE)
_SCALES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_DRIVES = {"D": 0, "ForceDown": 0, "U": 1, "ForceUp": 1} | dict.fromkeys(
    ("N", "ForceUnknown", "Z", "ForceOff"), X
)
_COMPARES = dict.fromkeys(("L", "l", "CompareLow", "CompareLowWindow"), 0)
_COMPARES |= dict.fromkeys(("H", "h", "CompareHigh", "CompareHighWindow"), 1)
_PASSIVE = (
    "X",
    "x",
    "T",
    "t",
    "CompareUnknown",
    "CompareOff",
    "CompareOffWindow",
    "P",
    "ForcePrior",
    "M",
    "Marker",
)


@dataclass(frozen=True)
class StilWaveform:
    level: int = X
    """What is driven; for a pulse, the off value."""
    pulse_at: float | None = None
    expected: int = X
    strobe_at: float = 0.0


class StilDefinitions:
    def __init__(self, document: Document, root: Statement) -> None:
        self.document = document
        self.directions: dict[str, str] = {}
        self._groups: dict[str, tuple[str, ...]] = {}
        self._resolved: dict[str, tuple[str, ...]] = {}
        self._members = 0
        self._tables: dict[str, dict[tuple[str, str], tuple[Statement, int]]] = {}
        self._waveforms: dict[tuple[str, str, str], StilWaveform] = {}
        if include := next(iter(root.each("Include")), None):
            raise document.error("Include is not supported", include, "Paste that file's text in its place.")
        for entry in (entry for block in root.each("Signals") for entry in block.body):
            self.directions |= dict.fromkeys(self._expand(entry.keyword, entry), entry.name)
        for entry in (entry for block in root.each("SignalGroups") for entry in block.body):
            self._groups[unquote(entry.keyword)] = self.signals(entry.value or "", entry)
        for table in (table for block in root.each("Timing") for table in block.each("WaveformTable")):
            self._read_table(table)

    def _expand(self, word: str, at: Statement) -> list[str]:
        name = unquote(word)
        span = _RANGE.fullmatch(name)
        first, last = (int(span[2]), int(span[3])) if span else (0, 0)
        self._spend(abs(first - last) + 1, at)
        step = 1 if last >= first else -1
        return [f"{span[1]}[{index}]" for index in range(first, last + step, step)] if span else [name]

    def _spend(self, count: int, at: Statement) -> None:
        self._members += count
        if count > MAX_SIGNALS or self._members > 16 * MAX_SIGNALS:
            raise self.document.error(f"the signals and groups are over the limit of {MAX_SIGNALS}", at)

    def signals(self, reference: str, at: Statement) -> tuple[str, ...]:
        """The signals of a name, a group or an expression with + and -."""
        if reference not in self._resolved:
            found: list[str] = []
            signs, sign = [True], True
            for word, operator, stray in _TERM.findall(reference.strip().removeprefix("'").removesuffix("'")):
                if stray or (operator == ")" and len(signs) == 1):
                    raise self.document.error(f"cannot read the signals {reference.strip()[:60]}", at)
                if operator in ("(", ")"):
                    signs, sign = [*signs, signs[-1] == sign] if operator == "(" else signs[:-1], True
                elif operator:
                    sign = operator == "+"
                else:
                    names = self._named(word, at)
                    found = (
                        [*found, *names]
                        if signs[-1] == sign
                        else [name for name in found if name not in names]
                    )
            self._resolved[reference] = tuple(found)
        return self._resolved[reference]

    def _named(self, word: str, at: Statement) -> dict[str, None]:
        if (group := self._groups.get(unquote(word))) is not None:
            self._spend(len(group), at)
            return dict.fromkeys(group)
        names = self._expand(word, at)
        if unknown := [name for name in names if name not in self.directions]:
            hint = suggest(unknown[0], [*self.directions, *self._groups])
            raise self.document.error(f"there is no signal or group '{unknown[0]}'", at, hint)
        return dict.fromkeys(names)

    def _read_table(self, table: Statement) -> None:
        entries = dict(self._tables.get(table.setting("InheritWaveformTable").rpartition(".")[2], {}))
        for owner in (owner for block in table.each("Waveforms") for owner in block.body):
            for signal in self.signals(owner.keyword, owner):
                for shape in owner.body:
                    letters = "".join(shape.words)
                    entries |= {(signal, letter): (shape, index) for index, letter in enumerate(letters)}
        self._tables[table.name] = entries

    def check_table(self, statement: Statement) -> str:
        if statement.name not in self._tables:
            hint = suggest(statement.name, self._tables)
            raise self.document.error(f"there is no waveform table '{statement.name}'", statement, hint)
        return statement.name

    def waveform(self, table: str, signal: str, letter: str, at: Statement) -> StilWaveform:
        key = table, signal, letter
        if key not in self._waveforms:
            entry = self._tables.get(table, {}).get((signal, letter))
            if entry is None:
                cause = f"signal '{signal}' has no waveform '{letter}' in the table '{table}'"
                raise self.document.error(cause if table else "no waveform table is chosen", at)
            self._waveforms[key] = self._read_waveform(*entry)
        return self._waveforms[key]

    def _read_waveform(self, shape: Statement, index: int) -> StilWaveform:
        drives: list[tuple[int, str]] = []
        expected, strobe = X, 0.0
        for event in shape.body:
            choices = [word for word in event.words[1:] if word != "/"]
            name = choices[min(index, len(choices) - 1)] if choices else ""
            if name in _DRIVES:
                drives.append((_DRIVES[name], event.keyword))
            elif name in _COMPARES:
                expected, strobe = _COMPARES[name], self._time(event.keyword, event)
            elif name not in _PASSIVE:
                raise self.document.error(f"the waveform event '{name[:40]}' is not supported", event)
        changes = [next(run) for _, run in groupby(drives, key=lambda drive: drive[0])]
        levels = [level for level, _ in changes]
        if levels in ([0, 1, 0], [1, 0, 1], [0, 1], [1, 0]):
            return StilWaveform(levels[-1], self._time(changes[-2][1], shape))
        if len(levels) > 1 and (levels[0] != X or len(levels) > 2):
            raise self.document.error("a waveform must be one level or one pulse", shape)
        return StilWaveform(levels[-1] if levels else X, None, expected, strobe)

    def _time(self, word: str, at: Statement) -> float:
        match = _TIME.fullmatch(word)
        if match is None:
            raise self.document.error(
                f"cannot work out the time {word[:40]}", at, "Write a number, like '40ns'."
            )
        return float(match[1]) * _SCALES[match[2].lower()]
