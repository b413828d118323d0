"""One chip with the example's filter behind its ABMs, reached through JTAG, AT1 and AT2."""

import cmath
import math
from dataclasses import replace

import cocotb
import numpy as np
import pytest
from cocotb.triggers import Timer

from boundary_scan import JtagDriver, bsdl
from boundary_scan.analog import (
    AbmSite,
    AnalogBus,
    Routing,
    Switches,
    Tester,
    TesterSettings,
    characterise_bus,
    intest,
    probe,
    probe_waveform,
)
from dftcore.cosim import Bridge, inputs
from dftcore.errors import InputError
from hdl.description.access import ChipAccess
from hdl.description.pins import Pin

ACCESS = ChipAccess("front", [Pin("in", "analog"), Pin("out", "analog"), Pin("mid", "test_point")])
SITES = {"in": AbmSite("in", ["xfilter"]), "out": AbmSite("out", ["xfilter"]), "mid": AbmSite("xfilter.mid")}


async def attach(dut, bridge, bus, settings=None, digitisers=False):
    jtag = JtagDriver(dut, bsdl.parse(bsdl.dumps(ACCESS)))
    await jtag.reset()
    bus.bind(bridge, dut, ACCESS, digitisers)
    return jtag, Tester(bridge, settings)


@cocotb.test()
async def probe_reads_pins_and_test_points(dut):
    analog = Bridge(inputs() / "sensor" / "filter.cir")
    jtag, tester = await attach(dut, analog, AnalogBus(SITES))
    async with analog:
        # The filter inverts about 1.65 V, and its middle node is a virtual ground at DC.
        for pin, volts in (("in", 1.9), ("out", 1.4), ("mid", 1.65)):
            assert await probe(jtag, tester, pin, settle=3e-4) == pytest.approx(volts, abs=2e-3)


@cocotb.test()
async def probe_works_through_transmission_gates(dut):
    analog = Bridge(inputs() / "sensor" / "filter.cir")
    jtag, tester = await attach(dut, analog, AnalogBus(SITES, Switches(level="cmos", nmos="nch", pmos="pch")))
    async with analog:
        assert await probe(jtag, tester, "out") == pytest.approx(1.4, abs=2e-3)


@cocotb.test()
async def probe_follows_a_running_circuit_and_leaves_it_running(dut):
    analog = Bridge(inputs() / "sensor" / "filter.cir")
    jtag, tester = await attach(dut, analog, AnalogBus(SITES))
    analog.record("out")
    async with analog:
        analog.sine("vin", 0.5, 5e3, offset=1.65)
        wave = await probe_waveform(jtag, tester, "out", samples=40, interval=1e-5, settle=1e-4)
    inside = np.interp(wave.time, *analog.waveform("out"))
    seen, true = (np.fft.rfft(values)[2] / 20 for values in (wave.values, inside))
    assert abs(true) == pytest.approx(0.5, rel=0.01)
    # Two switches into the line's capacitance.
    assert cmath.phase(seen / true) == pytest.approx(-math.tau * 5e3 * 2e3 * 50e-12, rel=0.1)
    assert abs(seen / true) == pytest.approx(1, abs=3e-3)


@cocotb.test()
async def intest_traces_the_core(dut):
    analog = Bridge(inputs() / "sensor" / "filter.cir")
    analog.deck = analog.deck.without("vin")
    jtag, tester = await attach(dut, analog, AnalogBus(SITES))
    async with analog:
        curve = await intest(jtag, tester, "in", "out", [0.8, 1.65, 2.5])
    driven, answered = np.array(curve).T
    # The source and two switches against the filter's 200 kilohm input.
    assert driven == pytest.approx(1.65 + np.array([-0.85, 0, 0.85]) * 200 / 203.1, abs=1e-3)
    assert answered == pytest.approx(3.3 - driven, abs=2e-3)


def bare_chip():
    lines = "vdd vdd 0 4\nvcore core 0 1\nrcore core in 1k\nvload load 0 3\nrload load in 10k\n"
    return Bridge(lines), AnalogBus({"in": AbmSite("in", ["rcore"])}, Switches(resistance=2e3))


def joined(*branches):
    """The voltage of a node that is tied through these (volts, ohms)."""
    return sum(volts / ohms for volts, ohms in branches) / sum(1 / ohms for _, ohms in branches)


