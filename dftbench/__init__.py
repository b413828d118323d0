"""An open design-for-test workbench for mixed-signal chips."""

from typing import TYPE_CHECKING

from dftcore.lazy import exports

if TYPE_CHECKING:
    from dftbench.evaluation.run import evaluate
    from dftbench.project import init
    from dftbench.report import load_report

__all__ = ["evaluate", "init", "load_report"]
__getattr__ = exports(__name__, {"evaluate": "evaluation.run", "init": "project", "load_report": "report"})
