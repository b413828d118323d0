"""The analog test circuitry, built as a PySpice subcircuit.

Resistors, capacitors and transistors are real parts: they vary in Monte Carlo and take the usual defects.
Switches, comparators and amplifiers are macro-models, so that they fit any supply and any PDK.
All voltages are above the block's ground rail.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from PySpice.Spice.Netlist import SubCircuit

from bist.analog.block import BlockUnderTest
from bist.analog.plan import Technology

SUPPLY, GROUND = "vdd", "vss"
NAME = "bist_circuitry"
_OUTPUT_CONDUCTANCE = 1e-3
_OFF_CONDUCTANCE = 1e-12
_DECISION_WIDTH = 2e-4
"""Volts over which a comparator's output turns."""
_NETWORK_OHMS = (5e4, 2e6)
# Diffusions, contacts and wiring around a gate.
_TRANSISTOR_SURROUND = 3e-6


@dataclass(frozen=True)
class CircuitryPort:
    """What a port of the test circuitry connects to.

    `outer` and `inner` are the two sides of a port of the block, which differ only if it has been cut.
    """

    side: Literal["supply", "ground", "outer", "inner", "inside", "line"]
    name: str = ""


@dataclass(frozen=True)
class CircuitryNetlist:
    """Finished test circuitry. Parts are named as inside its subcircuit."""

    body: str
    pins: Mapping[str, CircuitryPort]
    cuts: tuple[str, ...]
    parts: tuple[str, ...]
    stuck: Mapping[str, Mapping[str, str]]
    """Each macro-model's formulas when it is stuck: on or off, low or high."""
    offsets: tuple[str, ...]
    """The sources that stand for comparators' offsets."""
    area: float
    """An estimate, in µm²."""

    def subcircuit(self, name: str) -> str:
        return f".subckt {name} {' '.join(self.pins)}\n{self.body}\n.ends {name}\n"


