"""A cavity's mirror, and the scattering matrices of its surface."""

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np

from romhom._support.arrays import Complexes
from romhom._support.checks import finite, positive
from romhom.beams import BeamParameter
from romhom.cavity.geometry import curvature_radius
from romhom.errors import RomhomError
from romhom.interpolant import Interpolant
from romhom.maps import MirrorMap
from romhom.maps.grid.sampling import even_size, is_even
from romhom.modes import mode_indices
from romhom.quadrature.base import Quadrature
from romhom.quadrature.direct import DirectQuadrature
from romhom.quadrature.reduced import ReducedQuadrature

# Pixels across an aperture that has no map to lie on.
_APERTURE_SAMPLES = 1000


@dataclass(frozen=True)
class Mirror:
    """A spherical mirror whose front face looks into the cavity.

    Parameters
    ----------
    radius : float
        The radius of curvature in metres: positive if concave, and inf if flat.
    transmission, loss : float
        Fractions of the power. `loss` is 0 by default.
    map : MirrorMap, optional
        What the surface has beyond the sphere of `radius`. Light that misses the map is lost.
    aperture : float, optional
        The radius in metres beyond which all light is lost.
    substrate_index : float, optional
        It sets the map's phase in transmission, and in reflection from behind.
    interpolant : Interpolant, optional
        It takes the place of the shipped one for this map.

    Raises
    ------
    RomhomError
        If the radius is 0, or `transmission` and `loss` are negative or add up to 1 or more.
    """

    radius: float
    transmission: float
    _: KW_ONLY
    loss: float = 0.0
    map: MirrorMap | None = None
    aperture: float | None = None
    substrate_index: float = 1.0
    interpolant: Interpolant | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", curvature_radius("radius", self.radius))
        for name in ("transmission", "loss"):
            object.__setattr__(self, name, finite(name, getattr(self, name), ""))
        if min(self.transmission, self.loss) < 0 or self.transmission + self.loss >= 1:
            raise RomhomError(
                f"transmission is {self.transmission:g} and loss is {self.loss:g}; give fractions "
                "of the power, none negative, that add up to less than 1."
            )
        index = positive("substrate_index", self.substrate_index, "")
        object.__setattr__(self, "substrate_index", index)
        if self.aperture is not None:
            object.__setattr__(self, "aperture", positive("aperture", self.aperture))
        if not isinstance(self.map, MirrorMap | None):
            raise RomhomError(f"map is {self.map!r:.80}; give a MirrorMap, as read_map returns.")
        if not isinstance(self.interpolant, Interpolant | None):
            raise RomhomError(
                f"interpolant is {self.interpolant!r:.80}; give what Interpolant.load returns."
            )

    @property
    def reflectivity(self) -> float:
        """The fraction of the power that the coating reflects."""
        return 1 - self.transmission - self.loss


@dataclass(frozen=True, eq=False)
class ModalMirror:
    """A mirror's matrices for every beam in `spot_range`. Each path's weights are made once."""

    mirror: Mirror
    spot_range: tuple[float, float]
    max_order: int
    direct: bool
    _quadratures: dict[str, Quadrature] = field(default_factory=dict)

    def reflection(self, side: str, beam: BeamParameter) -> Complexes:
        """Return r·K for light from the "front" or "back". Reflection reverses the x axis."""
        r = math.sqrt(self.mirror.reflectivity)
        return np.asarray(r * self._parity * self._matrix(f"reflection_{side}", beam))

    def transmission(self, side: str, beam: BeamParameter) -> Complexes:
        """Return i·t·K for light from the "front" or "back"."""
        return 1j * math.sqrt(self.mirror.transmission) * self._matrix(f"transmission_{side}", beam)

    @cached_property
    def _parity(self) -> Complexes:
        return np.array([[(-1) ** n] for n, _ in mode_indices(self.max_order)], dtype=complex)

    @cached_property
    def _map(self) -> MirrorMap | None:
        surface, aperture = self.mirror.map, self.mirror.aperture
        if surface is not None and not (is_even(surface.x) and is_even(surface.y)):
            # A sum over uneven pixels gains or loses power by itself, by more than most mirrors do.
            x, y = (np.linspace(t[0], t[-1], even_size(t)) for t in (surface.x, surface.y))
            surface = surface.resampled(x, y)
        if aperture is None:
            return surface
        if surface is None:
            axis = np.linspace(-aperture, aperture, _APERTURE_SAMPLES)
            surface = MirrorMap(axis, axis)
        return surface.with_aperture(aperture)

    def _matrix(self, path: str, beam: BeamParameter) -> Complexes:
        # A mode-matched K depends on the spot size alone, which is the same on both sides.
        if self._map is None:
            return np.eye(len(self._parity), dtype=complex)
        if path not in self._quadratures:
            self._quadratures[path] = self._quadrature(self._map, path, beam.wavelength)
        return self._quadratures[path].matrix(beam, max_order=self.max_order)

    def _quadrature(self, surface: MirrorMap, path: str, wavelength: float) -> Quadrature:
        interpolant, n2 = self.mirror.interpolant, self.mirror.substrate_index
        if n2 == 1 and "transmission" in path:  # The heights have no effect, and that is meant.
            surface = surface.scaled(0)
        if self.direct:
            return DirectQuadrature(surface, path=path, n2=n2, wavelength=wavelength)
        if interpolant is not None:
            return ReducedQuadrature(surface, interpolant, path=path, n2=n2, wavelength=wavelength)
        return ReducedQuadrature(
            surface,
            spot_range=self.spot_range,
            max_order=self.max_order,
            path=path,
            n2=n2,
            wavelength=wavelength,
        )
