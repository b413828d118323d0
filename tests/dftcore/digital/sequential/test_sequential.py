"""The sequential fault simulator against Icarus, and on circuits that can be followed on paper."""

import random

import numpy as np
import pytest

from dftcore.digital.cells.generic import MUX, PREFIX, generic_library, primitive
from dftcore.digital.netlist.model import Instance, Netlist, NetlistPort
from dftcore.digital.sequential import simulator
from dftcore.digital.sequential.machine import sequential_machine
from dftcore.digital.sequential.simulator import SequentialSimulation, StimulusSteps
from tests.dftcore.digital.sequential import icarus

CELLS = generic_library().cells


def circuit(inputs, outputs, instances):
    ports = [NetlistPort(name, "input") for name in inputs] + [
        NetlistPort(name, "output") for name in outputs
    ]
    return Netlist("made", generic_library(), ports, {each.name: each for each in instances})


def random_circuit(draw):
    """Two clocks, a gated and a divided one, both edges, latches, and resets from a pin and from a flop."""
    data, stored = ["a", "b", "c"], [f"q{number}" for number in range(6)]
    nets, parts = [*data, *stored], [Instance("gate", CELLS["and2"], {"A1": "ck", "A2": "c", "Y": "gated"})]
    for number in range(12):
        cell = draw.choice(
            [MUX, *(primitive(kind, 2) for kind in ("nand", "nor", "xor", "or")), CELLS["not"]]
        )
        pins = {pin: draw.choice(nets) for pin in cell.inputs}
        parts.append(Instance(f"g{number}", cell, {**pins, "Y": f"n{number}"}))
        nets.append(f"n{number}")
    for number, kind in enumerate(
        ["dffr", "dffns", "dffrs", "dff", "dffnr", draw.choice(["latch", "latchnr"])]
    ):
        cell, earlier = CELLS[PREFIX + kind], stored[:number]
        clock = draw.choice(["ck", "ck", "ck2", "gated", *earlier[:1]])
        pins = {"CK": clock, "G": clock, "RN": "rn", "SN": draw.choice(["sn", *earlier[:1]])}
        pins["D"] = draw.choice([*data, *earlier] if cell.is_latch else nets)
        parts.append(
            Instance(f"f{number}", cell, {pin: pins[pin] for pin in cell.inputs} | {"Q": stored[number]})
        )
    parts += [Instance(f"o{n}", CELLS["buf"], {"A": net, "Y": f"y{n}"}) for n, net in enumerate(nets[5::3])]
    outputs = [each.pins["Y"] for each in parts if each.name.startswith("o")]
    return circuit([*data, "ck", "ck2", "rn", "sn"], outputs, parts)


def random_steps(draw, count):
    row, rows = [0, 0, 0, 0, 0, 0, 1], []
    for _ in range(count):
        rows.append(list(row))
        column = draw.choice([0, 1, 2, 3, 3, 4])
        row[column] = 2 if draw.random() < 0.02 else int(row[column] != 1)
        row[5:] = (int(draw.random() > 0.06) for _ in range(2))
    return np.array(rows, np.uint8)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))]
)
def test_every_fault_of_a_random_circuit_does_what_it_does_in_icarus(tmp_path, monkeypatch, seed):
    draw = random.Random(seed)
    netlist, drive = random_circuit(draw), random_steps(draw, 90)
    machine = sequential_machine(netlist)
    faults = machine.faults
    expected = icarus.responses(
        tmp_path, netlist, list(map(faults.name, range(len(faults)))), drive, rounds=6
    )
    compare = np.ones(expected.shape[1:], bool)
    detected, unknown = icarus.verdicts(expected, compare)
    assert 20 < detected.sum() < len(faults)

    whole = SequentialSimulation(machine, faults.representative)
    assert np.array_equal(whole.apply(StimulusSteps(drive, compare)), expected[0])
    assert np.array_equal(whole.detected, detected) and np.array_equal(whole.unknown, unknown)
    assert np.array_equal(whole.levels, expected[1:, -1])

    monkeypatch.setattr(simulator, "_GROUP", 70)
    pieces = SequentialSimulation(machine, faults.representative)
    good = [pieces.apply(StimulusSteps(drive[at : at + 7], compare[at : at + 7])) for at in range(0, 90, 7)]
    assert np.array_equal(np.vstack(good), expected[0]) and np.array_equal(pieces.detected, detected)


def one_flop(*rows):
    flop = Instance("f", CELLS[PREFIX + "dff"], {"CK": "ck", "D": "d", "Q": "q"})
    steps = StimulusSteps(np.array(rows), np.ones((len(rows), 1), bool))
    return sequential_machine(circuit(["ck", "d"], ["q"], [flop])), steps


@pytest.mark.parametrize(("second", "is_certain"), [(1, True), (0, False)])
def test_a_stuck_clock_counts_only_if_both_starting_values_fail(second, is_certain):
    machine, steps = one_flop((0, 0), (1, 0), (0, second), (1, second))
    fault = machine.faults.representative[machine.faults.find("f/CK/0")]
    run = SequentialSimulation(machine, [fault])
    run.apply(steps)
    assert (run.detected[0], run.unknown[0]) == (False, True)
    assert run.detected_from_either_start([steps]).tolist() == ([fault] if is_certain else [])


@pytest.mark.parametrize(("cautious", "stored"), [(False, 1), (True, 2)])
def test_data_that_changes_with_the_clock(cautious, stored):
    machine, steps = one_flop((0, 0), (1, 0), (0, 0), (1, 1))
    assert SequentialSimulation(machine, cautious=cautious).apply(steps)[:, 0].tolist() == [2, 0, 0, stored]


def test_a_ring_through_an_open_latch_ends_unknown():
    latch = Instance("l", CELLS[PREFIX + "latchr"], {"G": "g", "D": "n", "RN": "rn", "Q": "q"})
    machine = sequential_machine(
        circuit(["g", "rn"], ["q"], [latch, Instance("i", CELLS["not"], {"A": "q", "Y": "n"})])
    )
    steps = StimulusSteps(np.array([(0, 0), (0, 1), (1, 1)]), np.ones((3, 1), bool))
    assert SequentialSimulation(machine).apply(steps)[:, 0].tolist() == [0, 0, 2]
