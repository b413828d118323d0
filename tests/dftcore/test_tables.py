import pytest
from hypothesis import given, strategies as st

from dftcore.errors import InputError
from dftcore.tables import read_table, write_table

pytestmark = pytest.mark.reader


@pytest.mark.parametrize(
    "text",
    [
        "name,value\nR1,4.7\n",
        "name;value\nR1;4,7\n",
        "sep=;\nname;value\nR1;4,7\n",
        "name\tvalue\nR1\t4.7\n",
        'Parts list,,\n,,\n,Name, Value \n,"R1","4,7"\n,,\n',
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    table = read_table(tmp_path / "t.csv")
    [row] = table.rows
    assert (row.cells[table.column("name")], table.number(row, table.column("value"))) == ("R1", 4.7)


def test_a_comma_that_may_group_thousands_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text('name,value\nR1,"4,700"\n')
    table = read_table(tmp_path / "t.csv")
    with pytest.raises(InputError, match=r"t\.csv:2: column 'value'"):
        table.number(table.rows[0], 1)


def test_a_formula_stays_text_and_reads_back(tmp_path):
    path = write_table(tmp_path / "t.csv", ["net", "level"], [["=1+1", -1.5]])
    assert path.read_text() == "net,level\n'=1+1,-1.5\n"
    assert read_table(path).rows[0].cells == ("=1+1", "-1.5")


@given(st.text('ab1,;"\t\n #', max_size=30))
def test_any_text_gives_an_even_table_or_our_error(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    try:
        table = read_table(tmp_path / "t.csv")
    except InputError:
        return
    assert all(len(row.cells) == len(table.header) for row in table.rows)
