"""The ABM and the TBIC as Amaranth components, against the published tables typed in bit for bit."""

import pytest
from amaranth.sim import Simulator

from hdl import AnalogBoundaryModule, TestBusInterface
from hdl.description.access_layout import STANDARD_INSTRUCTIONS
from hdl.description.modes import ABM_PATTERNS, ANALOG_MODE_SIGNALS, TBIC_PATTERNS, abm_pattern, tbic_pattern
from hdl.description.pins import ABM_SWITCHES, TBIC_SWITCHES

# SD SH SL SG SB1 SB2, and S1 to S10.
ABM_TABLE = """000000 000001 000010 000011 000100 000101 000110 000111 001000 001001 001010 001011
010000 010001 010010 010011 100000 100001 100010 100011"""
TBIC_TABLE = """0000000011 0000010010 0000100001 0000110000 0011000011 0110000011 1001000011 1100000011
0000011010 0000100101"""
N = None
DRIVING, PROBING = ("EXTEST", "CLAMP", "RUNBIST"), ("PROBE", "INTEST")
NORMAL = ("BYPASS", "SAMPLE", "IDCODE", "USERCODE")
ABM_CODES = {
    **dict.fromkeys(DRIVING, range(16)),
    **dict.fromkeys(PROBING, [16, 17, 18, 19] + [N] * 12),
    **dict.fromkeys(NORMAL, [16] * 16),
    "HIGHZ": [0] * 16,
}
TBIC_CODES = {
    **dict.fromkeys(DRIVING, (0, 1, 2, 3, 4, 5, 6, 7, N, 8, 9, N, N, N, N, N)),
    **dict.fromkeys(PROBING, [0, 1, 2, 3] + [N] * 12),
    **dict.fromkeys((*NORMAL, "HIGHZ"), [0] * 16),
}
BLOCKS = {
    "abm": (AnalogBoundaryModule, ABM_SWITCHES, ABM_TABLE.split(), ABM_CODES, ABM_PATTERNS, abm_pattern),
    "tbic": (TestBusInterface, TBIC_SWITCHES, TBIC_TABLE.split(), TBIC_CODES, TBIC_PATTERNS, tbic_pattern),
}


@pytest.mark.parametrize("block", BLOCKS)
def test_the_plain_data_is_the_table(block):
    _, switches, table, codes, patterns, select = BLOCKS[block]
    assert ["".join(str(int(switch in closed)) for switch in switches) for closed in patterns] == table
    assert codes.keys() == STANDARD_INSTRUCTIONS.keys()
    for instruction, expected in codes.items():
        assert [select(code, STANDARD_INSTRUCTIONS[instruction][1]) for code in range(16)] == list(expected)


@pytest.mark.parametrize("block", BLOCKS)
def test_the_hardware_gives_the_table_and_nothing_else(block):
    component, switches, table, codes, _, _ = BLOCKS[block]
    dut, seen = component(), {}

    async def bench(context):
        def clock(**inputs):
            for name in ("shift", "update", "scan_in"):
                context.set(getattr(dut, name), inputs.get(name, 0))
            context.set(dut.tck, 1)
            context.set(dut.tck, 0)

        for instruction in codes:
            for signal, modes in ANALOG_MODE_SIGNALS.items():
                context.set(getattr(dut, f"{signal}_next"), STANDARD_INSTRUCTIONS[instruction][1] in modes)
            for code in range(16):
                for bit in f"{code:04b}":
                    clock(shift=1, scan_in=int(bit))
                clock(update=1)
                seen[instruction, code] = "".join(str(context.get(getattr(dut, name))) for name in switches)

    simulator = Simulator(dut)
    simulator.add_testbench(bench)
    simulator.run()
    for (instruction, code), closed in seen.items():
        assert codes[instruction][code] in (None, table.index(closed)), (instruction, code)
    assert set(seen.values()) == set(table)
