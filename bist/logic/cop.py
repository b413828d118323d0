"""COP testability: the chance that a random pattern sets a node to 1, and that it observes the node.

COP takes the inputs of a gate as independent, so it only ranks test points. No coverage comes from it.
"""

from __future__ import annotations

from dftcore.digital.circuit.model import Array, Gate
from dftcore.jit import kernel

NO_CONTROL, FORCE_0, FORCE_1 = 0, 1, 2

_INPUT, _ZERO, _ONE, _UNKNOWN, _BUF, _NOT, _AND, _NAND, _OR, _NOR, _XOR, _XNOR = map(int, Gate)
# Keeps products of many probabilities away from 0 and 1, so that they can be divided again.
_TINY = 1e-12


@kernel
def probabilities(
    kind: Array, start: Array, fanin: Array, source: Array, seen: Array, control: Array, out: Array
) -> None:
    """Fill the rows of `out`: P(1) at the driver, P(1) at the loads, P(observed) at the driver, at the loads.

    `source` is P(1) of the nodes without inputs; `seen` marks outputs and observe points.
    """
    raw, one, observed, beyond = out[0], out[1], out[2], out[3]
    for node in range(len(kind)):
        gate, p = kind[node], source[node]
        if gate >= _XOR:
            p = 0.0
            for pin in range(start[node], start[node + 1]):
                p += one[fanin[pin]] * (1 - 2 * p)
        elif gate >= _BUF:
            p = 1.0
            for pin in range(start[node], start[node + 1]):
                p *= 1 - one[fanin[pin]] if gate >= _OR else one[fanin[pin]]
        if gate in (_NOT, _NAND, _OR, _XNOR):
            p = 1 - p
        p = raw[node] = min(max(p, _TINY), 1 - _TINY)
        one[node] = p if control[node] == NO_CONTROL else p / 2 + (control[node] == FORCE_1) / 2
        beyond[node] = 0.0
    for node in range(len(kind) - 1, -1, -1):
        gate = kind[node]
        through = 1.0 if seen[node] else beyond[node] / (1 if control[node] == NO_CONTROL else 2)
        observed[node] = through
        if _AND <= gate <= _NOR:
            through *= raw[node] if gate in (_AND, _NOR) else 1 - raw[node]
        for pin in range(start[node], start[node + 1]):
            path, other = through, fanin[pin]
            if _AND <= gate <= _NOR:
                path = min(path / (1 - one[other] if gate >= _OR else one[other]), observed[node])
            beyond[other] += path * (1 - beyond[other])


@kernel
def detection(kind: Array, start: Array, fanin: Array, cop: Array, faults: Array, out: Array) -> None:
    """The chance that one pattern detects each fault; a row of `faults` is (node, pin or -1, stuck value)."""
    raw, one, observed = cop[0], cop[1], cop[2]
    for index in range(len(faults)):
        node, pin, stuck = faults[index, 0], faults[index, 1], faults[index, 2]
        gate, chance = kind[node], observed[node]
        p = raw[node] if pin < 0 else one[fanin[start[node] + pin]]
        if pin >= 0 and _AND <= gate <= _NOR:
            sides = (raw[node] if gate in (_AND, _NOR) else 1 - raw[node]) / (1 - p if gate >= _OR else p)
            chance *= min(sides, 1.0)
        out[index] = chance * (1 - p if stuck else p)


@kernel
def demand(
    kind: Array, start: Array, fanin: Array, cop: Array, faults: Array, pins: Array, wanted: Array
) -> None:
    """Count in the first rows of `wanted` the faults that wait for a node to be 0, to be 1, to be observed.

    A fault flows forward along the paths that observe it, and back from each value that it requires.
    `wanted` has four rows, `pins` two, and both start as zeros.
    """
    one, observed, beyond = cop[1], cop[2], cop[3]
    total, paths, entering = wanted[3], pins[0], pins[1]
    for node in range(len(kind)):
        gate = kind[node]
        for pin in range(start[node], start[node + 1]):
            other = fanin[pin]
            paths[pin] = observed[node]
            if _AND <= gate <= _NOR:
                open_ = cop[0, node] if gate in (_AND, _NOR) else 1 - cop[0, node]
                paths[pin] *= min(open_ / (1 - one[other] if gate >= _OR else one[other]), 1.0)
            total[other] += paths[pin]
    for index in range(len(faults)):
        node, pin, stuck = faults[index, 0], faults[index, 1], faults[index, 2]
        if pin < 0:
            wanted[2, node] += 1
            wanted[1 - stuck, node] += 1
        else:
            entering[start[node] + pin] += 1
            wanted[1 - stuck, fanin[start[node] + pin]] += 1
    for node in range(len(kind)):
        gate, passing = kind[node], 0.0
        for pin in range(start[node], start[node + 1]):
            other = fanin[pin]
            if total[other] > 0 and observed[other] <= beyond[other]:
                entering[pin] += wanted[2, other] * paths[pin] / total[other]
            passing += entering[pin]
        wanted[2, node] += passing
        if _AND <= gate <= _NOR:
            for pin in range(start[node], start[node + 1]):
                wanted[0 if gate >= _OR else 1, fanin[pin]] += passing - entering[pin]
    for node in range(len(kind) - 1, -1, -1):
        gate = kind[node]
        if not _BUF <= gate <= _NOR:
            continue
        flip = 1 if gate in (_NOT, _NAND, _NOR) else 0
        every = 0 if gate >= _OR else 1
        # One value needs every input; the other needs any, and the likeliest input carries most of it.
        odds = 0.0
        for pin in range(start[node], start[node + 1]):
            odds += one[fanin[pin]] if gate >= _OR else 1 - one[fanin[pin]]
        for pin in range(start[node], start[node + 1]):
            other = fanin[pin]
            wanted[every, other] += wanted[every ^ flip, node]
            share = (one[other] if gate >= _OR else 1 - one[other]) / odds
            wanted[1 - every, other] += wanted[(1 - every) ^ flip, node] * share
