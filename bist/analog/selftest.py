"""A finished self-test: its circuitry, its timing and its limits, as plain data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bist.analog import wiring
from bist.analog.block import BlockUnderTest
from bist.analog.circuitry import CircuitryNetlist
from bist.analog.signatures import Sense, Setup, Signature
from boundary_scan.protocol.steps import JtagScan, RunTest, count_cycles
from dftcore.analog import Deck, Defect, inject
from hdl.description.access import ChipAccess
from hdl.description.instrument import Instrument
from hdl.readout import model
from hdl.readout.controller import readout_instrument
from hdl.readout.layout import Readout, line_port

EDGE = 0.02
"""The rise time of the read-out's lines, in clock periods."""
_INSIDE = 0b01


@dataclass(frozen=True)
class Window:
    """The pass limits of a signature, or of an estimate: `bias` plus the signatures times their `weights`."""

    name: str
    unit: str
    low: float
    high: float
    weights: Mapping[str, float] = field(default_factory=dict)
    bias: float = 0.0

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


@dataclass(frozen=True)
class Verdict:
    failed: tuple[str, ...]
    """The signatures that are out of their windows."""
    fields: Mapping[str, int]
    """The register's status fields."""
    values: Mapping[str, float]
    """The signatures that the register gives a number for."""

    @property
    def passed(self) -> bool:
        return not self.failed


@dataclass(frozen=True)
class Line:
    """A wire between the read-out and the circuitry. `name` is both the Verilog port and the SPICE net."""

    name: str
    to_analog: bool


@dataclass(frozen=True)
class SelfTest:
    scheme: str
    block: BlockUnderTest
    netlist: CircuitryNetlist
    readout: Readout
    setup: Setup
    rails: tuple[float, float]
    """The volts of a low and of a high line."""
    signatures: tuple[Signature, ...]
    senses: Mapping[str, Sense]
    thresholds: Mapping[str, tuple[Sense, Sense]]
    """The nodes that a signature is compared with, their nominal volts as `zero`."""
    windows: Mapping[str, Window]
    """A `provoke` signature has one only if a good chip is sure to raise its alarm."""
    samples: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """The Monte Carlo values that set the windows."""
    notes: tuple[str, ...] = ()

    @property
    def cycles(self) -> int:
        """Of TCK, from starting the test to its end."""
        return self.readout.cycles(self.setup.timing)

    @property
    def tester_bits(self) -> int:
        """Shifted to start the test, to read it and to stop it."""
        return 3 * self.readout.register("bist").length

    @property
    def test_time(self) -> float:
        """Seconds, the JTAG accesses included, all at the test's clock."""
        return tck_cycles(self) / self.setup.clock

    @property
    def controls(self) -> dict[str, int]:
        """What a tester writes to the register to start the test."""
        timing = self.setup.timing
        values = {"run": 1, "settle": timing.settle, "gate": timing.gate, "tick": timing.tick}
        return {name: values.get(name, 0) for name in self.readout.controls}

    def instrument(self, prefix: str = wiring.DEFAULT_PREFIX) -> Instrument:
        return readout_instrument(self.readout, prefix)

    def lines(self, prefix: str = wiring.DEFAULT_PREFIX) -> tuple[Line, ...]:
        outputs = self.readout.outputs
        return tuple(
            Line(line_port(prefix, line), line in outputs) for line in (*outputs, *self.readout.inputs)
        )

    def insert(
        self,
        deck: Deck | None = None,
        instance: str | None = None,
        prefix: str = wiring.DEFAULT_PREFIX,
        *,
        idle: bool = False,
        defect: Defect | None = None,
    ) -> Deck:
        """The block's bench, or another deck that has the block as `instance`, with the circuitry added.

        The block keeps its paths, so its defects keep their ids. The nets of `lines` are left
        undriven or, if `idle`, held as in normal operation. `defect` is one that `evaluate` lists.
        """
        block = self.block if deck is None else self.block.within(deck, instance)
        tested = wiring.insert(self.netlist, block, prefix)
        if idle:
            span = self.rails[1] - self.rails[0]
            changes = model.output_changes(self.readout, self.setup.timing)
            levels = {line: repr(span * moves[0][1]) for line, moves in changes.items()}
            tested = wiring.with_sources(tested, block, levels, prefix)
        else:
            tested = tested.with_options(block.solver)
        return inject(tested, defect.moved(block.deck, block.scope, tested)) if defect else tested

    def released(self, idle: Deck, prefix: str = wiring.DEFAULT_PREFIX) -> Deck:
        """A deck in which the circuitry is idle, with the nets of `lines` left undriven again."""
        held = model.output_changes(self.readout, self.setup.timing)
        deck = idle.without(*(f"v{line_port(prefix, line)}" for line in held))
        return deck.with_options(self.block.solver)

    def spice(self) -> str:
        """The circuitry as a subcircuit, and `<block>_bist`, which holds it together with the block."""
        return wiring.export(self.netlist, self.block, (*self.readout.outputs, *self.readout.inputs))

    def judge(self, fields: Mapping[str, int]) -> Verdict:
        """The verdict on what was shifted out of the register."""
        values = self._numbers(fields)
        for window in self.windows.values():
            if window.weights:
                values[window.name] = window.bias + sum(values[of] * by for of, by in window.weights.items())
        failed = [
            name for name, window in self.windows.items() if name in values and not window.holds(values[name])
        ]
        for signature in self.signatures:
            place = (signature.channel, signature.step)
            if signature.kind == "level":
                good = fields["rails"] >> 2 * self.readout.strobed.index(place) & 0b11 == _INSIDE
            elif signature.kind in ("watch", "provoke"):
                alarm = bool(fields["alarms"] >> self.readout.watched.index(place) & 1)
                good = not alarm if signature.kind == "watch" else alarm or signature.name not in self.windows
            else:
                continue
            if not good:
                failed.append(signature.name)
        if fields.get("overflow"):
            failed.append("overflow")
        if not fields["done"]:
            failed.append("unfinished")
        return Verdict(tuple(failed), {name: fields[name] for name in self.readout.results}, values)

    def _numbers(self, fields: Mapping[str, int]) -> dict[str, float]:
        values, correlation = {}, self.readout.correlation
        for signature in self.signatures:
            if signature.kind == "count":
                count = fields["count"] + (fields["overflow"] << self.readout.counter_bits)
                values[signature.name] = count * self.setup.clock / self.setup.timing.gate
            elif signature.kind == "sum" and correlation:
                half = 1 << correlation.sum_bits - 1
                values[signature.name] = ((fields[signature.channel] ^ half) - half) / correlation.samples
        return values


def tck_cycles(test: SelfTest, ir_length: int = ChipAccess.min_ir_length) -> int:
    """To load the instruction, start the test, wait for it, read its result and stop it."""
    scan = JtagScan("DR", test.readout.register("bist").length, 0)
    return count_cycles([JtagScan("IR", ir_length, 0), scan, RunTest(test.cycles), scan, scan])
