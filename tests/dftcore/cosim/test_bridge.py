import json
import re

import numpy as np
import pytest
from vcd.reader import TokenKind, tokenize

from dftcore.cosim import run_tests
from dftcore.quantity import parse_quantity
from tests.dftcore.cosim import bridge_bench
from tests.dftcore.cosim.helpers import cocotb_tests

MUST_FAIL = {
    "x_fails_the_test": r"at [\d.]+ \w+, pins\.a is X and drives the node in",
    "no_convergence_fails_the_test": r"ngspice failed at .*Timestep too small",
    "a_late_failure_with_a_comparator_keeps_its_reason": r"ngspice failed at .*Timestep too small",
}
CASES = cocotb_tests(bridge_bench)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("bridge")


@pytest.fixture(scope="module")
def run(folder):
    return run_tests(
        bridge_bench.__name__, top="pins", verilog=bridge_bench.VERILOG, inputs=folder, vcd=folder / "all.vcd"
    )


@pytest.mark.parametrize("name", CASES)
def test_bridge(run, name):
    if name in MUST_FAIL:
        assert re.search(MUST_FAIL[name], run.tests[name].message)
    else:
        run.check(name)


def test_every_case_is_checked(run):
    assert list(run.tests) == CASES


def test_a_failure_gives_the_hdl_time(run):
    time = re.search(r"failed at (.*?):", run.tests["no_convergence_fails_the_test"].message)[1]
    assert parse_quantity(time) == pytest.approx(run.outputs["diverging since"] + 3e-6, abs=2e-8)


def test_an_x_that_is_let_through_is_logged(run):
    assert re.search(r"WARNING.*pins\.a is X.*keeps its level", run.log)


def test_a_warning_of_ngspice_is_logged(run):
    assert re.search(r"WARNING.*singular matrix.*floating", run.log)


def test_real_decks_give_the_values_of_plain_ngspice(data):
    decks = data / "analog" / "decks"
    nominal = json.loads((decks / "nominal.json").read_text())
    cases = {
        "ng_schmitt/schmitt.cir": ("6", 450e-9, 1e-8, "v6_450n"),
        "ltspice_rc_latin1/TRAN.net": ("out", 1e-3, 1e-5, "v_1ms"),
        "infineon_bandgap/top.cir": ("bg", 50e-3, 1e-4, "v_50m"),
        "gf180_ota/tb_ota_5t.spice": ("out", 1e-6, None, "vout_at_1v5"),
    }
    inputs = [(decks / name, *case[:3]) for name, case in cases.items()]
    run = run_tests(
        "tests.dftcore.cosim.real_decks_bench", top="pins", verilog=bridge_bench.VERILOG, inputs=inputs
    )
    expected = [nominal[name]["values"][case[3]] for name, case in cases.items()]
    assert list(run.check().outputs.values()) == pytest.approx(expected, rel=2e-3)


def read_vcd(path):
    names, waves, scope, time = {}, {}, [], 0
    with path.open("rb") as file:
        for token in tokenize(file):
            if token.kind is TokenKind.SCOPE:
                scope.append(token.data.ident)
            elif token.kind is TokenKind.UPSCOPE:
                scope.pop()
            elif token.kind is TokenKind.VAR:
                names[".".join([*scope, token.data.reference])] = token.data.id_code
            elif token.kind is TokenKind.CHANGE_TIME:
                assert token.data >= time
                time = token.data
            elif token.kind in (TokenKind.CHANGE_REAL, TokenKind.CHANGE_SCALAR, TokenKind.CHANGE_VECTOR):
                waves.setdefault(token.data.id_code, []).append((time, token.data.value))
    return {name: waves[code] for name, code in names.items()}


@pytest.mark.parametrize(("file", "scope"), [("all.vcd", "pins"), ("loop.vcd", "digital.pins")])
def test_one_vcd_file_holds_both_worlds_on_one_time_axis(run, folder, file, scope):
    waves = read_vcd(folder / file)
    rises = [time for time, value in waves[f"{scope}.heard"] if value == "1"][:10]
    assert len(rises) == 10
    assert np.interp(rises, *zip(*waves["analog.out"], strict=True)) == pytest.approx(0.9, abs=2e-3)
    assert f"{scope}.code" in waves
