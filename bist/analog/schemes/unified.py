"""AUBIST: one checker of the balance of a fully differential circuit, on line and off line."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

from bist.analog.circuitry import GROUND, Circuitry
from bist.analog.lab import Lab
from bist.analog.scheme import Scheme
from bist.analog.schemes.bands import stimulus_swing
from bist.analog.signatures import Sense, Setup, Signature
from bist.analog.timing import choose_clock, cycles
from dftcore.config import Positive, Table
from hdl.readout.layout import Timing

_STEPS = (("on line", "watch"), ("off line", "watch"), ("unbalanced", "provoke"))
_CHECKER_GAIN = 4.0


class UnifiedOptions(Table):
    pairs: list[tuple[str, str]] = Field(default_factory=list, max_length=32)
    """Ports or inner nets that should be balanced, such as each opamp's inputs. By default the outputs."""
    swing: Positive = Field(0.15, le=0.4)
    """Of each input off line, as a share of the supply."""
    duration: Positive | None = None
    """Of each step's gate. It should hold a period of the bench's own signal."""


class Unified(Scheme):
    name = "unified"
    Options = UnifiedOptions
    options: UnifiedOptions
    square = on_line = True

    def check(self) -> None:
        self.need("input", 2)
        if not self.options.pairs:
            self.need("output", 2)
        self.pairs = [
            tuple(self.need_net(name, "pairs", index) for name in pair)
            for index, pair in enumerate(self.options.pairs)
        ]
        self.pairs = list(dict.fromkeys(self.pairs)) or [self.block.ports("output")]

    def signatures(self) -> Sequence[Signature]:
        return [
            Signature(f"{'/'.join(pair)} {mode}", kind, "V", f"pair{index}", step)  # type: ignore[arg-type]
            for step, (mode, kind) in enumerate(_STEPS)
            for index, pair in enumerate(self.pairs)
        ]

    def search(self, lab: Lab) -> Setup:
        swing = stimulus_swing(lab, self.options.swing, max(self._gains(lab)))
        circuitry = lab.circuitry()
        values: dict[str, Any] = {"centre": lab.centre, "swing": swing}
        self._feed(circuitry, values, unbalanced="0")
        taps = [[circuitry.tap(name) for name in pair] for pair in self.pairs]
        nodes = [node for pair in taps for node in pair]
        references = [circuitry.tap(port) for port in self.block.ports("reference")]
        lines = {"enable": repr(lab.span), "square": repr(lab.span / 2)}
        rest = lab.nominal(circuitry.finish(), "op", [*nodes, *references], lines)
        ground = sum(float(rest[node][0]) for node in references)
        values["common_modes"] = [float(rest[a][0] + rest[b][0]) / 2 - ground for a, b in taps]
        settling = lab.settling(circuitry, nodes)
        clock = choose_clock(self, settling / 8)
        tick = cycles(settling, clock)
        gate = max(2 * tick, cycles(self.options.duration or 0, clock))
        return Setup(clock, Timing(settle=tick, gate=gate, tick=tick), min(tick / 20, 1) / clock, values)

    def _gains(self, lab: Lab) -> list[float]:
        """Each net's largest gain from one side of a balanced input."""
        circuitry = lab.circuitry()
        circuitry.spice.V("probe", "probe", GROUND, lab.centre)
        circuitry.spice.B(
            "mirror", "mirror", GROUND, voltage_expression=f"{2 * lab.centre}-v(probe,{GROUND})"
        )
        for port, node in zip(self.block.ports("input"), ("probe", "mirror"), strict=True):
            circuitry.drive(port, node)
        names = [*self.block.ports("output"), *(name for pair in self.pairs for name in pair)]
        nodes = [circuitry.tap(name) for name in names]
        waves = lab.gains(circuitry.finish(), nodes)[0]
        return [1.0] if waves.error else [float(abs(waves[node]).max()) for node in nodes]

    def _feed(self, circuitry: Circuitry, values: Mapping[str, Any], unbalanced: str) -> None:
        """A square wave on both inputs: in opposite phases, or in phase while `unbalanced` is 1."""
        wave = f"{values['swing']:.6g}*(2*{circuitry.logic(circuitry.line('square'))}-1)"
        for index, (port, sign) in enumerate(
            zip(self.block.ports("input"), ("1", f"(2*{unbalanced}-1)"), strict=True)
        ):
            circuitry.drive(
                port, circuitry.amplifier(f"stimulus{index}", f"{values['centre']:.6g}+{sign}*{wave}")
            )

    def build(self, circuitry: Circuitry, setup: Setup) -> Mapping[str, Sense]:
        self._feed(circuitry, setup.values, circuitry.logic(circuitry.line("step2")))
        reference = next((circuitry.tap(port) for port in self.block.ports("reference")), GROUND)
        senses, zero = {}, circuitry.span / 2
        for index, (pair, level) in enumerate(zip(self.pairs, setup.values["common_modes"], strict=True)):
            a, b = (f"v({circuitry.tap(name)},{reference})" for name in pair)
            formula = f"{zero:.6g}+{_CHECKER_GAIN}*(({a}+{b})/2{-level:+.6g})"
            senses[f"pair{index}"] = Sense(
                circuitry.amplifier(f"balance{index}", formula), _CHECKER_GAIN, zero
            )
        return {signature.name: senses[signature.channel] for signature in self.signatures()}
