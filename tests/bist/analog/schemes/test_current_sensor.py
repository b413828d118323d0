import pytest

import bist
from tests.bist.analog.helpers import assert_hardware_agrees, caught_by, evaluated, scheme_of, written


@pytest.fixture(scope="module")
def gate():
    return evaluated(scheme_of("current-sensor", options={"max_gain": 20_000}))


def test_a_gate_s_stuck_on_and_bridging_defects_are_caught(gate):
    verdicts = {each.defect.id: each.verdict for each in gate.results if each.defect.kind != "stuck_open"}
    assert len(verdicts) == 4 + 15
    assert set(verdicts.values()) == {"detected"}


def test_each_defect_shows_under_the_vectors_that_make_a_path(gate):
    quiescent = {
        name: {each[-2:] for each in caught if each.startswith("quiescent")}
        for name, caught in caught_by(gate).items()
    }
    assert quiescent["xdut.mpa:stuck_on"] == {"11"}
    assert quiescent["xdut.mna:stuck_on"] == {"01"}
    assert quiescent["xdut.mnb:stuck_on"] == {"10"}
    assert quiescent["bridge:vss~y"] == {"00", "01", "10"}
    assert quiescent["bridge:a~b"] == {"01", "10"}


def test_the_dynamic_window_catches_a_gate_that_draws_too_little(gate):
    stuck = next(each for each in gate.results if each.defect.id == "xdut.mna:stuck_open")
    assert stuck.detected_by == ("dynamic",)
    assert stuck.values["dynamic"] < gate.test.windows["dynamic"].low


def test_the_hardware_gives_the_same_verdicts(gate):
    assert_hardware_agrees(gate)


def test_the_window_has_two_sides_and_the_drop_is_in_the_circuit(tmp_path):
    deck = ".subckt load vdd vss\nR1 vdd a 1k\nR2 a vss 2k\n.ends\n"
    plan = 'scheme = "current-sensor"\nsubcircuit = "load"\nbias = { vdd = 3 }\n'
    plan += 'ports = { supply = "vdd", ground = "vss" }\n[options]\nresistance = 100\n'
    result = evaluated(written(tmp_path, deck, plan), "xdut.r2:short:p-n", "xdut.r2:open:p")
    window, (shorted, opened) = result.test.windows["quiescent"], result.results
    assert result.nominal["quiescent"] == pytest.approx(3 / 3100, rel=2e-3)
    assert result.normal.supply_drop == pytest.approx(3 * 100 / 3100, rel=1e-3)
    assert opened.values["quiescent"] < window.low < window.high < shorted.values["quiescent"]
    assert result.coverage.detected == 2


def test_a_continuity_wire_is_watched_without_leaving_normal_operation(tmp_path):
    deck = ".subckt beam in out start end\nRH in out 1k\nRO out 0 1k\nRW start end 50\n.ends\n"
    plan = 'scheme = "current-sensor"\nsubcircuit = "beam"\nsupply = 3.3\n'
    plan += (
        'ports = { input = "in", output = "out", wire_in = "start", wire_out = "end" }\nbias = { in = 1 }\n'
    )
    result = evaluated(written(tmp_path, deck, plan), "xdut.rw:open:p", "xdut.rh:open:p")
    assert caught_by(result) == {"xdut.rw:open:p": ("continuity",), "xdut.rh:open:p": ()}
    assert result.nominal["continuity"] == pytest.approx(50e-6, rel=0.01)
    assert result.test.netlist.cuts == ("start", "end")
    assert result.normal.gain_change_db == pytest.approx(0, abs=1e-9)
    assert [each.agrees for each in bist.prove(result, count=1)] == [True] * 3
