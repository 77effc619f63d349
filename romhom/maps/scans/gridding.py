"""Listed points as a grid: exactly if they lie on one, and otherwise by interpolation."""

from typing import Any

import numpy as np
import scipy

from romhom._support.arrays import Indices, Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError
from romhom.maps.formats.scan import MAX_UNBACKED_PIXELS
from romhom.maps.grid.rounding import evened

MAX_SCATTERED = 10**6
# Printing and meshing move positions by up to this part of a step.
JITTER = 0.01
_SPARSEST = 4
# Random points leave spots that are six times the usual distance from the nearest one.
_VOID = 8


def distinct(points: Reals) -> Reals:
    """Return the rows x, y, z that have a position, each position once."""
    points = points[~np.isnan(points[:, :2]).any(axis=1)]
    if len(points) < 4 or not (abs(points[:, :2]) < 1e30).all():
        raise RomhomError("it lists fewer than 4 points, or some at no finite position.")
    points = points[np.lexsort(points.T[::-1])]
    again = (points[1:, :2] == points[:-1, :2]).all(axis=1)
    spread = np.fmax.reduce(points[:, 2]) - np.fmin.reduce(points[:, 2])
    if (clash := again & (np.diff(points[:, 2]) > 1e-6 * spread)).any():
        (x, y, low), (_, _, high) = points[clash.argmax() :][:2]
        raise RomhomError(
            f"it lists the point x = {x:g}, y = {y:g} with the heights {low:g} and {high:g}. "
            "Export one face of the mirror, and one measurement of it."
        )
    return np.asarray(points[np.append(True, ~again)])


def on_grid(points: Reals) -> tuple[Reals, Reals, Reals] | None:
    """Return the axes and the heights [y, x] if the points fill a patch of a grid, or else None."""
    lines = _lines(points[:, 0]), _lines(points[:, 1])
    if lines[0] is None or lines[1] is None:
        return None
    (x, column), (y, row) = lines[0], lines[1]
    if x.size * y.size > _SPARSEST * len(points):
        return None
    listed = np.zeros((y.size, x.size), bool)
    listed[row, column] = True
    # A staggered or locally refined mesh has its points on a grid too, with holes between them.
    around = np.pad(listed, 1)
    alone = ~(around[1:-1, 2:] | around[1:-1, :-2]) | ~(around[2:, 1:-1] | around[:-2, 1:-1])
    if listed.sum() < len(points) or (listed & alone).sum() > 4 + 0.02 * len(points):
        return None
    heights = np.full(listed.shape, np.nan)
    heights[row, column] = points[:, 2]
    return x, y, heights


def interpolated(points: Reals, pixel_size: tuple[float, float]) -> tuple[Reals, Reals, Reals]:
    """Return axes through 0, and heights [y, x] that are NaN beyond the points' convex hull.

    The best quadratic is set aside, so that a mirror's curvature leaves no facets. The rest is a
    Clough-Tocher cubic on the Delaunay triangles. A pixel is unmeasured if its nearest point is.
    """
    if len(points) > MAX_SCATTERED:
        raise RomhomError(
            f"it lists {len(points):,} scattered points, and the limit is {MAX_SCATTERED:,}. "
            "Export fewer, or export them on a grid."
        )
    x, y = _covering(points, pixel_size)
    middle, size = points[:, :2].mean(axis=0), np.ptp(points[:, :2], axis=0).max()
    places = (points[:, :2] - middle) / size
    pixels = (np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2) - middle) / size
    measured = ~np.isnan(points[:, 2])
    try:
        mesh = scipy.spatial.Delaunay(places[measured])
    except (scipy.spatial.QhullError, ValueError):
        raise RomhomError("its measured points span no area. Export the whole surface.") from None
    triangle = mesh.find_simplex(pixels)
    inside = np.flatnonzero(triangle >= 0)
    distance, nearest = scipy.spatial.KDTree(places).query(pixels[inside])
    if inside.size and distance.max() > _VOID * max(np.median(distance), len(points) ** -0.5 / 4):
        at = pixels[inside[distance.argmax()]] * size + middle
        warn(
            f"The file has no point within {distance.max() * size:.3g} m of x = {at[0]:.3g}, y = "
            f"{at[1]:.3g} m, and the heights there are interpolated. If that is a hole in the "
            "mirror, give it amplitude 0."
        )
    inside = inside[measured[nearest]]
    heights = np.full(len(pixels), np.nan)
    heights[inside] = _surface(mesh, points[measured, 2], pixels[inside], triangle[inside])
    return x, y, heights.reshape(y.size, x.size)


