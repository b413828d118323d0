import json
import os
import subprocess
import sys

import pytest

from dftcore.tables import read_table
from tests.dftcore.digital.scan.helpers import AWKWARD, saved

COUNTER = r"""module counter (input clk, rst_n, \=up , output reg [3:0] count, output reg slow);
  always @(posedge clk or negedge rst_n) if (!rst_n) count <= 0; else if (\=up ) count <= count + 1;
  always @(posedge count[3]) slow <= count[0] ^ slow;
endmodule"""


def rows(path):
    table = read_table(path)
    return [dict(zip(table.header, row.cells, strict=True)) for row in table.rows]


@pytest.mark.parametrize("library", [(), ("--liberty", AWKWARD)])
def test_from_rtl_to_a_testbench_that_passes_and_fails(cli, tmp_path, library):
    out = tmp_path / "my chip"
    scan = cli("scan", saved(tmp_path, COUNTER), *library, "--chains", 2, "--out", out, "--json")
    assert (scan.status, scan.json["equivalent"], scan.json["scan_flops"]) == (0, True, 5)
    assert json.loads((out / "scan.json").read_text()) == {"format": 1, **scan.json}
    assert [row["flop"] for row in rows(out / "chains.csv")][:2] == ["count_reg[0]", "count_reg[1]"]
    assert [(row["rule"], row["instance"]) for row in rows(out / "rules.csv")] == [("clock", "slow_reg")]

    netlist, stil = scan.json["netlist"], out / "test" / "patterns.stil"
    atpg = cli("atpg", netlist, *library, "--out", stil.parent, "--json").json
    grade = cli("grade", netlist, stil, *library, "--json").json
    assert (grade["mismatches"], grade["faults"]["detected"]) == (0, atpg["faults"]["detected"])

    fault = next(row for row in rows(out / "test" / "faults.csv") if row["pattern"] == "1")["fault"]
    failing = cli("replay", netlist, stil, *library, "--fault", fault, "--log", out / "fails.csv", "--json")
    assert (failing.status, failing.json["first_mismatches"][0]["pattern"]) == (1, 1)
    assert len(rows(out / "fails.csv")) == failing.json["mismatches"]
    if not library:
        return

    def testbench():
        environment = os.environ | {"PATTERNS": "3"}
        return subprocess.run(
            [sys.executable, atpg["testbench"]], capture_output=True, text=True, env=environment
        )

    assert testbench().returncode == 0
    text = stil.read_text()
    stil.write_text(text.replace('"scan_out_1"=LL', '"scan_out_1"=HL', 1))
    broken = testbench()
    assert broken.returncode == 1
    assert "the chain test: chain 1, position 1, flop slow_reg is" in broken.stdout


def test_the_summary_and_a_second_run_on_the_result(cli, tmp_path):
    first = cli("scan", saved(tmp_path, COUNTER), "--exclude", "count_reg[0]", "--out", tmp_path)
    assert "4 of 5" in first.out
    assert "excluded: count_reg[0]: it was excluded on request (costs " in first.out
    before = (tmp_path / "counter_scan.v").read_text()
    again = cli("scan", tmp_path / "counter_scan.v", "--out", tmp_path, "--json").json
    assert (again["inserted"], again["scan_flops"], again["held"]) == (False, 4, {"test_mode": 1})
    assert (tmp_path / "counter_scan.v").read_text() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--hold", "rst_n"], "cannot read --hold 'rst_n'"),
        (["--hold", "rst_n=high"], "--hold cannot set 'rst_n' to 'high'"),
        (["--liberty", "gone.lib"], "gone.lib: no such file"),
        (["--top", "count"], "Did you mean 'counter'"),
        ([], "is an input and would be overwritten"),
    ],
)
def test_bad_input_exits_with_2(cli, tmp_path, arguments, message):
    outcome = cli("scan", saved(tmp_path, COUNTER, "counter_scan.v"), *arguments, "--out", tmp_path, "--json")
    assert outcome.status == 2
    assert message in outcome.json["error"]
    assert (tmp_path / "counter_scan.v").read_text() == COUNTER
