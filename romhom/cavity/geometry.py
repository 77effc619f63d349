"""The Gaussian eigenmode of two perfect spherical mirrors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from romhom._support.checks import finite, positive
from romhom.beams import DEFAULT_WAVELENGTH, BeamParameter, BeamRange
from romhom.errors import RomhomError

SPEED_OF_LIGHT = 299_792_458.0


def curvature_radius(name: str, value: Any) -> float:
    """Return `value` as a radius of curvature, which is infinite for a flat mirror."""
    if isinstance(value, float) and math.isinf(value):
        return float(value)
    radius = finite(name, value)
    if radius == 0:
        raise RomhomError(f"{name} is 0; give a radius of curvature in metres, or inf if flat.")
    return radius


@dataclass(frozen=True)
class Geometry:
    """A stable pair of mirrors in vacuum, in metres. A concave mirror has a positive radius.

    Parameters
    ----------
    length : float
        The distance between the mirrors, in metres.
    itm_radius, etm_radius : float
        The radii of curvature of the input and end mirrors, in metres, and inf if flat.
    wavelength : float, optional
        In metres.

    Raises
    ------
    RomhomError
        If the g-factor is outside 0 < g < 1.
    """

    length: float
    itm_radius: float
    etm_radius: float
    wavelength: float = DEFAULT_WAVELENGTH

    def __post_init__(self) -> None:
        for name in ("length", "wavelength"):
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        for name in ("itm_radius", "etm_radius"):
            object.__setattr__(self, name, curvature_radius(name, getattr(self, name)))
        if not 0 < self.g < 1:
            raise RomhomError(
                f"Radii of {self.itm_radius:.10g} and {self.etm_radius:.10g} m, "
                f"{self.length:.10g} m apart, are not stable: g = {self.g:.6g}, and a Gaussian "
                "mode needs 0 < g < 1. Change a radius or the length."
            )

    @property
    def g_factors(self) -> tuple[float, float]:
        """1 − L/R of the input mirror and of the end mirror."""
        return 1 - self.length / self.itm_radius, 1 - self.length / self.etm_radius

    @property
    def g(self) -> float:
        """The g-factor, (1 − L/R₁)·(1 − L/R₂)."""
        return math.prod(self.g_factors)

    @property
    def itm_beam(self) -> BeamParameter:
        """The eigenmode as it leaves the input mirror."""
        (g1, g2), g = self.g_factors, self.g
        scale = self.length / (g1 + g2 - 2 * g)
        q = complex(scale * (g - g2), abs(scale) * math.sqrt(g * (1 - g)))
        return BeamParameter.from_q(q, self.wavelength)

    @property
    def etm_beam(self) -> BeamParameter:
        """The eigenmode as it arrives at the end mirror."""
        start = self.itm_beam
        return BeamParameter(start.w0, start.z + self.length, self.wavelength)

    @property
    def spot_sizes(self) -> tuple[float, float]:
        """w on the input mirror and on the end mirror, in metres."""
        return self.itm_beam.spot_size, self.etm_beam.spot_size

    @property
    def gouy_phase(self) -> float:
        """The Gouy phase of one pass, from 0 to π."""
        return math.acos(math.copysign(math.sqrt(self.g), self.g_factors[0]))

    @property
    def free_spectral_range(self) -> float:
        """c/2L, in hertz."""
        return SPEED_OF_LIGHT / (2 * self.length)

    @property
    def mode_spacing(self) -> float:
        """The distance from a TEM00 resonance to the nearest one of order 1, in hertz."""
        return self.free_spectral_range * math.acos(math.sqrt(self.g)) / math.pi


def beam_ranges(
    geometry: Geometry, itm_radii: Sequence[float], etm_radii: Sequence[float]
) -> tuple[BeamRange, BeamRange]:
    """Return the ranges of `itm_beam` and `etm_beam` as each curvature spans the given radii.

    z is monotonic in either curvature, so its ends are at the corners. On a mirror of radius R,
    z_R² = |z|·(R − |z|), so w₀ may also peak along an edge, where the waist lies R/2 away.
    """
    length, wavelength = geometry.length, geometry.wavelength
    itm_ends, etm_ends = (
        [end(radii, key=lambda radius: 1 / radius) for end in (min, max)]
        for radii in (itm_radii, etm_radii)
    )
    grid = [[Geometry(length, r1, r2, wavelength) for r2 in etm_ends] for r1 in itm_ends]
    corners = [corner for edge in grid for corner in edge]
    edges = [(edge[0].itm_radius, [-end.itm_beam.z for end in edge]) for edge in grid] + [
        (edge[0].etm_radius, [end.etm_beam.z for end in edge]) for edge in zip(*grid, strict=True)
    ]
    waists = [corner.itm_beam.w0 for corner in corners] + [
        BeamParameter.from_q(0.5j * abs(radius), wavelength).w0
        for radius, distances in edges
        if min(distances) < radius / 2 < max(distances)
    ]
    w0, z = (min(waists), max(waists)), [corner.itm_beam.z for corner in corners]
    return (
        BeamRange(w0, (min(z), max(z)), wavelength),
        BeamRange(w0, (min(z) + length, max(z) + length), wavelength),
    )
