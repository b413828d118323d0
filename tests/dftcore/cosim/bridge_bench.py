"""cocotb tests of the bridge, each against a closed form. They run one after another in one simulation."""

import math
import os
import signal

import cocotb
import numpy as np
import pytest
from cocotb.simtime import get_sim_time
from cocotb.triggers import FallingEdge, ReadOnly, RisingEdge, Timer
from cocotb.types import Logic
from PySpice.Spice.Netlist import Circuit

from dftcore.analog.toolchain.versions import installed_build
from dftcore.cosim import Bridge, inputs, publish
from dftcore.errors import InputError, SimulationError

VERILOG = """
module pins(input a, input b, input oe, input [2:0] code, input [1:0] seen, input heard, input echo,
            output reg slow, output fast);
  initial slow = 0;
  always @(heard) slow <= #50 ~heard;
  assign fast = ~echo;
endmodule
"""
RC = "r1 in out 10k\nc1 out 0 10p\n"


def now():
    return get_sim_time("sec")


async def times_of(edge, count):
    times = []
    for _ in range(count):
        await edge
        times.append(now())
    return np.array(times)


@cocotb.test()
async def rc_loop_has_the_closed_form_period(dut):
    dut.heard.value = 0
    analog = Bridge(RC, supply=1.8, vcd=inputs() / "loop.vcd", trace=[dut.code])
    analog.drive(dut.slow, "in")
    analog.sense("out", dut.heard)
    async with analog:
        times = await times_of(RisingEdge(dut.heard), 12)
    period = 2 * (50e-9 + 100e-9 * math.log(2 - math.exp(-0.5)))
    assert np.diff(times)[4:] == pytest.approx(period, rel=2e-3)


@cocotb.test()
async def an_edge_reaches_ngspice_at_its_own_time(dut):
    dut.a.value = 0
    analog = Bridge(RC + "vq quiet 0 1\n", supply=1, max_step="1 ms")
    analog.drive(dut.a, "in", low=-1, high=3, rise="4 ns", fall="2 ns", resistance=0)
    analog.sense("quiet", dut.b)
    async with analog:
        await Timer(123_456_789, "ps")
        assert analog.voltage("in") == pytest.approx(-1)
        dut.a.value = 1
        for expected in (0, 1, 2, 3, 3):
            await Timer(1, "ns")
            assert analog.voltage("in") == pytest.approx(expected, abs=1e-6)
        dut.a.value = 0
        await Timer(1, "ns")
        assert analog.voltage("in") == pytest.approx(1, abs=1e-6)


@cocotb.test()
async def crossings_with_hysteresis_come_at_their_own_time(dut):
    analog = Bridge("v1 s 0 sin(0 1 1meg)\nr1 s 0 1k\n")
    analog.sense("s", dut.b, threshold=0.2, hysteresis=0.6)
    async with analog:
        start = now()
        rises = cocotb.start_soon(times_of(RisingEdge(dut.b), 20))
        await RisingEdge(dut.b)
        falls = await times_of(FallingEdge(dut.b), 20)
    periods = np.arange(20) * 1e-6 + start
    assert rises.result() == pytest.approx(periods + math.asin(0.5) / math.tau * 1e-6, abs=3e-11)
    assert falls == pytest.approx(periods + (0.5 + math.asin(0.1) / math.tau) * 1e-6, abs=3e-11)


@cocotb.test()
async def the_carrier_of_an_am_source_is_resolved(dut):
    # ngspice 43 put one more argument before the frequencies.
    source = "am(0 1 0.5 1k 1meg)" if installed_build().major >= 43 else "am(1 2 1k 1meg)"
    analog = Bridge(f"v1 a 0 {source}\nr1 a 0 1k\n")
    analog.record("a")
    async with analog:
        await Timer(100, "us")
        volts = analog.waveform("a")[1]
    assert len(volts) > 100 * 49 and ((volts[:-1] > 0) & (volts[1:] <= 0)).sum() == 100


@cocotb.test()
async def a_jump_after_a_long_silence_is_found_to_the_tick(dut):
    analog = Bridge("b1 s 0 v = time > 1.234567e-3 ? 1 : 0\nr1 s 0 1k\n", supply=1)
    analog.sense("s", dut.b)
    async with analog:
        start = now()
        await RisingEdge(dut.b)
    assert now() - start == pytest.approx(1.234567e-3, abs=3e-12)


