"""A map as light on one path meets it: A = amplitude·exp(−ik·f·height) on the lit pixels."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from romhom._support.arrays import Complexes, Reals, read_only, span
from romhom._support.checks import positive, whole
from romhom.errors import RomhomError
from romhom.maps.grid.plausibility import check_map, warn_of_padding
from romhom.maps.mirror import MirrorMap
from romhom.quadrature.plain import polar
from romhom.quadrature.rules import MAX_DEGREE, axis_weights
from romhom.quadrature.slopes import Light, Slopes

# For each path: the factors of n1 and n2 in f, and the sign of x.
PATHS = {
    "reflection_front": (-2, 0, 1),
    "reflection_back": (0, 2, -1),
    "transmission_front": (-1, 1, 1),
    "transmission_back": (-1, 1, -1),
}


@dataclass(frozen=True, eq=False)
class Axis:
    """The pixels along one axis, from the first lit one to the last, in metres."""

    positions: Reals
    weights: Reals
    pitch: float
    """The largest distance between neighbours."""
    direction: int = 1
    """−1 if the positions are those of the map with their sign reversed."""
    width: float = math.inf
    """That of the whole map, dark margins included, if it is known."""

    @cached_property
    def pixels(self) -> Reals:
        """The positions and the weights, as two rows."""
        return np.array((self.positions, self.weights))

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest position, or zeros if nothing is lit."""
        positions = self.positions if self.positions.size else np.zeros(1)
        return float(positions.min()), float(positions.max())

    @property
    def extent(self) -> float:
        """The furthest pixel's distance from the beam's axis."""
        return max(map(abs, self.ends))

    def light(self, spot: float, finest: float, offset: float = 0.0) -> Light:
        """Return a beam centred at `offset`, which needs pixels of `finest` on a flat mirror."""
        return Light(self.positions, self.weights, offset, spot, self.pitch / finest)


@dataclass(frozen=True, eq=False)
class Surface:
    """The rectangle of a map that holds its lit pixels. Arrays are views, indexed [y, x]."""

    x: Axis
    y: Axis
    amplitude: Reals
    height: Reals
    path_factor: float
    rows: slice
    columns: slice
    """With `rows`, the rectangle's place in the mirror's own arrays."""
    slopes: Slopes

    @classmethod
    def of(
        cls, mirror: MirrorMap, path: str, n1: float, n2: float, newton_cotes: int | None
    ) -> Self:
        """Return `mirror` as seen on `path`, between refractive indices `n1` (front) and `n2`."""
        if not isinstance(mirror, MirrorMap):
            raise RomhomError(
                f"The mirror is a {type(mirror).__name__}; give a MirrorMap, as read_map returns."
            )
        if not isinstance(path, str) or path not in PATHS:
            raise RomhomError(f"path is {path!r}; choose from {', '.join(PATHS)}.")
        front, back, sign = PATHS[path]
        factor = front * positive("n1", n1, "") + back * positive("n2", n2, "")
        if newton_cotes is not None:
            newton_cotes = whole("newton_cotes", newton_cotes, 1, MAX_DEGREE)
        check_map(mirror.x, mirror.y, mirror.height, mirror.amplitude, factor)
        if mirror._provenance.padded:
            warn_of_padding()
        rows = _lit_rows(mirror.amplitude)
        columns = _lit_rows(mirror.amplitude[rows].T)
        x = _axis(mirror.x.tobytes(), columns.start, columns.stop, sign, newton_cotes)
        y = _axis(mirror.y.tobytes(), rows.start, rows.stop, 1, newton_cotes)
        amplitude, height = mirror.amplitude[rows, columns], mirror.height[rows, columns]
        slopes = Slopes.of(height, amplitude, factor, mirror._step_bound)
        return cls(x, y, amplitude, height, factor, rows, columns, slopes)

    def turns_per_metre(self, wavelength: float) -> float:
        """Return the phase of A for a metre of height, in turns, at the vacuum `wavelength`."""
        return -self.path_factor / wavelength

    def field(self, wavelength: float, rows: slice, columns: slice) -> Complexes:
        """Return A on a block of pixels, for light of the vacuum `wavelength`."""
        turns = self.height[rows, columns] * self.turns_per_metre(wavelength)
        return polar(self.amplitude[rows, columns], turns)


@lru_cache(maxsize=32)
def _axis(samples: bytes, start: int, stop: int, direction: int, newton_cotes: int | None) -> Axis:
    """Return a part of an axis. Maps on one grid get one object, by which later caches know it."""
    whole_axis = np.frombuffer(samples)
    positions = read_only(direction * whole_axis[start:stop])
    weights = read_only(axis_weights(whole_axis, newton_cotes)[start:stop])
    pitch, width = float(np.diff(whole_axis).max()), float(whole_axis[-1] - whole_axis[0])
    return Axis(positions, weights, pitch, direction, width)


def _lit_rows(amplitude: Reals) -> slice:
    """Return the rows from the first lit one to the last. Little beyond the margins is read."""
    start = _dark_rows(amplitude)
    return slice(start, len(amplitude) - _dark_rows(amplitude[start:][::-1]))


def _dark_rows(amplitude: Reals) -> int:
    count, step = 0, 4
    while count < len(amplitude):
        lit = span(amplitude[count : count + step].any(axis=1))
        if lit.stop:
            return count + int(lit.start)
        count, step = count + step, 2 * step
    return len(amplitude)
