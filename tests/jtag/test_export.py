"""The exported Verilog means what the Amaranth means."""

import operator
import random
import re
import subprocess

import pytest
from amaranth import Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

from dftcore.errors import InputError
from hdl import BC1, export, to_verilog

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


def test_tidying_changes_no_value(tmp_path):
    dut, expected = Tangle(), []

    async def bench(context):
        for value in range(512):
            context.set(dut.a, value)
            expected.append(f"{context.get(dut.y):0150x}")

    simulator = Simulator(dut)
    simulator.add_testbench(bench)
    simulator.run()
    verilog = to_verilog(Tangle(), "tangle")
    assert len(re.findall(r"= .*\(.*[&|^?]", verilog)) > 10
    (tmp_path / "t.v").write_text(f"""{verilog}
        module t; integer i; wire [599:0] y; tangle d (.a(i[8:0]), .y(y));
        initial for (i = 0; i < 512; i = i + 1) #1 $display("%h", y); endmodule""")
    subprocess.run(["iverilog", "-g2005", "t.v"], cwd=tmp_path, check=True)
    assert subprocess.check_output(["vvp", "-n", "a.out"], cwd=tmp_path, text=True).split() == expected


def test_the_cache_spares_yosys_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("DFTBENCH_CACHE", str(tmp_path))
    first = to_verilog(BC1(), "one")
    (cached,) = (tmp_path / "verilog").iterdir()
    cached.write_text(cached.read_text()[:50])
    assert to_verilog(BC1(), "one") == first
    monkeypatch.setattr(export.subprocess, "run", None)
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
