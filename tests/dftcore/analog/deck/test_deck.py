# Each deck stays on one line.
# ruff: noqa: E501

import pickle
import re

import pytest
from hypothesis import given, settings, strategies as st
from PySpice.Spice.Netlist import Circuit, SubCircuit
from PySpice.Unit import u_kOhm, u_V

from dftcore.analog import AnalogPlan, Deck, DefectSettings, inject, list_defects, measure_plan
from dftcore.analog.deck_tests import default_tests
from dftcore.errors import InputError
from tests.dftcore.analog.helpers import DIVIDERS, STAGE, analog_test, simulate, voltage

pytestmark = pytest.mark.reader


def test_the_hierarchy_is_flattened():
    deck = Deck.parse(DIVIDERS)
    inner = deck.device("X2.Xlow.R2")
    assert (inner.kind, inner.value, inner.nets) == ("resistor", 750, {"p": "x2.xlow.mid", "n": "0"})
    assert deck.net("x1.xlow.p") == "a"
    assert deck.top_nets == {"0", "in", "a", "b"}
    assert deck.subcircuit("Divider").ports == ("in", "out")
    assert [device.path for device in deck.in_scope(["x1.xl*"])] == ["x1.xlow.r1", "x1.xlow.r2"]
    assert pickle.loads(pickle.dumps(deck)).render() == deck.render()


# Each is 3 V across 1k and 2k in series.
HABITS = {
    "continuation and comments": "v1 a 0\n* between\n\n  + dc 3 ; volts\nr1 a b 1k $ top\nr2 b 0 2k // bottom",
    "hspice quotes": ".PARAM r = '0.5K*2'\nV1 a 0 DC='3'\nR1 a b R='r'\nR2 b gnd \\\\\n R = '2 * r'",
    "hspice mega": "v1 a 0 3\nr1 a b 1x\nr2 b 0 2meg\n.option post=2 ingold\n.alter\nr2 b 0 1\n.end",
    "pspice parameters": ".subckt s p n PARAMS: r=1\nr1 p n {r}\n.ends\nv1 a 0 3\nx1 a b s PARAMS: r=1k\nr2 b 0 2k",
    "pspice functions": "v1 a 0 3\nr1 a $N_0001 1k\nr2 $N_0001 0 2k\ne1 b 0 VALUE={if(v(a)>1, v($N_0001), 0)}",
    "pspice switch": "v1 a 0 3\ns1 a b a 0 sw\n.model sw VSWITCH(ron=1k roff=1g von=2 voff=1)\nr2 b 0 2k",
    "ltspice series resistance": "V1 b 0 3 Rser=1k\nR§2 b 0 2000000000µ\n.lib C:\\LTC\\lib\\cmp\\standard.mos",
    "resistor codes": "v1 a 0 3\nr1 a b 2k2\nr2 b 0 4k4",
    "early end": "v1 a 0 3\nx1 a b s\n.end\n.subckt s p n\nr1 p n 1k\n.ends\nr2 b 0 2k",
    "notes after the end": "v1 a 0 3\nr1 a b 1k\nr2 b 0 2k\n.end\nremember to check this",
    "functions": ".func twice(x) {2*x}\n.param half(x)='x/2'\nv1 a 0 3\nr1 a b {half(2k)}\nr2 b 0 {twice(1k)}",
    "bare parameters": ".param vdd=3 rb=2k\nv1 a 0 vdd\nr1 a b 1k\nr2 b 0 rb",
    "nested definitions": ".subckt o p n\n.subckt i p n\nr1 p n 1k\n.ends\nx1 p n i\n.ends\n"
    ".subckt i p n\nr1 p n 2k\n.ends\nv1 a 0 3\nx1 a b o\nx2 b 0 i",
    "conditions": ".param k=2\nv1 a 0 3\nr1 a b 1k\n.if (k==1)\nr2 b 0 1\n.elseif (k==2)\nr2 b 0 2k\n"
    ".else\nr2 b 0 3\n.endif",
    "hspice ground": ".subckt s p\nr1 p gnd! 2k\n.ends\nv1 a 0 3\nr1 a b 1k\nx1 b s",
    "statistics rest at their means": ".param r=agauss(max(1k,1),500,1)\nv1 a 0 3\nr1 a b {r}\n"
    "r2 b 0 'unif(gauss(2k,1,1),0.5)'",
    "hspice connect": "v1 a 0 3\nr1 a c 1k\n.connect c b\nr2 b 0 2k",
    "pspice temperature": "v1 a 0 3\nr1 a b {1k*temp/27}\nr2 b 0 2k",
    "temperature coefficients": "v1 a 0 3\nr1 a b 500 TC=0.05, 0.005\nr2 b 0 2k\n.temp 37",
    "ltspice ratings": 'v1 a 0 3\nr1 a b 1k tol=1 pwr=0.1\nr2 b 0 2k\nc1 b 0 1u V=50 mfg="A B" type="X7R"',
    "nodes in brackets": "v1 (a 0) 1\ne1 b 0 (a,0) 2",
    "odd net names": "v1 vdd! 0 3\nr1 vdd! /n<0># 1k\nr2 /n<0># 0 2k\ne1 b 0 /n<0># 0 1",
}


