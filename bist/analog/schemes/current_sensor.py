"""A built-in current sensor in the block's supply, and one on a continuity wire."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from bist.analog.circuitry import GROUND, SUPPLY, Circuitry
from bist.analog.lab import Lab, transient
from bist.analog.scheme import Scheme
from bist.analog.schemes import sensing
from bist.analog.signatures import Sense, Setup, Signature
from bist.analog.simulation import line_sources
from bist.analog.timing import choose_clock, cycles
from dftcore.config import Positive, Table
from hdl.readout.layout import Timing

_WIRE_ALONE = Setup(clock=1e6, timing=Timing(settle=2, gate=4), max_step=1e-6)
_LARGEST_RESISTANCE = 1e6


class CurrentSensorOptions(Table):
    vectors: list[Annotated[str, Field(pattern="^[01]+$")]] = Field(default_factory=list, max_length=32)
    """For a logic block: a quiescent test for each, one digit per input."""
    dynamic: bool = True
    """Also check the peak current while the inputs switch between the first and the last vector."""
    swing: Positive = Field(0.1, le=0.4)
    """Without vectors: of the first input in the dynamic test, as a share of the supply."""
    drop: Positive = Field(0.02, le=0.2)
    """Across the sense resistor at the peak current, as a share of the supply."""
    resistance: Positive | None = None
    """The sense resistor, in place of `drop`."""
    max_gain: Positive = 1000.0
    """Of the sensor's amplifier."""
    wire_current: Positive = 50e-6


