"""A function over many points of parameters, on Dask, with its results in Zarr."""

from pipeline.studies.whole import study

__all__ = ["study"]
