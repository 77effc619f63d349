"""What runs on Dask and Zarr: builds of interpolants, for beams or any functions, and studies.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that the
commands which start no cluster do not load Dask.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
