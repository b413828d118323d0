import pytest
from hypothesis import given, settings, strategies as st

from dftbench.chip.loading import load_chip
from dftcore.errors import DftError
from tests.dftbench.helpers import BLOCK, WITH_CORE, variant, write_chip

CHIP = (
    WITH_CORE
    + BLOCK
    + '\n[[pin]]\nname = "DONE"\ncore = "done"\n\n[goals]\ndigital_coverage = "90 %"\ntest_time = "10 ms"\n'
    + variant("all", "chains = 1", 'abms = ["OUT"]', 'test_points = ["div.tap"]')
)

MISTAKES = [
    ("chains = 1", "chians = 1", "variant[1].chians", "'chains'"),
    ("sources =", "sorces =", "core.sorces", "'sources'"),
    ('"core.v"', '"croe.v"', "core.sources", "'core.v'"),
    ('"dividers.cir"', '"divider.cir"', "analog[1].deck", "'dividers.cir'"),
    ('core = "done"', 'core = "dome"', "pin[3]", "'done'"),
    ('"div.out"', '"div.outt"', "pin[2].node", "'out'"),
    ('"div.out"', '"dvi.out"', "pin[2].node", "'div'"),
    ('["hidden"]', '["hiden"]', "jtag.internal", "'hidden'"),
    ('scope = "X1"', 'scope = "X11"', "analog[1].scope", "'x1'"),
    ('supply = "vdd"', 'supply = "vddd"', "analog[1].ports.supply", "'vdd'"),
    ('supply = "vdd"', 'suply = "vdd"', "analog[1].ports.suply", "'supply'"),
    ('"v(tap)"', '"v(tapp)"', "analog[1].test[1].measure[2]", "'tap'"),
    ('["OUT"]', '["OUTT"]', "variant[1].abms", "'OUT'"),
    ('["div.tap"]', '["div.tapp"]', "variant[1].test_points", "'tap'"),
    ("chains = 1", 'bist = { div = "oscilation" }', "variant[1].bist.div", "'oscillation'"),
    ("chains = 1", "logic_bist = true", "variant[1].logic_bist", "chains"),
    ("chains = 1", "logic_bist = { paterns = 5 }", "variant[1].logic_bist.paterns", "'patterns'"),
    ("chains = 1", "jtag = false", "variant[1].jtag", "Remove"),
    ('"10 ms"', '"10 M"', "goals.test_time", "meg"),
]


@pytest.mark.parametrize(("right", "wrong", "key", "nearest"), MISTAKES, ids=[each[1] for each in MISTAKES])
def test_one_message_names_file_key_and_nearest_name_before_any_work(
    cli, tmp_path, right, wrong, key, nearest
):
    chip = write_chip(tmp_path, CHIP.replace(right, wrong))
    run = cli("evaluate", chip, "--out", tmp_path / "out")
    [message] = run.err.splitlines()
    assert run.status == 2
    assert f"{chip}:" in message and key in message and nearest in message
    assert not (tmp_path / "out").exists()


def test_a_tap_without_any_boundary_cell_is_refused_before_any_work(cli, tmp_path):
    run = cli(
        "evaluate", write_chip(tmp_path, BLOCK + variant("a", "jtag = true")), "--out", tmp_path / "out"
    )
    assert run.status == 2 and "Give it `abms`" in run.err and not (tmp_path / "out").exists()


def test_json_gets_the_message_too(cli, tmp_path):
    run = cli("evaluate", tmp_path / "chip.toml", "--json")
    assert run.status == 2 and "no such file" in run.json["error"]


def test_a_block_that_fails_its_own_test_stops_the_run(cli, tmp_path):
    run = cli(
        "evaluate", write_chip(tmp_path, BLOCK.replace("min = 0.9", "min = 1.05")), "--out", tmp_path / "out"
    )
    assert run.status == 2 and "v_out is 1, not 1.05 to 1.1" in run.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_chip_saved_on_windows_is_the_same_chip(tmp_path, encoding):
    text = CHIP.replace('"10 ms"', '"10000 µs"')
    clean = load_chip(write_chip(tmp_path, CHIP)).table
    (tmp_path / "chip.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_chip(tmp_path / "chip.toml").table == clean


VALUES = [
    "true",
    "-1",
    "0",
    "1e99",
    '""',
    '"x"',
    "[]",
    '["x"]',
    "[1]",
    "{}",
    '{ a = "b" }',
    '"div."',
    '"\\u0000"',
]


@settings(max_examples=150)
@given(st.sampled_from([line for line in CHIP.splitlines() if " = " in line]), st.sampled_from(VALUES))
def test_any_value_for_any_key_gives_a_chip_or_our_error(tmp_path, line, value):
    chip = write_chip(tmp_path, CHIP.replace(line, f"{line.partition(' = ')[0]} = {value}"))
    try:
        assert load_chip(chip).variants
    except DftError as error:
        assert error.path is not None
