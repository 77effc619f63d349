"""Mirror maps: reading, preparing and writing them, and ready-made ones."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
