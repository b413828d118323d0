"""`sampling` in an evaluation."""

from dftbench import evaluate
from tests.dftbench.connected_chips import verdicts
from tests.dftbench.helpers import BLOCK, variant, write_chip

# The pin shows a short of any resistor in its own divider, and no open.
STRINGS = {"in": 20, "out": 20, "vdd": 20}
RESISTORS = "".join(
    f"R{top}{index} {top} {'out' if top == 'in' else 0} {200_000 + index}\n"
    for top, count in STRINGS.items()
    for index in range(count)
)
DECK = f"""* many
.subckt many in out tap vdd
{RESISTORS}Rt tap 0 1k
.ends
VDD vdd 0 3
VIN in 0 2
X1 in out tap vdd many
.end
"""
TEST = BLOCK[: BLOCK.index('  { name = "v_tap"')] + "]\n"


def evaluated(folder, head):
    chip = write_chip(folder, head + TEST + variant("bare") + variant("abms", "abms = true"))
    (folder / "dividers.cir").write_text(DECK)
    return evaluate(chip, folder / "out", proof=False, suggest=False)["variants"]


def test_a_sample_is_the_same_in_every_variant_and_its_interval_holds_the_whole(tmp_path):
    whole = evaluated(tmp_path / "whole", "")[0]
    drawn = evaluated(tmp_path / "drawn", "sampling = { width = 0.3 }\ngoals = { analog_coverage = 0.25 }\n")[
        0
    ]
    low, high = drawn["analog_coverage_interval"]
    assert whole["analog_coverage_interval"] is None and low < whole["analog_coverage"] < high <= low + 0.3
    every, bare, abms = (
        {name: row["verdict"] for name, row in verdicts(tmp_path / folder, "div").items()}
        for folder in ("whole/out/bare", "drawn/out/bare", "drawn/out/abms")
    )
    assert (
        bare.keys() == abms.keys() and bare.items() < every.items() and len(bare) == drawn["analog_sampled"]
    )
    assert low < 0.25 < drawn["analog_coverage"] and drawn["missed_goals"]