def _lines(positions: Reals) -> tuple[Reals, Indices] | None:
    """Return the lines of a grid along one axis, and the line on which each position lies."""
    levels, level = np.unique(positions, return_inverse=True)
    gaps = np.diff(levels)
    if not gaps.size:
        return None
    # Half of the width lies in gaps at least this wide, however many small ones jitter adds.
    ordered = np.sort(gaps)
    usual = ordered[ordered.cumsum().searchsorted(ordered.sum() / 2)]
    starts = np.append(True, gaps > JITTER * usual)
    low, high = levels[starts], levels[np.append(starts[1:], True)]
    if (high - low).max() > 2 * JITTER * usual:
        return None
    axis, line = (low + high) / 2, (starts.cumsum() - 1)[level]
    # A few whole lines of an even grid may be unmeasured.
    steps = np.diff(axis)
    single = steps[steps < 1.6 * np.quantile(steps, 0.5, method="lower")].mean()
    counts = np.append(0, np.maximum(1, np.round(steps / single)).cumsum())
    few = counts[-1] < 2 * axis.size and (np.diff(counts) > 1).sum() <= 1 + axis.size / 20
    if few and (even := evened(axis, 2 * JITTER, counts)) is not axis:
        return even, counts.astype(np.intp)[line]
    return evened(axis), line


def _covering(points: Reals, pixel_size: tuple[float, float]) -> tuple[Reals, Reals]:
    low, high = (end(points[:, :2], axis=0) / pixel_size for end in (np.min, np.max))
    columns, rows = high - low + 1
    if not (min(columns, rows) >= 3 and columns * rows <= MAX_UNBACKED_PIXELS):
        raise RomhomError(
            f"its points span {rows:.0f} × {columns:.0f} pixels of that size. Give a pixel_size, "
            f"in metres, that makes from 3 × 3 to {MAX_UNBACKED_PIXELS:,} pixels."
        )
    first, last = np.ceil(low - 1e-9), np.floor(high + 1e-9)
    x, y = (step * np.arange(a, b + 1) for a, b, step in zip(first, last, pixel_size, strict=True))
    return x, y


def _surface(mesh: Any, heights: Reals, pixels: Reals, triangle: Indices) -> Reals:
    fit = np.linalg.lstsq(_quadratics(mesh.points), heights)[0]
    rest = heights - _quadratics(mesh.points) @ fit
    size = abs(rest).max() or 1.0  # The tolerance for the slopes is absolute.
    cubic = size * scipy.interpolate.CloughTocher2DInterpolator(mesh, rest / size)(pixels)
    # Noise on two close points makes a steep slope, so the cubic is kept near its neighbours.
    low, high = rest.copy(), rest.copy()
    np.minimum.at(low, mesh.simplices, rest[mesh.simplices].min(axis=1, keepdims=True))
    np.maximum.at(high, mesh.simplices, rest[mesh.simplices].max(axis=1, keepdims=True))
    low, high = (
        low[mesh.simplices].min(axis=1)[triangle],
        high[mesh.simplices].max(axis=1)[triangle],
    )
    margin = (high - low) / 4
    return np.asarray(cubic.clip(low - margin, high + margin) + _quadratics(pixels) @ fit)


def _quadratics(places: Reals) -> Reals:
    x, y = places.T
    return np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
