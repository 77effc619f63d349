"""Patches of unmeasured pixels that the mirror surrounds."""

import numpy as np
import scipy

from romhom._support.arrays import Indices, Reals
from romhom.maps.grid.sampling import Mask

SMALL_HOLE = 100


def hole_sizes(dark: Mask) -> Indices:
    """Return the count of pixels in each hole, largest first."""
    sizes = _label(dark)[1] if dark.any() else np.zeros(0, dtype=np.intp)
    return np.sort(sizes[sizes > 0])[::-1]


def small_holes(dark: Mask, max_pixels: int) -> Mask:
    """Return the pixels that lie in holes of up to `max_pixels`."""
    labels, sizes = _label(dark)
    return np.asarray(((sizes > 0) & (sizes <= max_pixels))[labels])


def _label(dark: Mask) -> tuple[Indices, Indices]:
    """Return the label of each pixel, and for each label its count of pixels if it is a hole.

    The count is 0 for the mirror itself, and for a patch that reaches the edge of the map.
    """
    labels, count = scipy.ndimage.label(dark)
    sizes = np.bincount(labels[dark], minlength=count + 1)
    for edge in (labels[0], labels[-1], labels[:, 0], labels[:, -1]):
        sizes[edge] = 0
    return labels, sizes


def fill(values: Reals, holes: Mask) -> Reals:
    """Return a copy of `values` in which each pixel of `holes` is the mean of its four neighbours.

    That is Laplace's equation, which continues a plane exactly and adds no peak of its own.
    """
    filled = np.where(holes, 0.0, values)
    inside = np.flatnonzero(holes)
    width = holes.shape[1]
    around = inside[:, None] + np.array([-width, -1, 1, width])
    pixel, side = np.nonzero(holes.ravel()[around])
    links = pixel, np.searchsorted(inside, around[pixel, side])
    coupling = scipy.sparse.csc_array((np.ones(pixel.size), links), shape=(inside.size,) * 2)
    laplacian = 4 * scipy.sparse.eye_array(inside.size, format="csc") - coupling
    filled[holes] = scipy.sparse.linalg.spsolve(laplacian, filled.ravel()[around].sum(axis=1))
    return filled
