"""A two-mirror cavity, and sweeps of its radii."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import jv

from romhom._support.arrays import Complexes, Reals, read_only
from romhom._support.checks import finite, finite_array, positive, warn, whole
from romhom._support.units import magnitude
from romhom.analytic import bayer_helms
from romhom.beams import DEFAULT_WAVELENGTH, Beam, BeamRange, beam_axes
from romhom.cavity.converged import ConvergedMode, fundamental
from romhom.cavity.fields import Eigenmodes, RoundTrip, Scan
from romhom.cavity.geometry import Geometry, beam_ranges, curvature_radius
from romhom.cavity.mirror import Mirror, ModalMirror
from romhom.cavity.ring import ring
from romhom.cavity.stops import Mapped, Stop, as_stop
from romhom.errors import RomhomError
from romhom.modes import MAX_MODE_INDEX, Modes, mode_indices

# The share of the input power that may lie above `max_order` without a warning.
_UNSEEN_POWER = 1e-3
_MOST_WAVES = 1000


@dataclass(frozen=True)
class Cavity:
    """An input mirror `itm` and an end mirror `etm`, `length` metres apart in vacuum.

    `converged_loss` and its relatives use no modes, so `max_order` and `direct` do not affect them.

    Parameters
    ----------
    length : float
        In metres.
    itm, etm : Mirror
        The input mirror and the end mirror.
    max_order : int, optional
        Fields are expanded up to this order, in the modes of the mirrors' spheres.
    wavelength : float, optional
        In metres.
    direct : bool, optional
        Sum the maps over every pixel, in place of the reduced quadrature.

    Raises
    ------
    RomhomError
        If the geometry is not stable (0 < g < 1), or the input mirror transmits nothing.

    Examples
    --------
    >>> from romhom.cavity import Cavity, Mirror
    >>> arm = Cavity(3994.5, Mirror(1934, 0.014), Mirror(2245, 5e-6), max_order=2)
    >>> round(arm.geometry.g, 2), round(arm.finesse)
    (0.83, 445)
    >>> arm.scan([0.0, 1e-9]).circulating.shape
    (2, 6)
    """

    length: float
    itm: Mirror
    etm: Mirror
    _: KW_ONLY
    max_order: int = 10
    wavelength: float = DEFAULT_WAVELENGTH
    direct: bool = False
    geometry: Geometry = field(init=False, repr=False, compare=False)
    """The cavity without its maps: g-factor, beams, spot sizes and mode spacing."""

    def __post_init__(self) -> None:
        for name, mirror in (("itm", self.itm), ("etm", self.etm)):
            if not isinstance(mirror, Mirror):
                raise RomhomError(f"{name} is {mirror!r:.80}; give a romhom.cavity.Mirror.")
        if self.itm.transmission == 0:
            raise RomhomError("The input mirror's transmission is 0; let some light in.")
        whole("max_order", self.max_order, most=MAX_MODE_INDEX)
        geometry = Geometry(self.length, self.itm.radius, self.etm.radius, self.wavelength)
        object.__setattr__(self, "geometry", geometry)
        for name in ("length", "wavelength"):  # In metres, if they came as quantities.
            object.__setattr__(self, name, getattr(geometry, name))

    @property
    def modes(self) -> Modes:
        """The (n, m) of each row of a matrix and each column of a field."""
        return mode_indices(self.max_order)

    @property
    def round_trip(self) -> Complexes:
        """The matrix [out, in] that takes a field leaving the input mirror round to it again."""
        return self._trip.matrix

    @cached_property
    def eigenmodes(self) -> Eigenmodes:
        """The eigenmodes of the round trip, with their losses. The first is the fundamental.

        The cut at `max_order` can move its loss by 10 % or more: quote `converged_loss` instead.
        """
        return self._trip.eigenmodes()

    @property
    def finesse(self) -> float:
        """π·√ρ/(1 − ρ), where ρ is the modulus of the fundamental's eigenvalue."""
        kept = float(abs(self.eigenmodes.eigenvalues[0]))
        return math.pi * math.sqrt(kept) / (1 - kept)

    @cached_property
    def converged_mode(self) -> ConvergedMode:
        """The fundamental from the diffraction integral: its loss, and its field on each mirror."""
        legs = ring(self.geometry, *self._stops)
        for leg in legs:
            if isinstance(leg.stop, Mapped):
                leg.stop.check_slopes(leg.x, leg.y, leg.spot)
        return fundamental(legs)

    def converged_loss(self) -> float:
        """Return the share of the fundamental's power that maps and apertures take in a round trip.

        There is no cut in mode order, and maps are summed on their own pixels. Light that misses
        a mirror is lost, and a mirror with neither map nor aperture is infinite. The coatings'
        `transmission` and `loss` are left out. A nearly degenerate cavity is refused, and so are
        mirrors that are too large.
        """
        return self.converged_mode.loss

    def loss_gradient(self) -> tuple[Reals | None, Reals | None]:
        """Return d(converged_loss)/d(height) of each pixel of the input and end mirrors' maps.

        Each is in 1/m and indexed [y, x] like its map, or None for a mirror without one.
        """
        return self.converged_mode.gradient("itm"), self.converged_mode.gradient("etm")

    def loss_shares(self) -> tuple[float, float]:
        """Return the parts of `converged_loss` that the input and end mirrors cause.

        Each is the mean of what that mirror loses when the other is perfect and infinite, and of
        what it adds to the other's loss. So the two add up to the whole.
        """
        total, (itm, etm) = self.converged_loss(), self._stops
        if itm is None or etm is None:
            return (0.0, total) if itm is None else (total, 0.0)
        try:
            first, second = (
                fundamental(ring(self.geometry, *alone)).loss
                for alone in ((itm, None), (None, etm))
            )
        except RomhomError as error:
            raise RomhomError(
                "The loss cannot be shared out, since that takes each mirror's loss opposite an "
                f"infinite one. {error}"
            ) from None
        return (total + first - second) / 2, (total - first + second) / 2

    def scan(
        self,
        tunings: ArrayLike,
        *,
        beam: Beam | None = None,
        tilt: tuple[float, float] = (0.0, 0.0),
        offset: float = 0.0,
    ) -> Scan:
        """Return the fields as the end mirror moves outwards by each of `tunings`, in metres.

        Parameters
        ----------
        tunings : array_like, shape (n,)
            In metres, up to 1000 wavelengths.
        beam : beam, optional
            The input, 1 W of TEM00, just inside the input mirror. By default it is mode-matched.
        tilt : (float, float), optional
            The input's angles in x and y at the same place, in radians.
        offset : float, optional
            The input's frequency less the carrier's, in hertz.

        Returns
        -------
        Scan
            The circulating, reflected and transmitted fields, each indexed [tuning, mode].

        Raises
        ------
        RomhomError
            If a tuning is too large, or the beam is not in vacuum at the cavity's wavelength.
        """
        offset = finite("offset", offset, "Hz")
        return Scan(self._trip, self._tunings(tunings), self._incident(beam, tilt), offset)

    def error_signal(
        self,
        tunings: ArrayLike,
        frequency: float,
        *,
        depth: float = 0.1,
        beam: Beam | None = None,
        tilt: tuple[float, float] = (0.0, 0.0),
    ) -> Complexes:
        """Return the Pound-Drever-Hall signal S at each tuning, in watts for 1 W of input.

        The input is modulated by exp(i·depth·cos Ωt) at Ω = 2π·`frequency`, with one pair of
        sidebands kept. S is the mean of the reflected power times exp(−iΩt), as Finesse's `pd1`
        gives it, so a mixer at phase φ puts out Re(S·exp(−iφ)). While the sidebands are off
        resonance, the signal is in the real part.

        Parameters
        ----------
        tunings, beam, tilt
            As for `scan`.
        frequency : float
            Of the modulation, in hertz.
        depth : float, optional
            Of the modulation, in radians.

        Returns
        -------
        complex ndarray, shape (len(tunings),)
            The signal S.
        """
        frequency, depth = positive("frequency", frequency, "Hz"), positive("depth", depth, "rad")
        positions, incident = self._tunings(tunings), self._incident(beam, tilt)
        lower, carrier, upper = (
            Scan(self._trip, positions, incident, offset).reflected
            for offset in (-frequency, 0.0, frequency)
        )
        beat = np.vecdot(carrier, upper) - np.vecdot(lower, carrier)
        return np.asarray(1j * jv(0, depth) * jv(1, depth) * beat)

    def sweep(self, itm_radii: ArrayLike, etm_radii: ArrayLike) -> tuple["Cavity", ...]:
        """Return the cavity for each pair of radii. One number holds that mirror's radius fixed.

        All of them share one set of weights for each map.

        Parameters
        ----------
        itm_radii, etm_radii : float or array_like, shape (n,)
            Radii of curvature, in metres.

        Raises
        ------
        RomhomError
            If the two lists differ in length, or a pair is not stable.
        """
        first, second = _radii("itm_radii", itm_radii), _radii("etm_radii", etm_radii)
        if len(first) != len(second) and min(len(first), len(second)) > 1:
            raise RomhomError(
                f"There are {len(first)} itm_radii and {len(second)} etm_radii; give as many of "
                "each, or one number for a mirror that stays as it is."
            )
        cavities = tuple(
            replace(self, itm=replace(self.itm, radius=r1), etm=replace(self.etm, radius=r2))
            for r1, r2 in zip(*np.broadcast_arrays(first, second), strict=True)
        )
        shared = self._surfaces_for(*(cavity.geometry for cavity in cavities))
        for cavity in cavities:
            vars(cavity)["_surfaces"] = shared
        return cavities

    def beam_ranges(
        self, itm_radii: ArrayLike, etm_radii: ArrayLike
    ) -> tuple[BeamRange, BeamRange]:
        """Return the beams on the input and end mirrors, as each radius spans those given.

        The two vary independently, so every combination must be stable.
        `pipeline.BuildSpec.from_ranges` turns either range into a build specification.

        Parameters
        ----------
        itm_radii, etm_radii : float or array_like
            Radii of curvature, in metres. Only the extremes of each mirror's curvature count.
        """
        return beam_ranges(
            self.geometry, _radii("itm_radii", itm_radii), _radii("etm_radii", etm_radii)
        )

    @cached_property
    def _stops(self) -> tuple[Stop | None, Stop | None]:
        # The two mirrors face each other, so their maps' x axes point opposite ways.
        wavelength = self.geometry.wavelength
        return as_stop(self.itm, "itm", -1, wavelength), as_stop(self.etm, "etm", 1, wavelength)

    @cached_property
    def _trip(self) -> RoundTrip:
        return RoundTrip(self.geometry, *self._surfaces)

    @cached_property
    def _surfaces(self) -> tuple[ModalMirror, ModalMirror]:
        return self._surfaces_for(self.geometry)

    def _surfaces_for(self, *geometries: Geometry) -> tuple[ModalMirror, ModalMirror]:
        on_itm, on_etm = zip(*(geometry.spot_sizes for geometry in geometries), strict=True)
        return (
            ModalMirror(self.itm, (min(on_itm), max(on_itm)), self.max_order, self.direct),
            ModalMirror(self.etm, (min(on_etm), max(on_etm)), self.max_order, self.direct),
        )

    def _incident(self, beam: Beam | None, tilt: tuple[float, float]) -> Complexes:
        own = self.geometry.itm_beam
        given = beam_axes(own if beam is None else beam, own.wavelength)
        for axis in given:
            if not math.isclose(axis.wavelength, own.wavelength) or axis.refractive_index != 1:
                raise RomhomError(
                    f"The input is {axis}; give it in vacuum, just inside the input mirror, at "
                    f"the cavity's wavelength of {own.wavelength:g} m."
                )
        amplitudes = bayer_helms(given, own, max_order=self.max_order, tilt=tilt)[:, 0]
        unseen = 1 - float(np.vdot(amplitudes, amplitudes).real)
        if unseen > _UNSEEN_POWER:
            warn(
                f"{unseen:.2%} of the input beam's power lies above max_order = {self.max_order} "
                "and is left out. Raise max_order, or match and align the beam better."
            )
        return read_only(amplitudes.copy())

    def _tunings(self, values: ArrayLike) -> Reals:
        tunings = np.atleast_1d(finite_array("tunings", values))
        if tunings.ndim != 1:
            raise RomhomError(f"tunings has shape {tunings.shape}; give a 1-D array, in metres.")
        # A tuning changes phases only. Degrees or nanometres by mistake end up here too.
        furthest, limit = np.abs(tunings).max(initial=0), _MOST_WAVES * self.wavelength
        if furthest > limit:
            raise RomhomError(
                f"A tuning is {furthest:g} m, and the limit is {_MOST_WAVES} wavelengths, "
                f"{limit:.3g} m. Give tunings in metres, and change `length` for a longer move."
            )
        return read_only(tunings)


def _radii(name: str, values: ArrayLike) -> list[float]:
    radii = np.atleast_1d(np.asarray(magnitude(name, values), dtype=object))
    if radii.ndim != 1 or not radii.size:
        raise RomhomError(f"{name} has shape {radii.shape}; give one or more radii, in metres.")
    return [curvature_radius(name, radius) for radius in radii]
