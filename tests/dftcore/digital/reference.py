"""A slow, plain model of circuits and faults, which shares no code with the engines."""

import itertools
import random

import numpy as np

from dftcore.digital import CircuitBuilder, Gate, X

GATES = [gate for gate in Gate if gate >= Gate.BUF]


def random_circuit(seed, inputs=4, flops=2, gates=14, constraints=False):
    """Any gate of any width, repeated pins, constants, dead logic, and outputs that share a net."""
    chance = random.Random(seed)
    builder = CircuitBuilder(f"random{seed}")
    holds = [None] * 4 + [0, 1, X] if constraints else [None]
    nets = [builder.input(f"i{n}", held=chance.choice(holds)) for n in range(inputs)]
    states = [builder.net(f"q{n}") for n in range(flops)]
    nets += states
    sources = [Gate.ZERO, Gate.ONE] + [Gate.UNKNOWN] * 2 * constraints
    for n in range(gates):
        kind = chance.choice(sources if chance.random() < 0.08 else GATES)
        width = 0 if kind < Gate.BUF else 1 if kind <= Gate.NOT else chance.choice([1, 2, 2, 2, 2, 3, 3, 5])
        pool = nets if chance.random() < 0.6 else nets[-5:]
        nets.append(builder.gate(kind, chance.choices(pool, k=width), builder.net(f"n{n}")))
    for n, net in enumerate([nets[-1], chance.choice(nets[-4:]), chance.choice(nets)]):
        builder.output(f"o{n}", net, observed=not constraints or chance.random() < 0.8)
    for n, state in enumerate(states):
        builder.flop(
            f"q{n}", state, chance.choice(nets[-8:]), observed=not constraints or chance.random() < 0.8
        )
    builder.sites_on_all_lines()
    return builder.build()


def all_patterns(held):
    choices = [(0, 1) if value < 0 else (int(value),) for value in held]
    return np.array(list(itertools.product(*choices)), np.uint8)


def _invert(values):
    return np.where(values == X, X, 1 - values)


def _gate(kind, operands):
    unknown = (operands == X).any(axis=0)
    if kind in (Gate.XOR, Gate.XNOR):
        values = np.where(unknown, X, operands.sum(axis=0) % 2)
    elif kind in (Gate.OR, Gate.NOR):
        values = np.where((operands == 1).any(axis=0), 1, np.where(unknown, X, 0))
    else:
        values = np.where((operands == 0).any(axis=0), 0, np.where(unknown, X, 1))
    return _invert(values) if kind in (Gate.NOT, Gate.NAND, Gate.NOR, Gate.XNOR) else values


def evaluate(circuit, patterns, forced=None, driven=None):
    """Values by node and pattern. `forced` maps (node, pin) to values; `driven` gets the gates' own outputs.

    Columns past the inputs give values to the X sources.
    """
    forced = forced or {}
    values = np.full((len(circuit), len(patterns)), X)
    sources = [*circuit.inputs, *np.flatnonzero(circuit.kind == Gate.UNKNOWN)]
    values[sources[: patterns.shape[1]]] = patterns.T
    for node, kind in enumerate(circuit.kind.tolist()):
        if kind in (Gate.ZERO, Gate.ONE):
            values[node] = kind == Gate.ONE
        elif kind >= Gate.BUF:
            operands = values[circuit.fanins(node)]
            for pin in range(len(operands)):
                operands[pin] = forced.get((node, pin), operands[pin])
            values[node] = _gate(kind, operands)
        if driven is not None:
            driven[node] = values[node].copy()
        values[node] = forced.get((node, -1), values[node])
    return values


def place(circuit, fault):
    return int(circuit.sites.node[fault // 2]), int(circuit.sites.pin[fault // 2])


def differences(circuit, good, faulty, observed=None):
    """By output and pattern: both values are known, and differ."""
    observed = circuit.observed if observed is None else observed
    return (good + faulty == 1)[circuit.outputs] & observed[:, None]


def stuck_at_table(circuit, patterns, observed=None):
    """By fault, output and pattern."""
    good = evaluate(circuit, patterns)
    faulty = (evaluate(circuit, patterns, {place(circuit, f): f % 2}) for f in range(2 * len(circuit.sites)))
    return np.array([differences(circuit, good, values, observed) for values in faulty])


def line_values(circuit, values):
    """By site and pattern."""
    places = (place(circuit, 2 * site) for site in range(len(circuit.sites)))
    return np.array([values[node if pin < 0 else circuit.fanins(node)[pin]] for node, pin in places])


def transition_table(circuit, patterns):
    """By fault, output and pattern. Columns past the inputs are the second frame's primary inputs."""
    width, ports = len(circuit.inputs), circuit.primary_inputs
    launch = evaluate(circuit, patterns[:, :width])
    inputs = patterns[:, width:] if patterns.shape[1] > width else patterns[:, :ports]
    second = np.hstack([inputs, launch[circuit.outputs[circuit.primary_outputs :]].T])
    before = np.repeat(line_values(circuit, launch), 2, axis=0)
    starts_right = before == (np.arange(len(before)) % 2)[:, None]
    return stuck_at_table(circuit, second) & starts_right[:, None, :]


def unconstrained_patterns(circuit):
    return all_patterns([-1] * (len(circuit.inputs) + np.count_nonzero(circuit.kind == Gate.UNKNOWN)))


def bridge_detections(circuit, patterns, first, second, kind):
    """By pattern. Tries both values of the shorted net; a test needs exactly one to be stable."""
    good = evaluate(circuit, patterns)
    if kind == "iddq":
        return good[first] + good[second] == 1
    stable, shows = [], []
    for value in (0, 1):
        driven = {}
        faulty = evaluate(circuit, patterns, {(first, -1): value, (second, -1): value}, driven)
        if kind == "dominant":
            resolved = driven[first]
        else:
            resolved = _gate(
                Gate.AND if kind == "wired-and" else Gate.OR, np.array([driven[first], driven[second]])
            )
        stable.append(resolved)
        shows.append(differences(circuit, good, faulty).any(axis=0))
    return ((stable[0] == 0) & (stable[1] == 0) & shows[0]) | ((stable[0] == 1) & (stable[1] == 1) & shows[1])
