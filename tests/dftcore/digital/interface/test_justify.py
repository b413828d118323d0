"""Justification against a search of every state, and against Icarus."""

import pickle
import random
from itertools import product

import pytest

from dftcore.cosim.scan_replay import replay
from dftcore.digital import X, insert_scan, read_netlist
from dftcore.digital.cells.generic import generic_library
from dftcore.digital.interface import justify, unrolling
from dftcore.digital.interface.justify import Justifier
from dftcore.digital.interface.vector import as_scan_test
from dftcore.digital.netlist.editing import NetlistEditor
from dftcore.digital.netlist.model import Netlist
from dftcore.errors import InputError, SimulationError
from tests.dftcore.digital.interface.helpers import cycles_of, play
from tests.dftcore.digital.scan.helpers import libraries, netlist_of, unruly_netlist

GATES = {
    "and": lambda a, b: 0 if 0 in (a, b) else max(a, b),
    "nor": lambda a, b: 0 if 1 in (a, b) else X if X in (a, b) else 1,
    "xor": lambda a, b: X if X in (a, b) else a ^ b,
}
FLOPS, LEVELS, HELD = ("q0", "q1", "q2"), ("y0", "y1"), {"sense": X}


class Machine:
    """A random state machine, as a netlist and as a three-valued step function of its own."""

    def __init__(self, seed):
        rng, self.netlist = random.Random(seed), Netlist("machine", generic_library())
        editor, self.gates = NetlistEditor(self.netlist, "u", added=False), []
        clock, *nets = map(editor.add_input, ("clk", "a", "b", "sense"))
        nets += map(editor.name, FLOPS)

        def gate(kind, first):
            pair = first, rng.choice([net for net in nets if net != first])
            nets.append(editor.gate(kind, *pair))
            self.gates.append((nets[-1], GATES[kind], pair))
            return nets[-1]

        for _ in range(5):
            gate(rng.choice(list(GATES)), rng.choice(nets))
        self.data = [
            gate("nor", "a"),
            gate("and", "b"),
            gate(rng.choice(list(GATES)), rng.choice(["sense", "q0"])),
        ]
        for state, data in zip(FLOPS, self.data, strict=True):
            editor.flop(data, (clock, 1), out=state, name=f"{state}_reg")
        self.outputs = {"y0": rng.choice(FLOPS), "y1": rng.choice(nets[3:]), "out": "q2"}
        for name, net in self.outputs.items():
            editor.add_output(name, net)

    def step(self, state, a, b, sense=X):
        values = {"a": a, "b": b, "sense": sense, **dict(zip(FLOPS, state, strict=True))}
        for net, function, pair in self.gates:
            values[net] = function(*map(values.get, pair))
        return {name: values[net] for name, net in self.outputs.items()}, tuple(map(values.get, self.data))

    def shortest(self, levels, capture):
        """Breadth first over the state, and after the hold cycle over the pair of states."""
        before, after = {(X,) * 3}, set()
        for length in range(1, 12):
            states, pairs = set(before), set(after)
            for a, b in product((0, 1), repeat=2):
                starts = [((low, X), (high, X)) for low, high in after]
                for state in before:
                    outputs, following = self.step(state, a, b)
                    states.add(following)
                    if levels.items() <= outputs.items():
                        if not capture:
                            return length
                        starts.append(((state, 0), (state, 1)))
                for start in starts:
                    ends = [self.step(state, a, b, sense) for state, sense in start]
                    if {outputs["out"] for outputs, _ in ends} == {0, 1}:
                        return length
                    pairs.add(tuple(state for _, state in ends))
            before, after = states, pairs
        return None


def all_levels():
    return [dict(zip(LEVELS, bits, strict=True)) for bits in product((0, 1), repeat=2)]


def test_by_logic_finds_the_shortest_sequence_whenever_there_is_one(monkeypatch):
    monkeypatch.setattr(justify, "MAX_CYCLES", 11)
    lengths = set()
    for seed in range(40):
        machine = Machine(seed)
        justifier = Justifier.by_logic(machine.netlist, HELD, ["out"])
        for levels, capture in product(all_levels(), (None, "sense")):
            vector = justifier.find(levels, capture)
            assert (vector and len(vector.cycles)) == machine.shortest(levels, capture), (seed, levels)
            lengths.add((capture, vector and len(vector.cycles)))
    assert lengths >= {(None, None), (None, 2), (None, 3), ("sense", None), ("sense", 3)}


def test_by_scan_finds_a_vector_and_a_least_cube_whenever_there_is_one():
    for seed in range(15):
        machine = Machine(seed)
        design = insert_scan(machine.netlist, hold=HELD)
        justifier = Justifier.by_scan(design.netlist, design.scan, HELD, [])

        def gives(levels, given, machine=machine):
            *state, a, b = (given.get(name, X) for name in (*FLOPS, "a", "b"))
            ends = [machine.step(state, a, b, sense) for sense in (X, 0, 1)]
            shows = any({*pair} == {0, 1} for pair in zip(ends[1][1], ends[2][1], strict=True))
            return levels.items() <= ends[0][0].items(), shows

        for levels in all_levels():
            every = [dict(zip((*FLOPS, "a", "b"), bits, strict=True)) for bits in product((0, 1), repeat=5)]
            outcomes = {gives(levels, given) for given in every}
            assert (justifier.find(levels, "sense") is not None) == ((True, True) in outcomes)
            cube = justifier.cube(levels)
            assert (cube is not None) == any(is_set for is_set, _ in outcomes)
            if cube:
                assert gives(levels, cube)[0]
                assert not any(gives(levels, cube | {name: X})[0] for name in cube)


