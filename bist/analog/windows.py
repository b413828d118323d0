"""From a scheme to a finished self-test: search, add the comparators, set their windows by Monte Carlo."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from bist.analog.circuitry import Circuitry
from bist.analog.lab import NOMINAL, Case, Lab
from bist.analog.scheme import Scheme
from bist.analog.selftest import SelfTest, Window
from bist.analog.signatures import Sense, Setup, Signature
from bist.analog.simulation import SelfTestReading, run_cases
from bist.analog.timing import check_fit
from dftcore.analog import Simulator
from dftcore.analog.simulation.simulator import borrowed
from dftcore.analog.variation import prediction_interval
from dftcore.progress import Progress, silent

Limits = Callable[[Signature], tuple[float, float]]
_RAIL_MARGIN = 0.002
"""How near to a rail a threshold can lie, as a share of the supply."""
_STEP_ERROR = 0.1
"""How far a third of the time step may move a signature, as a share of its window."""
_MOST_HALVINGS = 2
_CORNER_GUARD = 0.1
"""How far inside its window a corner's signature lies, as a share of the window without corners."""
_NARROWEST = 1e-3
"""Volts. Narrower than this, a comparator cannot decide."""


def design(
    scheme: Scheme,
    *,
    simulator: Simulator | None = None,
    progress: Progress = silent,
    corners: Sequence[Scheme] = (),
) -> SelfTest:
    """Fit a scheme to its block and set its pass windows.

    `corners` are the same scheme on the block under other conditions, whose signatures the windows take in.
    """
    with borrowed(simulator) as simulator:
        lab = Lab(scheme, simulator, progress)
        progress(f"fitting '{scheme.name}' to the block", 0, 0)
        setup = scheme.search(lab)
        check_fit(scheme, setup.clock, setup.timing)
        corner_labs = [Lab(each, simulator, progress) for each in corners]
        for halvings in range(_MOST_HALVINGS + 1):
            test = _calibrate(scheme, lab, replace(setup, max_step=setup.max_step / 2**halvings), corner_labs)
            nominal = _nominal(lab, test)
            if not (unsure := _moved_by_the_time_step(lab, test, nominal)):
                break
        if unsure:
            note = f"A shorter time step still moves {', '.join(unsure)}. Lower `reltol` in [solver]."
            test = replace(test, notes=(*test.notes, note))
        test = scheme.refine(lab, test)
        if nominal.verdict and (failed := test.judge(nominal.verdict.fields).failed):
            cause = f"the defect-free block fails its own test, on {', '.join(failed)}"
            raise scheme.unfit(cause, "Set the scheme's options so that its signals stay between the rails.")
        return test


def _calibrate(scheme: Scheme, lab: Lab, setup: Setup, corners: Sequence[Lab]) -> SelfTest:
    draft, variation = assemble(scheme, lab, setup, {}), lab.plan.monte_carlo
    if draft.senses:
        # Dividers err by more or less with their ratio, so put them near their final levels first.
        extremes = _nominal(lab, draft).extremes
        draft = assemble(scheme, lab, setup, _windows(draft, lambda each: extremes.get(each.name, (0, 0))))
    cases = [Case(sample=index) for index in range(variation.samples)]
    readings = run_cases(lab, draft, cases, "Monte Carlo for the windows")
    usable = [reading for reading in readings if _usable(draft, reading)]
    if len(usable) < 0.75 * len(readings):
        cause = f"only {len(usable)} of {len(readings)} Monte Carlo samples give a signature"
        raise lab.scheme.unfit(cause, "Check the table [monte_carlo], or set the scheme's options yourself.")
    at_corners = [run_cases(each, replace(draft, rails=each.rails), [NOMINAL])[0] for each in corners]

    def limits(signature: Signature) -> tuple[float, float]:
        low, high = _limits(draft, signature, usable, variation.sigma)
        # A count's limits have their own allowance, and must stay between whole counts.
        guard = 0.0 if signature.kind == "count" else _CORNER_GUARD * (high - low)
        for reading in (each for each in at_corners if _usable(draft, each)):
            below, above = _limits(draft, signature, [reading, reading], variation.sigma)
            low, high = min(low, below - guard), max(high, above + guard)
        return low, high

    test = assemble(scheme, lab, setup, _windows(draft, limits))
    test = replace(test, windows=_sure_alarms(test, usable))
    values = [reading.values(test) for reading in usable]
    samples = {name: [each[name] for each in values] for name in values[0]}
    return replace(test, samples=samples, notes=tuple(_notes(test, len(readings) - len(usable))))


