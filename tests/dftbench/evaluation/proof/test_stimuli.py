"""A waveform that no test uses stands still in the proof."""

import pytest

from dftbench import evaluate
from dftbench.evaluation.proof import run
from dftbench.evaluation.proof.stimuli import has_waveforms, held_still
from dftcore.analog.deck.deck import Deck
from dftcore.analog.plan import AnalogTest, Measure
from dftcore.analog.simulation.jobs import Job
from dftcore.analog.simulation.simulator import Simulator
from tests.dftbench.helpers import BLOCK, DIVIDERS, variant, write_chip

SOURCES = [
    "v{0} {1} 0 dc 0.7 ac 1 sin(0.9 10m 10meg)",
    "v{0} {1} 0 sin(0.9 10m 10meg)",
    "v{0} {1} 0 sin ({{level}}, 10m, 10meg, 0, 0, 0)",
    "v{0} {1} 0 pulse(0.2 1.8 0 1n 1n 5n 10n)",
    "v{0} {1} 0 pulse 0.3 1.8 1n 1n 1n 5n 10n",
    "v{0} {1} 0 pwl(0 0.4 1n 1.8) r=0",
    "v{0} {1} 0 exp(0.5 1 1n 1n 5n 1n)",
    "i{0} 0 {1} sin(1m 1m 10meg)",
    "b{0} {1} 0 v = 0.6 + cos(1e8 * time)",
]


def test_each_source_keeps_the_level_that_ngspice_gives_it():
    lines = [f"{source.format(n, f'n{n}')}\nr{n} n{n} 0 1k" for n, source in enumerate(SOURCES)]
    deck = Deck.parse("\n".join(["* sources", ".param level=1.1", *lines]))
    measures = [Measure(name=f"n{n}", spice=f"v(n{n})") for n in range(len(SOURCES))]
    job, still = Job([AnalogTest(name="op", analysis="op", measure=measures)]), held_still(deck)
    assert has_waveforms(deck) and not has_waveforms(still)
    with Simulator(1) as simulator:
        before, after = (simulator.run(each, [job])[0].values for each in (deck, still))
    assert len(before) == len(SOURCES) and after == pytest.approx(before)


def test_a_waveform_whose_start_is_not_plain_keeps_moving():
    assert has_waveforms(held_still(Deck.parse("* phase\nv1 a 0 sin(0 1 1k 0 0 90)\nr1 a 0 1k")))


def test_no_probe_follows_a_sine_that_no_test_uses(tmp_path, monkeypatch):
    chip, probes = write_chip(tmp_path, BLOCK + variant("bus", "abms = true")), []
    (tmp_path / "dividers.cir").write_text(DIVIDERS.replace("ac 1", "ac 1 sin(2 10m 10meg)"))
    monkeypatch.setattr(
        run._VariantProof,
        "_simulate",
        lambda self, plan, fault=None: probes.extend(plan.blocks[0].probes) or run.ProofRun(None, []),
    )
    evaluate(chip, tmp_path / "out", suggest=False, workers=1)
    assert {probe.pin for probe in probes} == {"IN", "OUT"}
    assert all(probe.is_steady and not has_waveforms(probe.deck) for probe in probes)
