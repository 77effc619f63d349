"""Run Finesse 3 models faster: maps by reduced quadrature, and the equations by blocks.

The public names are listed in `__init__.pyi`. Each is imported on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def load_ipython_extension(_shell: object) -> None:
    """Call `enable`, for `%load_ext romhom.finesse`."""
    __getattr__("enable")()


def unload_ipython_extension(_shell: object) -> None:
    """Call `disable`, for `%unload_ext romhom.finesse`."""
    __getattr__("disable")()
