"""Netlists, faults, fault simulation, test generation, scan and pattern files."""

from dftcore.lazy import exports

_HOMES = {
    "Circuit": "circuit",
    "Gate": "circuit",
    "X": "circuit",
    "CircuitBuilder": "builder",
    "FaultList": "faults.base",
    "fault_list": "faults.sites",
    "random_patterns": "patterns",
    "read_patterns": "patterns",
    "simulate": "simulation.responses",
    "node_values": "simulation.responses",
    "detection_table": "simulation.responses",
    "failing_outputs": "simulation.responses",
    "Counts": "results",
    "Status": "results",
    "TestResult": "results",
    "grade": "atpg.grading",
    "generate_tests": "atpg.generate",
    "Scoap": "testability",
    "scoap": "testability",
    "find_difference": "equivalence",
}

__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
