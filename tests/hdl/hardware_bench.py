"""cocotb tests of the chip `every_kind`, as RTL or as gates. Its core's side is on the bench."""

import itertools
import random

import cocotb
from cocotb.triggers import Timer
from cocotb.utils import get_sim_time

from boundary_scan import Bench, JtagMonitor, check_chip
from boundary_scan.protocol.selfcheck import run_bist
from dftcore.cosim import inputs
from hdl.description.pins import ABM_SWITCHES, TBIC_SWITCHES
from hdl.description.tap_states import State

SWITCHES = [f"{pin}_{switch}" for pin in ("in_p", "in_n", "bias") for switch in ABM_SWITCHES]
SWITCHES += [f"tbic_{switch}" for switch in TBIC_SWITCHES]


async def start(dut):
    bench = Bench(dut, inputs()["bsdl"])
    await bench.jtag.reset()
    return bench


@cocotb.test()
async def wakes_from_all_x_with_no_clock(dut):
    """First in the module, so that nothing has been reset yet."""
    await Timer(10, "ns")
    assert {str(getattr(dut, name).value) for name in (*SWITCHES, "tdo", "trim_gain")} <= {"X", "XXX"}
    dut.core_out2_out.value = 1
    dut.trst_n.value, dut.por_n.value = 1, 0
    await Timer(10, "ns")
    closed = [name for name in SWITCHES if str(getattr(dut, name).value) != "0"]
    assert closed == ["in_p_sd", "in_n_sd", "bias_sd", "tbic_s9", "tbic_s10"]
    assert all(getattr(dut, name).value == 1 for name in closed)
    assert [str(signal.value) for signal in (dut.tdo, dut.out2, dut.ts1, dut.trim_gain)] == [
        "Z",
        "1",
        "Z",
        "101",
    ]


@cocotb.test()
async def matches_its_bsdl(dut):
    results = await check_chip(Bench(dut, inputs()["bsdl"]))
    assert [result for result in results if result.problems or result.skipped] == []


@cocotb.test()
async def is_transparent_in_normal_operation(dut):
    bench = await start(dut)
    for instruction, level in itertools.product(("IDCODE", "SAMPLE", "PROBE", "TRIM", "BYPASS"), (0, 1)):
        await bench.jtag.instruction(instruction)
        for pin in ("clk", "in1", "in2"):
            bench.drive(pin, level)
        for pin in ("out2", "ts1", "ts2", "sda", "io7"):
            getattr(dut, f"core_{pin}_out").value = level
        for enabled in (0, 1):
            dut.core_ts1_oe.value, dut.core_io7_oe.value, dut.core_ts2_oe.value = (
                enabled,
                enabled,
                1 - enabled,
            )
            await bench.settle()
            assert [bench.level(pin) for pin in ("ts1", "ts2", "io7")] == [str(level) if enabled else "Z"] * 3
        assert [getattr(dut, f"core_{pin}_in").value for pin in ("clk", "in1", "in2", "io7")] == [level] * 4
        assert (bench.level("out2"), bench.level("sda")) == (str(level), "0Z"[level])


# What a cell captures under EXTEST, SAMPLE and INTEST: its parallel input, its update stage, or the pad.
CAPTURES = [
    ("in1", "input", None, "PI PI PI"),
    ("in2", "input", None, "PI PI UPD"),
    ("clk", "clock", None, "PI PI PI"),
    ("out2", "output2", "core_out2_out", "PI PI PI"),
    ("ts1", "output3", "core_ts1_out", "PI PI PI"),
    ("ts2", "output3", "core_ts2_out", "UPD PI PI"),
    ("io7", "bidir", None, "PI PI UPD"),
    ("io7", "bidir", "core_io7_out", "UPD PI PI"),  # As an output. Under EXTEST the pad follows UPD.
]


@cocotb.test()
async def cells_capture_what_their_type_says(dut):
    bench = await start(dut)
    jtag, chain = bench.jtag, bench.jtag.chain
    for pin, function, core_signal, sources in CAPTURES:
        (cell,) = [cell for cell in bench.device.bsdl.cells if (cell.port, cell.function) == (pin, function)]
        dut.core_io7_oe.value = int(core_signal == "core_io7_out")
        for (instruction, source), level in itertools.product(
            zip(("EXTEST", "SAMPLE", "INTEST"), sources.split(), strict=True), (0, 1)
        ):
            chain.set_safe()
            if core_signal:
                getattr(dut, core_signal).value = level
                jtag.set_pin(pin, 1 - level)
            else:
                bench.drive(pin, level)
                jtag.set_input(pin, 1 - level)
            await jtag.apply(instruction, capture=False)
            captured = (await jtag.scan(chain.scan())).value >> cell.number & 1
            assert captured == (level if source == "PI" else 1 - level), (pin, function, instruction)
        bench.drive(pin, None)