class CurrentSensor(Scheme):
    name = "current-sensor"
    Options = CurrentSensorOptions
    # At ngspice's usual tolerance, the charge in a gate's current spike comes out up to 30 % off.
    solver: ClassVar = {**Scheme.solver, "trtol": 1}
    options: CurrentSensorOptions

    def check(self) -> None:
        block = self.block
        self.on_line = bool(block.ports("wire_in") or block.ports("wire_out"))
        for role in ("wire_in", "wire_out") if self.on_line else ("supply",):
            self.need(role)
        if block.ports("inverting") or block.ports("noninverting"):
            self.need_signal_path()
        self.inputs = block.ports("input") or block.ports("noninverting")
        for index, vector in enumerate(self.options.vectors):
            if len(vector) != len(self.inputs):
                cause = f"'{vector}' has {len(vector)} digits, but the block has {len(self.inputs)} inputs"
                raise self.origin.error(
                    ["options", "vectors", index], cause, "List them under `ports.input`."
                )
        self.vectors = list(dict.fromkeys(self.options.vectors))
        self.is_dynamic = self.options.dynamic and bool(self.inputs) and len(self.vectors) != 1
        self.square = self.on_line or self.is_dynamic

    def signatures(self) -> Sequence[Signature]:
        names = [f"quiescent {vector}" for vector in self.vectors] or ["quiescent"]
        found = [Signature("continuity", "watch", "A", "wire")] if self.on_line else []
        if self.block.ports("supply"):
            found += [Signature(name, "level", "A", "quiescent") for name in names]
            found += [Signature("dynamic", "level", "A", "dynamic")] if self.is_dynamic else []
        return [replace(signature, step=step) for step, signature in enumerate(found)]

    def search(self, lab: Lab) -> Setup:
        if not self.block.ports("supply"):
            return _WIRE_ALONE
        values: dict[str, Any] = {"centre": lab.centre, "sense_resistance": sensing.PROBE_OHMS}
        values["swing"] = min(self.options.swing * lab.span, 0.9 * min(lab.centre, lab.span - lab.centre))
        settling = self._settling(lab, values)
        clock = choose_clock(self, settling / 4)
        tick = max(cycles(settling, clock), 2)
        # A step that starts in mid-swing has a longer way to go than the trial's had.
        setup = Setup(clock, Timing(settle=2 * tick, gate=2 * tick, tick=tick), tick / clock / 20, values)

        peak = self._currents(lab, setup)["peak"]
        ohms = self.options.resistance or min(self.options.drop * lab.span / peak, _LARGEST_RESISTANCE)
        values["sense_resistance"] = ohms
        currents = self._currents(lab, setup)
        values["peak_drop"] = ohms * currents["peak"]
        for channel in ("quiescent", "dynamic") if self.is_dynamic else ("quiescent",):
            wanted = sensing.NOMINAL_LEVEL * lab.span / (ohms * currents[channel])
            values[f"{channel}_gain"] = min(wanted, self.options.max_gain)
        return setup

    def _settling(self, lab: Lab, values: Mapping[str, Any]) -> float:
        if not self.inputs:
            return 1e-6
        circuitry = lab.circuitry()
        square = circuitry.logic(circuitry.line("square"))
        ends = zip(*self._swing(circuitry, values), strict=True)
        self._feed(circuitry, [f"{first:.6g}+{last - first:.6g}*{square}" for first, last in ends])
        drop = sensing.sense_supply(circuitry, 1.0)
        current = circuitry.amplifier("current", f"{lab.span / 2:.6g}+{drop}")
        return lab.settling(circuitry, [current, *map(circuitry.tap, self.block.ports("output"))])

    def _currents(self, lab: Lab, setup: Setup) -> dict[str, float]:
        """Amperes in a good block: the peak, and the most that each of the sensor's channels sees."""
        circuitry, timing = lab.circuitry(), setup.timing
        senses = self.build(circuitry, setup)
        inner = circuitry.tap(self.block.port("supply"))
        duration = (self.readout.cycles(timing) + 1) / setup.clock
        lines = line_sources(self.readout, setup, lab.span)
        nodes = [SUPPLY, inner, *(sense.node for sense in senses.values())]
        waves = lab.nominal(circuitry.finish(), transient(duration, setup.max_step), nodes, lines)
        currents = {
            "peak": float(np.abs(waves[SUPPLY] - waves[inner]).max()) / setup.values["sense_resistance"]
        }
        for signature in self.signatures():
            sense, time = senses[signature.name], (timing.gate_closes(signature.step) + 1) / setup.clock
            amperes = abs(float(waves.at(sense.node, time)) - sense.zero) / sense.gain
            currents[signature.channel] = max(amperes, currents.get(signature.channel, 0))
        return {name: max(amperes, 1e-15) for name, amperes in currents.items()}

    def _levels(self, circuitry: Circuitry, values: Mapping[str, Any]) -> list[list[float]]:
        """The inputs' volts in each quiescent step."""
        levels = [[circuitry.span * int(digit) for digit in vector] for vector in self.vectors]
        return levels or [[values["centre"]] * len(self.inputs)]

    def _swing(self, circuitry: Circuitry, values: Mapping[str, Any]) -> tuple[list[float], list[float]]:
        levels = self._levels(circuitry, values)
        if self.vectors:
            return levels[0], levels[-1]
        first, *others = levels[0]
        return [first - values["swing"], *others], [first + values["swing"], *others]

    def _feed(self, circuitry: Circuitry, formulas: Sequence[str]) -> None:
        area = circuitry.technology.switch_area if self.vectors else None
        nodes = [
            circuitry.amplifier(f"stimulus{index}", each, area=area) for index, each in enumerate(formulas)
        ]
        if self.vectors:
            nodes = [self._logic_driver(circuitry, node) for node in nodes]
        circuitry.stimulate(nodes[0])
        for port, node in zip(self.inputs[1:], nodes[1:], strict=True):
            circuitry.drive(port, node)

    def _logic_driver(self, circuitry: Circuitry, control: str) -> str:
        """Fed through the sensor, so that a bridge from a high input shows too."""
        node = f"{control}_driven"
        circuitry.switch(f"{control}_up", circuitry.tap(self.block.port("supply")), node, control)
        circuitry.switch(f"{control}_down", node, GROUND, control, when=False)
        return node

    def _stimuli(self, circuitry: Circuitry, values: Mapping[str, Any]) -> list[str]:
        def during(step: int) -> str:
            return circuitry.logic(circuitry.line(f"step{step}" if self.readout.steps > 1 else "enable"))

        levels, (firsts, lasts) = self._levels(circuitry, values), self._swing(circuitry, values)
        formulas = []
        for index, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
            rest, terms = levels[0][index], []
            for step, level in enumerate(levels, self.on_line):
                terms += [f"{level[index] - rest:+.6g}*{during(step)}"] if level[index] != rest else []
            if self.is_dynamic:
                square = circuitry.logic(circuitry.line("square"))
                terms.append(
                    f"+({first - rest:.6g}{last - first:+.6g}*{square})*{during(self.readout.steps - 1)}"
                )
            formulas.append(f"{rest:.6g}{''.join(terms)}")
        return formulas

    def build(self, circuitry: Circuitry, setup: Setup) -> Mapping[str, Sense]:
        channels = {"wire": self._wire(circuitry)} if self.on_line else {}
        if self.block.ports("supply"):
            values, half = setup.values, setup.timing.tick / setup.clock
            if self.inputs:
                self._feed(circuitry, self._stimuli(circuitry, values))
            ohms = values["sense_resistance"]
            current = f"{sensing.sense_supply(circuitry, ohms)}/{ohms:.7g}"
            gain = ohms * values.get("quiescent_gain", 1.0)
            channels["quiescent"] = sensing.convert(circuitry, "steady", current, gain, half / 5)
            if self.is_dynamic:
                gain = ohms * values.get("dynamic_gain", 1.0)
                sense = sensing.convert(circuitry, "moving", current, gain, half / 8)
                channels["dynamic"] = replace(sense, node=circuitry.peak("crest", sense.node, half / 200))
        return {signature.name: channels[signature.channel] for signature in self.signatures()}

    def _wire(self, circuitry: Circuitry) -> Sense:
        """The wire carries its current at all times, between two equal resistors."""
        ohms = circuitry.span / (2 * self.options.wire_current)
        start, end = (circuitry.cut(self.block.port(role))[1] for role in ("wire_in", "wire_out"))
        circuitry.resistor("wire_feed", SUPPLY, start, ohms)
        circuitry.resistor("wire_sense", end, GROUND, ohms)
        return Sense(end, gain=ohms)
