"""Logic BIST on a core's scan chains: an LFSR, a phase shifter, a MISR and their controller."""

from dftcore.lazy import exports

_HOMES = {
    "BistLayout": "layout",
    "Lfsr": "registers",
    "Misr": "registers",
    "LogicBistController": "controller",
}
__all__ = sorted(_HOMES)
__getattr__ = exports(__name__, _HOMES)
