"""What a reader decides on, for a chip whose figures can be worked out on paper."""

import pytest

from dftbench import evaluate
from dftbench.report.page import render_page
from dftbench.report.reading import read_report
from dftbench.report.summary import summary
from tests.dftbench.browser import run_in_browser
from tests.dftbench.helpers import BLOCK, DIVIDERS, variant, write_chip
from tests.dftbench.report.helpers import STORED

# The open of R5 raises the output by 0.5 %, and nothing else shows it.
BLEEDER = DIVIDERS.replace(".ends", "R5 out 0 1meg\n.ends")
VARIANTS = (
    "[goals]\nanalog_coverage = 0.8\n" + variant("bare") + variant("point", 'test_points = ["div.tap"]')
)
LOOK = """
const rows = (table) => [...document.querySelectorAll(table + " tbody tr")]
  .map((row) => [...row.cells].map((cell) => cell.textContent));
return {
  comparison: rows("#comparison"),
  escapes: rows("#escapes details:first-of-type .sortable"),
  measures: rows("#analog details:first-of-type"),
  step: document.querySelector(".step").innerText,
  overflows: document.documentElement.scrollWidth > innerWidth,
};
"""
HOLE = "v_tap from 1.5 V to 2.971 V (limits 1.4 V to 1.6 V; the tester does not read it)"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deciding")
    chip = write_chip(folder, BLOCK + VARIANTS)
    (folder / "dividers.cir").write_text(BLEEDER)
    evaluate(chip, folder / "out", proof=False, suggest=False, workers=1)
    return folder / "out" / "report.json"


def test_a_test_hole_is_told_from_a_harmless_escape(path):
    bare, point = ({e.defect: e for e in each.analog[0].escapes} for each in read_report(path).variants)
    holes = {f"x1.{part}:{kind}" for part in ("r3", "r4") for kind in ("short:p-n", "open:p")}
    assert {name: each.effect for name, each in bare.items()} == {
        **dict.fromkeys(holes, "test hole"),
        "x1.r5:open:p": "within limits",
    }
    [move] = bare["x1.r3:short:p-n"].moves
    assert (move.measure, move.unit, move.passes, move.reachable) == ("v_tap", "V", False, False)
    assert move.faulty == pytest.approx(3 * 10e3 / (10e3 + 1 / (1 / 100 + 1 / 10e3)))
    [(name, harmless)] = point.items()
    move, good = harmless.moves[0], 2 / (2 + 10e3 / 1e6)
    assert (name, move.measure, move.passes, move.reachable) == ("x1.r5:open:p", "v_out", True, True)
    assert move.margin_used == pytest.approx((1 - good) / (1.1 - good), rel=2e-3)


def test_area_is_a_share_of_the_chip_and_variants_have_a_rank(cli, path):
    bare, point = cli("report", path, "--json").json["variants"]
    resistors = 4 * 3.5 * (2.5 + 3) + 3.5 * (250 + 3)
    assert (bare["area_overhead"], point["area_overhead"]) == (0, pytest.approx(point["area"] / resistors))
    assert (bare["rank"], point["rank"]) == (2, 1)


def test_the_terminal_says_what_the_step_buys_and_costs(path):
    report = read_report(path)
    lines = summary(report).splitlines()
    assert [line.split()[:2] for line in lines[2:4]] == [[">1", "point"], ["2", "bare"]]
    buys, costs = lines[lines.index("The step from the cheapest variant, 'bare', to 'point'") + 1 :][:2]
    assert buys.startswith("  buys: analog coverage from 50.00 % to 90.00 %")
    assert buys.endswith("analog test holes from 4 to 0")
    assert costs.startswith("  costs: added area from 0 µm² to") and "extra pins from 0 to" in costs
    assert "  div: 1 (1 within limits)" in lines
    on_bare = report.model_copy(
        update={"suggestions": report.suggestions.model_copy(update={"variant": "bare"})}
    )
    assert f"    x1.r3:short:p-n: {HOLE}" in summary(on_bare) and "The step" not in summary(on_bare)


def test_the_page_shows_the_same(path):
    seen, _ = run_in_browser(render_page(read_report(path)), LOOK)
    assert [(row[0], row[-2]) for row in seen["comparison"][:2]] == [("point", "1"), ("bare", "2")]
    assert [row[5] for row in seen["escapes"]] == ["test hole"] * 4 + ["within limits"]
    assert HOLE in [row[6] for row in seen["escapes"]] and "4.7 % of the margin" in seen["escapes"][-1][6]
    assert seen["measures"][0] == ["v_out", "pins", "995 mV", "900 mV", "1.1 V"]
    assert "analog test holes from 4 to 0" in seen["step"] and not seen["overflows"]


def test_a_report_of_the_first_release_has_the_step_but_no_made_up_figures():
    printed = summary(read_report(STORED))
    assert "analog coverage from 50.00 % to 100.00 %" in printed.partition("buys:")[2].splitlines()[0]
    assert not any(word in printed for word in ("hole", "rank", "share of the chip"))
