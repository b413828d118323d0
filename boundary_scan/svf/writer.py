"""Writes SVF that every player reads alike: one command a line, and a MASK with every TDO."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from boundary_scan.protocol.steps import Comment, Frequency, Goto, JtagScan, RunTest, Step, Trst
from dftcore.files import write_text
from hdl.description.names import comment_text
from hdl.description.tap_states import State

# SVF allows 256 characters on a line.
_LINE_LENGTH = 240


class SvfWriter:
    def __init__(self, title: str) -> None:
        self._lines = ["! Written by dftbench, format 1.", f"! {comment_text(title)}"]
        self._lines += [f"{command} 0;" for command in ("HIR", "TIR", "HDR", "TDR")]
        self._ends: dict[str, State] = {}
        self.scans: list[JtagScan] = []
        """As written, each with its line."""

    @property
    def next_line(self) -> int:
        return len(self._lines) + 1

    def add(self, *steps: Step) -> None:
        self.extend(steps)

    def extend(self, steps: Iterable[Step]) -> None:
        for step in steps:
            match step:
                case JtagScan():
                    self._scan(step)
                case RunTest(cycles, seconds, state, end):
                    time = f" {seconds:.6E} SEC" if seconds else ""
                    self._lines.append(f"RUNTEST {state.name} {cycles} TCK{time} ENDSTATE {end.name};")
                case Goto(path):
                    self._lines.append(f"STATE {' '.join(state.name for state in path)};")
                case Trst(asserted):
                    self._lines.append(f"TRST {'ON' if asserted else 'OFF'};")
                case Frequency(hz):
                    self._lines.append(f"FREQUENCY {hz:.6E} HZ;" if hz else "FREQUENCY;")
                case Comment(text):
                    self._lines.append(f"! {comment_text(text)[:_LINE_LENGTH]}")

    def _scan(self, scan: JtagScan) -> None:
        if self._ends.get(scan.kind) != scan.end:
            self._ends[scan.kind] = scan.end
            self._lines.append(f"END{scan.kind} {scan.end.name};")
        self.scans.append(scan._replace(line=self.next_line))
        values = {"TDI": scan.tdi} | ({"TDO": scan.tdo & scan.mask, "MASK": scan.mask} if scan.mask else {})
        parts = [f"{name} ({value:0{(scan.length + 3) // 4}X})" for name, value in values.items()]
        head = f"S{scan.kind} {scan.length}"
        if len(line := " ".join([head, *parts])) < _LINE_LENGTH:
            self._lines.append(line + ";")
            return
        self._lines.append(head)
        for part in parts:
            self._lines += [
                f"  {part[start : start + _LINE_LENGTH]}" for start in range(0, len(part), _LINE_LENGTH)
            ]
        self._lines[-1] += ";"

    def text(self) -> str:
        return "\n".join(self._lines) + "\n"

    def write(self, path: str | os.PathLike[str]) -> Path:
        return write_text(path, self.text())
