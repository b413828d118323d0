"""Running cocotb, and the bridge between cocotb and ngspice."""

from typing import TYPE_CHECKING

from dftcore.lazy import exports

if TYPE_CHECKING:
    from dftcore.cosim.bridge.bridge import Bridge
    from dftcore.cosim.bridge.waves import Waveform
    from dftcore.cosim.exchange import inputs, publish, report_progress
    from dftcore.cosim.runner import CaseResult, RunResult, run_tests

__all__ = [
    "Bridge",
    "CaseResult",
    "RunResult",
    "Waveform",
    "inputs",
    "publish",
    "report_progress",
    "run_tests",
]

__getattr__ = exports(
    __name__,
    {
        "Bridge": "bridge.bridge",
        "Waveform": "bridge.waves",
        "CaseResult": "runner",
        "RunResult": "runner",
        "inputs": "exchange",
        "publish": "exchange",
        "report_progress": "exchange",
        "run_tests": "runner",
    },
)
