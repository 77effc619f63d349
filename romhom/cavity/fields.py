"""The fields of a cavity: its round trip, its eigenmodes, and its steady state over a scan."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from romhom._support.arrays import Complexes, Reals, read_only
from romhom._support.blas import one_blas_thread
from romhom.cavity.geometry import SPEED_OF_LIGHT, Geometry
from romhom.cavity.mirror import ModalMirror
from romhom.cavity.resolvent import Resolvent
from romhom.modes import Modes, mode_indices


class RoundTrip:
    """The matrices [out, in] of one geometry at zero tuning, where a perfect TEM00 resonates."""

    @one_blas_thread()
    def __init__(self, geometry: Geometry, itm: ModalMirror, etm: ModalMirror) -> None:
        self.geometry, self.itm, self.etm = geometry, itm, etm
        self.modes = mode_indices(itm.max_order)
        self.orders = np.sum(self.modes, axis=1)
        self.gouy = np.exp(1j * geometry.gouy_phase * self.orders)
        self.there_and_back = self.gouy[:, None] * etm.reflection("front", geometry.etm_beam)
        self.there_and_back *= self.gouy
        self.matrix: Complexes = itm.reflection("front", geometry.itm_beam) @ self.there_and_back
        read_only(self.matrix)

    @cached_property
    def resolvent(self) -> Resolvent:
        return Resolvent(self.matrix)

    @one_blas_thread()
    def eigenmodes(self) -> "Eigenmodes":
        values, columns = np.linalg.eig(self.matrix)
        ranks = np.argsort(self.orders @ np.abs(columns) ** 2, kind="stable")
        values, vectors = values[ranks], columns.T[ranks]
        kept = np.abs(values) ** 2
        coatings = self.itm.mirror.reflectivity * self.etm.mirror.reflectivity
        return Eigenmodes(
            eigenvalues=read_only(values.astype(complex)),
            vectors=read_only(vectors.astype(complex)),
            losses=read_only(1 - kept),
            scattering_losses=read_only(1 - kept / coatings),
            tunings=read_only(np.angle(values) * self.geometry.wavelength / (4 * math.pi)),
        )


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The round trip's eigenmodes by rising mean order ⟨n + m⟩, so the fundamental is first.

    Attributes
    ----------
    eigenvalues : complex ndarray, shape (eigenmodes,)
        The factor on each one's field in a round trip, at zero tuning.
    vectors : complex ndarray, shape (eigenmodes, Hermite-Gauss modes)
        The amplitudes, of unit power, as they leave the input mirror.
    losses : ndarray, shape (eigenmodes,)
        1 − |eigenvalue|²: the share of the power that one round trip loses, in any way.
    scattering_losses : ndarray, shape (eigenmodes,)
        What maps and apertures alone lose: past the edge, or to modes above `max_order`. The first
        can be 10 % or more from its limit, which is `Cavity.converged_loss`.
    tunings : ndarray, shape (eigenmodes,)
        The change of length, within ±λ/4, at which each resonates, in metres.
    """

    eigenvalues: Complexes
    vectors: Complexes
    losses: Reals
    scattering_losses: Reals
    tunings: Reals


@dataclass(frozen=True, eq=False)
class Scan:
    """Fields in √W for 1 W of input, indexed [tuning, mode]. Each is computed on first use.

    `Cavity.scan` returns it. The fields are `circulating`, `reflected` and `transmitted`.

    Attributes
    ----------
    tunings : ndarray, shape (tunings,)
        The distances by which the end mirror has moved outwards, in metres.
    incident : complex ndarray, shape (modes,)
        The input beam in the cavity's modes, in √W.
    offset : float
        The light's frequency less the carrier's, in hertz.
    """

    _trip: RoundTrip = field(repr=False)
    tunings: Reals
    incident: Complexes
    offset: float

    @property
    def modes(self) -> Modes:
        """The (n, m) of each column."""
        return self._trip.modes

    @cached_property
    @one_blas_thread()
    def circulating(self) -> Complexes:
        """The field that leaves the input mirror for the end mirror."""
        trip = self._trip
        source = trip.itm.transmission("back", trip.geometry.itm_beam) @ self.incident
        return read_only(trip.resolvent.solve(source, self._phase(-2, -2)))

    @cached_property
    @one_blas_thread()
    def reflected(self) -> Complexes:
        """The field that returns to the laser: the prompt reflection and the cavity's leak."""
        trip, beam = self._trip, self._trip.geometry.itm_beam
        leak = trip.itm.transmission("front", beam) @ trip.there_and_back
        prompt = trip.itm.reflection("back", beam) @ self.incident
        fields: Complexes = prompt + self._phase(-2, -2)[:, None] * (self.circulating @ leak.T)
        return read_only(fields)

    @cached_property
    @one_blas_thread()
    def transmitted(self) -> Complexes:
        """The field in the end mirror's substrate, at a plane that does not move with it."""
        trip = self._trip
        through = trip.etm.transmission("front", trip.geometry.etm_beam) * trip.gouy
        phase = self._phase(-1, trip.etm.mirror.substrate_index - 1)
        fields: Complexes = phase[:, None] * (self.circulating @ through.T)
        return read_only(fields)

    def _phase(self, lengths: float, tunings: float) -> Complexes:
        """Return exp(ik·(lengths·L + tunings·δ)), where L is a whole number of carrier waves."""
        geometry = self._trip.geometry
        k_offset = 2 * math.pi * self.offset / SPEED_OF_LIGHT
        k = 2 * math.pi / geometry.wavelength + k_offset
        angles = k_offset * lengths * geometry.length + k * tunings * self.tunings
        return np.asarray(np.exp(1j * angles))