def _moved_by_the_time_step(lab: Lab, test: SelfTest, nominal: SelfTestReading) -> list[str]:
    """Windows set on the solver's error would fail real chips. An oscillator's search checks its count."""
    names = [each.name for each in test.signatures if each.kind in ("level", "watch", "sum")]
    if not names:
        return []
    finer = _nominal(lab, replace(test, setup=replace(test.setup, max_step=test.setup.max_step / 3)))

    def level(reading: SelfTestReading, name: str) -> float:
        return sum(reading.extremes[name]) / 2 if name in reading.extremes else reading.values(test)[name]

    widths = {name: test.windows[name].high - test.windows[name].low for name in names}
    return [
        name for name in names if abs(level(finer, name) - level(nominal, name)) > _STEP_ERROR * widths[name]
    ]


def assemble(scheme: Scheme, lab: Lab, setup: Setup, windows: Mapping[str, Window]) -> SelfTest:
    """The scheme's circuitry with a comparator pair on each channel, set to these windows."""
    circuitry = lab.circuitry()
    for line in (*scheme.readout.outputs, *scheme.readout.inputs):
        circuitry.line(line)
    signatures, senses = tuple(scheme.signatures()), scheme.build(circuitry, setup)
    windows, thresholds = dict(windows), {}
    for members in _channels(signatures):
        ladders: dict[int, tuple[Sense, Sense]] = {}
        for each in members:
            if each.name not in senses:
                raise scheme.unfit(f"build() names no node for '{each.name}'", "Return a Sense for it.")
            sense = senses[each.name]
            if each.kind == "level" or not ladders:
                ladder = _ladder(circuitry, each, sense, windows.get(each.name))
            thresholds[each.name] = ladders[each.step] = ladder
            if each.name in windows:
                low, high = ((tap.zero - sense.zero) / sense.gain for tap in ladder)
                windows[each.name] = replace(windows[each.name], low=low, high=high)
        swapped = scheme.readout.square and members[0].kind != "level"
        nodes = {each.step: senses[each.name].node for each in members}
        _compare(circuitry, members[0].channel, nodes, ladders, swapped)
    netlist = circuitry.finish()
    return SelfTest(
        scheme.name,
        lab.block,
        netlist,
        scheme.readout,
        setup,
        lab.rails,
        signatures,
        senses,
        thresholds,
        windows,
    )


def _channels(signatures: Sequence[Signature]) -> list[list[Signature]]:
    channels: dict[str, list[Signature]] = {}
    for signature in signatures:
        if signature.kind in ("level", "watch", "provoke"):
            channels.setdefault(signature.channel, []).append(signature)
    return list(channels.values())


def _ladder(
    circuitry: Circuitry, signature: Signature, sense: Sense, window: Window | None
) -> tuple[Sense, Sense]:
    span = circuitry.span
    low, high = (
        (sense.zero + sense.gain * limit for limit in (window.low, window.high)) if window else (0, span)
    )
    floor, ceiling = _RAIL_MARGIN * span, (1 - _RAIL_MARGIN) * span
    low = min(max(low - _NARROWEST / 2, floor), ceiling - _NARROWEST)
    high = max(min(high + _NARROWEST / 2, ceiling), low + _NARROWEST)
    nodes = circuitry.ladder(f"{signature.channel}_limit{signature.step}", low, high)
    return Sense(nodes[0], zero=low), Sense(nodes[1], zero=high)


