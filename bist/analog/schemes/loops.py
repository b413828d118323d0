"""The feedback networks that make an oscillator of a filter, an opamp or an inverting chain.

Each kind of block has a function that proposes values, likeliest first, and one that builds them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bist.analog.circuitry import GROUND, SUPPLY, Circuitry
from bist.analog.lab import Lab
from bist.analog.schemes.bands import corner_of, find_band, stimulus_swing

Values = dict[str, Any]
"""A network's values. `frequency` is where it is expected to oscillate."""

_DETUNINGS = (1, 1.25, 0.8, 1.6, 0.6, 2.2, 3.2, 0.4, 5)
_HYSTERESIS_DEGREES = (30, 10, 3)
_LONGEST_LAG_DEGREES = 70
_SQUARING_HYSTERESIS = 0.01
"""As a share of the supply."""


def propose_filter(lab: Lab, options: Any) -> Iterator[Values]:
    """A comparator closes the loop. Its hysteresis and an RC lag make up the phase that the filter lacks."""
    output = lab.block.port("output")
    band = find_band(lab, output)
    target = options.frequency or corner_of(lab, band, "frequency")
    (threshold,) = lab.quiescent([output])
    if not 0.02 < threshold / lab.span < 0.98:
        raise lab.scheme.unfit(f"the output '{output}' rests at a rail", "Check the levels in the bench.")
    for frequency in (target * detuning for detuning in _DETUNINGS):
        turns, lacking = divmod(band.degrees(frequency) + 10, 180)
        lacking = max(lacking - 10, _HYSTERESIS_DEGREES[-1])
        # Without gain at DC only the kick's overshoot starts the loop, and that wants little hysteresis.
        for by_hysteresis in dict.fromkeys(min(lacking, most) for most in _HYSTERESIS_DEGREES):
            lag = math.radians(lacking - by_hysteresis)
            if math.degrees(lag) > _LONGEST_LAG_DEGREES:
                continue
            gain = 4 / math.pi * math.cos(lag) * band.magnitude(frequency)
            drive = stimulus_swing(lab, 2.5 * options.swing, band.peak)
            drive = min(drive, options.swing * lab.span / gain)
            yield {
                "frequency": frequency,
                "inverted": bool(turns % 2),
                "centre": lab.centre,
                "threshold": threshold,
                "drive": drive,
                "hysteresis": drive * gain * math.sin(math.radians(by_hysteresis)),
                "time_constant": math.tan(lag) / (2 * math.pi * frequency),
            }


def build_filter(circuitry: Circuitry, values: Mapping[str, Any]) -> None:
    output, threshold = (
        circuitry.tap(circuitry.block.port("output")),
        circuitry.level("threshold", values["threshold"]),
    )
    difference = f"v({threshold},{output})" if values["inverted"] else f"v({output},{threshold})"
    pulses = circuitry.trigger(
        circuitry.line("pulses"), difference, values["hysteresis"], 1 / values["frequency"]
    )
    base, swing = values["centre"] - values["drive"], 2 * values["drive"]
    feedback = circuitry.network("feedback", base, {pulses: swing}, values["time_constant"])
    circuitry.stimulate(circuitry.buffer("driver", feedback))


def propose_opamp(lab: Lab, options: Any) -> Iterator[Values]:
    """An RC low-pass to the inverting input, and a fraction of the output to the other."""
    unity = 2 * math.pi * _unity_gain_frequency(lab)
    pole = 1 / options.time_constant if options.time_constant else unity / 100
    fractions = [options.fraction] if options.fraction else [k * pole / unity for k in (3, 6, 12, 25, 50)]
    for resistance in [options.resistance] if options.resistance else (1e5, 1e6, 1e4):
        for fraction in (each for each in fractions if each < 1):
            linear = math.sqrt((1 - fraction) * unity * pole) / (2 * math.pi)
            relaxing = pole / (2 * math.log((1 + fraction) / (1 - fraction)))
            yield {
                "frequency": min(linear, relaxing),
                "unity_gain_frequency": unity / (2 * math.pi),
                "centre": lab.centre,
                "fraction": fraction,
                "time_constant": 1 / pole,
                "resistance": resistance,
            }


