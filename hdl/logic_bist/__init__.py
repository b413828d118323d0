"""Logic BIST on a core's scan chains: an LFSR, a phase shifter, a MISR and their controller."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
