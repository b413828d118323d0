"""The analog test bus, modelled on IEEE 1149.4: its switches, a virtual tester, and measuring through it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
