import numpy as np
import pytest
from scipy import signal

from dftcore.errors import InputError
from hdl.readout import model
from tests.bist.analog.helpers import assert_hardware_agrees, evaluated, scheme_of

SMALL = {"samples": 48, "lags": [0, 1, 3], "training": 20, "validation": 16, "spread": 3.5}


@pytest.fixture(scope="module")
def result():
    return evaluated(scheme_of("implicit", options=SMALL), "xdut.c1:open:p", "xdut.xop.m6:short:d-g")


def test_the_signature_is_the_correlation_that_the_transfer_function_gives(result):
    setup, layout = result.test.setup, result.test.readout.correlation
    skipped = setup.timing.settle // setup.timing.tick
    words = 2 * np.array(model.noise(layout, skipped + layout.samples + 1)) - 7
    analog = ([1], [200e3**2 * 32e-12 * 16e-12, 400e3 * 16e-12, 1])
    sampled = signal.cont2discrete(analog, 1 / setup.values["rate"], method="zoh")
    volts = signal.lfilter(sampled[0][0], sampled[1], words * setup.values["swing"] / 7)
    codes = np.floor(volts / setup.values["adc_step"])[1:]
    taken = np.arange(skipped, skipped + layout.samples)
    for lag in layout.lags:
        expected = np.mean(words[taken - lag] * codes[taken])
        assert result.nominal[f"Rxy[{lag}]"] == pytest.approx(expected, abs=0.8)


def test_the_specifications_are_estimated_without_being_measured(result):
    assert result.nominal["corner"] == pytest.approx(35.2e3, rel=0.02)
    assert result.figures["rms_errors"]["corner"] < 0.025 * 35.2e3


def test_escapes_and_yield_loss_are_counted_on_new_samples(result):
    figures = result.figures
    assert figures["good_samples"] + figures["bad_samples"] == 16
    assert min(figures["good_samples"], figures["bad_samples"]) >= 3
    assert figures["good_rejected"] < figures["good_samples"] / 2
    assert figures["bad_accepted"] < figures["bad_samples"] / 2
    assert figures["escape_rate"] == figures["bad_accepted"] / figures["bad_samples"]


def test_the_hardware_gives_the_same_verdicts_and_sums(result):
    good, _, _ = assert_hardware_agrees(result)
    for name in ("mean", "Rxy[0]", "Rxy[1]", "Rxy[3]"):
        assert good.values[name] == pytest.approx(result.nominal[name], abs=0.6)


def test_a_specification_that_the_good_block_misses_is_refused():
    measure = {"name": "gain", "spice": "find vdb(out) at=1k", "min": 3}
    spec = [{"name": "ac", "analysis": "ac dec 5 100 10k", "measure": [measure]}]
    with pytest.raises(InputError, match=r"options\.spec: the defect-free block does not meet 'gain'"):
        evaluated(scheme_of("implicit", options={"spec": spec}), "xdut.c1:open:p")
