"""The mirrors that have an edge, as the diffraction integral meets them."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom._support.checks import warn
from romhom.cavity.mirror import Mirror
from romhom.cavity.passage import Side, Window
from romhom.errors import RomhomError, UndersampledWarning
from romhom.maps.grid.sampling import pixel_size
from romhom.quadrature.surface import Surface
from romhom.quadrature.sweep import sum_within, weighted

# Points across an aperture, where its field is shown.
_DISC_SAMPLES = 257
_ROWS_IN_CACHE = 24


@dataclass(frozen=True, eq=False)
class Disc:
    """A perfect mirror within an exactly round aperture."""

    name: str
    sign: int
    radius: float

    @property
    def axes(self) -> tuple[Reals, Reals]:
        return (np.linspace(-self.radius, self.radius, _DISC_SAMPLES),) * 2

    @property
    def windows(self) -> tuple[Window, Window]:
        return (Window(0.0, self.radius),) * 2

    def weights(self, x: Side, y: Side) -> Complexes:
        """Return the integral of c_n(x)·c_m(y) over the disc.

        With x = a·cos θ, f(x)·sin θ is a sine series. Its n-th term has an integral of
        2·sin(nπ/2)·sin(nθ)/n along the chord at θ, so the rule converges exponentially.
        """
        size = math.ceil(1.1 * self.radius * max(x.wavenumber, y.wavenumber)) + 40
        angles, odd = np.arange(1, size) * math.pi / size, np.arange(1, size, 2)
        sines = np.sin(angles[:, None] * odd) * np.sin(angles[:, None])
        along_x, along_y = (side.cardinals(self.radius * np.cos(angles)) @ sines for side in (x, y))
        chords = 4 * math.pi * (self.radius / size) ** 2 * (-1) ** (odd // 2) / odd
        return np.asarray((along_x * chords) @ along_y.T)


@dataclass(frozen=True, eq=False)
class Mapped:
    """A mirror that is the sum of its pixels. `sign` is −1 if its x runs against the cavity's."""

    name: str
    sign: int
    shape: tuple[int, ...]
    surface: Surface
    wavelength: float

    @property
    def axes(self) -> tuple[Reals, Reals]:
        return self.surface.x.positions, self.surface.y.positions

    @property
    def windows(self) -> tuple[Window, Window]:
        x, y = self.surface.x, self.surface.y
        return _window(self.sign * x.positions, x.pitch), _window(y.positions, y.pitch)

    def weights(self, x: Side, y: Side) -> Complexes:
        """Return the sum of c_n(x)·A(x, y)·c_m(y)·dx·dy over the pixels."""
        surface = self.surface
        for axis, side in ((surface.x, x), (surface.y, y)):
            if axis.pitch > (limit := 2 * math.pi / side.wavenumber):
                raise RomhomError(
                    f"The {self.name}'s pixels are {1e3 * axis.pitch:.4g} mm apart. Beyond "
                    f"{1e3 * limit:.4g} mm they act as a grating, which sends false light round "
                    "the cavity. Give the map a finer grid with resampled(), or smaller apertures."
                )
        across, up = self.axes
        along_x = weighted(x.cardinals(self.sign * across), surface.x.weights)
        # The cost goes with the number of functions of y, and a few real ones span a strip.
        strips, nodes, local = y.strips(up)
        along_y = weighted(local, surface.y.weights)
        sums = [
            sum_within(
                surface, rows, slice(None), along_x, along_y[..., rows].copy(), self.wavelength
            )
            for rows in strips
        ]
        return np.asarray(np.hstack(sums) @ y.cardinals(nodes).T)

    def check_slopes(self, x: Side, y: Side, spot: float) -> None:
        """Warn of a surface that is too steep for its pixels under a TEM00 of this size."""
        across = self.surface.x.light(spot, 2 * math.pi / x.wavenumber)
        up = self.surface.y.light(spot, 2 * math.pi / y.wavenumber)
        tem00 = np.zeros((1, 2), np.intp)
        if concern := self.surface.slopes.concern(self.wavelength, across, up, tem00):
            warn(UndersampledWarning(f"The map of the {self.name}: {concern}"))

    def squared(self, along_x: Complexes, along_y: Complexes) -> Reals:
        """Return Im(u²·A)·dx·dy on the whole map, where u = along_yᵀ·along_x on `axes`."""
        surface, whole = self.surface, np.zeros(self.shape)
        along_x, along_y = along_x * surface.x.weights**0.5, along_y * surface.y.weights**0.5
        lit = whole[surface.rows, surface.columns]
        for start in range(0, len(lit), _ROWS_IN_CACHE):
            rows = slice(start, start + _ROWS_IN_CACHE)
            field = along_y[:, rows].T @ along_x
            field *= field
            field *= surface.field(self.wavelength, rows, slice(None))
            lit[rows] = field.imag
        return whole


Stop: TypeAlias = Disc | Mapped


def as_stop(mirror: Mirror, name: str, sign: int, wavelength: float) -> Stop | None:
    """Return the mirror's stop, or None if it is infinite."""
    surface = mirror.map
    if surface is None:
        return None if mirror.aperture is None else Disc(name, sign, mirror.aperture)
    # On uneven pixels the sum gains or loses power by itself, by more than most mirrors do.
    pixel_size(surface.x, surface.y, f"The {name}'s converged loss")
    if mirror.aperture is not None:
        surface = surface.with_aperture(mirror.aperture)
    lit = Surface.of(surface, "reflection_front", 1.0, 1.0, None)
    if not (lit.x.positions.size and lit.y.positions.size):
        raise RomhomError(
            f"The {name}'s amplitude is 0 everywhere. Give its aperture in metres, about the beam."
        )
    return Mapped(name, sign, surface.height.shape, lit, wavelength)


def _window(positions: Reals, pitch: float) -> Window:
    low, high = float(positions.min()), float(positions.max())
    return Window((low + high) / 2, (high - low + pitch) / 2)
