"""`.control` benches give ngspice's values, or name the lines that they cannot follow."""

import pytest
from hypothesis import given, settings, strategies as st

from dftcore.analog import AnalogPlan, Deck, Simulator, measure_plan
from dftcore.analog.deck_tests import default_tests, has_analyses
from dftcore.errors import InputError
from tests.dftcore.analog.deck_tests.helpers import numbered, ours, theirs, write_deck
from tests.dftcore.analog.helpers import analog_test, simulate

pytestmark = pytest.mark.reader

CIRCUIT = """bench
.param top=1k stop=5u
v1 in 0 dc 1 ac 1 pulse(0 1 0 1n 1n 1 2)
r1 in out {top}
r2 out 0 3k
c1 out 0 1n
i1 0 d 10u
d1 d 0 dd
.model dd d is=1e-14
.options reltol=1e-6
"""
FIRST_LINE = CIRCUIT.count("\n") + 2


def bench(commands, cards=""):
    return "\n".join([CIRCUIT + ".control", *commands.split(" | "), ".endc", cards, ".end", ""])


@pytest.fixture(scope="module")
def simulator():
    with Simulator(1) as shared:
        yield shared


DIODE = "dc i1 10u 20u 10u | meas dc m1 find v(d) at=10u"
FOLLOWED = {
    "two sweeps": "dc v1 0 2 0.1 | meas dc m1 max v(out) | dc v1 0 4 0.1 | meas dc m2 max v(out)",
    "an earlier plot": "dc v1 0 2 1 | dc v1 0 4 1 | setplot dc1 | meas dc m1 max out",
    "two plots in one value": "op | alter r2=1k | op | let m1 = v(out) - op1.v(out) | print m1",
    "set temp": f"set temp=125 | {DIODE}",
    "dot options": f"{DIODE} | .options temp=125",
    "dot param": "op | let m1 = out | print m1 | .param top=2k",
    "altermod": f"altermod dd is=1e-12 | {DIODE}",
    "instance parameter": f"alter d1 area=10 | {DIODE}",
    "degrees": "set units=degrees | ac dec 20 1k 100meg | meas ac m1 when vp(out)=-45",
    "let": "ac dec 20 1k 100meg | let ph=180/pi*cph(v(out)) | let g=db(out) | meas ac m1 find ph when g=-6",
    "bare nodes": "tran 10n 5u | meas tran m1 trig in val=0.5 rise=1 targ out val=0.5 rise=1",
    "csparam": "option noinit | tran 10n $&tstop | meas tran m1 max v(out)",
    "include": ".include steps.inc",
    "a measure in a measure": "tran 10n 5u | meas tran m1 max out | let h=m1/2 | meas tran m2 when out=$&h",
    "whole waveforms": "tran 10n 5u | let rest=vecmax(out)-out | meas tran m1 find rest at=1u",
    "slope": "tran 10n 5u | let s=deriv(out) | meas tran m1 find s at=1u",
    "noise": "noise v(out) v1 dec 10 1 1meg | let m1=onoise_total | print m1",
    "squared noise": "set sqrnoise | noise v(out) v1 dec 10 1 1meg | let m1=onoise_total | print m1",
    "lists": f"set all = ( 0 50 ) | foreach t $all | option temp=$t | {DIODE} | end",
    "break": f"let n=0 | repeat | let n=n+1 | set temp=$&n | {DIODE} | if n ge 2 | break | end | end",
    "vmag": "ac dec 10 1k 10meg | meas ac m1 max vmag(out) | let g=m1/2 | meas ac m2 when vmag(out)=g",
    "define": "define gain(a,b) db(a/b) | ac dec 10 1k 10meg | let g=gain(out,in) | meas ac m1 min g",
    "composed": "compose ts start=-30 stop=90 step=60 | let got=vector(length(ts)) | let k=0"
    f" | foreach t $&ts | option temp=$t | {DIODE} | let got[k]=m1 | let k=k+1 | end"
    " | let m2=vecmax(2*got)+mean(got) | print m2",
    "nested sweep": "dc v1 0 2 0.5 r2 3k 1k -1k | meas dc m1 max out",
    "coarse average": "ac dec 3 1k 10meg | meas ac m1 avg vm(out) from=15k to=3meg",
    "equal extremes": "tran 10n 5u | meas tran m1 max_at v(in)",
    "branch as a voltage": "ac dec 3 1k 10meg | meas ac m1 max vdb(v1#branch)",
    "listed": "compose rs values 1k 2k | let k=0 | while k<length(rs) | alter r2=rs[k] | op | let m1=out"
    " | print m1 | let k=k+1 | end",
    "the counter i": "op | let i=0 | while i<2 | alter r2=1k*(i+1) | op | let m1=out | print m1"
    " | let i=i+1 | end",
    "imaginary": "ac dec 5 1k 10meg | let g=db(out/(1+i*frequency/1meg)+j(out)) | meas ac m1 find g at=1meg",
    "integrals": "dc v1 0 2 0.25 | let p=out^3 | meas dc m1 rms p | meas dc m2 integ p from=0.3 to=1.7",
    "a falling integral": "dc v1 2 0 -0.25 | let p=out^4 | meas dc m1 integ p",
    "running integral": "tran 10n 5u | let e=integ(out*pos(out-0.2)) | meas tran m1 max e"
    " | let m2=stddev(out) | print m2",
    "the sweep": 'dc temp 0 100 10 | meas dc m1 find temp-sweep when v(d)=0.5 | let g=v("d")*"temp-sweep"'
    " | meas dc m2 find g at=35",
    "saved values": "save all @d1[gd] | dc v1 0 2 1 | let g=@d1[gd] | meas dc m1 min g",
    "saved currents": ".options savecurrents | tran 10n 1u | meas tran m1 min @r1[i]",
    "two frequencies": "ac dec 1 100k 1meg | meas ac m1 find vdb(out) at=500k",
    "loading again": "foreach r 1k 2k | alterparam top=$r | mc_source | op | let m1=out | print m1"
    " | remcirc | end",
    "a start at the level": "alter @v1[sin]=[ 0 1 1meg ] | tran 2n 3u | let n=-in"
    " | meas tran m1 when in=0 rise=2 | meas tran m2 when n=0 fall=2",
    "windows that end on points": "dc v1 0 2 0.1 | meas dc m1 max out from=0.1 to=0.3"
    " | meas dc m2 min out from=700m to=1.2 | meas dc m3 avg out from=0.6 to=1.4",
    "device values": "op | let m1=@d1[gd] | print m1",
}


