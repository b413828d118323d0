"""Analog test generation."""

from dftcore.lazy import exports

_HOMES = {"GeneratedTests": "generate", "GenerationPlan": "settings", "generate_tests": "generate"}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
