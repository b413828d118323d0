import math

import pytest
from hypothesis import given, strategies as st

from dftcore.errors import InputError
from dftcore.quantity import format_quantity, format_readings, parse_quantity

pytestmark = pytest.mark.reader

VALUES = {
    "4k7": 4700, "4K7": 4700, "2R2": 2.2, "1M5": 1.5e6, "10 µF": 1e-5, "10μF": 1e-5, "10uF": 1e-5,
    "1meg": 1e6, "1MEG": 1e6, "1 MΩ": 1e6, "1 Mohm": 1e6, "2.5 MHz": 2.5e6, "7m": 7e-3, "110 ms": 0.11,
    "100f": 1e-13, "3 fF": 3e-15, "5 %": 0.05, "−1.5e3": -1500, " 1e9 ": 1e9, "3.3V": 3.3, "1\xa0k": 1e3,
}  # fmt: skip


@pytest.mark.parametrize("text", VALUES)
def test_values_as_people_type_them(text):
    assert parse_quantity(text) == VALUES[text]


@pytest.mark.parametrize("text", ["1M", "1F", "10MS", "10mhz", "1,5", "", "k", "1.5k7", "nan", "1e999", True])
def test_ambiguous_or_broken_values_are_refused(text):
    with pytest.raises(InputError):
        parse_quantity(text)


@given(st.text("0123456789.eE+-kMmegµuFfRΩ% İK", max_size=8))
def test_any_text_gives_a_number_or_our_error(text):
    try:
        assert math.isfinite(parse_quantity(text))
    except InputError as error:
        assert error.cause


@given(st.floats(1e-14, 1e13))
def test_what_we_print_reads_back(value):
    assert parse_quantity(format_quantity(value, "Hz")) == pytest.approx(value, rel=5e-3)


@pytest.mark.parametrize(
    ("values", "unit", "texts"),
    [
        ((8.6328e-05, None, 1e-3), "A", ["86.33 µA", "", "1 mA"]),
        ((1.40045, 1.4004, 1.4006), "V", ["1.40045 V", "1.4004 V", "1.4006 V"]),
        ((-0.25,), "dB", ["-0.25 dB"]),
        ((0.5, 2e-7), "", ["0.5", "200 n"]),
    ],
)
def test_readings_get_the_digits_that_tell_them_apart(values, unit, texts):
    assert format_readings(values, unit) == texts
