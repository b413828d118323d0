"""A job gives the same in a worker that has run other jobs as in a new process."""

import random

import pytest

from dftcore.analog import Deck, Defect, Job, MonteCarlo, Sample, Simulator
from dftcore.analog.ngspice import pool
from tests.dftcore.analog.helpers import analog_test, plain_ngspice, simulate

GATE = """an event-driven inverter into an RC load
v1 clk 0 pulse(0 1.8 10n 1n 1n 49n 100n)
a1 [clk] [dclk] adc
.model adc adc_bridge(in_low=0.8 in_high=1.0)
a2 dclk q inv
.model inv d_inverter
a3 [q] [aq] dac
.model dac dac_bridge(out_low=0 out_high=1.8 t_rise=1n t_fall=1n)
r1 aq out 1k
c1 out 0 10p
"""
STAGE = """a stage with sizes in metres
.model n nmos level=1 vto=0.5 kp=100u cgso=1n
.model sheet r rsh=1k narrow=0.1u tc1=0.01
v1 vdd 0 dc 1.8 ac 1 pulse(1.8 1 10n 5n 5n 50n)
r0 vdd mid sheet w=1u l=10u
r1 mid out 1k
m1 out out 0 0 n w=2u l=1u
"""
MICRONS = STAGE.replace("u l=10u", " l=10").replace("w=2u l=1u", "w=4 l=1") + ".option scale=1u\n"
DECKS = {
    "gate": Deck.parse(GATE),
    "metres": Deck.load(Deck.parse(STAGE), "hs"),
    "microns": Deck.load(Deck.parse(MICRONS), "hs"),
    "shunted": Deck.parse(STAGE + ".option cshunt=1p rshunt=1meg\n"),
    "hot": Deck.parse(STAGE + ".temp 125\n.option tnom=50 method=gear gmin=1e-7\n"),
    "plain": Deck.parse(STAGE),
    "poly": Deck.parse(STAGE + "g1 out 0 poly(1) mid 0 1u 2u 3u\n"),
    "random": Deck.parse(STAGE + "r2 out 0 {agauss(50k, 5k, 1)}\ni1 out 0 trrandom(2 10n 0 5u)\n"),
    "large": Deck.parse(STAGE + "".join(f"rl{n} out n{n} 1meg\ncl{n} n{n} 0 1f\n" for n in range(100))),
}
ANALYSES = {
    "op": "v(out)",
    "tran 1n 200n": "avg v(out)",
    "ac dec 2 1k 1g": "min vm(out)",
    "dc temp 0 100 50": "max v(out)",
    "dc v1 1 2 0.5": "max v(out)",
}
CHANGES = (
    {},
    {"values": {"r1": 2e3}},
    {"defect": Defect("d", "short", "r1", ("p", "n"), resistance=100.0)},
    {"sample": Sample(MonteCarlo(), 3)},
)


def run(case):
    name, analysis, change = case
    job = Job([analog_test(analysis, x=ANALYSES[analysis])], **CHANGES[change])
    with Simulator(1) as simulator:
        [outcome] = simulator.run(DECKS[name], [job])
    assert outcome.ok, (case, outcome.error)
    return outcome.values["x"]


def cases_of(name):
    analyses = ["op", "tran 1n 200n"] if name == "gate" else ANALYSES
    cases = [(name, analysis, change) for analysis in analyses for change in range(len(CHANGES))]
    return cases if name in ("gate", "plain") else random.Random(name).sample(cases, 6)


def check_shuffled(cases, rounds):
    alone = {}
    for case in cases:
        pool.stop_idle()
        alone[case] = run(case)
    draw = random.Random(1)
    for round_ in range(rounds):
        series = draw.sample(cases * 2, 2 * len(cases))
        # Jobs of one deck in a row use the loaded circuit again.
        if round_ % 2:
            series.sort(key=lambda case: case[0])
        assert [(case, value, alone[case]) for case in series if (value := run(case)) != alone[case]] == []


def test_a_shuffled_series_gives_what_each_job_gives_alone():
    check_shuffled([(name, "tran 1n 200n", 0) for name in DECKS] + [("plain", "op", 1)], rounds=2)


@pytest.mark.ci
def test_so_it_does_with_every_analysis_and_change():
    check_shuffled([case for name in DECKS for case in cases_of(name)], rounds=4)


def test_xspice_parts_work_in_every_analysis(tmp_path):
    expected = plain_ngspice(tmp_path, GATE, "tran 1n 1u", "meas tran mean avg v(out)")["mean"]
    for _ in range(2):
        assert simulate(GATE, "tran 1n 1u", x="avg v(out)")["x"] == pytest.approx(expected, rel=1e-5)
        simulate(GATE, x="v(out)")


def test_noise_that_takes_no_seed_is_named():
    assert "trnoise" in Deck.parse(STAGE + "i1 out 0 trnoise(5u 2n 0 0)\n").simulation_notes[0]
    assert DECKS["random"].simulation_notes == ()