@cocotb.test()
async def all_twenty_abm_patterns_join_the_pin_to_what_they_should(dut):
    analog, bus = bare_chip()
    jtag, tester = await attach(dut, analog, bus, TesterSettings(max_current=1e-2), digitisers=True)
    holders = [[], [(2, 2e3)], [(0, 2e3)], [(4, 2e3)], [(1, 1.2e3)]]
    async with analog:
        tester.at1.force_voltage(0.4)
        tester.at2.force_voltage(3.8)
        for pattern in range(20):
            instruction = "EXTEST" if pattern < 16 else "PROBE"
            await Routing({"in": pattern}, {"front": 3}, instruction).load(jtag)
            buses = [(0.4, 5e3)] * (pattern >> 1 & 1) + [(3.8, 5e3)] * (pattern & 1)
            volts = joined((3, 10e3), *holders[pattern // 4], *buses)
            await Timer(2, "us")
            assert analog.voltage("in") == pytest.approx(volts, abs=1e-4), f"P{pattern}"
            assert (await jtag.capture())["in"] == (volts > 2), f"P{pattern}"


@cocotb.test()
async def all_ten_tbic_patterns_join_the_lines_to_what_they_should(dut):
    analog, bus = bare_chip()
    jtag, tester = await attach(dut, analog, bus, TesterSettings(max_current=1e-2))
    high, low = (joined((1, 1e3), (rail, 2e3)) for rail in (4, 0))
    high2, low2 = (joined((3.5, 1e3), (rail, 2e3)) for rail in (4, 0))
    one, two = 1 + 2.5 / 6, 3.5 - 2.5 / 6
    # AT1, AT2, AB1, AB2; a parked bus is at 2 V.
    expected = [(1, 3.5, 2, 2), (1, 3.5, 2, 3.5), (1, 3.5, 1, 2), (1, 3.5, 1, 3.5)]
    expected += [(low, low2, 2, 2), (low, high2, 2, 2), (high, low2, 2, 2), (high, high2, 2, 2)]
    expected += [(one, two, 2, 2.25), (one, two, 2.25, 2)]
    async with analog:
        tester.at1.force_voltage(1)
        tester.at2.force_voltage(3.5)
        for pattern, volts in enumerate(expected):
            await Routing(tbics={"front": pattern}).load(jtag)
            await Timer(2, "us")
            found = [analog.voltage(net) for net in ("at1", "at2", "dft_ab1", "dft_ab2")]
            assert found == pytest.approx(volts, abs=1e-4), f"P{pattern}"
        with pytest.raises(InputError, match="no pattern P4 under PROBE"):
            await Routing({"in": 4}, instruction="PROBE").load(jtag)


@cocotb.test()
async def the_loop_back_finds_the_bus_and_the_meter_errors(dut):
    analog, bus = bare_chip()
    settings = TesterSettings(gain_error=0.02, offset=0.01, capacitance=120e-12, meter_resistance=1e7)
    jtag, tester = await attach(dut, analog, bus, settings)
    async with analog:
        found = await characterise_bus(jtag, tester, 4.0)
        raw = await probe(jtag, tester, "in")
    assert found.fault is None
    assert found.loop_resistance == pytest.approx((4e3, 4e3), rel=3e-3)
    assert (found.gain, found.offset) == pytest.approx((1.02, 0.01), abs=1e-4)
    assert found.conductance == pytest.approx((1e-7, 1e-7), rel=0.01)
    assert found.capacitance == pytest.approx((120.4e-12, 120.4e-12), rel=5e-3, abs=0)
    volts = joined((3, 10e3), (1, 1.2e3))
    assert abs(raw - volts) > 0.03
    assert found.corrected(raw) == pytest.approx(volts, abs=1e-3)


@cocotb.test()
async def the_loop_back_finds_a_line_that_does_not_reach_the_chip(dut):
    analog, bus = bare_chip()
    jtag, tester = await attach(dut, analog, replace(bus, at2="elsewhere"))
    async with analog:
        assert (
            await characterise_bus(jtag, tester, 4.0)
        ).fault == "the loop from AT1 through AB1 to AT2 is open"


@cocotb.test()
async def the_tester_has_compliance_noise_and_resolution(dut):
    analog = Bridge("rload at1 0 10k\nvfixed at2 0 1\n")
    tester = Tester(analog, TesterSettings(noise=1e-3, resolution=2.5e-4, source_resistance=100))
    async with analog:
        for amperes, compliance, volts in ((50e-6, 3, 0.5), (100e-6, 0.202, 0.2), (-20e-6, -3, -0.2)):
            tester.at1.force_current(amperes, compliance)
            await Timer(20, "us")
            assert analog.voltage("at1") == pytest.approx(volts, rel=1e-3)
            assert tester.at1.limiting == (abs(compliance) == 3)
            assert tester.at1.current() == pytest.approx(volts / 10e3, abs=5e-7)
        samples = np.array([tester.at2.voltage() for _ in range(400)])
        with pytest.raises(InputError, match="gives up to"):
            tester.at1.force_current(1, 1)
    assert (samples.mean(), samples.std()) == pytest.approx((1, 1e-3), abs=1.5e-4)
    assert samples / 2.5e-4 == pytest.approx(np.round(samples / 2.5e-4))
