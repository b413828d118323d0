"""IEEE 1149.1, and test access modelled on 1149.4."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
