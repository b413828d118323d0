import math
import re
import subprocess

import numpy as np
import pytest

import bist
from bist.analog.lab import Lab
from dftcore.analog import Simulator
from dftcore.errors import InputError
from tests.bist.analog.helpers import assert_hardware_agrees, caught_by, evaluated, scheme_of, written

PLAN = """
scheme = "oscillation"
subcircuit = "block"
bias = { vdd = 3 }
"""
ONE_INPUT = PLAN + 'ports = { input = "in", output = "out", supply = "vdd", ground = "vss" }\n'
OPAMP = (
    PLAN + 'ports = { noninverting = "p", inverting = "n", output = "out", supply = "vdd", ground = "vss" }\n'
)
IDEAL_SWITCHES = {"switch_resistance": 1, "switch_capacitance": 1e-18}


def searched(scheme):
    with Simulator() as simulator:
        return scheme.search(Lab(scheme, simulator)).values


def opamp(unity_gain_hz):
    """One pole at 1e-5 of its unity-gain frequency, and a soft limit near the rails."""
    return f"""
.subckt block p n out vdd vss
G1 vss x p n 1m
R1 x vss 100meg
C1 x vss {1e-3 / (2 * math.pi * unity_gain_hz)}
B1 x vss i=10*(uramp(v(x,vss)-2.5)^2-uramp(0.5-v(x,vss))^2)
E1 out vss x vss 1
RL vdd vss 1meg
.ends
"""


@pytest.fixture(scope="module")
def result():
    scheme = scheme_of("oscillation", options={"periods": 20})
    ids = ["xdut.c1:open:p", "xdut.c2:short:p-n", "xdut.xop.rb:short:p-n", "xdut.xop.cc:open:p"]
    return evaluated(scheme, *ids, "xdut.xop.m1:open:g", "xdut.r1:short:p-n")


def test_a_filter_oscillates_at_its_corner(result):
    corner = 1 / (2 * math.pi * 200e3 * math.sqrt(32e-12 * 16e-12))
    assert result.test.setup.values["frequency"] == pytest.approx(corner, rel=0.05)
    assert result.nominal["frequency"] == pytest.approx(corner, rel=0.1)
    assert result.good_chips.failed == 0


def test_no_oscillation_is_a_failure(result):
    dead = next(each for each in result.results if each.defect.id == "xdut.c2:short:p-n")
    assert dead.values["frequency"] == 0
    assert "frequency" in dead.detected_by


def test_amplitude_and_supply_current_are_further_signatures(result):
    assert "supply current" in caught_by(result)["xdut.xop.rb:short:p-n"]
    assert "amplitude" in caught_by(result)["xdut.r1:short:p-n"]
    assert result.nominal["amplitude"] == pytest.approx(0.1 * 3.3, rel=0.1)


def test_the_hardware_gives_the_same_verdicts_and_count(result):
    good, _, _ = assert_hardware_agrees(result)
    count = result.nominal["frequency"] * result.test.setup.timing.gate / result.test.setup.clock
    assert good.fields["count"] == pytest.approx(count, abs=1)


def test_an_overflow_fails_even_if_the_count_would_pass(result):
    fields = {"done": 1, "count": 20, "overflow": 0, "rails": 0b0101}
    assert result.test.judge(fields).passed
    assert "overflow" in result.test.judge(fields | {"overflow": 1}).failed
    assert result.test.judge(fields | {"done": 0}).failed == ("unfinished",)


def test_the_exported_bench_oscillates_alike_in_plain_ngspice(result, tmp_path):
    bench = result.write(tmp_path)[-1]
    measure = ".meas tran ten trig v(out) val=1.65 rise=5 targ v(out) val=1.65 rise=15\n.end\n"
    bench.write_text(bench.read_text().removesuffix(".end\n") + ".options num_threads=1\n" + measure)
    run = subprocess.run(["ngspice", "-b", bench], capture_output=True, text=True, timeout=120)
    periods = float(re.search(r"^ten\s*=\s*(\S+)", run.stdout, re.MULTILINE)[1])
    assert 10 / periods == pytest.approx(result.test.setup.values["frequency"], rel=0.015)


def test_an_opamp_near_its_threshold_meets_the_closed_form(tmp_path):
    """At the threshold G = p2/wT, w^2 = wT p2 - p2^2."""
    unity, pole = 2 * math.pi * 1e6, 2 * math.pi * 1e5
    options = {"time_constant": 1 / pole, "fraction": 0.125}
    values = searched(written(tmp_path, opamp(1e6), OPAMP, options=options, technology=IDEAL_SWITCHES))
    assert values["unity_gain_frequency"] == pytest.approx(1e6, rel=0.01)
    assert 2 * math.pi * values["frequency"] == pytest.approx(math.sqrt(unity * pole - pole**2), rel=0.04)


