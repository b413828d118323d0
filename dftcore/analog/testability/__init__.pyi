from .analysis import (
    Testability as Testability,
    TestabilityPlan as TestabilityPlan,
    analyse_testability as analyse_testability,
)
