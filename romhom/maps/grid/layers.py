"""A user's arrays as a map's axes and layers, with the units, names and masks that they carry."""

import math
from typing import Any

import numpy as np

from romhom._support.arrays import Reals, read_only
from romhom._support.checks import finite_array
from romhom._support.units import magnitude
from romhom.errors import RomhomError
from romhom.maps.grid.plausibility import STRAY, check_strays
from romhom.maps.grid.rounding import evened, in_double_precision
from romhom.maps.grid.sampling import Mask

_REMEDY = "mask unmeasured pixels, or give them height 0 and amplitude 0"
_BLOCK = 2**17
_STRIP = 32
# In metres. A looser bound on the steps than this would not clear a mirror in reflection.
_USEFUL_BOUND = 2.5e-7


def as_axis(name: str, values: Any) -> Reals:
    """Return a read-only copy of an ascending axis, in metres, with any rounding undone."""
    if type(values) is not np.ndarray:
        values = magnitude(name, values)
    axis = finite_array(name, values)
    if axis.ndim != 1 or axis.size < 2:
        raise RomhomError(f"{name} has shape {axis.shape}; give a 1-D axis of 2 or more positions.")
    steps = axis[1:] - axis[:-1]
    if (least := steps.min()) <= 0:
        raise RomhomError(f"{name} does not ascend; sort it, and the map along with it.")
    if getattr(values, "dtype", None) == np.float32:
        axis = in_double_precision(np.asarray(values))
    elif steps.max() > least * (1 + 1e-6):
        axis = evened(axis)
    return read_only(axis)


def as_layers(
    x: Any, y: Any, height: Any, amplitude: Any
) -> tuple[Reals | None, Reals | None, float | None]:
    """Return checked copies of the two layers, indexed [y, x], and a `step_bound` if it is free.

    A masked pixel is unmeasured.
    """
    given = [layer for layer in (height, amplitude) if layer is not None]
    if given and all(_is_plain(layer) and layer.shape == given[0].shape for layer in given):
        copies, norms = _copies_and_norms(given)
        if height is None and norms[0] < math.inf:
            return None, copies[0], 0.0
        if norms[0] < STRAY and norms[-1] < math.inf:
            bound = norms[0] if norms[0] < _USEFUL_BOUND else None
            return copies[0], None if amplitude is None else copies[1], bound
    height, gaps = _layer("height", height, "m", x, y)
    amplitude, dark = _layer("amplitude", amplitude, "", x, y)
    if height is None or (amplitude is not None and amplitude.shape != height.shape):
        return height, amplitude, None
    if gaps is not None:
        amplitude = np.where(gaps, 0.0, 1.0 if amplitude is None else amplitude)
    if dark is not None:
        height[dark] = 0
    check_strays(height, amplitude)
    return height, amplitude, None


def step_bound(height: Reals) -> float:
    """Return a bound on the smaller of the two steps through any pixel, along x or along y.

    It is the largest range of heights in two columns of a strip of rows, which holds one of them.
    """
    starts = [*range(0, len(height) - _STRIP, _STRIP), max(0, len(height) - _STRIP)]
    high, low = np.empty((2, len(starts), height.shape[1]))
    for index, start in enumerate(starts):
        height[start : start + _STRIP].max(axis=0, out=high[index])
        height[start : start + _STRIP].min(axis=0, out=low[index])
    with np.errstate(over="ignore"):
        ranges = np.maximum(high[:, 1:], high[:, :-1]) - np.minimum(low[:, 1:], low[:, :-1])
    return float(ranges.max())


def _is_plain(layer: Any) -> bool:
    return type(layer) is np.ndarray and layer.dtype == float and layer.ndim == 2 and layer.size > 0


def _copies_and_norms(layers: list[Reals]) -> tuple[Reals, list[float]]:
    """Return copies, and for each the largest norm of a row, which is finite if all values are.

    A thermal loop makes a map for each matrix, so each block is checked while it is in the cache.
    """
    rows, columns = layers[0].shape
    # malloc keeps one freed block for the next map, but gives two back to the system. Faulting
    # their pages in again takes twice as long as the copy.
    copies, squares = np.empty((len(layers), rows, columns)), np.empty((len(layers), rows))
    step = max(1, _BLOCK // columns)
    with np.errstate(all="ignore"):
        for layer, copy, sums in zip(layers, copies, squares, strict=True):
            for start in range(0, rows, step):
                block = copy[start : start + step]
                block[...] = layer[start : start + step]
                np.vecdot(block, block, out=sums[start : start + step])
    return read_only(copies), np.sqrt(squares.max(axis=1)).tolist()


def _layer(name: str, values: Any, unit: str, x: Any, y: Any) -> tuple[Reals | None, Mask | None]:
    """Return a copy of `values` with 0 in its gaps, and the gaps if it has any."""
    if values is None:
        return None, None
    gaps = None
    if type(values) is not np.ndarray:
        labelled = hasattr(values, "dims") and hasattr(values, "coords")
        values = magnitude(name, _by_names(values, x, y) if labelled else values, unit)
        if labelled:  # NaN is xarray's mask.
            values = np.asarray(values)
            gaps = values != values
        elif isinstance(values, np.ndarray):
            gaps = getattr(values, "mask", None)
            values = np.asarray(getattr(values, "unmasked", values))
    if gaps is None or not gaps.any():
        return finite_array(name, values, _REMEDY), None
    return finite_array(name, np.where(gaps, 0, values), _REMEDY), gaps


def _by_names(layer: Any, x: Any, y: Any) -> Any:
    """Return an xarray with its dimensions as [y, x], and its coordinates ascending."""
    if layer.ndim != 2:
        return layer
    if _is_along(layer.dims, 0, "x", x) or _is_along(layer.dims, 1, "y", y):
        layer = layer.transpose()
    return layer.sortby([dimension for dimension in layer.dims if dimension in layer.coords])


def _is_along(dimensions: tuple[Any, ...], index: int, label: str, axis: Any) -> bool:
    """Tell whether a dimension is that of `axis`, or failing that has a name like "X" or "x_mm"."""
    if set(getattr(axis, "dims", ())).intersection(dimensions):
        return bool(axis.dims[0] == dimensions[index])
    return str(dimensions[index]).lower().partition("_")[0] == label
