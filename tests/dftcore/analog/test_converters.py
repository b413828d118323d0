"""Converter figures against closed forms, and against a real ladder."""

import math

import numpy as np
import pytest
from pytest import approx

from dftcore.analog.converters import (
    adc_linearity,
    adc_ramp,
    coherent_sine,
    dac_linearity,
    dynamic_figures,
    major_carries,
)
from dftcore.errors import InputError
from tests.dftcore.analog.helpers import simulate

CODES = np.arange(256)
HEAVY_MSB = CODES + 0.6 * (CODES >= 128)


def at_carries(levels):
    return {code: levels[code] for code in major_carries(8)}


def adc_with(transitions, hits=8, carries_only=False, edit=lambda codes: codes):
    """The figures of an 8-bit ADC with these 255 transitions, whose ideal LSB is 1."""
    inputs = adc_ramp(8, 0, 256, hits, carries_only)
    return adc_linearity(8, inputs, edit(np.searchsorted(transitions, inputs)).tolist(), (0, 256))


def quantised(wave, bits):
    return np.clip(np.floor((wave + 1) * 2 ** (bits - 1)), 0, 2**bits - 1)


def test_the_major_carries():
    assert major_carries(4) == [0, 1, 2, 3, 4, 7, 8, 15]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bowed_dac_with_offset_and_gain_error(sign):
    bow = 4 * 1.5 * CODES * (255 - CODES) / 255**2
    levels = sign * 0.01 * (2 + 1.02 * (CODES + bow))
    found = dac_linearity(8, dict(enumerate(levels)), (0, sign * 2.55))
    assert (found.offset, found.gain_error, found.lsb) == approx((2, 0.02 * 255, sign * 0.0102))
    assert list(found.inl.values()) == approx(bow, abs=1e-9)
    assert (found.inl_min, found.inl_max) == approx((0, 1.5), abs=1e-4)
    assert (found.dnl_min, found.dnl_max) == approx((-6 * 254 / 255**2, 6 * 254 / 255**2))
    assert (found.method, found.monotonic, found.superposition_error) == ("all codes", True, None)


@pytest.mark.parametrize("error", [0.6, -1.5])
def test_one_wrong_bit_weight_shows_in_the_major_carries_as_in_all_codes(error):
    levels = CODES + error * (CODES >= 128)
    lsb = 1 + error / 255
    every, few = dac_linearity(8, dict(enumerate(levels))), dac_linearity(8, at_carries(levels))
    assert few.inl == approx(every.inl, abs=1e-9) and few.dnl == approx(every.dnl, abs=1e-9)
    assert (few.dnl[127], few.inl[128]) == approx(((1 + error) / lsb - 1, (128 + error) / lsb - 128))
    assert (few.method, few.monotonic, few.offset) == ("major carries", error > -1, None)
    assert few.superposition_error == approx(0, abs=1e-9)


def test_bits_that_do_not_add_up_are_shown_and_give_no_false_step():
    levels = CODES + 4 * 1.5 * CODES * (255 - CODES) / 255**2
    found = dac_linearity(8, at_carries(levels))
    assert found.superposition_error == approx(3, abs=0.01) and found.dnl_max < 0.03


@pytest.mark.parametrize(
    ("levels", "monotonic"), [(0 * CODES, None), (0.9 + 1e-9 * np.sin(CODES), None), (CODES % 255, False)]
)
def test_a_dac_without_an_end_point_line_has_no_linearity(levels, monotonic):
    found = dac_linearity(8, dict(enumerate(levels)), (0, 1.8))
    assert (found.inl, found.dnl, found.inl_max, found.dnl_min) == ({}, {}, None, None)
    assert found.monotonic is monotonic and found.gain_error == approx(-255)


def test_a_level_without_an_answer_determines_nothing():
    assert dac_linearity(8, at_carries(HEAVY_MSB) | {64: None}).inl_max is None


def test_a_bowed_adc_with_offset_and_gain_error():
    k = np.arange(255)
    bow = 4 * 1.5 * k * (254 - k) / 254**2
    found = adc_with(1.75 + 0.99 * (k + bow), hits=32)
    assert found.resolution == approx(1 / 32 / 0.99, rel=1e-3)
    assert (found.offset, found.gain_error) == approx((0.75, -2.54), abs=1 / 32)
    assert list(found.inl.values()) == approx(bow, abs=found.resolution)
    assert (found.method, found.missing_codes, found.monotonic) == ("all codes", [], True)


@pytest.mark.parametrize("carries_only", [False, True])
def test_a_wide_code_at_a_major_carry(carries_only):
    found = adc_with(HEAVY_MSB[1:], carries_only=carries_only)
    assert found.dnl_max == found.dnl[127] == approx(0.6, abs=1 / 8)
    assert (found.inl_min, found.inl_max) == approx((-0.3, 0.3), abs=1 / 8)
    assert (found.method == "major carries") == (100 not in found.transitions) == carries_only
    assert (found.missing_codes, found.monotonic) == ([], True)


@pytest.mark.parametrize("carries_only", [False, True])
def test_a_missing_code(carries_only):
    found = adc_with(np.where(CODES == 127, 128, CODES)[1:], carries_only=carries_only)
    assert found.missing_codes == [127]
    assert (found.dnl[126], found.dnl[127], found.dnl_min) == approx((1, -1, -1))


def test_a_carry_that_the_ramp_does_not_find_leaves_the_extremes_unknown():
    found = adc_with(
        (CODES + 5 * ((CODES >= 128) & (CODES < 200)) * (200 - CODES) / 72)[1:], carries_only=True
    )
    assert 128 not in found.transitions and found.offset == approx(0)
    assert (found.inl_max, found.dnl_max, found.missing_codes, found.monotonic) == (None,) * 4


