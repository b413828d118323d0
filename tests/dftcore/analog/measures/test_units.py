import pytest

from dftcore.analog import Measure
from dftcore.analog.measures.units import measure_units


@pytest.mark.parametrize(
    ("analysis", "text", "unit"),
    [
        ("op", "supply vdd", "A"),
        ("op", "abs(v(a)-v(b)-1.2)", "V"),
        ("op", "-v(a)*i(v1)", "W"),
        ("op", "v(a)/v(b)", ""),
        ("op", "v(a)/1k", ""),
        ("op", "v(a)+i(v1)", ""),
        ("ac dec 1 1 1k", "find vdb(out) at=1k", "dB"),
        ("ac dec 1 1 1k", "find vp(out) at=1k", ""),
        (".AC dec 1 1 1k", "when vdb(out)=-3", "Hz"),
        ("dc ib 0 1m 1u", "when v(out)=1", "A"),
        ("dc temp 0 85 5", "max_at v(out)", "°C"),
        ("tran 1n 1u", "trig v(a) val=1 rise=1 targ v(b) val=1 rise=1", "s"),
        ("tran 1n 1u", "deriv v(a) at=1n", "V/s"),
        ("tran 1n 1u", "thd v(a) freq=1meg", ""),
        ("tran 1n 1u", "param=1/rise_time", "Hz"),
    ],
)
def test_the_unit_follows_from_the_text(analysis, text, unit):
    earlier = ("tran 1n 1u", [Measure(name="Rise_Time", spice="when v(a)=1")])
    assert measure_units([earlier, (analysis, [Measure(name="m", spice=text)])])["m"] == unit