@pytest.mark.slow
def test_a_fast_opamp_relaxes_at_the_closed_form(tmp_path):
    """T = 2 RC ln((1 + G) / (1 - G))."""
    options = {"time_constant": 1e-4, "fraction": 0.5}
    values = searched(written(tmp_path, opamp(2e7), OPAMP, options=options, technology=IDEAL_SWITCHES))
    assert 1 / values["frequency"] == pytest.approx(2e-4 * math.log(3), rel=0.02)


def test_a_ring_of_three_rc_stages_meets_the_closed_form(tmp_path):
    """T = 6 RC ln((1 + sqrt 5) / 2)."""
    stages = "".join(
        f"B{n} s{n} vss v=1.5-1.5*tanh((v({a},vss)-1.5)*100)\nR{n} s{n} {b} 10k\nC{n} {b} vss 100p\n"
        for n, (a, b) in enumerate([("in", "a"), ("a", "b"), ("b", "out")])
    )
    deck = f".subckt block in out vdd vss\n{stages}RL vdd vss 1meg\n.ends\n"
    # At the default tolerance these steep stages jitter, and the search may prefer a ring with a lag.
    scheme = written(tmp_path, deck, ONE_INPUT, options={"configuration": "chain"}, solver={"reltol": 1e-5})
    values = searched(scheme)
    assert 1 / values["frequency"] == pytest.approx(6e-6 * math.log((1 + 5**0.5) / 2), rel=0.02)


def test_a_filter_meets_the_exact_solution_of_a_relay_loop(tmp_path):
    """The square wave's harmonics, summed, must put the output on the threshold at each switching."""
    deck = ".subckt block in out vdd vss\nR1 in a 1k\nL1 a out 0.1\nC1 out vss 100n\nRL vdd vss 1meg\n.ends\n"
    values = searched(written(tmp_path, deck, ONE_INPUT, technology=IDEAL_SWITCHES))
    frequencies, orders = np.linspace(1000, 2500, 3000), np.arange(1, 400, 2)[:, None]
    s = 2j * np.pi * frequencies * orders
    gains = 1 / (1 + s * 1e-4 + s**2 * 1e-8) / (1 + s * values["time_constant"])
    at_switching = 4 * values["drive"] / np.pi * (gains.imag / orders).sum(axis=0)
    exact = frequencies[np.abs(at_switching + values["hysteresis"]).argmin()]
    assert 1000 < exact < 2500
    assert values["frequency"] == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(("example", "low", "high"), [("opamp", 1e5, 2e6), ("chain", 2e6, 2e7)])
def test_the_transistor_level_examples_start(example, low, high):
    assert low < searched(scheme_of(f"oscillation-{example}"))["frequency"] < high


def test_the_search_goes_on_until_a_network_starts_reliably(tmp_path):
    """An overdamped high-pass barely overshoots, so the first networks do not start in every sample."""
    deck = ".subckt block in out vdd vss\nV1 ref vss 1.5\nC1 in a 1n\nR1 a ref 10k\n"
    deck += "C2 a out 1n\nR2 out ref 100k\n"
    values = searched(written(tmp_path, f"{deck}RL vdd vss 1meg\n.ends\n", ONE_INPUT))
    assert values["candidates_tried"] > 1
    assert 5e3 < values["frequency"] < 25e3


def test_a_block_that_no_network_starts_is_refused(tmp_path):
    """One inverting stage has too little phase, with or without a lag."""
    deck = (
        ".subckt block in out vdd vss\nB1 out vss v=1.5-1.5*tanh((v(x,vss)-1.5)*3)\nR1 in x 1k\nC1 x vss 1n\n"
    )
    with pytest.raises(InputError, match="none of 3 feedback networks"):
        searched(
            written(
                tmp_path, f"{deck}RL vdd vss 1meg\n.ends\n", ONE_INPUT, options={"configuration": "chain"}
            )
        )


def test_swapped_inputs_are_named_as_the_likely_cause():
    ports = {"noninverting": "inn", "inverting": "inp", "output": "out", "supply": "vdd", "ground": "vss"}
    with pytest.raises(InputError, match="right way round"):
        bist.design(scheme_of("oscillation-opamp", ports=ports))
