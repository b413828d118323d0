"""Scan tests as STIL, with the procedure and group names that commercial test generators use."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dftcore.digital.circuit.model import Array, X
from dftcore.digital.netlist.model import fresh_name
from dftcore.digital.scan.patterns import ScanTest
from dftcore.errors import InputError, suggest
from dftcore.files import atomic_path

CHAIN_TEST_LABEL = "chain test"
STROBE, LEADING_EDGE, TRAILING_EDGE = 0.4, 0.45, 0.7
"""As shares of the period."""
_DRIVES, _COMPARES = np.frombuffer(b"01N", np.uint8), np.frombuffer(b"LHX", np.uint8)


def stil_name(name: str) -> str:
    """A name as it stands between quotes, which STIL has no way to escape."""
    return "".join(
        f"%{ord(letter):02x}" if letter == '"' or not " " <= letter <= "~" else letter for letter in name
    )


def _quoted(name: str) -> str:
    return f'"{stil_name(name)}"'


def _wrapped(words: Iterable[str], separator: str = " ") -> str:
    listed = list(words)
    return f"{separator.rstrip()}\n      ".join(
        separator.join(listed[at : at + 6]) for at in range(0, len(listed), 6)
    )


def write_stil(
    test: ScanTest,
    path: str | os.PathLike[str],
    *,
    pins: Mapping[str, str | None] | None = None,
    hold: Mapping[str, int] | None = None,
    period_ns: float = 100,
    capture_period_ns: float | None = None,
) -> Path:
    """`pins` renames ports to the chip's pins, or with None leaves one out. `hold` adds constant inputs.

    Transition faults show only if `capture_period_ns` is the design's own clock period.
    """
    if not 0 < period_ns < 1e12 or not 0 < (capture_period_ns or period_ns) < 1e12:
        raise InputError("a period must be a positive time")
    writer = _Writer(test, pin_names(test, pins or {}), dict(hold or {}))
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii", newline="") as stream:
        stream.writelines(line + "\n" for line in writer.lines(period_ns, capture_period_ns or period_ns))
    return Path(path)


def pin_names(test: ScanTest, pins: Mapping[str, str | None]) -> dict[str, str]:
    """The pin of each port that has one."""
    ports = (*test.inputs, *test.outputs)
    if wrong := [port for port, name in pins.items() if name and port not in ports]:
        raise InputError(f"{test.design} has no port '{wrong[0]}'", hint=suggest(wrong[0], ports))
    names = {port: name for port in ports if (name := pins.get(port, port)) is not None}
    for port in (*test.clocks, *(end for chain in test.chains for end in (chain.scan_in, chain.scan_out))):
        if port not in names:
            raise InputError(f"scan patterns need a pin for '{port}'")
    if len(set(names.values())) < len(names) - len(shared_pins(test, names)):
        raise InputError("two ports are given the same pin")
    return names


def shared_pins(test: ScanTest, names: Mapping[str, str]) -> list[str]:
    """The pins that carry both an input and an output of the core."""
    pairs = ((pad.to_core or "", pad.from_core or "") for pad in test.pads if pad.to_core != pad.from_core)
    return [
        names[inward] for inward, outward in pairs if inward in names and names[inward] == names.get(outward)
    ]


@dataclass
class _Writer:
    test: ScanTest
    names: dict[str, str]
    hold: dict[str, int]

    def __post_init__(self) -> None:
        test = self.test
        if clash := self.hold.keys() & self.names.values():
            raise InputError(f"pin '{min(clash)}' carries patterns and cannot be held")
        inputs = {port: index for index, port in enumerate(test.inputs) if port in self.names}
        outputs = {port: index for index, port in enumerate(test.outputs) if port in self.names}
        scan_ports = {
            *test.clocks,
            *(end for chain in test.chains for end in (chain.scan_in, chain.scan_out)),
        }
        self.pads: list[tuple[int, int | None]] = []
        for pad in test.pads:
            # A pad that clocks or shifts never turns around, so it is written as a plain pin.
            if pad.from_core in scan_ports:
                inputs.pop(pad.to_core or "", None)
            elif pad.to_core in inputs:
                output = outputs.pop(pad.from_core or "", None)
                if pad.to_core not in scan_ports:
                    self.pads.append((inputs.pop(pad.to_core), output))
        self.inputs, self.outputs = list(inputs.values()), list(outputs.values())
        members = {
            "_pi": [self.names[test.inputs[index]] for index in self.inputs] + list(self.hold),
            "_po": [self.names[test.outputs[index]] for index in self.outputs],
            "_si": [self.names[chain.scan_in] for chain in test.chains],
            "_so": [self.names[chain.scan_out] for chain in test.chains],
            "_clk": [self.names[port] for port in test.clocks],
        }
        if self.pads:
            members["_io"] = [self.names[test.inputs[index]] for index, _ in self.pads]
        taken = {*self.names.values(), *self.hold}
        self.members, self.group = members, {key: _quoted(fresh_name(key, taken)) for key in members}

    def _driven(self, values: Array, pulses: bool = True) -> str:
        letters = _DRIVES[values]
        for port, off in self.test.clocks.items():
            index = self.test.inputs.index(port)
            letters[index] = ord("P" if pulses and values[index] == 1 else str(off))
        return letters[self.inputs].tobytes().decode() + "".join(map(str, self.hold.values()))

    def _on_pads(self, drive: Array, expect: Array | None = None) -> str:
        """A pad is driven, or else released and perhaps compared."""
        letters = []
        for index, output in self.pads:
            expected = X if expect is None or output is None else expect[output]
            letters.append("LHZ"[expected] if drive[index] == X else str(drive[index]))
        return "".join(letters)

    def lines(self, period: float, capture_period: float) -> Iterator[str]:
        yield "STIL 1.0;"
        yield "// Scan patterns written by dftbench, format 1"
        yield f"Header {{\n   Title {_quoted('Scan patterns for ' + self.test.design)};\n}}"
        yield from self._signals()
        yield "Timing {"
        yield from self._table("_default_WFT_", period)
        yield from self._table("_capture_WFT_", capture_period)
        yield "}"
        yield from self._chains()
        yield 'PatternBurst "_burst_" {\n   PatList { "_pattern_"; }\n}'
        yield 'PatternExec {\n   PatternBurst "_burst_";\n}'
        yield from self._procedures()
        yield from self._patterns()

    def _signals(self) -> Iterator[str]:
        yield "Signals {"
        for key, direction, scan_key, role in (
            ("_pi", "In", "_si", "ScanIn"),
            ("_po", "Out", "_so", "ScanOut"),
        ):
            for name in self.members[key]:
                yield f"   {_quoted(name)} {direction}" + (
                    f" {{ {role}; }}" if name in self.members[scan_key] else ";"
                )
        for name in self.members.get("_io", ()):
            yield f"   {_quoted(name)} InOut;"
        yield "}\nSignalGroups {"
        for key, names in self.members.items():
            ending = {"_si": " { ScanIn; }", "_so": " { ScanOut; }"}.get(key, ";")
            yield f"   {self.group[key]} = '{_wrapped(map(_quoted, names), ' + ')}'{ending}"
        yield "}"

    def _table(self, name: str, period: float) -> Iterator[str]:
        strobe, leading, trailing = (
            f"'{period * share:.9g}ns'" for share in (STROBE, LEADING_EDGE, TRAILING_EDGE)
        )
        yield f"   WaveformTable \"{name}\" {{\n      Period '{period:.9g}ns';\n      Waveforms {{"
        for letter, event in zip("01N", "DUN", strict=True):
            yield f"         {self.group['_pi']} {{ {letter} {{ '0ns' {event}; }} }}"
        for letter in "LHX":
            yield f"         {self.group['_po']} {{ {letter} {{ '0ns' X; {strobe} {letter}; }} }}"
        if self.pads:
            for letter, event in zip(
                "01ZLH", ("D", "U", "Z", f"Z; {strobe} L", f"Z; {strobe} H"), strict=True
            ):
                yield f"         {self.group['_io']} {{ {letter} {{ '0ns' {event}; }} }}"
        for port, off in self.test.clocks.items():
            rest, on = "UD" if off else "DU"
            events = f"'0ns' {rest}; {leading} {on}; {trailing} {rest};"
            yield f"         {_quoted(self.names[port])} {{ P {{ {events} }} }}"
        yield "      }\n   }"

    def _chains(self) -> Iterator[str]:
        yield "ScanStructures {"
        for number, chain in enumerate(self.test.chains):
            words, inverted = [], False
            for cell in chain.cells:
                words.append(("! " if cell.inverted != inverted else "") + _quoted(cell.instance))
                inverted = cell.inverted
            yield f'   ScanChain "{number}" {{\n      ScanLength {len(chain.cells)};'
            yield f"      ScanIn {_quoted(self.names[chain.scan_in])};"
            yield f"      ScanOut {_quoted(self.names[chain.scan_out])};"
            yield f"      ScanInversion {int(chain.inverted)};"
            if chain.inverted != inverted:
                words.append("!")
            yield f"      ScanCells {_wrapped(words)};"
            for port in dict.fromkeys(cell.clock for cell in chain.cells):
                yield f"      ScanMasterClock {_quoted(self.names[port])};"
            yield "   }"
        yield "}"

    def _repeated(self, letter: str, *keys: str) -> str:
        return " ".join(f"{self.group[key]}=\\r{len(self.members[key])} {letter};" for key in keys)

    def _procedures(self) -> Iterator[str]:
        rest = (
            f"{self.group['_pi']}={self._driven(self.test.shift, pulses=False)}; {self._repeated('X', '_po')}"
        )
        captured = ["_pi", "_po"]
        if self.pads:
            rest += f" {self.group['_io']}={self._on_pads(self.test.shift)};"
            captured.append("_io")
        shift = f"{self._repeated('P', '_clk')} {self._repeated('#', '_si', '_so')}"
        yield "Procedures {"
        yield f'   "load_unload" {{\n      W "_default_WFT_";\n      V {{ {rest} }}'
        yield f"      Shift {{ V {{ {shift} }} }}\n   }}"
        for name in ("allclock_launch", "allclock_capture"):
            yield f'   "{name}" {{\n      W "_capture_WFT_";\n      C {{ {rest} }}'
            yield f"      V {{ {self._repeated('#', *captured)} }}\n   }}"
        yield "}"
        yield f'MacroDefs {{\n   "test_setup" {{\n      W "_default_WFT_";\n      V {{ {rest} }}\n   }}\n}}'

    def _patterns(self) -> Iterator[str]:
        test = self.test
        loads, unloads = test.scan_in_bits(), test.scan_out_bits()
        yield 'Pattern "_pattern_" {\n   W "_default_WFT_";\n   Macro "test_setup";'
        unload: dict[str, str] = {}
        for row, number in enumerate(test.numbers.tolist()):
            label = f"pattern {number}" if number >= 0 else f"{CHAIN_TEST_LABEL} {row}"
            load = {
                _quoted(self.names[chain.scan_in]): _text(_DRIVES, bits[row])
                for chain, bits in zip(test.chains, loads, strict=True)
            }
            yield _call("load_unload", unload | load, label)
            for cycle in range(test.cycles[row]):
                expected = _text(_COMPARES, test.expect[row, cycle, self.outputs])
                data = {self.group["_pi"]: self._driven(test.drive[row, cycle]), self.group["_po"]: expected}
                if self.pads:
                    data[self.group["_io"]] = self._on_pads(test.drive[row, cycle], test.expect[row, cycle])
                yield _call("allclock_capture" if cycle == test.cycles[row] - 1 else "allclock_launch", data)
            unload = {
                _quoted(self.names[chain.scan_out]): _text(_COMPARES, bits[row])
                for chain, bits in zip(test.chains, unloads, strict=True)
            }
        yield _call("load_unload", unload, "last unload") + "\n}"


def _text(letters: Array, values: Array) -> str:
    return letters[values].tobytes().decode()


def _call(procedure: str, data: Mapping[str, str], label: str = "") -> str:
    start = f'"{label}": ' if label else ""
    arguments = "".join(f"      {name}={value};\n" for name, value in data.items())
    return f'   {start}Call "{procedure}" {{\n{arguments}   }}'
