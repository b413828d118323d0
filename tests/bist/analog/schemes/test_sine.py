import cmath
import math

import pytest

from tests.bist.analog.helpers import assert_hardware_agrees, evaluated, scheme_of, written


def low_pass(frequency):
    s = 2j * math.pi * frequency
    return 1 / (1 + s * 400e3 * 16e-12 + (s * 200e3) ** 2 * 32e-12 * 16e-12)


def band_pass(frequency):
    s = 2j * math.pi * frequency * 18e-12
    return -s / 200e3 / (s**2 + 2 * s / 800e3 + 1 / (100e3 * 800e3))


@pytest.fixture(scope="module")
def translation():
    return evaluated(
        scheme_of("translation"),
        "xdut.c1:open:p",
        "xdut.xop.m6:short:d-g",
        "xdut.xop.cc:open:p",
        "xdut.xop.m1:open:g",
    )


@pytest.fixture(scope="module")
def frequency():
    return evaluated(scheme_of("frequency"), "xdut.r2:open:p", "xdut.xop.m2:open:g")


def test_gain_and_phase_become_levels(translation):
    (tone,) = translation.test.setup.values["frequencies"]
    assert translation.nominal["gain"] == pytest.approx(abs(low_pass(tone)), rel=0.04)
    assert translation.nominal["phase"] == pytest.approx(-math.degrees(cmath.phase(low_pass(tone))), abs=4)
    assert translation.nominal["offset"] == pytest.approx(0, abs=0.005)


def test_translation_in_hardware_gives_the_same_verdicts(translation):
    assert_hardware_agrees(translation)


def test_a_multiplexer_takes_test_points_in_turn():
    options = {"nodes": ["plus", "MID"], "parameters": ["gain"], "frequency": "35k"}
    nominal = evaluated(scheme_of("translation", options=options), "xdut.c1:open:p").nominal
    middle = low_pass(35e3) * (1 + 2j * math.pi * 35e3 * 200e3 * 16e-12)
    assert nominal == pytest.approx(
        {"gain of plus": abs(low_pass(35e3)), "gain of mid": abs(middle)}, rel=0.03
    )


def test_the_source_steps_through_its_frequencies(frequency):
    tones = frequency.test.setup.values["frequencies"]
    assert len(set(tones)) == 3
    assert list(frequency.nominal.values()) == pytest.approx(
        [abs(band_pass(tone)) for tone in tones], rel=0.05
    )


def test_frequency_in_hardware_gives_the_same_verdicts(frequency):
    assert_hardware_agrees(frequency)


def test_the_frequencies_are_those_that_cover_the_defects(tmp_path):
    """One capacitor of a band-pass shows only below the band, the other only above it."""
    deck = ".subckt f in out vdd vss\nCL in a 100n\nRL a vss 10k\nE1 b vss a vss 1\nRH b c 10k\nCH c vss 5n\n"
    deck += "B1 out vss v=v(c,vss)+1.5\nRS vdd vss 1meg\n.ends\n"
    plan = 'scheme = "frequency"\nsubcircuit = "f"\nbias = { vdd = 3 }\n'
    plan += 'ports = { input = "in", output = "out", supply = "vdd", ground = "vss" }\n'
    defects = {"kinds": ["parametric"], "shifts": [0.6], "only": ["xdut.cl", "xdut.ch"]}
    one, two = (
        evaluated(written(tmp_path, deck, plan, defects=defects, options={"tones": n})) for n in (1, 2)
    )
    assert [each.test.setup.values["shown_by_chosen"] for each in (one, two)] == [1, 2]
    low, high = two.test.setup.values["frequencies"]
    assert low < 712 < high
    assert one.coverage.detected < two.coverage.detected == 2