@cocotb.test()
async def a_loop_without_delay_turns_at_its_thresholds(dut):
    dut.echo.value = 0
    analog = Bridge(RC + ".ic v(out)=0\n", supply=3, uic=True)
    analog.drive(dut.fast, "in", resistance=0, rise="1 ps")
    analog.sense("out", dut.echo, hysteresis=1)
    analog.record("out")
    async with analog:
        times = await times_of(RisingEdge(dut.echo), 6)
    assert np.diff(times) == pytest.approx(2 * 100e-9 * math.log(2), rel=2e-3)
    wave = analog.waveform("out")
    settled = wave.values[wave.time > times[0]]
    assert (settled.min(), settled.max()) == pytest.approx((1, 2), abs=2e-4)


@cocotb.test()
async def resistance_and_high_impedance(dut):
    dut.a.value, dut.oe.value = 1, 1
    analog = Bridge("vp pull 0 1\nrp pull pad 3k\n", supply=5)
    analog.drive(dut.a, "pad", resistance="1k", enable=dut.oe)
    async with analog:
        for a, oe, volts in ((1, 1, 4), (0, 1, 0.25), (Logic("Z"), 1, 1), (1, 1, 4), (Logic("X"), 0, 1)):
            dut.a.value, dut.oe.value = a, oe
            await Timer(1, "ns")
            assert analog.voltage("pad") == pytest.approx(volts, abs=1e-5)


@cocotb.test()
async def x_fails_the_test(dut):
    dut.a.value = 0
    analog = Bridge(RC, supply=1)
    analog.drive(dut.a, "in")
    async with analog:
        await Timer(5, "ns")
        dut.a.value = Logic("X")
        await Timer(5, "ns")


@cocotb.test()
async def x_can_be_a_warning_or_have_an_initial_value(dut):
    dut.a.value = Logic("X")
    analog = Bridge(RC, supply=1, on_x="warn")
    analog.drive(dut.a, "in", initial=1)
    async with analog:
        assert analog.voltage("out") == pytest.approx(1, abs=1e-6)
        for value, volts in ((0, 0), (1, 1), (Logic("X"), 1)):
            dut.a.value = value
            await Timer(3, "us")
            assert analog.voltage("out") == pytest.approx(volts, abs=1e-6)
    strict = Bridge(RC, supply=1)
    strict.drive(dut.a, "in")
    with pytest.raises(SimulationError, match=r"pins\.a is X"):
        await strict.__aenter__()


@cocotb.test()
async def buses_and_several_blocks(dut):
    library = inputs() / "my blocks.lib"
    library.write_text(".subckt dac b0 b1 b2 y\nr0 b0 y 4k\nr1 b1 y 2k\nr2 b2 y 1k\n.ends\n")
    halver = Circuit("halver")
    halver.VCVS("half", "half", 0, "y", 0, 0.5)
    dut.code.value = 0
    analog = Bridge(library, halver, supply=7)
    analog.add("x1 d0 d1 d2 y dac")
    analog.drive(dut.code, ["d0", "d1", "d2"], resistance=0)
    analog.sense(["y", "half"], dut.seen, threshold=2.2)
    async with analog:
        for code in range(8):
            dut.code.value = code
            await Timer(1, "ns")
            assert analog.voltage("x1.y", "half") == pytest.approx(code / 2, abs=1e-6)
            assert dut.seen.value == (code > 2.2) + 2 * (code > 4.4)


@cocotb.test()
async def sources_and_readings_at_any_time(dut):
    analog = Bridge(".param v0=1\nvin 1 0 dc {v0} ac 1\nr1 1 out 1k\nc1 out 0 1u\niload out 0 sin(0 1 1k)\n")
    analog.take_over("Iload")
    analog.record("i(vin)")
    async with analog:
        assert analog.voltage("1") == pytest.approx(1)
        analog.set("Vin", 3)
        for step in range(1, 6):
            await Timer(700, "us")
            await ReadOnly()
            left = 2 * math.exp(-0.7 * step)
            assert analog.voltage("out") == pytest.approx(3 - left, abs=2e-3)
            assert analog.current("r1") == pytest.approx(left / 1e3, abs=2e-6)
            assert analog.current("vin") == pytest.approx(-analog.current("r1"))
        analog.set("iload", "1 mA")
        await Timer(2, "sec")
        assert analog.voltage("out") == pytest.approx(2, abs=1e-5)
        analog.sine("vin", 1, "1k", offset=2)
        await Timer(250, "us")
        assert analog.voltage("1") == pytest.approx(3)
    assert analog.waveform("i(vin)").values.min() == pytest.approx(-2e-3, rel=1e-3)


