"""Verilog-A devices. The tests marked `osdi` need a newer ngspice, OpenVAF, and IHP's models."""

import math
import os
import shutil
import statistics
from dataclasses import replace
from pathlib import Path

import pytest

import bist
from dftcore.analog import Deck, Defect, MonteCarlo, Sample, list_defects, load_plan, run_campaign
from dftcore.analog.deck import verilog_a
from dftcore.analog.toolchain import osdi, versions
from dftcore.cosim import run_tests
from dftcore.errors import InputError, MissingToolError
from tests.bist.analog.helpers import evaluated, written
from tests.dftcore.analog.helpers import plain_ngspice, simulate, voltage, write_plan

WRAPPED = """a transistor wrapped as in a PDK, and a module that we do not know
.subckt lv_pmos d g s b w=1u l=0.13u
n1 d g s b pmod w={w} l={l}
.model pmod psp103va type=-1
.ends
.model cell memristor
vdd vdd 0 1.2
x1 out in vdd vdd lv_pmos w=3u
ncell out in 0 cell
.control
pre_osdi psp103.osdi
.endc
"""
RESISTOR = """`include "disciplines.vams"
`include "factor.vams"
module vres(p, n);
  inout p, n;
  electrical p, n;
  parameter real r = 1000 from (0:inf);
  analog I(p, n) <+ V(p, n) / (r * `FACTOR);
endmodule
"""
DIVIDER = "v1 in 0 1\nr1 in out 1k\n.model low vres r=3k\nn1 out 0 low\n"
IHP = """.lib $IHP_MODELS/models/cornerMOSlv.lib mos_tt
.lib $IHP_MODELS/models/cornerRES.lib res_typ
.lib $IHP_MODELS/models/cornerCAP.lib cap_typ
.lib $IHP_MODELS/models/cornerHBT.lib hbt_typ
.control
pre_osdi $IHP_MODELS/osdi/psp103.osdi
pre_osdi $IHP_MODELS/osdi/psp103_nqs.osdi
pre_osdi $IHP_MODELS/osdi/r3_cmc.osdi
.endc
.subckt inverter in out vdd vss
xn out in vss vss sg13_lv_nmos w=1u l=0.13u
xp out in vdd vdd sg13_lv_pmos w=2u l=0.13u
.ends
"""
INVERTER = f"inverter\n{IHP}vdd vdd 0 1.2\nvin in 0 0.6\nx1 in out vdd 0 inverter\n"


def pretend(monkeypatch, has_osdi):
    build = replace(versions.installed_build(), has_osdi=has_osdi)
    monkeypatch.setattr(verilog_a, "installed_build", lambda: build)


def sources_in(folder, factor=1):
    folder.mkdir(exist_ok=True)
    (folder / "Res.va").write_text(RESISTOR)
    (folder / "factor.vams").write_text(f"`define FACTOR {factor}\n")
    return folder


def test_defects_are_listed_without_osdi(monkeypatch):
    pretend(monkeypatch, has_osdi=False)
    deck = Deck.parse(WRAPPED)
    device = deck.device("x1")
    assert (device.kind, device.polarity, device.width) == ("mosfet", -1, 3e-6)
    names = [defect.id for defect in list_defects(deck).defects]
    assert names[:6] == [
        f"x1:{each}" for each in ["short:d-g", "short:d-s", "short:g-s", "open:d", "open:g", "open:s"]
    ]
    assert names[6:] == [
        f"ncell:{each}" for each in ["short:1-2", "short:1-3", "short:2-3", "open:1", "open:2", "open:3"]
    ]
    with pytest.raises(
        MissingToolError, match=r"line 3: n1 is a Verilog-A device .* needs OSDI.*make ngspice"
    ):
        voltage(deck, "out")


