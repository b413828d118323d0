import gzip
from contextlib import suppress
from itertools import product

import pytest
from hypothesis import given, settings, strategies as st

from dftcore.digital import cell_models, load_liberty
from dftcore.digital.cells import expression, liberty
from dftcore.digital.cells.expression import factor, parse, support, truth_table
from dftcore.errors import InputError
from tests.dftcore.digital.scan.helpers import AWKWARD, damaged, icarus, libraries, saved

pytestmark = pytest.mark.reader


def one_cell(body):
    return liberty.parse(f"library (l) {{\ncell (c) {{\n{body}\n}}\n}}", "l.lib").cells["c"]


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("A B + C", lambda a, b, c: (a and b) or c),
        ("A' B'", lambda a, b, c: not a and not b),
        ("(A+B)' * C", lambda a, b, c: not (a or b) and c),
        ("A''", lambda a, b, c: a),
        ("!A' | B&C", lambda a, b, c: a or (b and c)),
        ("A B ^ C", lambda a, b, c: a and (b != c)),
        ("A ^ B | C", lambda a, b, c: (a != b) or c),
        ("(A)(B)!C", lambda a, b, c: a and b and not c),
        ("A & 1 | 0 & B ^ 1", lambda a, b, c: a),
        ("A \\\n && B || C", lambda a, b, c: (a and b) or c),
    ],
)
def test_every_function_syntax(text, reference):
    wanted = sum(bool(reference(a, b, c)) << row for row, (c, b, a) in enumerate(product((0, 1), repeat=3)))
    assert truth_table(parse(text), "ABC") == wanted


@pytest.mark.parametrize("text", ["A +", "(A", "A)", "* A", "A ? B", "(" * 500 + "A" + ")" * 500])
def test_a_broken_function_names_its_cell_and_line(text):
    with pytest.raises(InputError, match=r"l\.lib:2: cell 'c': .*function"):
        one_cell(
            f'pin (A, B) {{ direction : input; }} pin (Y) {{ direction : output; function : "{text}"; }}'
        )


@given(st.integers(0, (1 << 16) - 1))
def test_factoring_keeps_the_function(table):
    rows = [row for row in range(16) if table >> row & 1]
    text = " + ".join(
        " ".join(name + "'" * (not row >> at & 1) for at, name in enumerate("ABCD")) for row in rows
    )
    assert truth_table(factor(parse(text or "0")), "ABCD") == table


def test_a_sum_of_products_is_factored():
    term = factor(parse("!A&!C | !A&!D | !B&!C | !B&!D"))
    assert expression.render(term, str, "01x") == "((!A | !B) & (!C | !D))"


def test_storage_scan_pins_gates_and_macros():
    cells = load_liberty(AWKWARD).cells
    assert (cells["SDFFR"].scan.data, cells["SDFFR"].scan.enable, cells["SDFFR"].scan.active) == (
        "TI",
        "TEN",
        0,
    )
    assert cells["DFFN"].state_output() is None
    assert cells["DFFN"].state_output(inverted=True) == "QN"
    assert cells["GATE"].is_clock_gate
    assert (cells["GATE"].storage.clock, cells["GATE"].storage.data) == (parse("!CK"), parse("EN"))
    assert cells["RAM"].buses["ADDR"] == ("ADDR[1]", "ADDR[0]")
    assert "no function" in cells["RAM"].opaque_because


def test_a_cell_beyond_the_model_is_a_black_box_with_a_reason():
    pins = 'pin (CK, D) { direction : input; } pin (Q) { direction : output; function : "S"; }'
    assert "several bits" in one_cell(f'ff_bank (S, SN, 2) {{ clocked_on : "CK"; }} {pins}').opaque_because
    assert (
        "two clocks"
        in one_cell(f"ff (S, N) {{ clocked_on : CK; clocked_on_also : D; }} {pins}").opaque_because
    )
    assert "latch" in one_cell(f'statetable ("CK D", "S") {{ table : "R H : - : H"; }} {pins}').opaque_because


def test_loose_layout_reads_the_same():
    cell = one_cell(
        '// a comment with a {\narea : 3.5 /* none */\n"note" : "a } in text";\npin(A){direction:"INPUT"}\n'
        'pin ("Y") /* here */ {\ndirection : output\n'
        'timing () { values ( \\\n"1, 2" ); /* } */ }\nfunction : \\\n"A\'" ; }'
    )
    assert (cell.area, cell.inputs, cell.outputs) == (3.5, ("A",), {"Y": parse("!A")})


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(("/* µm² */" + text).encode("latin-1")),
    ],
)
def test_however_the_file_was_saved(tmp_path, encode):
    (tmp_path / "cells.lib").write_bytes(encode(AWKWARD.read_text()))
    assert cell_models(load_liberty(tmp_path / "cells.lib")) == cell_models(load_liberty(AWKWARD))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("library (l) {\ncell (c) {\narea : 1;\n", r":2: the group 'cell' is never closed"),
        ("library (l) { cell (c) { area : big; } }", "area is 'big', not a number"),
        ("library (l) { cell (c) { pin (A) { } } }", "pin 'A' has no valid direction"),
        ("module m; endmodule", "cannot read .* as Liberty"),
        ("", "no library with cells"),
        ("library (l) {" + "cell (c) {" * 100, "nested more than"),
    ],
)
def test_bad_files(text, message):
    with pytest.raises(InputError, match=message):
        liberty.parse(text, "l.lib")


@settings(max_examples=150)
@given(damaged(AWKWARD.read_text(), ['"', "{", "}", "(", ")", ";", ":", "\\", "/*", "'", ",", "1e999", "S"]))
def test_fuzz(text):
    with suppress(InputError):
        cell_models(liberty.parse(text))


@pytest.mark.parametrize("name", ["sky130", "osu018"])
def test_functions_equal_the_vendors_own_models(data, tmp_path, name):
    """Every combinational cell, for all inputs, in Icarus."""
    path, models = libraries(data)[name]
    cells = [cell for cell in load_liberty(path).choices if cell.inputs and cell.outputs]
    cells = [cell for cell in cells if not cell.storage and not cell.three_state]
    lines, expected = [], []
    for cell in cells:
        pins = [f".{pin}(row[{index}])" for index, pin in enumerate(cell.inputs)]
        pins += [f".{pin}(y[{len(expected) + index}])" for index, pin in enumerate(cell.outputs)]
        lines.append(f"{cell.name} u{len(lines)} ({', '.join(pins)});")
        order = [*cell.inputs, *"12345678"][:6]
        expected += [truth_table(function, order) for function in cell.outputs.values()]
        assert all(set(support(function)) <= set(order) for function in cell.outputs.values())
    bench = f"""module bench; reg [6:0] row; wire [{len(expected) - 1}:0] y; {" ".join(lines)}
        initial for (row = 0; row < 64; row = row + 1) #10 $display("%b", y); endmodule"""
    rows = icarus(tmp_path, *models, saved(tmp_path, "`default_nettype wire\n" + bench)).split()
    found = [int("".join(row[-1 - index] for row in reversed(rows)), 2) for index in range(len(expected))]
    assert len(cells) > 20
    assert found == expected