def test_a_coarse_ramp_proves_no_code_missing():
    inputs = np.arange(-1.5, 258, 2).tolist()
    found = adc_linearity(8, inputs, np.searchsorted(CODES[1:], inputs).tolist())
    assert found.missing_codes is None and found.resolution == approx(2, rel=0.01)


def test_codes_out_of_order():
    def swapped(codes):
        return codes + (codes == 40) - (codes == 41)

    assert adc_with(CODES[1:], edit=swapped).monotonic is False


def test_a_stuck_bit_loses_codes_and_an_end_point():
    found = adc_with(CODES[1:], edit=lambda codes: codes & ~1)
    assert found.missing_codes == list(range(1, 254, 2))
    assert (found.gain_error, found.inl_max) == (None, None)


def test_a_dead_adc_determines_nothing():
    found = adc_with(CODES[1:], edit=lambda codes: 0 * codes + 7)
    assert (found.transitions, found.offset, found.inl_max, found.monotonic) == ({}, None, None, None)


def test_an_inverting_adc():
    inputs = adc_ramp(8, 256, 0, 8)
    codes = np.searchsorted(HEAVY_MSB[1:], 256 - np.array(inputs)).tolist()
    found = adc_linearity(8, inputs, codes, (256, 0))
    assert found.dnl == approx(adc_with(HEAVY_MSB[1:]).dnl) and found.lsb < 0 and found.monotonic
    assert (found.offset, found.gain_error) == approx((0, 0.6), abs=1 / 8)


def test_a_conversion_without_an_answer_hides_only_the_transition_beside_it():
    inputs = adc_ramp(3, 0, 8, 4)
    codes = [None if 4 < each < 4.2 else min(max(math.floor(each), 0), 7) for each in inputs]
    found = adc_linearity(3, inputs, codes)
    assert found.transitions == {code: code for code in (1, 2, 3, 5, 6, 7)} and found.dnl_max is None


@pytest.mark.parametrize(("bits", "sinad"), [(8, 49.8), (12, 73.9)])
def test_an_ideal_quantiser(bits, sinad):
    sine = coherent_sine(8192, 1021)
    full, half = (dynamic_figures(quantised(size * sine, bits), 1021, 2**bits) for size in (1, 0.5))
    assert full.sinad == approx(sinad, abs=0.1) and half.sinad == approx(sinad - 6, abs=0.3)
    assert (full.enob, half.enob) == approx((bits, bits), abs=0.05)


def test_folded_harmonics_and_a_spur_at_half_the_sampling_rate():
    phase = 2 * np.pi * 101 * np.arange(256) / 256
    spur = 1e-3 * (-1) ** np.arange(256)
    wave = 5 + np.sin(phase) + 0.03 * np.sin(2 * phase) + 0.04 * np.cos(3 * phase) + spur
    found = dynamic_figures(wave, 101, 2)
    assert (found.thd, found.sfdr) == approx((20 * math.log10(0.05), -20 * math.log10(0.04)))
    assert (found.snr, found.sinad) == approx((-10 * math.log10(2e-6), -10 * math.log10(0.05**2 + 2e-6)))


@pytest.mark.parametrize("samples", [[0] * 15, [0.7] * 15, [1, None, 2, 3, 4]])
def test_no_sine_gives_no_figures(samples):
    assert dynamic_figures(samples, 2, 1).enob is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: coherent_sine(64, 6), "factor 2.*Take 7"),
        (lambda: dynamic_figures([0] * 9, 3, 1), "factor 3"),
        (lambda: dac_linearity(3, {0: 0, 1: 1, 7: 7}), "code 2"),
        (lambda: dac_linearity(1, {0: 0, 1: 1}, (1, 1)), "different ends"),
        (lambda: adc_linearity(2, [0, 1], [0, 4]), "4 is not a code"),
        (lambda: adc_linearity(2, [0, 1], [0]), "1 codes for 2"),
        (lambda: adc_ramp(8, 0, 1, 0), "one hit"),
        (lambda: major_carries(64), "not 64"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_taped_out_ladder(data):
    library = data / "analog" / "models" / "sky130" / "models" / "sky130_tt.lib.spice"
    lines = ["ladder", f'.lib "{library}" tt', f'.include "{data / "chips" / "r2r_dac" / "r2r.spice"}"']
    lines += [
        f"b{bit} b{bit} 0 v=1.8*(floor((v(code)+0.5)/{2**bit})-2*floor((v(code)+0.5)/{2 * 2**bit}))"
        for bit in range(8)
    ]
    lines += ["vcode code 0 0", "x1 b0 b1 b2 b3 b4 b5 b6 b7 out 0 0 r2r"]
    measures = {f"c{code}": f"find v(out) at={code}" for code in range(256)}
    values = simulate("\n".join(lines), "dc vcode 0 255 1", **measures)
    levels = {code: values[f"c{code}"] for code in range(256)}
    every, few = dac_linearity(8, levels), dac_linearity(8, at_carries(levels))
    assert levels[255] == approx(1.7932, abs=1e-4)
    assert (every.inl_min, every.inl_max, every.dnl[127]) == approx((-0.83, 0.83, 1.66), abs=0.005)
    # Its bits do not quite add up, so the major carries only estimate the INL between them.
    assert few.dnl_max == approx(every.dnl_max) and 0.1 < few.superposition_error < 0.5
    assert few.inl_max == approx(every.inl_max, abs=few.superposition_error)
