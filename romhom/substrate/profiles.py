"""From a profile about a point absorber to the pixels of a map."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom.maps.grid.sampling import is_even
from romhom.substrate.conduction import Section
from romhom.substrate.pixels import Pixels, interpolation

# A profile is tabulated at this many radii in equal ratios, and is linear in log r between them.
_TABLE = 8192
# Beyond this many pixels from the peak, a pixel's mean is the value at its centre.
_NEAR = 2.25
# Each of the nearer pixels is cut into this many arcs about the peak.
_ARCS = 64


def around(section: Section, profile: Reals, pixels: Pixels, centre: complex) -> Reals:
    """Return on the pixels a `profile` that is given at the radii of `section`, about `centre`.

    The peak is far narrower than a pixel, so the pixels of an even grid around it hold their means.
    """
    table, away = _tabulating(section) @ profile, pixels.places - centre
    low, high = section.radii[[0, -1]]
    rises, per_log = np.diff(table, append=table[-1]), (_TABLE - 1) / math.log(high / low)

    def at(squares: Reals) -> Reals:
        places = np.log(squares.clip(low**2, high**2) / low**2) * (per_log / 2)
        below = places.astype(np.intp)
        return np.asarray(table[below] + (places - below) * rises[below])

    squares = away.real**2 + away.imag**2
    values = at(squares)
    if is_even(pixels.x) and is_even(pixels.y):
        dx, dy = (abs(axis[1] - axis[0]) for axis in (pixels.x, pixels.y))
        near = np.flatnonzero(squares < (_NEAR * max(dx, dy)) ** 2)
        radii, shares = _arcs(abs(away[near].real), abs(away[near].imag), dx, dy)
        values[near] = (shares * at(radii**2)).sum(axis=0)
    return values


@lru_cache(maxsize=24)
def _tabulating(section: Section) -> Any:
    radii = section.radii
    return interpolation((radii, np.geomspace(radii[0], radii[-1], _TABLE)))


def _arcs(x: Reals, y: Reals, dx: float, dy: float) -> tuple[Reals, Reals]:
    """Return the radius of each arc [arc, pixel], and its share of the pixel at (x, y) ≥ 0."""
    nearest = np.hypot((x - dx / 2).clip(0), (y - dy / 2).clip(0))
    edges = np.linspace(nearest, np.hypot(x + dx / 2, y + dy / 2), _ARCS + 1)
    within = sum(
        i * j * _in_disc(x + i * dx / 2, y + j * dy / 2, edges) for i in (1, -1) for j in (1, -1)
    )
    return (edges[1:] + edges[:-1]) / 2, np.diff(within, axis=0) / (dx * dy)


def _in_disc(x: Reals, y: Reals, radius: Reals) -> Reals:
    """Return the signed area of the rectangle from (0, 0) to (x, y) that lies within `radius`."""
    a, b = np.minimum(abs(x), radius), np.minimum(abs(y), radius)
    above, beside = np.sqrt(radius**2 - a**2), np.sqrt(radius**2 - b**2)
    sector = np.arctan2(b, beside) - np.arctan2(above, a)
    area = np.where(sector > 0, (a * above + b * beside + radius**2 * sector) / 2, a * b)
    return np.asarray(np.sign(x * y) * area)
