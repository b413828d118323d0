from hypothesis import given, strategies as st

from dftbench.chip.tables import GoalsTable
from dftbench.evaluation.decision import cheapest, is_on_front, missed_goals, ranked, recommend
from dftbench.report.model.proof import ProofFigures
from dftbench.report.model.variant import VariantFigures


def variant(name, digital, area, time=1.0, proof=True):
    """Only the figures that the decision reads."""
    return VariantFigures.model_construct(
        name=name,
        digital_coverage=digital,
        analog_coverage=None,
        board_coverage=0.0,
        area=area,
        extra_pins=0,
        test_time=time,
        yield_loss=None,
        proof=ProofFigures(passed=proof, core_differences=[], trials=[]),
    )


NONE, SLOW, FAST, WASTEFUL = VARIANTS = [
    variant("none", 0.1, 0),
    variant("slow", 0.99, 10, time=9),
    variant("fast", 0.98, 20),
    variant("wasteful", 0.98, 30),
]


def test_the_front_leaves_out_what_another_variant_beats():
    assert [is_on_front(each, VARIANTS) for each in VARIANTS] == [True, True, True, False]


def test_the_cheapest_that_meets_the_goals_is_recommended():
    assert recommend(VARIANTS, GoalsTable(digital_coverage=0.9))[0] is SLOW
    assert recommend(VARIANTS, GoalsTable(digital_coverage=0.9, test_time=2))[0] is FAST
    assert recommend(VARIANTS, GoalsTable(digital_coverage=0.9, cheapest="test_time"))[0] is FAST
    assert recommend(VARIANTS, GoalsTable(digital_coverage=0.9, area=5))[0] is None
    assert recommend(VARIANTS, GoalsTable())[0] is SLOW


def test_an_unknown_figure_meets_no_goal():
    assert missed_goals(SLOW, GoalsTable(yield_loss=1)) == ["yield_loss"]


def test_a_variant_whose_proof_failed_is_never_recommended():
    assert (
        recommend([variant("broken", 1.0, 1, proof=False), FAST], GoalsTable(digital_coverage=0.9))[0] is FAST
    )


@given(
    st.lists(st.tuples(st.sampled_from([0.5, 0.9, 1.0]), st.integers(0, 3), st.integers(1, 3)), min_size=1)
)
def test_the_recommendation_is_on_the_front(figures):
    variants = [variant(str(number), *each) for number, each in enumerate(figures)]
    best, _ = recommend(variants, GoalsTable(digital_coverage=0.5))
    assert is_on_front(best, variants)


def test_variants_are_ranked_by_the_goals():
    def order(*more, **goals):
        return [each.name for each in ranked([*more, *VARIANTS], GoalsTable(**goals))]

    assert order(digital_coverage=0.9) == ["slow", "fast", "wasteful", "none"]
    # "slow" misses its goal by 8/9, and "none" by 8.5/9.5.
    assert order(digital_coverage=0.95, test_time=1) == ["fast", "wasteful", "slow", "none"]
    assert order(digital_coverage=0.95, test_time=0.5) == ["fast", "wasteful", "slow", "none"]
    assert order(area=15) == ["none", "slow", "fast", "wasteful"]
    assert order(variant("broken", 1.0, 0, proof=False), area=15)[-1] == "broken"
    assert cheapest(VARIANTS[1:], GoalsTable(cheapest="test_time")) is FAST
