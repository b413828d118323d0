"""Scan patterns applied to a simulated netlist, shift by shift."""

from typing import TYPE_CHECKING

from dftcore.lazy import exports

if TYPE_CHECKING:
    from dftcore.cosim.scan_replay.bench import Replay, replay, write_testbench
    from dftcore.cosim.scan_replay.tester import apply_patterns, write_fail_log

__all__ = ["Replay", "apply_patterns", "replay", "write_fail_log", "write_testbench"]

_HOMES = dict.fromkeys(("Replay", "replay", "write_testbench"), "bench")
__getattr__ = exports(__name__, _HOMES | dict.fromkeys(("apply_patterns", "write_fail_log"), "tester"))
