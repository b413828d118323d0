"""Mistakes in a chip's connections get one message with the file and the key, before any long work."""

import pytest

from tests.dftbench.connected_chips import CORE, DAC, DETECTOR, DETECTOR_BLOCK, LADDER, SAR_CHIP, write_chip

WHOLE = CORE + DAC + DETECTOR_BLOCK
SUPPLY = '[[supply]]\nname = "v"\nto = ["dac.vdd", "det.vdd"]\n'
SEQUENCE = '[[sequence]]\nname = "s"\nclock = "clk"\nperiod = "1u"\nsteps = [{ %s }]\n'


def connect(source, target):
    return f'[[connect]]\nfrom = "{source}"\nto = "{target}"\n'


MISTAKES = {
    "width": (WHOLE.replace("b[1:0]", "b1"), {}, 'to = "dac.b1"', "`from` has 2 bits and `to` has 1 bit"),
    "two drivers": (
        WHOLE + connect("core.seen", "dac.b0"),
        {},
        'to = "dac.b0"',
        "'dac.b0' has two drivers: core.code[0] and core.seen",
    ),
    "into an output": (
        WHOLE + connect("core.seen", "dac.out"),
        {},
        'to = "dac.out"',
        "'dac.out' is an output, so it and core.seen are two drivers",
    ),
    "a pin and a block": (
        WHOLE + '[[pin]]\nname = "extra"\nkind = "input"\ncore = "low"\n',
        {},
        'to = "core.low"',
        "'core.low' has two drivers: det.out and the pin 'extra'",
    ),
    "no driver": (
        WHOLE.replace(connect("dac.out", "det.in"), ""),
        {"detector.cir": DETECTOR.replace("vin in 0 0\n", "")},
        'ports = { supply = "vdd", ground = "vss", input',
        "nothing drives 'det.in'",
    ),
    "a bit without a driver": (
        WHOLE.replace('"core.code"', '"core.code[1]"').replace("b[1:0]", "b1"),
        {"ladder.cir": LADDER.replace("v0 b0 0 0\n", "")},
        'ports = { supply = "vdd", ground = "vss", output',
        "nothing drives 'dac.b0'",
    ),
    "part": (
        WHOLE.replace('"det.in"', '"dett.in"'),
        {},
        'to = "dett.in"',
        "no part 'dett'. Did you mean 'det'?",
    ),
    "port": (WHOLE.replace("core.low", "core.lo"), {}, 'to = "core.lo"', "Did you mean 'low'?"),
    "safe": (WHOLE.replace('b[1:0]"', 'b[1:0]"\nsafe = 4'), {}, "safe = 4", "4 does not fit 2 bits"),
    "two voltages": (
        WHOLE + SUPPLY,
        {"detector.cir": DETECTOR.replace("vdd vdd 0 1.8", "vdd vdd 0 3.3")},
        "[[supply]]",
        "one supply cannot be 1.8 V in the bench of 'dac' and 3.3 V",
    ),
    "code": (WHOLE.replace("code = 3", "code = 4"), {}, "core = { code = 4", "4 does not fit the 2 bits"),
    "pin": (SAR_CHIP + SEQUENCE % 'read = { w = "ward" }', {}, "steps =", "no pin 'ward'"),
    "output set": (SAR_CHIP + SEQUENCE % "set = { done = 1 }", {}, "steps =", "'done' cannot be set"),
    "no reading": (SAR_CHIP + SEQUENCE % "cycles = 2", {}, "steps =", "this sequence reads nothing"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named_with_its_line(cli, tmp_path, name):
    text, changed, at, cause = MISTAKES[name]
    outcome = cli("evaluate", write_chip(tmp_path, text, changed), "--out", tmp_path / "out")
    line = next(number for number, each in enumerate(text.splitlines(), 1) if each.startswith(at))
    [message] = outcome.err.splitlines()
    assert outcome.status == 2 and f"chip.toml:{line}: " in message and cause in message
    assert not (tmp_path / "out").exists()