@pytest.mark.parametrize("habit", HABITS)
def test_habits_of_other_tools(habit):
    assert voltage("title\n" + HABITS[habit], "b") == pytest.approx(2, rel=1e-6)


NESTED = """title
.subckt i p n
r1 p n 12k m=2
.ends
.subckt o p n
x1 p n i m=3
.ends
v1 a 0 3
x1 a b o m=2
x2 b 0 o
"""


@pytest.mark.parametrize(("mode", "multipliers"), [(None, [2, 1]), ("hsa", [12, 6])])
def test_multipliers_multiply_in_hspice_mode_and_otherwise_the_outermost_counts(mode, multipliers):
    deck = pickle.loads(pickle.dumps(Deck.parse(NESTED)))
    deck = Deck.load(deck, mode)
    assert [deck.device(f"{name}.x1.r1").multiplier for name in ("x1", "x2")] == multipliers
    assert ["the m= of x1, r1 is replaced" in note for note in deck.simulation_notes] == (
        [] if mode else [True]
    )
    assert voltage(NESTED, "b") == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
def test_encodings_and_line_ends(tmp_path, encoding):
    text = "título\nv1 a 0 1\nc1 a 0\n+ 10µ\n"
    (tmp_path / "deck.cir").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert Deck.load(tmp_path / "deck.cir").render() == Deck.parse(text.replace("µ", "u")).render()


def test_includes_and_library_sections(tmp_path, monkeypatch):
    (tmp_path / "My Models").mkdir()
    (tmp_path / "My Models" / "corners.lib").write_text(
        ".lib slow\n.param r=5k\n.endl\n.LIB TT\n.lib 'corners.lib' common\n.param r=2k\n.ENDL TT\n"
        ".lib common\n.inc top.inc $ relative to this file\n.endl\n"
    )
    (tmp_path / "My Models" / "top.inc").write_text("r1 a b 1k")
    monkeypatch.setenv("MODELS", str(tmp_path / "My Models"))
    for line in (
        '.lib "My Models/corners.lib" tt',
        ".lib my models\\CORNERS.lib tt",
        ".lib $MODELS/corners.lib tt",
    ):
        (tmp_path / "deck.cir").write_text(f"title\n{line}\nv1 a 0 3\nr2 b 0 {{r}}\n")
        assert voltage(Deck.load(tmp_path / "deck.cir"), "b") == pytest.approx(2)


def test_no_command_of_the_users_is_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    touch = f"shell touch {tmp_path}/ran"
    (tmp_path / ".spiceinit").write_text(f"{touch}\nset ngbehavior=hs\n")
    (tmp_path / "more.inc").write_text(f".CONTROL\n{touch}\n.ENDC\n*# {touch}\nr1 a 0 1k\n")
    (tmp_path / "deck.cir").write_text(
        f"*ng_script\nv1 a 0 1\n.include more.inc\n.control\npre_{touch}\nop\n"
    )
    deck = Deck.load("deck.cir")
    assert measure_plan(AnalogPlan(), deck).values == {"op_i_v1": pytest.approx(-1e-3)}
    assert deck.compatibility == "hsa"
    assert "shell" not in deck.render()
    assert not (tmp_path / "ran").exists()


