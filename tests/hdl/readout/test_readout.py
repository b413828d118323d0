"""The read-out's hardware against its model and against plain counting."""

import random
from itertools import pairwise

import pytest
from amaranth.sim import Simulator

from hdl.readout import model
from hdl.readout.controller import Controller
from hdl.readout.counter import FrequencyCounter
from hdl.readout.layout import LFSR_BITS, Correlation, Readout, Timing

PERIOD = 1e-6

LAYOUTS = {
    "flags": Readout(3, square=True, strobed=(("p", 0), ("p", 2), ("q", 1)), watched=(("w", 0), ("w", 2))),
    "on line": Readout(2, on_line=True, square=True, watched=(("w", 0), ("v", 0), ("w", 1), ("v", 1))),
    "on line alone": Readout(1, on_line=True, watched=(("w", 0),)),
    "correlator": Readout(correlation=Correlation(3, 5, (0, 1, 4), 16)),
}


def simulate(hardware, *benches):
    simulator = Simulator(hardware)
    for bench in benches:
        simulator.add_testbench(bench)
    simulator.run()


def start(ctx, hardware, timing, **more):
    values = {"settle": timing.settle, "gate": timing.gate, "tick": timing.tick, "run": 1} | more
    for name in hardware.layout.controls:
        ctx.set(getattr(hardware, name), values.get(name, 0))


async def cycle(ctx, hardware):
    await ctx.delay(PERIOD / 2)
    ctx.set(hardware.tck, 1)
    await ctx.delay(PERIOD / 2)
    ctx.set(hardware.tck, 0)


def read(ctx, hardware):
    return {name: ctx.get(getattr(hardware, name)) for name in hardware.layout.results}


def random_inputs(layout, edges, rng):
    levels = {line: [rng.getrandbits(1) for _ in range(edges)] for line in layout.inputs}
    for channel, _ in layout.watched:  # rare alarms, so that a sample taken one edge off shows
        levels[f"{channel}_b"] = [a ^ (rng.random() > 0.1) for a in levels[f"{channel}_a"]]
    return levels


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_model_drives_and_stores_what_the_hardware_does(name):
    layout, rng = LAYOUTS[name], random.Random(1)
    hardware = Controller(layout)

    async def bench(ctx):
        for _ in range(25):
            timing = Timing(rng.randint(1, 6), rng.randint(1, 12), rng.randint(1, 3))
            levels = random_inputs(layout, layout.cycles(timing), rng)
            changes = {line: dict(moves) for line, moves in model.output_changes(layout, timing).items()}
            expected = {line: moves[-1] for line, moves in changes.items()}
            ctx.set(hardware.run, 0)
            await cycle(ctx, hardware)
            start(ctx, hardware, timing)
            for edge in range(layout.cycles(timing)):
                assert {line: ctx.get(getattr(hardware, line)) for line in layout.outputs} == expected
                assert not ctx.get(hardware.done)
                for line in layout.inputs:
                    ctx.set(getattr(hardware, line), levels[line][edge])
                await cycle(ctx, hardware)
                expected = {line: changes[line].get(edge, level) for line, level in expected.items()}
            stored = model.results(
                layout, timing, lambda line, edges, of=levels: [of[line][e] for e in edges]
            )
            assert read(ctx, hardware) == stored
            assert not ctx.get(hardware.enable)

    simulate(hardware, bench)


@pytest.mark.parametrize(
    ("pulse_period", "stop_after", "count", "overflow"),
    [
        (3.3, 99, 6, 0),
        (0.37, 999, 55, 0),
        (0.3175, 999, 63, 0),
        (0.313, 999, 0, 1),
        (0.05, 999, 0, 1),
        (1.1, 8, 5, 0),
        (1.1, 0, 0, 0),
    ],
    ids=["slow", "faster than the clock", "full", "one too many", "far too many", "stops", "never starts"],
)
def test_the_counter_counts_the_edges_in_its_gate(pulse_period, stop_after, count, overflow):
    layout, timing = Readout(counter_bits=6), Timing(settle=3, gate=20)
    hardware = Controller(layout)
    rises = [(number + 0.5) * pulse_period for number in range(stop_after)]
    assert min(sum(3.5 < time < 23.5 for time in rises), 64) == count + 64 * overflow

    async def oscillator(ctx):
        for _ in rises:
            for level in (1, 0):
                await ctx.delay(pulse_period * PERIOD / 2)
                ctx.set(hardware.pulses, level)

    async def tester(ctx):
        start(ctx, hardware, timing)
        for _ in range(layout.cycles(timing) + 3):
            await cycle(ctx, hardware)
        assert read(ctx, hardware) == {"done": 1, "count": count, "overflow": overflow}

    simulate(hardware, oscillator, tester)


def test_one_bit_of_the_count_changes_per_pulse():
    """So a sample at any moment is one of two neighbouring counts, whichever way a flip-flop resolves."""
    counter = FrequencyCounter(4)
    seen = []

    async def bench(ctx):
        ctx.set(counter.gate, 1)
        for _ in range(20):
            seen.append(ctx.get(counter.running))
            ctx.set(counter.pulses, 1)
            ctx.set(counter.pulses, 0)

    simulate(counter, bench)
    assert [(old ^ new).bit_count() for old, new in pairwise(seen)] == [1] * 16 + [0] * 3


def test_hold_keeps_watching_on_line():
    layout, timing = LAYOUTS["on line"], Timing(2, 4)
    hardware = Controller(layout)

    async def bench(ctx):
        ctx.set(hardware.w_a, 1)
        ctx.set(hardware.v_b, 1)
        start(ctx, hardware, timing, hold=1)
        for edge in range(60):
            ctx.set(hardware.v_a, edge == 50)
            await cycle(ctx, hardware)
            assert (ctx.get(hardware.enable), ctx.get(hardware.done)) == (0, 0)
            assert ctx.get(hardware.alarms) == (0b10 if edge >= 52 else 0)

    simulate(hardware, bench)


def test_the_noise_has_the_longest_period():
    bits = model.noise(Correlation(1, 4, (0,), 8), (1 << LFSR_BITS) - 1 + LFSR_BITS)
    assert bits[-LFSR_BITS:] == bits[:LFSR_BITS]  # the period divides a prime
    assert sum(bits[:-LFSR_BITS]) == 1 << LFSR_BITS - 1
