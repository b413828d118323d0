"""Users' text stays text in the page and in the tables."""

import csv

import pytest

from dftbench import evaluate
from tests.dftbench.browser import run_in_browser
from tests.dftbench.helpers import BLOCK, variant, write_chip

SCRIPT = "<script>window.hacked=1</script>"
CORE = r"""
module named (input clk, input \<script> , input \=1+1 , input a, output y);
  wire n;
  and \<script>window.hacked=1</script> (n, \<script> , \=1+1 );
  xor \=2+2 (y, n, a);
endmodule
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    text = f'name = "{SCRIPT}"\n[core]\nsources = "core.v"\n[jtag]\ninternal = ["<script>", "=1+1"]\n'
    text += BLOCK.replace("v_out", "=1+1").replace("v_tap", SCRIPT).replace('"OUT"', f'"{SCRIPT}"')
    chip = write_chip(folder, text + variant(f"../{SCRIPT} $x$", "abms = true"))
    (folder / "core.v").write_text(CORE)
    assert evaluate(chip, folder / "out")["variants"][0]["proof"]["passed"]
    return folder / "out"


def test_in_the_page(out):
    look = "return [window.hacked ?? 0, document.scripts.length, document.body.textContent, document.title];"
    (hacked, scripts, text, title), _ = run_in_browser((out / "report.html").read_text(), look)
    assert (hacked, scripts) == (0, 2)  # the page's own, and this test's
    assert all(name in text for name in ("<script>/1", "=1+1/1", f"../{SCRIPT} $x$")) and SCRIPT in title


def test_in_the_tables(out):
    assert len(list(out.parent.glob("*/*/*.csv"))) == 5
    cells = [
        cell
        for path in out.glob("*/*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for cell in row
    ]
    assert {"'=1+1/0", "'=1+1"} <= set(cells)
    assert not [cell for cell in cells if cell.startswith("=")]