def _compare(
    circuitry: Circuitry,
    channel: str,
    nodes: Mapping[int, str],
    ladders: Mapping[int, tuple[Sense, Sense]],
    swapped: bool,
) -> None:
    """Rail a: above the low threshold; rail b: above the high one.

    Swapping them with the square wave makes both rails take both values, so a stuck one raises the alarm.
    """
    node = circuitry.select(f"{channel}_signal", nodes)
    low, high = (
        circuitry.select(f"{channel}_{end}", {step: ladder[index].node for step, ladder in ladders.items()})
        for index, end in enumerate(("low", "high"))
    )
    for rail, first, second in (("a", low, high), ("b", high, low)):
        swap = f"+{circuitry.logic(circuitry.line('square'))}*v({first},{second})" if swapped else ""
        circuitry.comparator(circuitry.line(f"{channel}_{rail}"), f"v({node},{first}){swap}")


def _nominal(lab: Lab, test: SelfTest) -> SelfTestReading:
    reading = run_cases(lab, test, [NOMINAL])[0]
    if reading.error:
        cause = f"the defect-free block gives no answer in its self-test: {reading.error}"
        raise lab.scheme.unfit(cause, "Check which port is which, and the table [solver].")
    return reading


def _usable(test: SelfTest, reading: SelfTestReading) -> bool:
    """A sample that does not oscillate is a loss of yield, and must not widen the window."""
    if reading.verdict is None:
        return False
    return not test.readout.counter_bits or reading.verdict.fields["count"] > 1


def _limits(
    test: SelfTest, signature: Signature, readings: Sequence[SelfTestReading], sigma: float
) -> tuple[float, float]:
    if signature.name in test.senses:
        lows, highs = zip(*(reading.extremes[signature.name] for reading in readings), strict=True)
        return prediction_interval(lows, sigma)[0], prediction_interval(highs, sigma)[1]
    low, high = prediction_interval(
        [each.verdict.values[signature.name] for each in readings if each.verdict], sigma
    )
    if signature.kind != "count":
        return low, high
    # Whole counts, with one more for the phase at which the gate opens. No oscillation always fails.
    step = test.setup.clock / test.setup.timing.gate
    return (max(math.ceil(low / step) - 1, 2) - 0.5) * step, (math.floor(high / step) + 1.5) * step


def _windows(test: SelfTest, limits: Limits) -> dict[str, Window]:
    """The steps of a watched channel share one window, which holds for all in which it must stay silent."""
    windows = {}
    for signature in test.signatures:
        shared = [
            each for each in test.signatures if each.kind == "watch" and each.channel == signature.channel
        ]
        lows, highs = zip(*map(limits, shared or [signature]), strict=True)
        windows[signature.name] = Window(signature.name, signature.unit, min(lows), max(highs))
    return windows


def _sure_alarms(test: SelfTest, readings: Sequence[SelfTestReading]) -> dict[str, Window]:
    """The windows, without those of alarms that some good chip might not raise."""
    windows = dict(test.windows)
    for name in (each.name for each in test.signatures if each.kind == "provoke"):
        window = windows[name]
        excess = [
            max(window.low - low, high - window.high) for low, high in (r.extremes[name] for r in readings)
        ]
        if prediction_interval(excess, 3.0)[0] <= 0:
            del windows[name]
    return windows


def _notes(test: SelfTest, unusable: int) -> Iterator[str]:
    span = test.rails[1] - test.rails[0]
    if unusable:
        yield f"{unusable} Monte Carlo samples gave no signature and had no part in setting the windows."
    for name, (low, high) in test.thresholds.items():
        if low.zero <= _RAIL_MARGIN * span or high.zero >= (1 - _RAIL_MARGIN) * span:
            yield f"The window of '{name}' reaches a rail."
    provoked = [each.name for each in test.signatures if each.kind == "provoke"]
    if provoked and not any(name in test.windows for name in provoked):
        yield "The unbalanced stimulus is not sure to raise any alarm, so it does not test the checkers."
