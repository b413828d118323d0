"""A DAC's figures and limits in an evaluation, against nodal analysis."""

import numpy as np
import pytest

from dftbench import evaluate
from dftcore.analog.campaign.run import GoodCircuitFails
from tests.dftbench.connected_chips import CORE, DAC, LADDER, block, ladder_volts, write_chip
from tests.dftbench.helpers import variant

BARE = CORE + DAC[: DAC.index("[[analog.test]]")]
CONVERTER = '[[converter]]\nname = "c"\ncode = "core.code"\noutput = "dac.out"\nrange = [0, 1.8]\n'
BENT = {"ladder.cir": LADDER.replace("r1 b1 out 20k", "r1 b1 out 16k")}
LEVELS = np.array([ladder_volts(code, 1.8, 500, r1=16e3) for code in range(4)])


def evaluated(folder, *keys):
    chip = write_chip(folder, BARE + CONVERTER + "\n".join(keys) + variant("scan", "chains = 1"), BENT)
    return block(evaluate(chip, folder / "out", proof=False, suggest=False)["variants"][0], "dac")


@pytest.mark.parametrize("method", ["all codes", "major carries"])
def test_the_static_figures_and_their_plots(tmp_path, method):
    found = evaluated(tmp_path, f'method = "{method}"', "inl = 0.3", "gain_error = 0.3")
    [figures], step = found["converters"], LEVELS[3] / 3
    inl, dnl = LEVELS / step - np.arange(4), np.diff(LEVELS) / step - 1
    assert [figures[key] for key in ("inl_min", "inl_max", "dnl_min", "dnl_max")] == pytest.approx(
        [inl.min(), inl.max(), dnl.min(), dnl.max()], abs=1e-5
    )
    assert (figures["offset"], figures["monotonic"]) == (pytest.approx(0, abs=1e-6), True)
    assert figures["gain_error"] == pytest.approx(LEVELS[3] / 0.45 - 3, abs=1e-5)
    assert found["coverage"] == 1 and {name for name, _ in found["curve"]} <= {"c inl", "c gain_error"}
    page = (tmp_path / "out" / "report.html").read_text()
    assert "INL" in page and "DNL" in page and "do not add up, so" not in page


def test_a_good_dac_outside_its_limit_is_refused(tmp_path):
    with pytest.raises(GoodCircuitFails, match="c inl"):
        evaluated(tmp_path, "inl = 0.01")


def test_sinad_from_a_coherent_sine(tmp_path):
    [figures] = evaluated(tmp_path, 'method = "sine"', "points = 64", "periods = 5", "enob = 1")["converters"]
    angles = 2 * np.pi * 5 * np.arange(64) / 64
    samples = LEVELS[np.round(1.5 * (1 + np.sin(angles))).astype(int)]
    basis = np.column_stack([np.sin(angles), np.cos(angles), np.ones(64)])
    fit, [residual], *_ = np.linalg.lstsq(basis, samples)
    assert figures["sinad"] == pytest.approx(
        10 * np.log10(32 * (fit[0] ** 2 + fit[1] ** 2) / residual), abs=0.2
    )
