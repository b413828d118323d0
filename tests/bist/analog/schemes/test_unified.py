import pytest

import bist
from bist.analog.assessment.own_defects import own_defects
from dftcore.analog import Defect
from tests.bist.analog.helpers import assert_hardware_agrees, caught_by, evaluated, scheme_of


@pytest.fixture(scope="module")
def result():
    return evaluated(scheme_of("unified"), "xdut.r3:open:p", "xdut.xop.mu:short:d-g")


def verdicts(result, defects, **changes):
    scheme = scheme_of("unified", **changes)
    return caught_by(bist.evaluate(scheme, test=result.test, defects=defects, count_gates=False))


def test_an_imbalance_shows_on_line_and_off_line(result):
    assert {"sump/sumn on line", "sump/sumn off line"} <= set(caught_by(result)["xdut.r3:open:p"])
    assert result.good_chips.failed == 0


def test_a_defect_that_keeps_the_balance_escapes(result):
    both = Defect("half the gain", "mutant", changes=(("xdut.r1", "*2"), ("xdut.r2", "*2")))
    one = Defect("one side", "mutant", changes=(("xdut.r1", "*2"),))
    assert {name: bool(caught) for name, caught in verdicts(result, [both, one]).items()} == {
        "half the gain": False,
        "one side": True,
    }


def test_the_two_rails_make_the_checker_check_itself(result):
    scheme = scheme_of("unified")
    stuck = [each for each in own_defects(result.test, scheme.plan.defects) if ".bpair0_" in each.id]
    assert len(stuck) == 4
    assert all("sump/sumn on line" in caught for caught in verdicts(result, stuck).values())


def test_an_unbalanced_stimulus_finds_a_checker_that_can_no_longer_alarm(result):
    """The outputs' common mode is regulated, so only the amplifier's inputs are expected to answer."""
    assert "sump/sumn unbalanced" in result.test.windows
    assert "outp/outn unbalanced" not in result.test.windows
    deaf = Defect("deaf", "mutant", changes=(("xbist.bbalance0", "v=1.65"),))
    assert verdicts(result, [deaf]) == {"deaf": ("sump/sumn unbalanced",)}


def test_the_hardware_gives_the_same_verdicts(result):
    assert_hardware_agrees(result)