@pytest.mark.parametrize("name", FOLLOWED)
def test_a_bench_gives_ngspices_values(tmp_path, simulator, name):
    (tmp_path / "steps.inc").write_text("tran 10n 5u\nmeas tran m1 find v(out) at=1u\n")
    path = write_deck(tmp_path, bench(FOLLOWED[name], ".csparam tstop={stop}"))
    values, notes = ours(path, simulator)
    assert numbered(values) == pytest.approx(theirs(path), rel=2e-5)
    assert "m1" in values
    assert not [note for note in notes if "deck.cir" in note]


SWEEP = "dc v1 0 2 1 | meas dc {} max v(out)"
BEFORE, LOST, AFTER = SWEEP.format("m1"), SWEEP.format("lost"), SWEEP.format("m2")
# Each starts after the two lines of BEFORE, with the line that cannot be followed.
NOT_FOLLOWED = {
    "a measured value in the circuit": f"alter r2 = m1*1k | {LOST} | reset | {AFTER}",
    "a measured condition": f"if m1 > 1 | alter r2=1k | end | {LOST} | reset | {AFTER}",
    "a measured loop": f"while m1 > 5 | let k=2 | end | meas dc lost find out at=k | {AFTER}",
    "a random value": f"alter r2 = sunif(0) | {LOST} | reset | {AFTER}",
    "a measured stop": f"dc v1 0 $&m1 0.1 | meas dc lost max v(out) | {AFTER}",
    "a transform": f"fft v(out) | meas dc lost max v(out) | {AFTER}",
    "an unknown function": f"let out = group_delay(out) | meas dc lost max v(out) | {AFTER}",
    "backquotes": f"set r = `echo 1` | alter r2=$r | {LOST} | reset | {AFTER}",
    "a late save": f"meas dc lost max @d1[gd] | save all @d1[gd] | {AFTER}",
    "another circuit": f"source other.cir | reset | {LOST}",
    "a load-time option": f"option rshunt=1k | {LOST}",
    "an endless loop": f"repeat | end | {LOST}",
}


@pytest.mark.parametrize("name", NOT_FOLLOWED)
def test_a_line_left_out_is_named_and_takes_its_numbers_along(tmp_path, simulator, name):
    commands = f"{BEFORE} | {NOT_FOLLOWED[name]}"
    values, notes = ours(write_deck(tmp_path, bench(commands)), simulator)
    assert values == pytest.approx({name: 1.5 for name in ("m1", "m2") if name in commands})
    assert f"deck.cir:{FIRST_LINE + 2}: " in notes[0]


@pytest.mark.parametrize("name", ["dpolydegree", "csnumprec"])
def test_a_variable_that_is_not_applied_takes_its_numbers_along(tmp_path, simulator, name):
    commands = f"set {name}=3 | {BEFORE} | let k=1/3 | let g=deriv(out)*$&k | meas dc lost max g"
    values, notes = ours(write_deck(tmp_path, bench(commands)), simulator)
    assert list(values) == ["m1"] and name in notes[0]


