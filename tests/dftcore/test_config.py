from typing import Literal

import pytest

from dftcore.config import FormatVersion, InputFile, Origin, Quantity, Table, load_toml
from dftcore.errors import InputError

pytestmark = pytest.mark.reader


class Part(Table):
    kind: Literal["resistor", "capacitor"] = "resistor"
    value: Quantity
    deck: InputFile | None = None


class Board(Table):
    format: FormatVersion = 1
    part: tuple[Part, ...] = ()


def load(tmp_path, last_line):
    (tmp_path / "top.cir").touch()
    (tmp_path / "board.toml").write_text(f'[[part]]\nvalue = "4k7"\n\n[[part]]\n{last_line}\n')
    return load_toml(tmp_path / "board.toml", Board)


def test_values_and_paths(tmp_path):
    board = load(tmp_path, 'value = 1\ndeck = "top.cir"')
    assert (board.part[0].value, board.part[1].deck) == (4700, tmp_path / "top.cir")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("valeu = 1", "board.toml:5: part[2].valeu: unknown key. Did you mean 'value'?"),
        ('kind = "resister"', "Did you mean 'resistor'?"),
        ('value = "1M"', "board.toml:5: part[2].value: '1M' could be mega or milli"),
        ('value = 1\ndeck = "tpo.cir"', ":6: part[2].deck: no such file: 'tpo.cir'. Did you mean 'top.cir'?"),
        ("", "board.toml:4: part[2].value: this key is missing"),
        ("value = 4k7", "board.toml:5: not valid TOML"),
        ("value = " + "[" * 5000, "nested too deeply"),
    ],
    ids=["key", "choice", "value", "file", "missing", "syntax", "nesting"],
)
def test_one_message_names_the_line_the_key_and_the_nearest_name(tmp_path, line, message):
    with pytest.raises(InputError) as error:
        load(tmp_path, line)
    assert message in str(error.value)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "board.toml").write_text("format = 2\n")
    with pytest.raises(InputError, match="Upgrade"):
        load_toml(tmp_path / "board.toml", Board)


def test_an_origin_places_an_error_in_a_table_in_a_row_or_nowhere(tmp_path):
    load(tmp_path, "value = 1")
    table, row = Origin(tmp_path / "board.toml").at("part", 1), Origin("parts.csv", line=7)
    with pytest.raises(InputError, match=r"board.toml:5: part\[2\].value: too small"), table.blame("value"):
        raise InputError("too small")
    with pytest.raises(InputError, match=r"^top.cir: empty"), table.blame("deck"):
        raise InputError("empty", "top.cir")
    assert str(row.error(["value"], "too small")).startswith("parts.csv:7: too small")
    assert Origin().error(["value"], "too small").path is None
