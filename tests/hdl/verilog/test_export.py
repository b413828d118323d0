"""The exported Verilog means what the Amaranth means."""

import operator
import random
import re
import subprocess

import pytest
from amaranth import Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

from dftcore import process
from dftcore.errors import InputError
from hdl import BC1, add_domain, to_verilog

WIDTHS = (1, 1, 1, 1, 1, 2, 2)
BINARY = (
    operator.and_,
    operator.or_,
    operator.xor,
    operator.add,
    operator.eq,
    operator.lt,
    operator.sub,
    Cat,
)
BINARY += (operator.and_, operator.or_, operator.xor) * 4


class Tangle(wiring.Component):
    """Random expressions of mixed widths, where folding one into another could change a value."""

    def __init__(self):
        super().__init__({"a": In(sum(WIDTHS)), "y": Out(600)})

    def elaborate(self, platform):
        chance = random.Random(7)
        leaves = [self.a[sum(WIDTHS[:index]) :][:width] for index, width in enumerate(WIDTHS)]

        def expression(depth):
            if depth == 0:
                return chance.choice(leaves)
            one, two, three = (expression(chance.randrange(depth)) for _ in range(3))
            choices = [
                ~one,
                ~one,
                ~one,
                ~two,
                Mux(one[0], two, three),
                Mux(one, two, three),
                one.any(),
                one[:1],
                one.as_signed() >> 1,
            ]
            return chance.choice(choices + [operation(one, two) for operation in BINARY])

        m = Module()
        m.d.comb += [self.y[start : start + 4].eq(expression(4)) for start in range(0, 600, 4)]
        return m


def printed(folder, verilog, bench):
    (folder / "t.v").write_text(f"{verilog}\nmodule t; {bench} endmodule")
    subprocess.run(["iverilog", "-g2005", "t.v"], cwd=folder, check=True)
    return subprocess.check_output(["vvp", "-n", "a.out"], cwd=folder, text=True).split()


def test_tidying_changes_no_value(tmp_path):
    dut, expected = Tangle(), []

    async def sweep(context):
        for value in range(512):
            context.set(dut.a, value)
            expected.append(f"{context.get(dut.y):0150x}")

    simulator = Simulator(dut)
    simulator.add_testbench(sweep)
    simulator.run()
    verilog = to_verilog(Tangle(), "tangle")
    assert len(re.findall(r"= .*\(.*[&|^?]", verilog)) > 10
    bench = """integer i; wire [599:0] y; tangle d (.a(i[8:0]), .y(y));
        initial for (i = 0; i < 512; i = i + 1) #1 $display("%h", y);"""
    assert printed(tmp_path, verilog, bench) == expected


def test_the_cache_spares_yosys_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("DFTBENCH_CACHE", str(tmp_path))
    first = to_verilog(BC1(), "one")
    (cached,) = (tmp_path / "yosys").iterdir()
    cached.write_text(cached.read_text()[:50])
    assert to_verilog(BC1(), "one") == first
    monkeypatch.setattr(process, "run", None)
    assert to_verilog(BC1(), "two") == first.replace("module one", "module two")


def test_a_clock_domain_that_is_not_made_from_a_port_is_refused():
    class Toggle(wiring.Component):
        q: Out(1)

        def elaborate(self, platform):
            m = Module()
            m.d.sync += self.q.eq(~self.q)
            return m

    with pytest.raises(InputError, match="clock domain that it does not define"):
        to_verilog(Toggle(), "toggle")


class Sequencer(wiring.Component):
    """A state machine that steps through a table. Yosys writes the first with Verilog functions."""

    def __init__(self):
        super().__init__({"clock": In(1), "reset": In(1), "value": Out(4)})

    def elaborate(self, platform):
        m = Module()
        add_domain(m, "steps", self.clock, self.reset)
        m.submodules.table = table = Memory(shape=4, depth=3, init=[3, 9, 5])
        port = table.read_port(domain="comb")
        m.d.comb += self.value.eq(port.data)
        with m.FSM(domain="steps"):
            for index in range(3):
                with m.State(index):
                    m.d.comb += port.addr.eq(index)
                    m.next = (index + 1) % 3
        return m


def test_a_state_machine_and_a_table_need_no_initial_values(tmp_path):
    verilog = to_verilog(Sequencer(), "sequencer")
    assert "initial" not in verilog
    bench = """reg clock = 0, reset = 0; wire [3:0] value;
        sequencer d (.clock(clock), .reset(reset), .value(value));
        initial begin #1 reset = 1; #1 reset = 0;
        repeat (4) begin #1 $display("%h", value); clock = 1; #1 clock = 0; end end"""
    assert printed(tmp_path, verilog, bench) == ["3", "9", "5", "3"]