def test_every_code_of_a_real_dac_controller(data, tmp_path):
    netlist = read_netlist(data / "chips/r2r_dac/r2r_dac_control.v", liberty=libraries(data)["sky130"][0])
    bits, design = [f"r2r_out[{bit}]" for bit in range(8)], insert_scan(netlist)
    codes = [{name: code >> bit & 1 for bit, name in enumerate(bits)} for code in range(256)]
    assert all(map(Justifier.by_scan(design.netlist, design.scan, {}, []).find, codes))
    vectors = list(map(Justifier.by_logic(netlist, {}, []).find, codes))
    assert all(vectors) and pickle.loads(pickle.dumps(vectors)) == vectors
    seen = play(tmp_path, netlist, [cycles_of(vector) for vector in vectors[::15]], bits)
    assert [{name: int(bit) for name, bit in cycles[-1].items()} for cycles in seen] == codes[::15]


SYNCHRONISED = """
module core(input clk, input rst_n, input sense, output reg [1:0] code, output reg result);
  reg [1:0] ready; reg taken;
  always @(posedge clk or negedge rst_n) if (!rst_n) ready <= 0; else ready <= {ready[0], 1'b1};
  always @(posedge clk or negedge ready[1]) if (!ready[1]) code <= 0; else code <= code + 1;
  always @(posedge clk) {result, taken} <= {taken, !sense};
endmodule"""


@pytest.fixture(scope="module")
def counter(tmp_path_factory):
    return netlist_of(tmp_path_factory.mktemp("counter"), SYNCHRONISED)


def test_reset_through_a_synchroniser_then_count_then_read(counter, tmp_path):
    levels = {"code[1]": 1, "code[0]": 1}
    vector = Justifier.by_logic(counter, HELD, ["result"]).find(levels, "sense")
    # One cycle in reset, two in the synchroniser and three counts; then two flops to the pin.
    assert (vector.hold, vector.seen.place, vector.seen.cycle, vector.seen.inverted) == (6, "result", 8, True)
    runs = [cycles_of(vector, {"sense": level}) for level in (0, 1)]
    for level, seen in enumerate(play(tmp_path, counter, runs, [*levels, "result"])):
        assert [seen[6][bit] for bit in levels] == ["1", "1"] and seen[8]["result"] == str(1 - level)
    assert repr(vector) == repr(Justifier.by_logic(counter, HELD, ["result"]).find(levels, "sense"))


def test_scan_rows_load_capture_and_unload(counter):
    design = insert_scan(counter, hold=HELD)
    vector = Justifier.by_scan(design.netlist, design.scan, HELD, []).find({"code[1]": 1}, "sense")
    test = as_scan_test(design.netlist, design.scan, [vector] * 3, [1, 0, None])
    tied = design.netlist.copy()
    for instance in tied.instances.values():
        instance.pins |= {pin: "1'b1" for pin, net in instance.pins.items() if net == "sense"}
    assert "sense" not in test.inputs
    assert [each.pattern for each in replay(tied, test).mismatches] == [1]


def test_odd_clocks_resets_and_latches_never_give_a_wrong_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(justify, "MAX_CYCLES", 5)
    longest = 0
    for seed in range(20):
        netlist = unruly_netlist(seed)
        justifier, outputs = Justifier.by_logic(netlist, {}, []), netlist.signal_ports()[1]
        found = {
            goal: vector for goal in product(outputs, (0, 1)) if (vector := justifier.find(dict([goal])))
        }
        seen = play(tmp_path, netlist, [cycles_of(vector) for vector in found.values()], outputs)
        for (port, level), cycles in zip(found, seen, strict=True):
            assert cycles[-1][port] == str(level), (seed, port)
            longest = max(longest, len(cycles))
    assert longest > 1


def test_logic_without_flops_and_questions_that_make_no_sense(tmp_path):
    text = "module m(input a, tie, sense, output y, z); nand (y, a, tie); xor (z, a, sense); endmodule"
    justifier = Justifier.by_logic(netlist_of(tmp_path, text), {"tie": 1, **HELD}, ["z"])
    vector = justifier.find({"y": 0}, "sense")
    assert (vector.cycles, vector.seen.inverted) == (({"a": 1, "tie": 1},), True)
    for impossible in ({"y": 0, "a": 0}, {"tie": 0}, {"z": 1}, {"sense": 1}):
        assert justifier.find(impossible) is None
    for levels, capture in (({"yy": 0}, None), ({"y": 2}, None), ({}, "a")):
        with pytest.raises(InputError):
            justifier.find(levels, capture)


def test_simulation_catches_a_wrong_encoding(counter, monkeypatch):
    right = unrolling.gate_rails
    monkeypatch.setattr(unrolling, "gate_rails", lambda *arguments: right(*arguments)[::-1])
    justifier = Justifier.by_logic(counter, HELD, [])
    with pytest.raises(SimulationError):
        for bits in product((0, 1), repeat=2):
            justifier.find(dict(zip(("code[1]", "code[0]"), bits, strict=True)))
