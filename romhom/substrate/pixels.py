"""Between the pixels of a map and the rings of a mesh."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import ArrayLike
from scipy import sparse

from romhom._support.arrays import Indices, Reals, read_only
from romhom.errors import RomhomError
from romhom.maps.grid.layers import as_axis
from romhom.maps.grid.plausibility import check_width, map_width
from romhom.maps.grid.sampling import disc
from romhom.maps.mirror import MirrorMap, adopt

_TAPS = 4
# Rings whose power is further than this from the pixels' have missed something between them.
_MISSED = 0.02
# A Gaussian that is cut where it has fallen to this share of its peak loses 1 % on that side.
_CUT = 0.07


class Pixels:
    """The pixels that lie on a face of this `radius`. Values on them are flat arrays."""

    def __init__(self, radius: float, x: Reals, y: Reals) -> None:
        self.radius, self.x, self.y = radius, x, y
        self.inside = disc(x, y, radius)
        if not self.inside.any():
            raise RomhomError(
                f"No pixel lies within the substrate's radius, {radius:g} m: x runs from "
                f"{x[0]:g} to {x[-1]:g} and y from {y[0]:g} to {y[-1]:g}. Give axes in metres, "
                "about the substrate's centre."
            )
        self._amplitude = read_only(self.inside.astype(float))
        rows, columns = self.inside.nonzero()
        self.places = x[columns] + 1j * y[rows]
        self.radii, self.angles = np.abs(self.places), np.angle(self.places)
        self.areas = np.gradient(x)[columns] * np.gradient(y)[rows]
        # The outermost pixels, where more than a pixel of the face lies beyond them.
        border = np.ones(self.inside.shape, bool)
        border[1:-1, 1:-1] = False
        pixel = max(np.diff(x).max(), np.diff(y).max())
        self._border = (border & disc(x, y, max(radius - pixel, 0))).nonzero()

    def cuts(self, pattern: Reals) -> bool:
        """Tell whether a load [y, x] seems to go on where the face has no pixels."""
        border = pattern[self._border]
        return bool(border.size and border.max() > _CUT * pattern.max())

    def spread(self, values: Reals) -> Reals:
        """Return `values` indexed [y, x], with 0 beyond the face."""
        image = np.zeros(self.inside.shape)
        image[self.inside] = values
        return image

    def map(self, height: Reals) -> MirrorMap:
        """Return the map of these heights, whose amplitude is 0 beyond the face."""
        return adopt(self.x, self.y, self.spread(height), self._amplitude)

    def __reduce__(self) -> tuple[Any, ...]:
        return pixels_on, (self.radius, self.x, self.y)


def pixels_on(radius: float, x: ArrayLike, y: ArrayLike) -> Pixels:
    """Return the pixels of a user's axes. Equal axes share them, and what is prepared for them."""
    x, y = as_axis("x", x), as_axis("y", y)
    check_width(map_width(x, y))
    return _pixels(radius, x.tobytes(), y.tobytes())


@lru_cache(maxsize=8)
def _pixels(radius: float, x: bytes, y: bytes) -> Pixels:
    return Pixels(radius, np.frombuffer(x), np.frombuffer(y))


class Rings:
    """Points at equal angles on rings of these `radii`, whose `weights` integrate over r·dr."""

    def __init__(self, pixels: Pixels, radii: Reals, weights: Reals, angles: int) -> None:
        self._pixels = pixels
        spokes = np.linspace(0, 2 * math.pi, angles, endpoint=False)
        self.places = np.outer(radii, np.exp(1j * spokes))
        self.areas = 2 * math.pi / angles * weights[:, None]

        self.to_pixels = interpolation((radii, pixels.radii), (spokes, pixels.angles), turns=True)
        flat = self.places.ravel()
        self.from_pixels = interpolation((pixels.y, flat.imag), (pixels.x, flat.real))
        # A pixel beyond the face stands for the nearest on it, so a load need not be cut or whole.
        nearest = scipy.ndimage.distance_transform_edt(
            ~pixels.inside, return_distances=False, return_indices=True
        )
        stand_ins = np.ravel_multi_index(tuple(nearest), pixels.inside.shape).ravel()
        self.from_pixels.indices[:] = stand_ins[self.from_pixels.indices]

        # Powers are compared under a taper, since the pixels' edge is a staircase.
        self._taper = self.areas[:, 0] * (1 - (radii / pixels.radius) ** 2)
        self._pixel_taper = pixels.spread(pixels.areas * (1 - (pixels.radii / pixels.radius) ** 2))

    def sampled(self, pattern: Reals) -> Reals:
        """Return a load [y, x] on the rings, with the power that the pixels give it."""
        values = (self.from_pixels @ pattern.ravel()).reshape(self.places.shape)
        ours, theirs = self._taper @ values.sum(axis=1), np.vdot(self._pixel_taper, pattern)
        if abs(ours - theirs) < _MISSED * theirs:
            return np.asarray(values * (theirs / ours))
        powers = self.to_pixels.T @ (pattern[self._pixels.inside] * self._pixels.areas)
        return np.asarray(powers.reshape(self.places.shape) / self.areas)

    def on_pixels(self, harmonics: Reals) -> Reals:
        """Return on the pixels what is given by [m, cos or sin, radius]."""
        spectrum = (harmonics[:, 0] - 1j * harmonics[:, 1]).T
        spectrum[:, 1:] /= 2
        values = scipy.fft.irfft(spectrum, self.places.shape[1], norm="forward")
        return np.asarray(self.to_pixels @ values.ravel())


def harmonics_of(values: Reals) -> Reals:
    """Return values on rings as their harmonics, indexed [m, cos or sin, radius]."""
    spectrum = scipy.fft.rfft(values, norm="forward").view(float)
    harmonics = np.ascontiguousarray(spectrum.T).reshape(-1, 2, len(values))
    harmonics[1:] *= [[2], [-2]]
    return harmonics


def interpolation(*axes: tuple[Reals, Reals], turns: bool = False) -> Any:
    """Return the sparse matrix that interpolates a flattened array, by cubics along each axis.

    Each axis is its nodes and the points' positions. With `turns`, the last one is an angle.
    """
    count = axes[0][1].size
    columns, weights, size = np.zeros((count, 1), np.int32), np.ones((count, 1)), 1
    for axis, (nodes, points) in enumerate(axes, 1):
        length = nodes.size
        if turns and axis == len(axes):
            nodes = np.concatenate([nodes - 2 * math.pi, nodes])
        indices, factors = _cubic(nodes, points)
        columns = length * columns[:, :, None] + (indices % length).astype(np.int32)[:, None]
        columns = columns.reshape(count, -1)
        weights = (weights[:, :, None] * factors[:, None]).reshape(count, -1)
        size *= length
    starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (count, size))


def _cubic(nodes: Reals, points: Reals) -> tuple[Indices, Reals]:
    """Return the four `nodes` around each point, and their weights in Lagrange's interpolation.

    A point more than half a step beyond the nodes has no weights.
    """
    taps = min(_TAPS, nodes.size)
    first = (np.searchsorted(nodes, points) - taps // 2).clip(0, nodes.size - taps)
    indices = first[:, None] + np.arange(taps)
    around = nodes[indices].T
    low, high = (1.5 * nodes[end] - 0.5 * nodes[next_] for end, next_ in ((0, 1), (-1, -2)))
    weights = np.tile((low <= points) & (points <= high), (taps, 1)).astype(float)
    for i, j in zip(*np.nonzero(1 - np.eye(taps)), strict=True):
        weights[i] *= (points - around[j]) / (around[i] - around[j])
    return indices, weights.T
