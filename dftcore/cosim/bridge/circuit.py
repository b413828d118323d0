"""The analog side of a bridge, and what is declared about it before it starts."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

from dftcore.analog.deck.deck import Deck, PySpiceCircuit
from dftcore.analog.deck.devices import Device
from dftcore.cosim.bridge.bindings import Driver, Receiver, bits_of
from dftcore.errors import InputError, SimulationError, suggest
from dftcore.quantity import parse_quantity

Value = float | str
"""A number in base units, or text such as `10k` or `2 ns`."""

DEFAULT_EDGE = 1e-10
_WAVEFORM = re.compile(r"\b(?:pulse|sine?|exp|pwl|sffm|am|trnoise|trrandom)\b")


def positive(name: str, value: Value, or_zero: bool = False) -> float:
    number = parse_quantity(value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or ' if or_zero else ''}positive, not {value}")
    return number


SpiceLines = str | Sequence[object] | PySpiceCircuit | Deck
SpiceBlock = SpiceLines | os.PathLike[str]


class BoundCircuit:
    def __init__(self, blocks: Sequence[SpiceBlock], supply: Value | None) -> None:
        self.deck = Deck.parse("co-simulation\n")
        self._supply = None if supply is None else parse_quantity(supply)
        self._drivers: list[Driver] = []
        self._receivers: list[Receiver] = []
        self._to_record: list[str] = []
        self._taken_over: dict[str, float] = {}
        self._started = False
        for index, block in enumerate(blocks):
            if isinstance(block, os.PathLike) or (isinstance(block, str) and "\n" not in block):
                block = Deck.load(block)
            self.deck = block if index == 0 and isinstance(block, Deck) else self.deck.with_lines(block)

    def _declaring(self) -> None:
        if self._started:
            raise SimulationError("the bridge has started", hint="Declare this before `async with`.")

    def add(self, lines: SpiceLines) -> None:
        """Add SPICE lines, such as instances of the blocks and their supplies."""
        self._declaring()
        self.deck = self.deck.with_lines(lines)

    def drive(
        self,
        signal: Any,
        node: str | Sequence[str],
        *,
        high: Value | None = None,
        low: Value = 0.0,
        rise: Value = DEFAULT_EDGE,
        fall: Value | None = None,
        resistance: Value = 10.0,
        enable: Any = None,
        initial: int | None = None,
    ) -> None:
        """Let an HDL signal drive a node, or a bus one node per bit, least significant first.

        An edge starts when the signal changes. Z, or a 0 on `enable`, releases the node. `initial` stands in
        for a signal that starts as X, until it is first known.
        """
        self._declaring()
        self._drivers.append(
            Driver(
                len(self._drivers),
                signal,
                self._nodes_of(signal, node),
                parse_quantity(low),
                self._level("high", high, 1.0),
                positive("rise", rise),
                positive("fall", rise if fall is None else fall),
                positive("resistance", resistance, or_zero=True),
                enable,
                initial,
            )
        )

    def sense(
        self,
        node: str | Sequence[str],
        signal: Any,
        *,
        threshold: Value | None = None,
        hysteresis: Value = 0.0,
        reference: str = "0",
    ) -> None:
        """Write 1 to an HDL signal while a node is above `threshold`; `hysteresis` is the full width."""
        self._declaring()
        self._receivers.append(
            Receiver(
                len(self._receivers),
                signal,
                self._nodes_of(signal, node),
                self.deck.net(reference),
                self._level("threshold", threshold, 0.5),
                positive("hysteresis", hysteresis, or_zero=True),
            )
        )

    def take_over(self, source: str, initial: Value = 0.0) -> None:
        """Drop a source's own waveform, so that the test can set it. DC sources need no such call."""
        self._declaring()
        self._taken_over[self._source_path(source)] = parse_quantity(initial)

    def record(self, *names: str) -> None:
        """Keep these nodes' voltages for `waveform` and the VCD file; `i(vdd)` keeps a current."""
        self._declaring()
        self._to_record += [self._vector(name) for name in names]

    def _vector(self, name: str) -> str:
        if name.lower().startswith("i(") and name.endswith(")"):
            return self._branch(name[2:-1])
        if (net := self.deck.net(name)) == "0":
            raise InputError(f"'{name}' is ground", hint="Name another node.")
        return net

    def _branch(self, path: str) -> str:
        device = self.deck.device(path)
        if device.kind not in ("vsource", "inductor", "vcvs", "ccvs"):
            hint = "Put a source of 0 V in series with it, and name that."
            raise InputError(f"ngspice keeps no current for the {device.kind} {path}", hint=hint)
        return f"{self.deck.site(path).primitive}#branch"

    def _source_path(self, name: str) -> str:
        sources = [device.path for device in self._sources() if not device.parent]
        if name.lower() not in sources:
            raise InputError(f"there is no source '{name}' at the top level", hint=suggest(name, sources))
        return name.lower()

    def _sources(self) -> list[Device]:
        return [device for device in self.deck.devices if device.kind in ("vsource", "isource")]

    def _steady_sources(self) -> dict[str, float]:
        """The top level's sources that have a constant value and no waveform."""
        steady = {}
        for device in self._sources():
            words = self.deck.site(device.path).element.words[3:]
            value = 0.0 if words in ((), ("external",)) or words[0] == "ac" else None
            value = value if device.value is None else device.value
            if not device.parent and value is not None and not _WAVEFORM.search(" ".join(words)):
                steady[device.path] = value
        return steady

    def _level(self, name: str, value: Value | None, of_supply: float) -> float:
        if value is not None:
            return parse_quantity(value)
        if self._supply is None:
            raise InputError(f"`{name}` is not known", hint="Give it, or give the bridge a `supply`.")
        return self._supply * of_supply

    def _nodes_of(self, signal: Any, node: str | Sequence[str]) -> list[str]:
        nodes = [self._vector(name) for name in ([node] if isinstance(node, str) else node)]
        if (width := len(bits_of(signal))) != len(nodes):
            cause = f"{signal._path} has {width} bits, and is bound to {len(nodes)} nodes"
            raise InputError(cause, hint="Give one node per bit, least significant first.")
        return nodes