@cocotb.test()
async def long_steps_leave_no_ringing(dut):
    limited = "vin in 0 0\nb1 0 out i = min(v(in,out) / 1k, 100u)\nc1 out 0 50p\nr1 out 0 1meg\n"
    analog = Bridge(limited, max_step="1 ms")
    analog.sense("in", dut.b, threshold=1)
    async with analog:
        analog.set("vin", 3, ramp="200 ns")
        await Timer(1, "ms")
        assert analog.voltage("out") == pytest.approx(3 / 1.001, abs=1e-5)


@cocotb.test()
async def a_pause_stops_the_analog_time(dut):
    dut.a.value = 0
    analog = Bridge(RC + "v2 ramp 0 pwl(0 0 1u 1)\n", supply=1)
    analog.drive(dut.a, "in")
    analog.sense("ramp", dut.b)
    analog.record("ramp")
    async with analog:
        start = now()
        await Timer(200, "ns")
        with analog.paused():
            dut.a.value = 1
            await Timer(1, "ms")
            assert (analog.voltage("ramp"), analog.voltage("in")) == pytest.approx((0.2, 0))
        await RisingEdge(dut.b)
        assert now() - start == pytest.approx(1e-3 + 500e-9, abs=3e-12)
        assert analog.voltage("out") == pytest.approx(1 - math.exp(-3), abs=1e-3)
        assert analog.waveform("ramp").time[-1] == pytest.approx(now(), abs=1e-12)


@cocotb.test()
async def no_convergence_fails_the_test(dut):
    publish("diverging since", now())
    # After 3 us the node has no solution. Nothing reads it, so only the end of the block can notice.
    async with Bridge("b1 n 0 v = time > 3u ? (v(n) > 0.5 ? 0 : 1) : 0\nr1 n 0 1k\n"):
        await Timer(10, "us")


@cocotb.test()
async def a_late_failure_with_a_comparator_keeps_its_reason(dut):
    analog = Bridge("b1 n 0 v = time > 50u ? (v(n) > 0.5 ? 0 : 1) : 0\nr1 n 0 1k\n", supply=4, max_step="10n")
    analog.sense("n", dut.b)
    async with analog:
        await RisingEdge(dut.b)


@cocotb.test()
async def no_operating_point(dut):
    with pytest.raises(SimulationError, match=r"could not start.*singular matrix"):
        await Bridge("v1 n 0 1\nv2 n 0 2\n").__aenter__()


@cocotb.test()
async def a_floating_node_is_settled_by_ngspices_last_resort(dut):
    async with Bridge("v1 a 0 1\nc1 a floating 1p\nc2 floating 0 3p\n") as analog:
        before = analog.voltage("floating")
        analog.set("v1", 2)
        await Timer(1, "ns")
        assert analog.voltage("floating") - before == pytest.approx(0.25, abs=1e-3)


@cocotb.test()
async def a_crash_and_endless_work_are_reported(dut):
    with pytest.raises(SimulationError, match="crashed"):
        async with Bridge("v1 n 0 1\nr1 n 0 1k\n") as analog:
            os.kill(analog._engine.pid, signal.SIGSEGV)
            await Timer(1, "us")
    with pytest.raises(SimulationError, match="timeout of 1 s"):
        async with Bridge("v1 n 0 sin(0 1 1g)\nr1 n 0 1k\n", timeout=1):
            await Timer(1, "sec")


@cocotb.test()
async def mistakes_are_named(dut):
    analog = Bridge(RC + "vin in 0 sin(0 1 1k)\n")
    for message, mistake in {
        "Did you mean 'out'": lambda: analog.sense("outt", dut.b, threshold=1),
        "`high` is not known": lambda: analog.drive(dut.a, "in"),
        "has 3 bits": lambda: analog.drive(dut.code, "in", high=1),
        "rise must be positive": lambda: analog.drive(dut.a, "in", high=1, rise=0),
    }.items():
        with pytest.raises(InputError, match=message):
            mistake()
    with pytest.raises(SimulationError, match="not running"):
        analog.voltage("out")
    async with analog:
        for message, mistake in {
            "take_over": lambda: analog.set("vin", 1),
            "Did you mean 'vin'": lambda: analog.set("vim", 1),
            "source of 0 V": lambda: analog.current("c1"),
            "not recorded": lambda: analog.waveform("out"),
        }.items():
            with pytest.raises(InputError, match=message):
                mistake()