@cocotb.test()
async def intest_drives_the_core_and_reads_it(dut):
    bench = await start(dut)
    bench.drive("clk", 1)
    for level in (0, 1):
        for pin in ("in1", "in2", "io7", "d[0]", "sda"):
            bench.drive(pin, 1 - level)
            bench.jtag.set_input(pin, level)
        dut.core_d_1_out.value = dut.core_out2_out.value = level
        seen = await bench.jtag.apply("INTEST")
        assert [getattr(dut, f"core_{pin}_in").value for pin in ("in1", "in2", "io7", "d_0", "sda")] == [
            level
        ] * 5
        assert (seen["d[1]"], seen["out2"], dut.core_clk_in.value) == (level, level, 1)
    for pin in ("io7", "d[0]", "sda"):
        bench.drive(pin, None)


@cocotb.test()
async def user_register_and_codes(dut):
    jtag = (await start(dut)).jtag
    dut.trim_lock.value = 1
    assert await jtag.write("TRIM", gain=2, on=1) == {"gain": 5, "lock": 1, "on": 0}
    assert await jtag.read_idcode() == 0x14951001
    assert (dut.trim_gain.value, dut.trim_on.value) == (2, 1)
    await jtag.write("TRIM", on=0)
    assert await jtag.read("TRIM") == {"gain": 2, "lock": 1, "on": 0}
    await jtag.instruction("USERCODE")
    assert await jtag.scan_dr(0) == 0xCAFE0001
    await jtag.reset(hard=False)
    assert dut.trim_gain.value == 5


@cocotb.test()
async def runbist_runs_in_idle_and_its_result_is_checked(dut):
    bench = await start(dut)

    async def engine():
        for cycles in itertools.count(1):
            await dut.tck.rising_edge
            while dut.runbist_run.value != 1:
                await dut.tck.rising_edge
            dut.trim_lock.value = 2 if cycles >= 20 else 0

    dut.trim_lock.value = 0
    failed = await bench.jtag.run(run_bist(bench.device))
    assert "RUNBIST field lock, bit 1" in failed.describe()[0]
    cocotb.start_soon(engine())
    assert (await bench.jtag.run(run_bist(bench.device))).passed
    assert dut.runbist_run.value == 0


@cocotb.test()
async def pairs_and_test_points(dut):
    jtag = (await start(dut)).jtag
    jtag.set_pair("in+", 0b1100, 0b1000)
    jtag.set_abm("bias", 0b0001)
    jtag.set_tbic(0b0001)
    dut.bias_dig.value, dut.in_p_dig.value, dut.in_n_dig.value = 1, 1, 0
    seen = await jtag.apply("EXTEST")
    closed = [name for name in SWITCHES if getattr(dut, name).value == 1]
    assert closed == ["in_p_sh", "in_n_sl", "bias_sb2", "tbic_s6", "tbic_s9"]
    assert (seen["in+"], seen["in-"], seen["bias"]) == (1, 0, 1)


@cocotb.test()
async def controls_change_once_and_only_in_an_update(dut):
    """Random programs. Icarus reports changes within a time step too, so a decoder's hazard would show."""
    monitor, changes, chance = JtagMonitor(dut), [], random.Random(1)
    jtag = (await start(dut)).jtag

    async def watch(name):
        while True:
            await getattr(dut, name).value_change
            changes.append((name, get_sim_time(), str(dut.tck.value), monitor.state))

    for name in SWITCHES:
        cocotb.start_soon(watch(name))
    for tbic in list(range(16)) * 3:
        await jtag.instruction(chance.choice(["EXTEST", "PROBE", "INTEST", "SAMPLE", "HIGHZ", "CLAMP"]))
        await jtag.instruction(chance.choice(["EXTEST", "EXTEST", "EXTEST", "PROBE"]))
        jtag.chain.set_boundary(chance.getrandbits(jtag.chain.scan().length))
        jtag.set_tbic(tbic)
        await jtag.capture()
    assert {name for name, *_ in changes} == set(SWITCHES)
    assert len({change[:2] for change in changes}) == len(changes)
    assert {change[2:] for change in changes} == {("0", State.DRUPDATE), ("0", State.IRUPDATE)}
    assert len(monitor.transfers) == 3 * 48
    monitor.check()


@cocotb.test()
async def a_long_wait_has_the_right_number_of_clocks(dut):
    jtag, edges = (await start(dut)).jtag, []

    async def count():
        while True:
            await dut.tck.value_change
            edges.append(get_sim_time("ns"))

    await Timer(1, "ns")
    cocotb.start_soon(count())
    await jtag.idle(100)
    await jtag.idle(2)
    await Timer(1, "us")
    assert len(edges) == 204
    assert {after - before for before, after in itertools.pairwise(edges)} == {50}
