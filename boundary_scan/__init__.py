"""IEEE 1149.1, and test access modelled on 1149.4."""

from typing import TYPE_CHECKING

from dftcore.lazy import exports

if TYPE_CHECKING:
    from boundary_scan.chain import Chain
    from boundary_scan.deliverables import Generated, generate
    from boundary_scan.device import Device
    from boundary_scan.driver import JtagDriver
    from boundary_scan.judge import PlayResult
    from boundary_scan.monitor import JtagMonitor
    from boundary_scan.sim.bench import Bench
    from boundary_scan.sim.conformance import check_chip
    from boundary_scan.sim.results import CheckResult
    from boundary_scan.sim.run import SimulatedChip
    from boundary_scan.tables import load_pin_list

__all__ = [
    "Bench", "Chain", "CheckResult", "Device", "Generated", "JtagDriver", "JtagMonitor", "PlayResult",
    "SimulatedChip", "check_chip", "generate", "load_pin_list",
]  # fmt: skip

__getattr__ = exports(
    __name__,
    {
        "Bench": "sim.bench",
        "Chain": "chain",
        "CheckResult": "sim.results",
        "Device": "device",
        "Generated": "deliverables",
        "JtagDriver": "driver",
        "JtagMonitor": "monitor",
        "PlayResult": "judge",
        "SimulatedChip": "sim.run",
        "check_chip": "sim.conformance",
        "generate": "deliverables",
        "load_pin_list": "tables",
    },
)