def _unity_gain_frequency(lab: Lab) -> float:
    """Of the open loop, from what a follower has between its inputs."""
    plus, minus, output = (lab.block.port(role) for role in ("noninverting", "inverting", "output"))
    waves = lab.response([plus, minus, output])[0]
    gains = np.zeros(1) if waves.error else waves[output] / (waves[plus] - waves[minus] + 1e-15)
    weak = np.flatnonzero(np.abs(gains) < 1)
    if gains[0].real < 3 or not weak.size:
        cause = f"the block does not act as an opamp: its gain is {gains[0].real:.3g}"
        raise lab.scheme.unfit(cause, "Are the inputs the right way round, and is it biased?")
    return float(waves.x[weak[0]] * abs(gains[weak[0]]))


def build_opamp(circuitry: Circuitry, values: Mapping[str, Any]) -> None:
    block, enable = circuitry.block, circuitry.line("enable")
    output, ohms, fraction = circuitry.tap(block.port("output")), values["resistance"], values["fraction"]
    circuitry.switch("close", output, "loop", enable)
    circuitry.resistor("lag", "loop", "lagging", ohms)
    circuitry.capacitor("lag", "lagging", GROUND, values["time_constant"] / ohms)
    # Emptying the capacitor between tests is the kick that starts the oscillator.
    circuitry.switch("kick", "lagging", GROUND, enable, when=False)
    base, weight = (1 - fraction) * values["centre"], fraction * circuitry.span
    # Fed from the line and not from the rail, this low divider draws nothing between tests.
    circuitry.network("fraction", 0, {"loop": weight, enable: base}, resistance=fraction * ohms)
    circuitry.drive(block.port("noninverting"), "fraction")
    circuitry.drive(block.port("inverting"), "lagging")
    _square_up(circuitry, output, values["centre"], values["frequency"])


def propose_chain(lab: Lab, options: Any) -> Iterator[Values]:
    """The output goes back to the input, through one more inverter if the chain does not invert."""
    circuitry = lab.circuitry()
    circuitry.stimulate(circuitry.line("square"))
    output = circuitry.tap(lab.block.port("output"))
    levels = [
        lab.nominal(circuitry.finish(), "op", [output], {"enable": repr(lab.span), "square": repr(volts)})[
            output
        ][0]
        for volts in (0.0, lab.span)
    ]
    if abs(levels[1] - levels[0]) < lab.span / 2:
        cause = "the output does not follow the input from rail to rail"
        raise lab.scheme.unfit(cause, 'Is it a chain of logic stages? If not, use configuration = "filter".')
    delay = lab.settling(circuitry, [output])
    for lag in [options.time_constant] if options.time_constant else (0.0, delay, 4 * delay):
        yield {
            "frequency": options.frequency or 1 / (2 * delay + 2 * lag),
            "inverted": bool(levels[1] > levels[0]),
            "time_constant": lag,
        }


def build_chain(circuitry: Circuitry, values: Mapping[str, Any]) -> None:
    output = feedback = circuitry.tap(circuitry.block.port("output"))
    if values["inverted"]:
        feedback = circuitry.amplifier(
            "inverter", f"v({SUPPLY},{output})", area=circuitry.technology.switch_area
        )
    if values["time_constant"]:
        feedback = circuitry.network("lagging", 0, {feedback: circuitry.span}, values["time_constant"])
    # The charge that this node takes is the kick for a chain that rests at its trip point.
    circuitry.switch("close", feedback, "loop", circuitry.line("enable"))
    circuitry.switch("kick", "loop", GROUND, circuitry.line("enable"), when=False)
    circuitry.stimulate("loop")
    _square_up(circuitry, output, circuitry.span / 2, values["frequency"])


def _square_up(circuitry: Circuitry, node: str, centre: float, frequency: float) -> None:
    difference = f"v({node},{circuitry.level('threshold', centre)})"
    circuitry.trigger(
        circuitry.line("pulses"), difference, _SQUARING_HYSTERESIS * circuitry.span, 1 / frequency
    )


LOOPS = {
    "filter": (propose_filter, build_filter),
    "opamp": (propose_opamp, build_opamp),
    "chain": (propose_chain, build_chain),
}
