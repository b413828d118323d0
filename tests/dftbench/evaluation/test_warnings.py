"""What a reader of a variant's figures is told."""

import re

from dftbench import evaluate
from tests.dftbench.helpers import BLOCK, DIVIDERS, variant, write_chip


def test_samples_that_do_not_simulate_are_named_once_with_their_part_in_the_yield_loss(tmp_path):
    spreads = 'monte_carlo = { samples = 12, supplies = ["VDD"] }\nscope'
    chip = write_chip(tmp_path, BLOCK.replace("scope", spreads) + variant("bare"))
    # The loop has no solution once the supply is above its nominal 3 V.
    unsolvable = "B1 x 0 v = v(vdd) > 3.000001 ? 1 + v(x) : 0\n.end\n"
    (tmp_path / "dividers.cir").write_text(DIVIDERS.replace(".end\n", unsolvable))
    [found] = evaluate(chip, tmp_path / "out", proof=False, suggest=False)["variants"]
    text = "\n".join(found["warnings"])
    assert len(re.findall(r"\d of 12 good Monte Carlo samples do not simulate: \w", text)) == 1
    lost = int(re.search(r"(\d+) of 12 good samples of div do not simulate", text)[1])
    assert round(12 * found["yield_loss"]) == lost and "or give it no value" not in text