@dataclass
class Circuitry:
    """Each cell takes a name, which must be new, and returns its output node if it has one."""

    block: BlockUnderTest
    span: float
    """Volts between the rails."""
    technology: Technology
    spice: SubCircuit = field(default_factory=lambda: SubCircuit(NAME))

    def __post_init__(self) -> None:
        self._pins = {SUPPLY: CircuitryPort("supply"), GROUND: CircuitryPort("ground")}
        self._cuts: list[str] = []
        self._parts: list[str] = []
        self._offsets: list[str] = []
        self._stuck: dict[str, dict[str, str]] = {}
        self._area = 0.0

    def finish(self) -> CircuitryNetlist:
        body = "\n".join(str(self.spice).splitlines()[1:-1]).lower()
        cuts, parts, offsets = map(tuple, (self._cuts, self._parts, self._offsets))
        return CircuitryNetlist(body, dict(self._pins), cuts, parts, dict(self._stuck), offsets, self._area)

    def _pin(self, pin: CircuitryPort) -> str:
        known = {other: node for node, other in self._pins.items()}
        node = known.get(pin) or (pin.name if pin.side == "line" else f"{pin.side}{len(self._pins)}")
        self._pins[node] = pin
        return node

    def line(self, name: str) -> str:
        """The node of a line to or from the read-out."""
        return self._pin(CircuitryPort("line", name))

    def tap(self, name: str) -> str:
        """The node of a port of the block, or of a net inside it."""
        return self._pin(CircuitryPort("inner" if name in self.block.nets else "inside", name))

    def cut(self, port: str) -> tuple[str, str]:
        """Part a port from what it connects to. Returns the nodes on the outside and on the block's side."""
        self._cuts.append(port)
        return self._pin(CircuitryPort("outer", port)), self.tap(port)

    @staticmethod
    def volts(node: str) -> str:
        """A node's voltage, for formulas."""
        return f"v({node},{GROUND})"

    def logic(self, node: str) -> str:
        """A logic level as 0 or 1, for formulas."""
        return f"min(max({2 / self.span:.6g}*{self.volts(node)}-0.5,0),1)"

    def resistor(self, name: str, a: str, b: str, ohms: float) -> None:
        self._parts.append(self.spice.R(name, a, b, _number(ohms)).name.lower())
        self._area += self.technology.area_per_kilohm * ohms / 1e3

    def capacitor(self, name: str, a: str, b: str, farads: float) -> None:
        self._parts.append(self.spice.C(name, a, b, _number(farads)).name.lower())
        self._area += self.technology.area_per_picofarad * farads / 1e-12

    def transistor(self, name: str, nodes: tuple[str, ...], model: str, width: float, length: float) -> None:
        """`nodes` are drain, gate, source and bulk; sizes are in metres."""
        scale = float(self.block.deck.solver_options.get("scale", 1))
        part = self.spice.MOSFET(
            name, *nodes, model=model, w=_number(width / scale), l=_number(length / scale)
        )
        self._parts.append(part.name.lower())
        self._area += (width + _TRANSISTOR_SURROUND) * (length + _TRANSISTOR_SURROUND) * 1e12

    def switch(self, name: str, a: str, b: str, control: str, when: bool = True) -> None:
        """Closed while `control` is at the level `when`."""
        # ngspice's own switch element is open in every AC analysis.
        turn = f"{self.volts(control)}*{4 / self.span:.6g}"
        closed = f"min(max({f'{turn}-2' if when else f'2-{turn}'},0),1)"
        on = f"{1 / self.technology.switch_resistance:.6g}"
        formula = f"v({a},{b})*({_OFF_CONDUCTANCE}+{on}*{closed})"
        source = self.spice.B(name, a, b, current_expression=formula).name.lower()
        self._stuck[source] = {"on": f"i=v({a},{b})*{on}", "off": f"i=v({a},{b})*{_OFF_CONDUCTANCE}"}
        for end, node in (("a", a), ("b", b)):
            if node not in (SUPPLY, GROUND):
                self.spice.C(f"{name}_{end}", node, GROUND, self.technology.switch_capacitance)
        self._area += self.technology.switch_area

    def drive(self, port: str, node: str) -> None:
        """In test mode, feed a port of the block from `node` and not from outside."""
        outer, inner = self.cut(port)
        number = len(self._cuts)
        self.switch(f"normal{number}", outer, inner, self.line("enable"), when=False)
        self.switch(f"test{number}", node, inner, self.line("enable"))

    def stimulate(self, node: str) -> None:
        """Feed the block's one input from `node`; an opamp becomes a follower."""
        self.drive(self.block.signal_input or "", node)
        if self.block.ports("inverting"):
            self.drive(self.block.port("inverting"), self.tap(self.block.port("output")))

    def select(self, name: str, choices: Mapping[int, str]) -> str:
        """A multiplexer: in each step, that step's node."""
        if len(set(choices.values())) == 1:
            return next(iter(choices.values()))
        for step, node in choices.items():
            self.switch(f"{name}_{step}", node, name, self.line(f"step{step}"))
        self.spice.R(f"{name}_leak", name, GROUND, 1e12)
        return name

    def level(self, name: str, volts: float) -> str:
        """A divider between the rails. It cannot be loaded."""
        return self.network(name, volts, {}, resistance=self.technology.divider_resistance / 4)

    def network(
        self,
        name: str,
        base: float,
        weights: Mapping[str, float],
        delay: float = 0.0,
        resistance: float | None = None,
    ) -> str:
        """Resistors that give `base` volts plus each logic node's weight, with a lag of `delay` seconds."""
        shares = {node: weight / self.span for node, weight in weights.items()} | {SUPPLY: base / self.span}
        shares[GROUND] = 1 - sum(shares.values())
        shares = {node: share for node, share in shares.items() if share > 1e-6}
        if resistance is None:
            # With a lag, the value at which resistors and capacitor take the least area together.
            per_ohm = self.technology.area_per_kilohm / 1e3 * sum(1 / share for share in shares.values())
            least = math.sqrt(delay * self.technology.area_per_picofarad * 1e12 / (per_ohm + 1e-9))
            resistance = min(max(least, _NETWORK_OHMS[0]), _NETWORK_OHMS[1])
        for node, share in shares.items():
            self.resistor(f"{name}_{node}", node, name, resistance / share)
        if delay:
            self.capacitor(name, name, GROUND, delay / resistance)
        return name

    def ladder(self, name: str, low: float, high: float) -> tuple[str, str]:
        """A window's two thresholds, as its comparators see them."""
        ohms = self.technology.divider_resistance / self.span
        self.resistor(f"{name}_top", SUPPLY, f"{name}_h", (self.span - high) * ohms)
        self.resistor(f"{name}_middle", f"{name}_h", f"{name}_l", (high - low) * ohms)
        self.resistor(f"{name}_bottom", f"{name}_l", GROUND, low * ohms)
        return self.offset(f"{name}_low", f"{name}_l"), self.offset(f"{name}_high", f"{name}_h")

    def offset(self, name: str, node: str) -> str:
        """`node` with a comparator's random offset."""
        self._offsets.append(self.spice.V(name, name, node, 0).name.lower())
        return name

    def amplifier(self, name: str, formula: str, delay: float = 0.0, area: float | None = None) -> str:
        """A voltage given by a formula, limited to the rails. With a `delay` it drives light loads only."""
        self._area += self.technology.amplifier_area if area is None else area
        return self._source(name, f"min(max({formula},0),{self.volts(SUPPLY)})", delay)

    def buffer(self, name: str, node: str) -> str:
        return self.amplifier(name, self.volts(node))

    def comparator(self, name: str, difference: str) -> str:
        """High while a formula is above zero."""
        self._area += self.technology.comparator_area
        return self._source(name, self._decision(difference, _DECISION_WIDTH))

    def trigger(self, name: str, difference: str, hysteresis: float, period: float) -> str:
        """A comparator with hysteresis, low outside test mode, for a signal of about this period."""
        self._area += self.technology.comparator_area
        # The threshold moves well after the output. Were it to move within a time step, the solver
        # would find both states valid, and switch early.
        memory = f"{name}_memory"
        self.spice.VCCS(memory, GROUND, memory, name, memory, _OUTPUT_CONDUCTANCE)
        self.spice.C(memory, memory, GROUND, _number(period / 8 * _OUTPUT_CONDUCTANCE))
        side = f"min(max({6 / self.span:.6g}*{self.volts(memory)}-3,-1),1)"
        decision = self._decision(f"{difference}+{hysteresis:.6g}*{side}", hysteresis / 4)
        return self._source(name, f"{decision}*{self.logic(self.line('enable'))}")

    def _decision(self, difference: str, width: float) -> str:
        return f"{self.volts(SUPPLY)}*(0.5+0.5*tanh(({difference})/{width:.6g}))"

    def peak(self, name: str, node: str, delay: float, lowest: bool = False) -> str:
        """Follows `node` until the gate opens, and then holds its highest or lowest value."""
        gap, closed = f"v({node},{name})", f"(1-{self.logic(self.line('measure'))})"
        self._area += self.technology.amplifier_area
        return self._state(name, f"{'min' if lowest else 'max'}({gap},{closed}*{gap})", delay)

    def average(self, name: str, formula: str, duration: float) -> str:
        """Integrates a formula while the gate is open, so that it ends at the mean; empties otherwise."""
        gate, delay = self.logic(self.line("measure")), duration / 200
        self._area += self.technology.amplifier_area
        rate = f"{gate}*({formula})*{delay / duration:.6g}-(1-{gate})*{self.volts(name)}"
        return self._state(name, rate, delay)

    def _source(self, name: str, formula: str, delay: float = 0.0) -> str:
        if delay:
            return self._state(name, f"{formula}-{self.volts(name)}", delay)
        source = self.spice.B(name, name, GROUND, voltage_expression=formula)
        self._stuck[source.name.lower()] = {"low": "v=0", "high": f"v={self.volts(SUPPLY)}"}
        return name

    def _state(self, name: str, error: str, delay: float) -> str:
        """A node that moves by `error` volts in `delay` seconds."""
        source = self.spice.B(name, GROUND, name, current_expression=f"{_OUTPUT_CONDUCTANCE}*({error})")
        self.spice.C(f"{name}_state", name, GROUND, _number(delay * _OUTPUT_CONDUCTANCE))
        low, high = (f"i={_OUTPUT_CONDUCTANCE}*v({rail},{name})" for rail in (GROUND, SUPPLY))
        self._stuck[source.name.lower()] = {"low": low, "high": high}
        return name


def _number(value: float) -> float:
    return float(f"{value:.7g}")
