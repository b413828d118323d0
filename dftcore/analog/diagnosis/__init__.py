"""Analog diagnosis: fault dictionaries, fault trees, and component values from measurements."""

from dftcore.lazy import exports

_HOMES = {
    "Diagnosis": "result",
    "diagnose_table": "result",
    "DiagnosisPlan": "settings",
    "diagnose_plan": "simulate",
    "Identifications": "components",
    "identify_components": "components",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
