import math

import pytest
from hypothesis import given, settings, strategies as st

from dftcore.analog import Deck, Job, Simulator
from dftcore.analog.expressions import parse_number
from dftcore.analog.measures.analysis import parse_analysis
from dftcore.analog.measures.syntax import parse_reading
from dftcore.errors import InputError
from tests.dftcore.analog.helpers import STAGE, analog_test, plain_ngspice, simulate

pytestmark = pytest.mark.reader

RC = """rc
.param quarter=0.25m
v1 in 0 dc 0 ac 1 sin(0 1 1k)
r1 in out 1k
c1 out 0 159.155n
"""


def test_against_ngspices_own_measures(tmp_path):
    measures = {
        "point": "find v(out) at=1.3m",
        "rising": "when v(out)=0.2 rise=2",
        "falling": "when v(out)=0.2 fall=last",
        "crossing": "when v(out)=v(in) cross=3 td=0.1m",
        "later": "when v(out)=0.2 rise=1 td=2.5m",
        "there": "find v(in) when v(out)=0.3 fall=2",
        "delay": "trig v(in) val=0.1 rise=3 targ v(out) val=0.1 rise=3",
        "mean": "avg v(out) from=1m to=1.5m",
        "effective": "rms v(out) from=2m to=4m",
        "area": "integ i(v1) from=1m to=1.4m",
        "low": "min v(out) from=1m to=3m",
        "high": "max v(out)",
        "swing": "pp v(out) from=3m to=4m",
    }
    theirs = plain_ngspice(tmp_path, RC, "tran 0.2u 5m", *(f"meas tran {n} {m}" for n, m in measures.items()))
    assert simulate(RC, "tran 0.2u 5m", **measures) == pytest.approx(
        {n: theirs[n] for n in measures}, rel=1e-3
    )


def test_against_closed_forms():
    values = simulate(
        RC + "b1 bent 0 v=v(in)+0.1*v(in)*v(in)\n",
        "tran 1u 6m",
        frequency="frequency v(out) from=2m",
        amplitude="amplitude v(out) freq=1k",
        phase="phase v(out) freq=1k periods=2",
        thd="thd v(bent) freq=1k",
        slope="deriv v(in) at=2m",
        peak="FIND V(in) AT 'quarter'",
        across="pp par('v(in) - v(out)') FROM 4m TO 6m",
        current="max i(r1) from=4m",
        period="param='1/frequency'",
        at_measure="find v(in, 0) at={period/12}",
    )
    expected = [1000, 0.5**0.5, -math.pi / 4, 0.05, 2000 * math.pi, 1, 2**0.5, 0.5**0.5 / 1000, 1e-3, 0.5]
    assert list(values.values()) == pytest.approx(expected, rel=1e-3)


def test_small_signal_and_noise():
    values = simulate(RC, "ac dec 200 10 100k", corner="when vdb(out)=-3.0103", lag="find vp(out) at=corner")
    assert values == pytest.approx({"corner": 1000, "lag": -math.pi / 4}, rel=1e-4)
    k_t = 1.380649e-23 * 300.15
    noise = simulate(
        RC, "noise v(out) v1 dec 20 1 1g", total="onoise_total", flat="find inoise_spectrum at=1k"
    )
    assert noise == pytest.approx({"total": (k_t / 159.155e-9) ** 0.5, "flat": (4e3 * k_t) ** 0.5}, rel=0.01)
    assert simulate(RC, "noise v(out) v1 lin 1 1 1", one="onoise_spectrum")["one"] == pytest.approx(
        noise["flat"]
    )


def test_operating_point_and_sweep():
    values = simulate(STAGE, idd="supply vdd", gm="@x1.m1[gm]", power="idd * v(x1.vdd)")
    assert values == pytest.approx({"idd": 200e-6, "gm": 400e-6, "power": 1e-3})
    swept = simulate(
        STAGE, "dc vin 2 1 -0.01", at="find v(out) at=1.5", input="when v(out)=4.5", end="find v(in) at=1"
    )
    assert swept == pytest.approx({"at": 4.5, "input": 1.5, "end": 1}, rel=1e-4)


def test_an_event_that_does_not_happen_has_no_value():
    ringing = "t\nv1 a 0 pulse(0 1 0 1n)\nr1 a b 10\nl1 b c 1m\nc1 c 0 1u\nv2 d 0 1\n"
    values = simulate(
        ringing,
        "tran 2u 5m",
        edge="when v(c)=5",
        dying="frequency v(c)",
        steady="frequency v(d)",
        sum="edge + 1",
    )
    assert list(values.values()) == [None] * 4


def test_waveforms_survive_the_store(tmp_path):
    job = Job([analog_test("ac lin 2 1k 2k")], waveforms=["v(out)"])
    for reused in (0, 1):
        with Simulator(1, store=tmp_path / "results.sqlite") as simulator:
            [outcome] = simulator.run(Deck.parse(RC), [job])
        assert simulator.reused == reused
        assert list(outcome.waveforms["test"]["x"][::2]) == [1000, 2000]
        assert list(outcome.waveforms["test"]["v(out)"][::2]) == pytest.approx(
            [1 / (1 + 1j), 1 / (1 + 2j)], rel=1e-5
        )


def test_numbers_and_analyses_as_spice_reads_them():
    assert [parse_number(text) for text in ("1MEG", "1M", "10uF", "1F", "2.5e-3k")] == [
        1e6,
        1e-3,
        1e-5,
        1e-15,
        2.5,
    ]
    assert parse_analysis(".tran 5m").command == "tran 5e-06 0.005"
    assert parse_analysis("TRAN 0 1m 0 1u startup").command == "tran 1e-06 0.001 0 1e-06 uic"
    assert parse_analysis("ac dec 10 1k 1k").command == "ac lin 1 1000 1000"


WORDS = """find when at at=1m trig targ val=1 rise=last from= to 2 avg thd freq=1k param param= supply
v(a) v(a,b) v() i(v1) @m1[gm] = + - * ** ? : ( ) { ' , abs( x
tran dc ac noise op dec lin 0 1 1e999 -1 uic""".split()  # noqa: SIM905


@settings(max_examples=500)
@given(st.lists(st.sampled_from(WORDS) | st.text(max_size=2), max_size=8).map(" ".join))
def test_any_text_is_read_or_refused(text):
    for parse in (parse_reading, parse_analysis, lambda text: parse_reading(text, True)):
        try:
            assert parse(text)
        except InputError as error:
            assert error.cause


def test_deep_expressions_are_refused():
    for text in ("(" * 5000 + "1" + ")" * 5000, "1" + "+1" * 5000, "-" * 5000 + "1"):
        with pytest.raises(InputError, match="nested"):
            parse_reading(text, True)
