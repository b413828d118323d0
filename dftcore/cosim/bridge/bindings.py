"""The ties between one HDL signal and SPICE nodes, in either direction."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from dftcore.cosim.bridge.protocol import PROBE_OHMS, Change, Comparator

PREFIX = "cosim_"
_WEAK = str.maketrans("LHUW-", "01XXX")
# Keeps a released node from floating, which ngspice cannot solve.
_RELEASED_SIEMENS = 1e-12


def bits_of(signal: Any) -> str:
    """A signal's value in 0, 1, X and Z, least significant bit first."""
    return str(signal.value).upper().translate(_WEAK)[::-1]


@dataclass
class Driver:
    """An HDL signal that drives one node per bit."""

    number: int
    signal: Any
    nodes: list[str]
    low: float
    high: float
    rise: float
    fall: float
    resistance: float
    enable: Any
    initial: int | None
    states: list[str] = field(default_factory=list)
    """What each bit drives: 0, 1 or Z."""
    _defined: set[int] = field(default_factory=set)

    def _names(self, bit: int) -> tuple[str, str]:
        stem = f"{PREFIX}d{self.number}_{bit}"
        return f"{stem}_level", f"{stem}_on"

    def lines(self) -> list[str]:
        lines = []
        for bit, node in enumerate(self.nodes):
            level, on = self._names(bit)
            if self.resistance:
                conductance = f"(v({on})/{self.resistance!r} + {_RELEASED_SIEMENS})"
                # Through a node of our own, since an expression cannot hold every name that a net can.
                lines += [
                    f"v{level} {level} 0 external",
                    f"v{on} {on} 0 external",
                    f"v{level}_out {node} {level}_out 0",
                    f"b{level} {level}_out 0 i = (v({level}_out) - v({level})) * {conductance}",
                ]
            else:
                lines.append(f"v{level} {node} 0 external")
        return lines

    def sample(self) -> tuple[list[Change], list[str]]:
        """The changes of sources since the last call, and complaints about bits that cannot be driven."""
        bits = bits_of(self.signal)
        if self.enable is not None and (enabled := bits_of(self.enable)) != "1":
            bits = ("Z" if enabled == "0" else "X") * len(bits)
        first = not self.states
        changes: list[Change] = []
        complaints = []
        for bit, state in enumerate(bits):
            if state == "X" or (state == "Z" and not self.resistance):
                if bit in self._defined or self.initial is None:
                    name = self.signal._path + (f"[{bit}]" if len(bits) > 1 else "")
                    why = "" if state == "X" else ", which a driver of zero resistance cannot be,"
                    complaints.append(f"{name} is {state}{why} and drives the node {self.nodes[bit]}")
                state = str((self.initial or 0) >> bit & 1) if first else self.states[bit]
            else:
                self._defined.add(bit)
            if first:
                self.states.append("")
            changes += self._move(bit, state)
        return changes, complaints

    def _move(self, bit: int, state: str) -> list[Change]:
        before, self.states[bit] = self.states[bit], state
        if state == before:
            return []
        level, on = (f"v{name}" for name in self._names(bit))
        ramp = self.rise if state == "1" else self.fall
        changes: list[Change] = []
        if state != "Z" or not before:
            # A driver that turns on must not sweep through its old level first.
            volts = self.high if state == "1" else self.low
            changes.append((level, volts, ramp / 100 if before == "Z" else ramp, 0.0, 0.0))
        if self.resistance and (not before or "Z" in (state, before)):
            changes.append((on, float(state != "Z"), ramp, 0.0, 0.0))
        return changes


@dataclass
class Receiver:
    """One comparator per bit of an HDL signal."""

    number: int
    signal: Any
    nodes: list[str]
    reference: str
    threshold: float
    hysteresis: float
    value: int = 0

    def comparators(self) -> list[Comparator]:
        low, high = self.threshold - self.hysteresis / 2, self.threshold + self.hysteresis / 2
        return [Comparator(f"r{PREFIX}s{self.number}_{bit}", low, high) for bit in range(len(self.nodes))]

    def lines(self) -> list[str]:
        pairs = zip(self.comparators(), self.nodes, strict=True)
        return [f"{comparator.probe} {node} {self.reference} {PROBE_OHMS:g}" for comparator, node in pairs]
