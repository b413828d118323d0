"""An open design-for-test workbench for mixed-signal chips."""

from typing import TYPE_CHECKING

from dftcore.lazy import exports

if TYPE_CHECKING:
    from dftbench.chip.design import load_access
    from dftbench.environment import requirements
    from dftbench.evaluation.run import evaluate
    from dftbench.project import init
    from dftbench.project.schema import chip_schema
    from dftbench.report import load_report

_HOMES = {
    "chip_schema": "project.schema",
    "evaluate": "evaluation.run",
    "init": "project",
    "load_access": "chip.design",
    "load_report": "report",
    "requirements": "environment",
}
__all__ = ["chip_schema", "evaluate", "init", "load_access", "load_report", "requirements"]
__getattr__ = exports(__name__, _HOMES)
