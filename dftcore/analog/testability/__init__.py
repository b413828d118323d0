"""Controllability, observability and testability of an analog circuit's nodes."""

from dftcore.lazy import exports

_HOMES = dict.fromkeys(("Testability", "TestabilityPlan", "analyse_testability"), "analysis")
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
