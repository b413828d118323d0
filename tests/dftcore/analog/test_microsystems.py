"""The three microsystems, against closed forms worked out here from their dimensions."""

import math
from dataclasses import replace

import numpy as np
import pytest

import bist
from dftcore.analog import AnalogTest, Job, Measure, Simulator, list_defects, load_plan, run_campaign

CLOSED_BREAK = "xetc.rthf:closed break in the gap"


@pytest.fixture(scope="module")
def folder(examples):
    return examples / "microsystems"


@pytest.fixture(scope="module")
def converter(folder):
    return run_campaign(load_plan(folder / "converter.toml"))


def verdicts(results, verdict):
    return {result.defect.id for result in results if result.verdict == verdict}


def test_converter_agrees_with_the_equation_of_a_cooled_fin(converter):
    loss = 120e-6 * 0.026 * (1 / 100e-6 + 1 / 500e-6)
    bare = 1.4 * 120e-6 * 4e-6

    def arm(ka):
        return math.sqrt(ka * loss) / math.tanh(280e-6 * math.sqrt(loss / ka))

    hot = arm(bare + 12 * (30 * 4e-6 * 0.3e-6 + 237 * 2e-6 * 0.6e-6)) + loss * 20e-6
    gap = bare / 20e-6
    total = arm(bare + 2 * 237 * 4e-6 * 0.6e-6) + loss * 40e-6 + 1 / (1 / gap + 1 / hot)
    rise = max(np.roots([1e-3, 1, -(2.5**2) / 10e3 / total]))
    expected = 12 * 110e-6 * rise * gap / (gap + hot)
    assert converter.baseline.values["v_out"] == pytest.approx(expected, rel=0.02)


def test_the_pulse_misses_only_a_closed_break_and_a_slight_sag(converter):
    assert verdicts(converter.results, "undetected") == {CLOSED_BREAK, "bridge sagging by 10 um"}
    assert len(verdicts(converter.results, "detected")) == 15


def test_no_amplitude_up_to_5_volts_shows_the_closed_break(folder, converter):
    plan = load_plan(folder / "converter.toml")
    defect = next(result.defect for result in converter.results if result.defect.id == CLOSED_BREAK)
    for amplitude in (0.5, 5):
        changed = plan.model_copy(update={"params": {"amplitude": amplitude}})
        result = run_campaign(changed, defects=[defect])
        assert result.baseline.values != converter.baseline.values and result.coverage.undetected == 1


def test_the_wire_detects_every_break_and_nothing_else(folder, converter):
    result = bist.evaluate(folder / "wire.toml", count_gates=False)
    breaks = {entry.defect.id for entry in converter.results if "break" in entry.defect.id}
    assert verdicts(result.results, "detected") == breaks and CLOSED_BREAK in breaks
    assert not verdicts(result.results, "unknown")


def response(deck, defect=None):
    test = AnalogTest(
        name="sweep", analysis="ac lin 201 41k 43k", measures=[Measure(name="peak", spice="max vm(out)")]
    )
    with Simulator() as simulator:
        (outcome,) = simulator.run(deck, [Job([test], defect=defect, waveforms=("vr(out)", "vi(out)"))])
    waves = outcome.waveforms["sweep"]
    return waves["x"], waves["vr(out)"] + 1j * waves["vi(out)"]


def test_beam_resonates_where_beam_theory_says(folder):
    deck = load_plan(folder / "beam.toml").load_deck()
    bare = deck.with_params({"d_metal": 1e-12, "bias": 0.1, "d_beam": 4.8e-6})
    frequency, out = response(bare)
    expected = 4.730**2 / (2 * math.pi) * 4.8e-6 / 1e-3**2 * math.sqrt(169e9 / 2330 / 12)
    assert frequency[np.argmax(abs(out))] == pytest.approx(expected, rel=0.003)
    pulled = response(bare.with_params({"force": 1e-4}))[1]
    assert np.argmax(abs(pulled)) > np.argmax(abs(out))


def test_splitting_by_saboteurs_changes_nothing_without_a_defect(folder):
    plan = load_plan(folder / "beam.toml")
    deck = plan.load_deck()
    whole = response(deck)[1]
    saboteurs = [
        defect for defect in list_defects(deck, plan.defects, plan.scope).defects if "cut" not in defect.id
    ]
    assert len(saboteurs) == 4
    for defect in saboteurs:
        healthy = replace(defect, lines=tuple(line.rsplit(maxsplit=1)[0] for line in defect.lines))
        assert response(deck, healthy)[1] == pytest.approx(whole, rel=1e-6)
        assert response(deck, defect)[1] != pytest.approx(whole, rel=1e-2)


def test_beam_defects(folder):
    result = run_campaign(load_plan(folder / "beam.toml"))
    assert verdicts(result.results, "undetected") == {"drive: a tenth of one quarter missing"}
    assert result.coverage.detected == 4


def test_accelerometer_response_agrees_with_its_statics(folder):
    plan = load_plan(folder / "accelerometer.toml")
    with Simulator() as simulator:
        (outcome,) = simulator.run(plan.load_deck(), [Job(plan.tests)])
    force = 8.854e-12 * 2e-3**2 * 15**2 / (2 * 5e-6**2)
    stress = 3 * (force / 4) * 400e-6 / (100e-6 * 8e-6**2)
    assert outcome.values["response"] == pytest.approx(5 * 0.75 * 0.69e-9 * stress * 42, rel=0.01)
