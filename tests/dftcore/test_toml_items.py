import tomllib

import tomlkit
from hypothesis import given, strategies as st

from dftcore.toml_items import item, table, tables

TEXT = st.text(st.characters(codec="utf-8"), max_size=4) | st.sampled_from(["\x7f", "\x1b", "a.b", '"\\'])
VALUES = st.recursive(
    TEXT | st.booleans() | st.integers(-9, 9) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=5,
)


@given(st.dictionaries(TEXT, VALUES, max_size=3))
def test_what_is_written_reads_back_the_same(pairs):
    assert tomllib.loads(tomlkit.dumps({"t": table(pairs)})) == {"t": pairs}


def test_comments_stay_on_their_lines_and_none_is_left_out():
    pin = table({"at": item({"x": 1}, "CHECK: x"), "node": None}, "CHECK: pin")
    assert tomlkit.dumps({"pin": tables([pin])}) == "[[pin]]  # CHECK: pin\nat = {x = 1}  # CHECK: x\n"