def test_what_else_is_missing_is_named(monkeypatch, tmp_path):
    pretend(monkeypatch, has_osdi=True)
    with pytest.raises(InputError, match=r"n1 needs .* 'psp103va'.* do not exist: psp103\.osdi"):
        voltage(WRAPPED, "out")
    monkeypatch.setattr(osdi, "find_openvaf", lambda: None)
    with pytest.raises(MissingToolError, match=r"Res\.va: .*OpenVAF.*\[osdi\]"):
        voltage(Deck.parse(f't\n.hdl "Res.va"\n{DIVIDER}', sources_in(tmp_path)), "out")


def test_a_library_that_no_device_needs_is_not_touched():
    deck = Deck.parse("t\n.hdl gone.va\n.control\npre_osdi gone.osdi\n.endc\nv1 out 0 1\n")
    assert voltage(deck, "out") == 1 and not deck.notes and not deck.simulation_notes


@pytest.mark.osdi
@pytest.mark.parametrize("line", ['.hdl "Res.va"', ".control\npre_osdi lib/r.osdi\n.endc", "* start-up file"])
def test_each_way_to_name_a_model(tmp_path, line, cli):
    folder = sources_in(tmp_path / "a folder")
    (folder / "lib").mkdir()
    shutil.copy(osdi.compiled(folder / "Res.va", osdi.expanded(folder / "Res.va")), folder / "lib/r.osdi")
    if "start-up" in line:
        (folder / ".spiceinit").write_text("osdi  'lib/r.osdi'\n")
    (folder / "deck.cir").write_text(f"t\n{line}\n{DIVIDER}")
    deck = Deck.load(folder / "deck.cir")
    assert voltage(deck, "out") == voltage(Deck.parse(deck.render()), "out") == pytest.approx(0.75)
    exported = deck.render().removesuffix(".end\n")
    assert plain_ngspice(tmp_path, exported, "op", "let x = v(out)", "print x") == {"x": 0.75}
    run = cli("analog", "measure", folder / "deck.cir", "--workers", 1)
    assert f"{'Res.va' if 'hdl' in line else 'r.osdi'} is" in run.err and "native code, for vres" in run.err


@pytest.mark.osdi
def test_hspice_calls_a_module_like_a_subcircuit(tmp_path):
    text = 't\n.hdl "Res.va"\n.model top vres r=2k\nv1 in 0 1\nx1 in out top\nx2 out 0 vres r=12k m=2\n'
    assert voltage(Deck.parse(text, sources_in(tmp_path)), "out") == pytest.approx(0.75)


@pytest.mark.osdi
def test_a_source_is_compiled_once_and_a_change_in_its_includes_counts(tmp_path, monkeypatch):
    def out(factor):
        return voltage(Deck.parse(f't\n.hdl "Res.va"\n{DIVIDER}', sources_in(tmp_path, factor)), "out")

    # One worker serves all of these, with two modules of one name.
    assert [out(1), out(3)] == pytest.approx([0.75, 0.9])
    calls, run = [], osdi._openvaf
    monkeypatch.setattr(osdi, "_openvaf", lambda *given: calls.append(given[1]) or run(*given))
    assert out(1) == pytest.approx(0.75) and calls == ["--print-expansion"]


@pytest.mark.osdi
def test_a_mistake_in_a_source_has_its_line(tmp_path):
    (sources_in(tmp_path) / "Res.va").write_text(RESISTOR.replace("(r *", "(s *"))
    with pytest.raises(InputError, match=r"Res\.va:7: OpenVAF cannot compile this: .*'s'"):
        voltage(Deck.parse(f't\n.hdl "Res.va"\n{DIVIDER}', tmp_path), "out")


@pytest.mark.osdi
def test_a_broken_library_is_named(tmp_path):
    (tmp_path / "r.osdi").write_bytes(b"\x7fELF\0vres\0")
    with pytest.raises(MissingToolError, match="cannot load an OSDI library"):
        voltage(Deck.parse(f"t\n.control\npre_osdi r.osdi\n.endc\n{DIVIDER}", tmp_path), "out")


