"""The top level around a core, instruments behind user registers, and the driver on a chain."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from boundary_scan import generate
from dftcore.cosim import run_tests
from dftcore.errors import InputError
from hdl import (
    ChipAccess,
    Core,
    Drive,
    Field,
    FromPin,
    Instrument,
    Observe,
    Pin,
    Port,
    Register,
    Selected,
    SerialOut,
    Tap,
    TopPort,
    add_domain,
)
from hdl.verilog.chip import chip_verilog
from tests.boundary_scan.helpers import HANDMADE_BSDL, HANDMADE_VERILOG

BENCH = Path(__file__).with_name("instrument_bench.py")
CORE = Core(
    "gate",
    [
        Port("a.b", "input"),
        Port("mode", "input", 0, 1),
        Port("y", "output", 2, 1),
        Port("debug", "output", 1, 0),
    ],
    verilog=r"""module gate #(parameter HIGH = 0)
      (input \a.b , input [0:1] mode, output [2:1] y, output [1:0] debug);
      assign y = {HIGH[0], \a.b }, debug = {mode[0], mode[1]};
    endmodule""",
    ties={"mode": 0b10},
    parameters={"HIGH": 1},
)
PINS = [
    Pin("x", "input", to_core="a.b"),
    Pin("beat", "clock"),
    Pin("y[0]", "output", from_core="y[1]"),
    Pin("y[1]", "output", from_core="y[2]"),
]


class Meter(wiring.Component):
    def __init__(self):
        inputs = ("tck", "tdi", "reset", "shift", "beat", "selected", "delaying", "take", "forced")
        outputs = dict.fromkeys(("busy", "value", "taken", "last"), Out(1))
        super().__init__(
            dict.fromkeys(inputs, In(1)) | outputs | {"watched": In(3), "seen": Out(3), "edges": Out(4)}
        )

    def elaborate(self, platform):
        m = Module()
        add_domain(m, "beat", self.beat, self.reset)
        add_domain(m, "tck", self.tck)
        m.d.beat += self.edges.eq(self.edges + 1)
        stages = Signal(3)
        with m.If(self.delaying & self.shift):
            m.d.tck += stages.eq(Cat(stages[1:], self.tdi))
        m.d.comb += [self.busy.eq(self.selected), self.value.eq(self.forced), self.taken.eq(self.take)]
        m.d.comb += [self.seen.eq(self.watched), self.last.eq(stages[0])]
        return m


FIELDS = [Field("take"), Field("forced"), Field("edges", 4, "status"), Field("seen", 3, "status")]
LINKS = {
    **{name: Tap(name) for name in ("tck", "tdi", "reset", "shift")},
    "beat": FromPin("beat"),
    "selected": Selected("METER"),
    "delaying": Selected("DELAY"),
    "busy": TopPort("meter_busy"),
    "value": Drive("a.b", when="taken"),
    "watched": Observe(["y", "a.b"]),
    "last": SerialOut("DELAY"),
}
METER = Instrument("meter", [Register("METER", FIELDS), Register("DELAY", serial_length=3)], Meter, LINKS)
BOARD = """module board (input clock, tms, tdi, trst_n, x, beat, output tdo, output [1:0] y);
  wire middle;
  probe_me u1 (.tck(clock), .tms(tms), .tdi(tdi), .trst_n(trst_n), .tdo(middle), .x_pin(x), .beat(beat),
    .y_0(y[0]), .y_1(y[1]));
  handmade u2 (.TCK(clock), .TMS(tms), .TDI(middle), .TRSTN(trst_n), .TDO(tdo), .A(y), .spare_mode(1'b0));
endmodule"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    made = generate(
        ChipAccess("probe-me", PINS, CORE, [METER], idcode=0x11111111), tmp_path_factory.mktemp("out")
    )
    assert "top level: core_debug." in made.warnings[-1]
    chain = {"U1": made.bsdl, "U2": HANDMADE_BSDL}
    return run_tests(BENCH, [*made.sources, HANDMADE_VERILOG], top="board", verilog=BOARD, inputs=chain)


@pytest.mark.parametrize("case", re.findall(r"@cocotb.test\(\)\nasync def (\w+)", BENCH.read_text()))
def test_in_simulation(run, case):
    run.check(case)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beat": None}, "meter: nothing drives the input 'beat'"),
        ({"watched": Observe("y")}, "'watched' is an input of 3 bits, where an input of 2 is needed"),
        ({"value": Drive("y[1]")}, "the core's port 'y' is an output, not an input"),
        ({"beat": FromPin("y[0]")}, "is not a digital input pin"),
        ({"bust": TopPort("a")}, "Did you mean 'busy'"),
        ({"busy": TopPort("beat")}, "would be called 'beat'"),
        ({"last": None}, "no port is the SerialOut"),
        ({"selected": Selected("METRE")}, "not an instruction of this chip"),
    ],
)
def test_bad_wiring_is_refused(changes, message):
    links = {name: link for name, link in (LINKS | changes).items() if link}
    with pytest.raises(InputError, match=message):
        chip_verilog(ChipAccess("chip", PINS, CORE, [replace(METER, ports=links)]))


def test_a_source_of_the_core_is_never_overwritten(tmp_path):
    (source := tmp_path / "chip.v").write_text(CORE.verilog)
    with pytest.raises(InputError, match="would be overwritten"):
        generate(ChipAccess("chip", PINS, replace(CORE, verilog="", sources=[source])), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["chip.v"]
