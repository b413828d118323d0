# amaranth: UnusedElaboratable=no
import random
from itertools import islice

import numpy as np
import pytest
from amaranth.sim import Simulator

from bist.logic.streams import lfsr_sequence, misr_signature
from dftcore.errors import InputError
from hdl.logic_bist import Lfsr, Misr
from hdl.logic_bist.polynomials import FEEDBACK, spread_taps


def power_of_x(exponent, width, taps):
    modulus = sum(1 << tap for tap in taps) | 1 << width

    def times(a, b):
        product = 0
        while b:
            product, a, b = product ^ a * (b & 1), a << 1, b >> 1
            a ^= modulus * (a >> width)
        return product

    result = 1
    for digit in f"{exponent:b}":
        result = times(times(result, result), 2 if digit == "1" else 1)
    return result


def is_primitive(width, taps):
    order = rest = (1 << width) - 1
    primes, trial = set(), 3
    while trial * trial <= rest:
        if rest % trial:
            trial += 2
        else:
            primes.add(trial)
            rest //= trial
    return power_of_x(order, width, taps) == 1 and all(
        power_of_x(order // prime, width, taps) != 1 for prime in primes | {rest}
    )


@pytest.mark.parametrize("width", FEEDBACK)
def test_polynomials_are_primitive(width):
    assert is_primitive(width, FEEDBACK[width])
    assert not is_primitive(width, (0, 1, 2))


def test_short_lfsr_visits_every_state():
    bits = lfsr_sequence(16, 1, 65535 + 15)
    states = np.lib.stride_tricks.sliding_window_view(bits, 16) @ (1 << np.arange(16))
    assert sorted(states) == list(range(1, 65536))


def run(component, bench):
    simulator = Simulator(component)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.parametrize("width", FEEDBACK)
def test_lfsr_hardware_gives_the_computed_sequence(width):
    lfsr, states = Lfsr(width, 0xACE1), []

    async def bench(context):
        context.set(lfsr.step, 1)
        for _ in range(300):
            states.append(context.get(lfsr.state))
            await context.tick()

    run(lfsr, bench)
    assert [state & 1 for state in states] == lfsr_sequence(width, 0xACE1, 300).tolist()


@pytest.mark.parametrize("width", FEEDBACK)
def test_misr_hardware_gives_the_computed_signature(width):
    generator, misr, final = random.Random(width), Misr(width), []
    words = [generator.getrandbits(width) for _ in range(7 * 11)]

    async def bench(context):
        context.set(misr.step, 1)
        for word in words:
            context.set(misr.data, word)
            await context.tick()
        final.append(context.get(misr.state))

    run(misr, bench)
    assert final == [misr_signature(width, np.array(words, np.uint64).reshape(7, 11).T)]


def test_no_channel_is_a_delayed_copy_of_another():
    taps = list(islice(spread_taps(32, 0), 4960))
    assert len({(b - a, c - a) for a, b, c in taps[:465]}) == 465
    assert len(set(taps)) == 4960


def test_registers_refuse_what_cannot_work():
    with pytest.raises(InputError, match="no polynomial of 17 bits"):
        Misr(17)
    with pytest.raises(InputError, match="cannot start at 0x0"):
        Lfsr(16, 0)