@pytest.mark.osdi
def test_a_wrapped_module_is_scaled_although_m_does_not_reach_it(tmp_path):
    text = (
        't\n.hdl "Res.va"\n.subckt wrap p n\n.model low vres\nn1 p n low\n.ends\ni1 0 out 1m\nx1 out 0 wrap\n'
    )
    deck = replace(Deck.parse(text, sources_in(tmp_path)), device_kinds={"wrap": "resistor"})
    scaled = deck.with_values({"x1": "*1.25"})
    assert voltage(scaled, "out") == voltage(Deck.parse(scaled.render()), "out") == pytest.approx(1.25)
    assert voltage(deck, "out") == pytest.approx(1)


@pytest.fixture
def ihp():
    """IHP's models, which `make test-ngspice` fetches."""
    return Path(os.environ["IHP_MODELS"])


def by_hand(folder, ihp, circuit, signal):
    """What the ngspice program makes of the PDK's own files."""
    sources = (ihp / "va/psp103/psp103.va", ihp / "va/r3_cmc/r3_cmc.va")
    lines = [f"pre_osdi {osdi.compiled(each, osdi.expanded(each))}" for each in sources]
    models = IHP.replace("$IHP_MODELS", str(ihp))
    models = "\n".join(
        line for line in models.split("\n") if not line.startswith((".control", "pre_", ".endc"))
    )
    found = plain_ngspice(folder, f"t\n{models}{circuit}", *lines, "op", f"let x = {signal}", "print x")
    return pytest.approx(found["x"], rel=1e-4)


@pytest.mark.osdi
def test_a_source_with_very_long_lines_keeps_its_place_in_the_cache(ihp):
    assert len({osdi.expanded(ihp / "va/psp103/psp103.va") for _ in range(8)}) == 1


@pytest.mark.osdi
def test_ihp_s_inverter(ihp):
    values = simulate(INVERTER, out="v(out)", supply="i(vdd)")
    assert values == pytest.approx({"out": 0.90069, "supply": -21.389e-6}, rel=3e-5)


@pytest.mark.osdi
@pytest.mark.parametrize(
    ("line", "kind", "defects"),
    [
        ("x1 out in 0 0 sg13_lv_nmos w=1u l=0.5u ng=2", "mosfet", 6),
        ("x1 0 in out out sg13_lv_pmos w=1u l=0.5u m=2", "mosfet", 6),
        ("x1 out 0 0 rppd w=1u l=10u", "resistor", 2),
        ("x1 out in 0 0 npn13G2 Nx=1", "bjt", 6),
    ],
)
def test_ihp_s_devices_get_defects_and_vary(tmp_path, ihp, line, kind, defects):
    circuit = f"vdd out 0 1.2\nvin in 0 0.7\n{line}\n"
    deck = Deck.parse(f"t\n{IHP}{circuit}")
    assert (deck.device("x1").kind, len(list_defects(deck).defects)) == (kind, defects)
    assert deck.device("x1").polarity == (-1 if "pmos" in line else 1)
    nominal = simulate(deck, x="i(vdd)")["x"]
    assert nominal == by_hand(tmp_path, ihp, circuit, "i(vdd)")
    factor = 1 / 1.1 if kind == "resistor" else 1.1
    assert simulate(deck.with_values({"x1": "*1.1"}), x="i(vdd)")["x"] == pytest.approx(
        nominal * factor, rel=2e-3
    )
    samples = {simulate(deck, sample=Sample(MonteCarlo(), n), x="i(vdd)")["x"] for n in range(3)}
    assert len(samples) == 3 and all(0 < abs(math.log(each / nominal)) < 0.6 for each in samples)


@pytest.mark.osdi
def test_ihp_s_own_mismatch_reaches_the_samples(ihp):
    deck, only_mismatch = Deck.parse(INVERTER), MonteCarlo(statistics="pdk", scale=1e-9)
    samples = [simulate(deck, sample=Sample(only_mismatch, n), x="i(vdd)")["x"] for n in range(12)]
    assert 0.01 < statistics.stdev(samples) / abs(statistics.mean(samples)) < 0.2


