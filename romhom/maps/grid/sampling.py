"""The geometry of a map's grid, and its values between the pixels."""

import math
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from romhom._support.arrays import Reals
from romhom.errors import RomhomError

Mask: TypeAlias = NDArray[np.bool_]

# Rounding must not decide on which side of an edge a pixel's centre lies.
EDGE = 1 + 1e-9
_SINGLE_ROUNDING = 2 * float(np.finfo(np.float32).eps)
_MOST_PIXELS = 2049


def slack(axis: Reals) -> float:
    """Return the distance within which positions are the same, even if they were once float32."""
    step = np.abs(np.diff(axis)).min()
    return float(np.clip(_SINGLE_ROUNDING * np.abs(axis).max(), 1e-6 * step, 1e-2 * step))


def is_even(axis: Reals) -> bool:
    """Tell whether the steps of an axis differ by rounding only."""
    return bool(np.ptp(np.diff(axis)) <= 2 * slack(axis))


def pixel_size(x: Reals, y: Reals, purpose: str) -> tuple[float, float]:
    """Return the steps of two evenly spaced axes. `purpose` names what needs them to be even."""
    dx, dy = (float(np.ptp(axis)) / (axis.size - 1) for axis in (x, y))
    for name, axis in (("x", x), ("y", y)):
        if not is_even(axis):
            steps = np.diff(axis)
            raise RomhomError(
                f"{purpose} needs evenly spaced axes, and the steps of {name} run from "
                f"{steps.min():.8g} to {steps.max():.8g} m. Make the axes with numpy.linspace, "
                "or put the map on such axes with resampled()."
            )
    return dx, dy


def grid_in_words(x: Reals, y: Reals) -> str:
    """Return the counts of rows and columns, and the ends of both axes."""
    x, y = x * 1e3, y * 1e3
    return f"{y.size} by {x.size}, x {x[0]:.5g} to {x[-1]:.5g} mm, y {y[0]:.5g} to {y[-1]:.5g} mm"


def disc(x: Reals, y: Reals, radius: float) -> Mask:
    """Return which pixels lie within `radius` of the beam's axis, indexed [y, x]."""
    reach = radius * EDGE
    return np.asarray(x * x <= (reach * reach - y * y)[:, None])


def centroid(mask: Mask) -> tuple[float, float]:
    """Return the mean column and the mean row of the pixels in `mask`."""
    column, row = (np.average(np.arange(n.size), weights=n) for n in (mask.sum(0), mask.sum(1)))
    return float(column), float(row)


def sample(
    axes: tuple[Reals, Reals], height: Reals, amplitude: Reals, x: Reals, y: Reals
) -> tuple[Reals, Reals]:
    """Return the height and the amplitude at the points (x, y), and zeros off the mirror.

    Height is a cubic spline. Amplitude is linear, so that it does not overshoot. A point is on
    the mirror if its nearest pixel is, so an edge stays sharp.
    """
    dark = amplitude == 0
    if dark.any():
        # Otherwise the zeros beyond the edge would pull on the values within it.
        nearest = scipy.ndimage.distance_transform_edt(
            dark, return_distances=False, return_indices=True
        )
        height, amplitude = height[tuple(nearest)], amplitude[tuple(nearest)]
    points = np.array(np.broadcast_arrays(_indices(y, axes[1]), _indices(x, axes[0])))
    lit = scipy.ndimage.map_coordinates(~dark, points, order=0, mode="grid-constant")
    if all(map(is_even, axes)):
        height = scipy.ndimage.map_coordinates(height, points, order=3, mode="nearest")
    else:  # A spline over the indices would bend even a plane.
        ky, kx = (min(3, size - 1) for size in height.shape)
        spline = scipy.interpolate.RectBivariateSpline(axes[1], axes[0], height, kx=ky, ky=kx)
        height = spline(y[:, 0], x) if x.ndim == 1 else spline(y, x, grid=False)
    # Interpolating the loss leaves an amplitude of 1 at exactly 1.
    loss = scipy.ndimage.map_coordinates(1 - amplitude, points, order=1, mode="nearest")
    return lit * height, lit * (1 - loss)


def covering(points: Reals, axis: Reals) -> Reals:
    """Return an even axis that spans `points`, on the pixels of `axis` if that is even too."""
    step = (axis[-1] - axis[0]) / (even_size(axis) - 1)
    low, high = (points.min() - axis[0]) / step, (points.max() - axis[0]) / step
    return np.asarray(axis[0] + step * np.arange(math.floor(low) - 1, math.ceil(high) + 2))


def even_size(axis: Reals) -> int:
    """Return how many even pixels keep the finest detail of `axis`, within reason."""
    if is_even(axis):
        return axis.size
    finest = math.ceil((axis[-1] - axis[0]) / np.diff(axis).min()) + 1
    return max(axis.size, min(finest, _MOST_PIXELS))


def _indices(positions: Reals, axis: Reals) -> Reals:
    """Return fractional indices. Those of positions off the map are off it too."""
    if is_even(axis):
        return np.asarray((positions - axis[0]) / ((axis[-1] - axis[0]) / (axis.size - 1)))
    wider = np.pad(axis, 1, mode="reflect", reflect_type="odd")
    return np.asarray(np.interp(positions, wider, np.arange(-1, axis.size + 1)))