def test_a_pyspice_circuit_is_a_deck():
    half = SubCircuit("half", "p", "n")
    half.R(1, "p", "n", 1 @ u_kOhm)
    circuit = Circuit("divider")
    circuit.subcircuit(half)
    circuit.V(1, "a", circuit.gnd, 3 @ u_V)
    circuit.X(1, "half", "a", "b")
    circuit.R(2, "b", circuit.gnd, 2 @ u_kOhm)
    plan = AnalogPlan(tests=[analog_test("op", b="v(b)")])
    assert measure_plan(plan, circuit).values["b"] == pytest.approx(2)
    assert voltage(Deck.parse("t\nv1 a 0 3\nx1 a b half\nr2 b 0 2k").with_lines(half), "b") == pytest.approx(
        2
    )


BINS = """bins
.model n.1 nmos level=54 lmin=1u lmax=2u wmin=1u wmax=10u vth0={low}
.model n.2 nmos level=54 lmin=2u lmax=9u wmin=1u wmax=10u vth0={high}
.model unused npn
.param low=0.4 high='low+0.2' spare=1
v1 d 0 1
m1 d d 0 0 n w=2u l=1.5u
"""


def test_only_what_is_used_is_rendered():
    deck = Deck.parse(BINS)
    assert re.findall(r"\.(?:model|param) ([\w.]+)", deck.render()) == ["low", "n.1"]
    assert "n.2" in deck.with_values({"m1:l": "*2"}).render()
    assert deck.digest == Deck.parse(BINS.replace("spare=1", "spare=2")).digest
    assert deck.digest != Deck.parse(BINS.replace("low=0.4", "low=0.5")).digest
    assert Deck.parse(BINS.replace("low", "vt")).compatibility is None
    fingered = Deck.parse(BINS.replace("w=2u", "w=20u nf=4"))
    assert simulate(fingered, i="supply v1")["i"] > 5 * simulate(deck, i="supply v1")["i"]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"x1.xlow.r1": 250}, 5),
        ({"x1.rtop": "*1.5"}, 5),
        ({"x1.rtop": "+=500"}, 5),
        ({"x1.xlow:r": "500"}, 5),
        ({"x1.xlow:m": 1.5}, 5),
    ],
)
def test_a_change_reaches_one_instance(changes, expected):
    values = simulate(Deck.parse(DIVIDERS).with_values(changes), a="v(a)", b="v(b)")
    assert values == pytest.approx({"a": expected, "b": 6})


