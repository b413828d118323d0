import pytest

from dftcore.wording import first_few


@pytest.mark.parametrize(("names", "text"), [("", ""), ("ab", "a, b"), ("abc", "a, b and 1 more")])
def test_only_what_is_left_out_is_counted(names, text):
    assert first_few(list(names), 2) == text