@pytest.mark.parametrize("value", ["0 50 100", "top", "50C"])
def test_a_temperature_that_ngspice_cannot_read_is_named(tmp_path, simulator, value):
    path = write_deck(tmp_path, bench(DIODE, f".temp {value}"))
    values, notes = ours(path, simulator)
    assert values == pytest.approx(theirs(path), rel=1e-5) and "leaves out a .temp" in notes[0]


@pytest.mark.parametrize("value", ["agauss(3k, 1k, 1)", "limit(3k, 1k)"])
def test_a_random_value_rests_at_its_mean_and_is_named(tmp_path, simulator, value):
    values, notes = ours(write_deck(tmp_path, bench(BEFORE, f"r9 out 0 {{{value}}}")), simulator)
    assert values == {"m1": pytest.approx(1.2)} and "rest at their means" in notes[0]


def test_a_limit_that_is_a_clamp_stays():
    text = "t\nv1 a 0 3\na1 a b clamp\n.model clamp limit(out_lower_limit=0, out_upper_limit=2)\n"
    values = simulate(text + "e1 c 0 value={limit(v(a), 0, 1)}\n", model="v(b)", function="v(c)")
    assert values == pytest.approx({"model": 2, "function": 1})


LEAF = ".subckt leaf p\nr1 p 0 9k m={}\n.ends\n"
HOLDER = ".subckt leaf p r=9k\nr1 p 0 {r}\n.ends\n.subckt holder p\nx1 p leaf\n.ends\n"


@pytest.mark.parametrize("startup", ["", "set ngbehavior=hsa", "set ngbehavior=lta"])
@pytest.mark.parametrize(
    "cards",
    [
        LEAF.format(1) + "x9 out leaf m=3",
        LEAF.format(2) + "x9 out leaf m=3",
        LEAF.format(2) + "x9 out leaf m=1",
        LEAF.format(2) + "x9 out leaf m=3\nx8 out leaf",
        LEAF.format("{1+1}") + ".subckt holder p\nx1 p leaf m=5\n.ends\nx9 out holder m=3",
        HOLDER + "x9 out holder m=1",
        HOLDER + "x9 out holder m=3",
        "r9 out 0 4k7",
        "r9 out 0 2x",
        "r9 out gnd! 1k",
    ],
)
def test_a_line_that_means_more_to_us_than_to_ngspice_is_named(tmp_path, simulator, cards, startup):
    path = write_deck(tmp_path, bench(BEFORE, cards), startup)
    is_same = ours(path, simulator)[0] == pytest.approx(theirs(path), rel=1e-5)
    assert is_same != any("ngspice alone" in note for note in Deck.load(path).simulation_notes)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", False),
        (".global vdd\n.temp 50\n.control\nset color0=white\n.endc", False),
        (".op", True),
        (".control\nrepeat 2\ntran 1n 1u\nend\n.endc", True),
    ],
)
def test_only_an_analysis_makes_a_bench(lines, expected):
    assert has_analyses(Deck.parse(CIRCUIT + lines)) == expected


@pytest.mark.parametrize("mode", ["a", "hsa", "lta"])
def test_a_power_of_a_negative_number_follows_the_mode(tmp_path, simulator, mode):
    cards = [
        ".param sign={(-1)**3}",
        ".if (sign < 0)\nd2 out 0 other\n.endif\n.model other d is=1n",
        ".tran 10n 5u\n.meas tran m1 max v(out)",
        ".meas tran m2 param='(m1-3)**3'\n.meas tran m3 param='(m1-3)^2.6'\n.meas tran m4 param='m1*sign'",
    ]
    path = write_deck(tmp_path, "\n".join([CIRCUIT, *cards, ""]), f"set ngbehavior={mode}")
    assert ours(path, simulator)[0] == pytest.approx(theirs(path), rel=1e-4)


def test_a_formula_may_read_a_measure_below_it(tmp_path, simulator):
    path = write_deck(
        tmp_path, CIRCUIT + ".tran 10n 5u\n.meas tran m1 param='2*m2'\n.meas tran m2 max v(out)\n"
    )
    assert ours(path, simulator)[0] == pytest.approx(theirs(path), rel=1e-5)


def test_a_deck_whose_analyses_are_all_lost_says_so(tmp_path, simulator):
    values, notes = ours(write_deck(tmp_path, bench("alter r2=sunif(0) | op | print v(out)")), simulator)
    assert all(name.startswith("as_written") for name in values)
    assert any("no analysis of the deck can be used" in note for note in notes)