@pytest.mark.osdi
def test_ihp_s_start_up_file_finds_its_models_and_sources(tmp_path, ihp, monkeypatch, cli):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".spiceinit").write_text(
        "setcs sourcepath = ( $sourcepath $IHP_MODELS/models )\nosdi '$IHP_MODELS/osdi/psp103.osdi'\n"
    )
    (tmp_path / "bench").mkdir()
    (tmp_path / "bench/deck.cir").write_text(
        "t\n.lib cornerMOSlv.lib mos_tt\nvdd vdd 0 1.2\nvin in 0 0\n"
        "xn out in 0 0 sg13_lv_nmos w=1u l=0.13u\nxp out in vdd vdd sg13_lv_pmos w=2u l=0.13u\n"
        ".control\nalter vin 0.6\nop\nprint v(out)\n.endc\n"
    )
    found = cli("analog", "measure", tmp_path / "bench/deck.cir", "--workers", 1, "--json").json
    assert found["measurements"]["op_v_out"] == pytest.approx(0.90069, rel=3e-5)


@pytest.mark.osdi
def test_a_campaign_on_ihp_s_inverter(tmp_path, ihp):
    # At the trip point, five sigma of the PDK's full variation are more than the whole current.
    plan = 'monte_carlo = { samples = 8, statistics = "pdk", scale = 0.3 }\n'
    plan += 'defects.kinds = ["short", "open", "pinhole", "parametric"]\n'
    plan += '[[test]]\nname = "dc"\nanalysis = "op"\nmeasure = [{ name = "supply", spice = "i(vdd)" }]\n'
    result = run_campaign(load_plan(write_plan(tmp_path, INVERTER, plan)))
    verdicts = {each.defect.id: each.verdict for each in result.results}
    assert "unknown" not in verdicts.values()
    assert verdicts["x1.xp:short:g-s"] == verdicts["x1.xn:open:d"] == "detected"
    short = Defect("d", "short", "x1.xn", ("d", "g"), resistance=100.0)
    circuit = "vdd vdd 0 1.2\nvin in 0 0.6\nx1 in out vdd 0 inverter\nrs in out 100\n"
    assert voltage(INVERTER, "out", short) == by_hand(tmp_path, ihp, circuit, "v(out)")


@pytest.mark.osdi
def test_a_self_test_of_ihp_s_inverter(tmp_path, ihp):
    plan = """scheme = "current-sensor"
subcircuit = "inverter"
ports = { input = "in", output = "out", supply = "vdd", ground = "vss" }
bias = { vdd = 1.2, in = 0 }
bench = "cl out 0 100f"
options = { vectors = ["0", "1"] }
"""
    scheme = written(tmp_path, IHP, plan)
    result = evaluated(scheme, "xdut.xn:short:d-s", "xdut.xp:short:d-s")
    assert [each.verdict for each in result.results] == ["detected", "detected"]
    assert [each.verdict.passed for each in bist.prove(result, count=1)] == [True, False]


BENCH = """
import cocotb
from cocotb.triggers import Timer
from dftcore.cosim import Bridge

@cocotb.test()
async def inverts(dut):
    analog = Bridge({deck!r}, supply=1.2)
    analog.drive(dut.a, "in")
    analog.sense("out", dut.y)
    dut.a.value = 0
    async with analog:
        for level in (1, 0, 1):
            dut.a.value = level
            await Timer(2, "ns")
            assert dut.y.value == 1 - level
"""


@pytest.mark.osdi
def test_ihp_s_inverter_in_the_bridge(tmp_path, ihp):
    deck = f"{IHP}vdd vdd 0 1.2\nx1 in out vdd 0 inverter\nxc out 0 cap_cmim w=3u l=3u\n"
    (tmp_path / "ihp_bench.py").write_text(BENCH.format(deck=deck))
    run_tests(tmp_path / "ihp_bench.py", top="t", verilog="module t(input a, input y); endmodule").check()
