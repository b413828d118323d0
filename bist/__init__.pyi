from .analog.assessment.evaluation import evaluate as evaluate
from .analog.assessment.proof import prove as prove
from .analog.assessment.result import BistResult as BistResult
from .analog.circuitry import Circuitry as Circuitry
from .analog.cosim.jtag import bind as bind, run_self_test as run_self_test
from .analog.cosim.proof import cosimulate as cosimulate
from .analog.lab import Lab as Lab
from .analog.plan import BistPlan as BistPlan
from .analog.registry import prepare as prepare, scheme_names as scheme_names
from .analog.scheme import Scheme as Scheme
from .analog.selftest import SelfTest as SelfTest, Verdict as Verdict
from .analog.signatures import (
    Sense as Sense,
    Setup as Setup,
    Signature as Signature,
    Timing as Timing,
)
from .analog.windows import design as design
from .logic.build import add_logic_bist as add_logic_bist
from .logic.options import LogicBistOptions as LogicBistOptions
from .logic.result import LogicBist as LogicBist
