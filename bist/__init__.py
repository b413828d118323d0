"""Built-in self-test architectures."""

from typing import TYPE_CHECKING

from dftcore.lazy import exports

if TYPE_CHECKING:
    from bist.calibration import design
    from bist.circuitry import Circuitry
    from bist.evaluation import evaluate
    from bist.jtag import bind, run_self_test
    from bist.lab import Lab
    from bist.logic.build import add_logic_bist
    from bist.logic.options import LogicBistOptions
    from bist.logic.result import LogicBist
    from bist.plan import BistPlan
    from bist.proof import cosimulate, prove
    from bist.registry import prepare, scheme_names
    from bist.result import BistResult
    from bist.scheme import Scheme, Sense, Setup, Signature
    from bist.selftest import SelfTest, Verdict
    from hdl.readout.layout import Timing

_HOMES = {
    "BistPlan": "plan",
    "BistResult": "result",
    "Circuitry": "circuitry",
    "Lab": "lab",
    "LogicBist": "logic.result",
    "LogicBistOptions": "logic.options",
    "add_logic_bist": "logic.build",
    "Scheme": "scheme",
    "SelfTest": "selftest",
    "Sense": "scheme",
    "Setup": "scheme",
    "Signature": "scheme",
    "Timing": "scheme",
    "Verdict": "selftest",
    "bind": "jtag",
    "cosimulate": "proof",
    "design": "calibration",
    "evaluate": "evaluation",
    "prepare": "registry",
    "prove": "proof",
    "run_self_test": "jtag",
    "scheme_names": "registry",
}
__all__ = [
    "BistPlan",
    "BistResult",
    "Circuitry",
    "Lab",
    "LogicBist",
    "LogicBistOptions",
    "Scheme",
    "SelfTest",
    "Sense",
    "Setup",
    "Signature",
    "Timing",
    "Verdict",
    "add_logic_bist",
    "bind",
    "cosimulate",
    "design",
    "evaluate",
    "prepare",
    "prove",
    "run_self_test",
    "scheme_names",
]
__getattr__ = exports(__name__, _HOMES)