def test_nothing_is_written_and_no_shell_is_called(tmp_path, simulator, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = f"{BEFORE} | write a.raw | wrdata b out | shell touch c | echo $&m1 > d | set e=`touch e`"
    values, notes = ours(write_deck(tmp_path, bench(commands), "shell touch f"), simulator)
    assert values == {"m1": pytest.approx(1.5)}
    assert sorted(path.name for path in tmp_path.iterdir()) == [".spiceinit", "deck.cir"]
    assert all(word in " ".join(notes) for word in ("write", "wrdata", "shell", "echo >", "backquotes"))


def test_a_plans_tests_are_told_of_the_settings_that_they_do_not_get():
    plan = AnalogPlan(tests=[analog_test("op", out="v(out)")])
    [warning] = measure_plan(plan, Deck.parse(bench("set color0=white | alter r2=1k | op"))).warnings
    assert "'alter' belongs to the deck's own tests" in warning


def test_a_block_in_a_section_that_is_not_used_does_not_count(tmp_path):
    (tmp_path / "a.lib").write_text(".lib hot\n.control\nset temp=99\n.endc\n.endl\n.lib tt\n.endl\n")
    for section, options in (("tt", {}), ("hot", {"temp": "99"})):
        deck = Deck.parse(f".lib a.lib {section}\n" + bench(DIODE).partition("\n")[2], tmp_path)
        assert default_tests(deck)[0][0].options == options


def test_marked_commands_and_unknown_cards(tmp_path, simulator):
    path = write_deck(tmp_path, CIRCUIT + "*# alter r2=1k\n.dc v1 0 2 1\n.meas dc m1 max v(out)\n.end\n")
    assert ours(path, simulator)[0] == pytest.approx(theirs(path)) == {"m1": 1}
    assert ".sweep is not supported" in Deck.parse(CIRCUIT + ".sweep v1 0 1").notes[0]


def test_cards_under_a_condition_follow_the_parameters(tmp_path, simulator):
    cards = ".if (top > 2k)\n.temp 100\n.elseif (top > 0)\n.temp 0\n.else\n.temp 50\n.endif"
    path = write_deck(tmp_path, bench(f"{DIODE} | alterparam top=3k | reset | {DIODE}", cards))
    assert ours(path, simulator)[0] == pytest.approx(theirs(path), rel=1e-5)
    deck = Deck.parse(CIRCUIT + ".if (top > 2k)\n.dc v1 0 1 1\n.else\n.dc v1 0 2 1\n.endif")
    assert default_tests(deck)[0][0].analysis == "dc v1 0 2 1"
    with pytest.raises(InputError, match="decides anew"):
        default_tests(deck.with_params({"top": 3000}))


def test_a_measure_that_autostop_would_change_is_left_out(tmp_path, simulator):
    cards = [".meas tran a when v(out)=0.5 rise=last", ".meas tran b param='2*a'", ".meas tran c max v(in)"]
    text = "\n".join([CIRCUIT, ".option autostop", ".tran 10n 5u", *cards])
    values, notes = ours(write_deck(tmp_path, text), simulator)
    assert (values, len(notes)) == ({"c": 1}, 2)


def test_the_corners_of_meas_cards(tmp_path, simulator):
    texts = ["max v(out) from=0 to=0", "min v(out) from=2u to=0", "param='(m1-1)**3'", "param='-7%3'"]
    texts.append("param='ternary_fcn(m1>0, sqr(3)*arctan(1)*1mil, 0)'")
    cards = "".join(f".meas tran m{n} {text}\n" for n, text in enumerate(texts, 1))
    path = write_deck(tmp_path, f"{CIRCUIT}.tran 10n 5u\n{cards}.end\n")
    assert ours(path, simulator)[0] == pytest.approx(theirs(path), rel=1e-5)
    assert simulate(CIRCUIT, cube="(v(out)-1)**3")["cube"] == pytest.approx(-(0.25**3))


def test_an_automatic_bridge_keeps_its_level():
    deck = "t\n.param vcc=1.8\nv2 lo 0 0\na2 lo out inv\n.model inv d_inverter\nr1 out 0 1k\n"
    assert simulate(deck, "tran 1n 10n", high="find v(out) at=5n")["high"] == pytest.approx(1.8)


WORDS = """let set alter altermod alterparam option reset run op dc ac tran meas print echo if else end while
foreach dowhile break compose values start=1 define f(x) vector(3) x[1]=2
setplot destroy unlet unset new all x = x=1 $x $&x $?x $x[1] ( ) [ ] v1 r2 dd top out
v(out) @r2[r] @v1[pulse] 0 1 -1 1e999 max find at=1 when * % ^ op1.out vecmax(out)
sqrt(-1) mag() " | | |""".split()  # noqa: SIM905


@settings(max_examples=200, deadline=None)
@given(st.lists(st.lists(st.sampled_from(WORDS), min_size=1, max_size=5).map(" ".join), max_size=6))
def test_any_block_is_followed_or_refused(lines):
    try:
        assert default_tests(Deck.parse(bench(" | ".join(["let x=2", "op", *lines]))))[0]
    except InputError as error:
        assert error.cause