def test_other_edits():
    deck = Deck.parse(DIVIDERS)
    assert voltage(deck.with_params({"top": "*1.5"}), "b") == pytest.approx(5)
    assert voltage(deck.without("x1.xlow"), "a") == pytest.approx(10)
    assert voltage(deck.rewired("x1.xlow.r2", "n", "in"), "a") == pytest.approx(10)
    assert voltage(deck.with_lines("rp x1.xlow.mid 0 750"), "x1.xlow.mid") == pytest.approx(3750 / 2125)
    assert voltage(deck.definitions().with_lines(["v1 p 0 5", "x9 p q divider"]), "q") == pytest.approx(3)
    assert voltage(deck, "a") == pytest.approx(6)
    stage = Deck.parse(STAGE)
    assert voltage(stage.with_values({"x1.m1:model.vto": "+=0.5"}), "out") == pytest.approx(4.5)
    # A new level keeps the AC stimulus.
    gain = simulate(stage.with_values({"vin": 1.5}), "ac lin 1 1 1", gain="vm(out)")["gain"]
    assert gain == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("v1 a 0 1\nm1 a a 0 0 nch\n.model nchh nmos", r"deck.cir:3: the model 'nch' .*Did you mean 'nchh'"),
        (".param width=1\nr1 a 0 {widht}", r"deck.cir:3: the parameter 'widht' .*Did you mean 'width'"),
        (".param a={b*2}\n\nr1 a 0 {a}", r"deck.cir:2: the parameter 'b' is not defined"),
        (".param a={b} b={a}\nr1 a 0 {a}", r"deck.cir:2: the parameter '[ab]' is defined by itself"),
        (".include more.inc", r"more.inc:2: include cycle: deck.cir -> more.inc -> deck.cir"),
        (".include mor.inc", r"deck.cir:2: .*'mor.inc' does not exist. Did you mean 'more.inc'"),
        (".lib more.inc ff", r"deck.cir:2: more.inc has no section 'ff'"),
        ("x1 a b amp", r"deck.cir:2: the subcircuit 'amp' of x1 is not defined"),
        (".subckt s a b\nr1 a b 1\n.ends\nx1 a s", r"deck.cir:5: x1 has 1 nodes, but 's' has 2 ports"),
        (".subckt s a\nx1 a s\n.ends\nx1 a s", r"deck.cir:2: the subcircuit 's' contains itself"),
        (".subckt s a\nr1 a 0 1", r"deck.cir:2: the subcircuit 's' has no .ends"),
        ("r1 a 0 1\nR1 a 0 2", r"deck.cir:3: there are two elements named 'r1'"),
        ("r1 a 0 {1", r"deck.cir:2: a brace or a quote is not closed"),
        ("r1 a 0 4,7k", r"deck.cir:2: '4,7k' is not a value"),
        ("r1 a 0 10 k", r"deck.cir:2: .*'k'"),
        (BINS.replace("l=1.5u", "l=1.5")[5:], r"deck.cir:7: no bin of the model 'n' covers"),
        ('a1 %v(a) f\n.model f filesource(file="x")', r"deck.cir:3: the code model filesource opens files"),
        ("* only a comment", r"deck.cir: holds no circuit"),
    ],
)
def test_mistakes_are_named_with_file_and_line(tmp_path, text, message):
    (tmp_path / "more.inc").write_text("* back again\n.include deck.cir\n")
    (tmp_path / "deck.cir").write_text(f"title\n{text}\n")
    with pytest.raises(InputError, match=message):
        Deck.load(tmp_path / "deck.cir").render()


def test_limits_of_size_and_depth():
    doubling = [f".subckt s{n} a\nx1 a s{n + 1}\nx2 a s{n + 1}\n.ends" for n in range(40)]
    with pytest.raises(InputError, match="more than 1,000,000 elements"):
        Deck.parse("\n".join([*doubling, ".subckt s40 a\nr1 a 0 1\n.ends\nx1 a s0"])).render()
    with pytest.raises(InputError, match="nested more than 64"):
        Deck.parse(".subckt s a\n" * 5000)


WORDS = """.subckt .ends .model .param .func .if .else .endif .lib .endl .include .control .endc .end .options
.global .temp .meas .tran .dc .ac .op .ic tran find at=1 r1 c1 m1 q1 x1 x2 v1 e1 f1 b1 d1 a1 k1 s a b 0 n nmos
1k 1e999 = w=1 m=2 {a} { } ' " ( ) , + * ; $ params: v(a) poly(2) a=b b={a} µ \\\\ dc scale=0""".split()  # noqa: SIM905


@settings(max_examples=400)
@given(
    st.lists(st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=7).map(" ".join), max_size=3),
    st.integers(0, 9),
)
def test_any_text_gives_a_deck_or_our_error(lines, place):
    good = STAGE.split("\n")
    try:
        deck = Deck.parse("\n".join([*good[:place], *lines, *good[place:]]), folder="no such folder")
        for defect in list_defects(
            deck, DefectSettings(kinds=["short", "open", "pinhole", "parametric"])
        ).defects:
            inject(deck, defect).render()
        default_tests(deck)
    except InputError:
        pass
