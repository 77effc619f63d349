"""Gaussian beam parameters, and ranges of them."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, TypeAlias

from romhom._support.checks import finite, positive, warn
from romhom._support.units import magnitude
from romhom.errors import RomhomError

DEFAULT_WAVELENGTH = 1064e-9

# A range's ends belong to it, even after a round trip through q.
_RANGE_SLACK = 1e-9


@dataclass(frozen=True, init=False)
class BeamParameter:
    """A Gaussian beam along one axis: q = z + i·z_R with z_R = π·n·w₀²/λ.

    Parameters
    ----------
    w0 : float
        The radius of the waist, in metres.
    z : float
        The distance past the waist, in metres. It is negative for a converging beam.
    wavelength : float, optional
        λ in vacuum, in metres.
    refractive_index : float, optional
        The index n of the medium.

    Attributes
    ----------
    spot_size : float
        The beam's radius w at `z`, in metres, from Im(1/q) = −λ/(n·π·w²).

    Raises
    ------
    RomhomError
        If a value is not finite, or one other than `z` is not positive.

    Examples
    --------
    >>> beam = romhom.BeamParameter(w0=12e-3, z=2160.0)
    >>> round(beam.spot_size, 4)
    0.0621
    """

    w0: float
    z: float
    wavelength: float = DEFAULT_WAVELENGTH
    refractive_index: float = 1.0
    spot_size: float = field(init=False, compare=False, repr=False)

    def __init__(
        self,
        w0: float,
        z: float,
        wavelength: float = DEFAULT_WAVELENGTH,
        refractive_index: float = 1.0,
    ) -> None:
        values = self.__dict__  # Quicker than setattr, and a sweep makes a beam for each matrix.
        values["w0"] = w0 = positive("w0", w0)
        values["z"] = z = finite("z", z)
        values["wavelength"] = positive("wavelength", wavelength)
        values["refractive_index"] = positive("refractive_index", refractive_index, "")
        z_r = self.rayleigh_range
        if not (1e-50 < z_r < 1e50 and 1e-50 < w0 < 1e50 and -1e50 < z < 1e50):
            raise RomhomError(
                f"w0 = {w0:g} and z = {z:g} at wavelength {self.wavelength:g} describe "
                "no physical beam. Give all three in metres."
            )
        if self.wavelength > 0.1:
            warn(f"The wavelength is {self.wavelength:g} m. Give it in metres, as in 1064e-9.")
        values["spot_size"] = w0 * math.hypot(1.0, z / z_r)

    @classmethod
    def from_q(
        cls, q: complex, wavelength: float = DEFAULT_WAVELENGTH, refractive_index: float = 1.0
    ) -> Self:
        """Return the beam whose complex parameter is `q`.

        Parameters
        ----------
        q : complex
            z + i·z_R, in metres.
        wavelength : float, optional
            λ in vacuum, in metres.
        refractive_index : float, optional
            The index of the medium.

        Raises
        ------
        RomhomError
            If `q` is not finite, or z_R is not positive.
        """
        if not isinstance(q, complex):
            q = _as_complex(q)
        if not (math.isfinite(q.real) and 0 < q.imag < math.inf):
            raise RomhomError(f"q is {q}; give a finite z + i·z_R with z_R above zero.")
        in_medium = positive("wavelength", wavelength) / positive("the index", refractive_index, "")
        return cls(math.sqrt(q.imag * in_medium / math.pi), q.real, wavelength, refractive_index)

    @property
    def rayleigh_range(self) -> float:
        """z_R, in metres."""
        return math.pi * self.refractive_index * self.w0 * self.w0 / self.wavelength

    @property
    def q(self) -> complex:
        """z + i·z_R, in metres."""
        return complex(self.z, self.rayleigh_range)

    @property
    def chirp(self) -> float:
        """k·Re(1/q)/2, in rad/m²: the wavefront is exp(−i·chirp·x²)."""
        return self.z / (self.rayleigh_range * self.spot_size**2)

    @property
    def gouy_phase(self) -> float:
        """atan2(z, z_R), in radians."""
        return math.atan2(self.z, self.rayleigh_range)


class ForeignBeam(Protocol):
    """What we read from a Finesse `BeamParam`."""

    @property
    def q(self) -> Any: ...
    @property
    def wavelength(self) -> Any: ...
    @property
    def nr(self) -> Any: ...


AxisBeam: TypeAlias = BeamParameter | complex | ForeignBeam
Beam: TypeAlias = AxisBeam | tuple[AxisBeam, AxisBeam]


def as_beam_parameter(beam: Any, wavelength: float = DEFAULT_WAVELENGTH) -> BeamParameter:
    """Return one axis of a beam. A bare complex q is taken in vacuum at `wavelength`."""
    if isinstance(beam, BeamParameter):
        return beam
    if not hasattr(beam, "nr"):
        return BeamParameter.from_q(beam, wavelength)
    try:
        return BeamParameter.from_q(complex(beam.q), float(beam.wavelength), float(beam.nr))
    except (AttributeError, TypeError):
        raise _no_beam(beam) from None


def _as_complex(q: Any) -> complex:
    try:
        number = magnitude("q", q)
        return complex(number.real, number.imag)
    except (AttributeError, TypeError):
        raise _no_beam(q) from None


def _no_beam(value: Any) -> RomhomError:
    return RomhomError(
        f"{value!r:.80} is no beam. Give a BeamParameter, a complex q, a Finesse BeamParam, "
        "or a tuple (qx, qy) of those."
    )


def beam_axes(
    beam: Beam, wavelength: float = DEFAULT_WAVELENGTH
) -> tuple[BeamParameter, BeamParameter]:
    """Return the x and y parameters of anything that stands for a beam."""
    if isinstance(beam, BeamParameter):
        return beam, beam
    if isinstance(beam, tuple) and len(beam) == 2:
        return as_beam_parameter(beam[0], wavelength), as_beam_parameter(beam[1], wavelength)
    both = as_beam_parameter(beam, wavelength)
    return both, both


@dataclass(frozen=True)
class BeamRange:
    """The beams in vacuum whose waist and distance from it each lie in an interval.

    Parameters
    ----------
    w0 : (float, float)
        The smallest and the largest radius of the waist, in metres.
    z : (float, float)
        The least and the greatest distance past the waist, in metres.
    wavelength : float, optional
        In metres.

    Raises
    ------
    RomhomError
        If an interval runs downwards, an end is not finite, or a waist is not positive.
    """

    w0: tuple[float, float]
    z: tuple[float, float]
    wavelength: float = DEFAULT_WAVELENGTH

    def __post_init__(self) -> None:
        object.__setattr__(self, "wavelength", positive("wavelength", self.wavelength))
        for name, check in (("w0", positive), ("z", finite)):
            low, high = (check(name, end) for end in getattr(self, name))
            if low > high:
                raise RomhomError(f"{name} runs from {low:g} down to {high:g}; swap the two.")
            object.__setattr__(self, name, (low, high))

    def __str__(self) -> str:
        return "w0 {:.6g} to {:.6g} m, z {:.6g} to {:.6g} m".format(*self.w0, *self.z)

    def extremes(self) -> list[BeamParameter]:
        """Return the corners of the range, and the beam with its smallest spot."""
        nearest = _clip(0.0, self.z)
        tightest = _clip(math.sqrt(abs(nearest) * self.wavelength / math.pi), self.w0)
        points = [(w0, z) for w0 in self.w0 for z in self.z] + [(tightest, nearest)]
        return [BeamParameter(w0, z, self.wavelength) for w0, z in dict.fromkeys(points)]

    @property
    def spot_range(self) -> tuple[float, float]:
        """The smallest and the largest spot size in the range."""
        spots = [beam.spot_size for beam in self.extremes()]
        return min(spots), max(spots)

    def __contains__(self, beam: BeamParameter) -> bool:
        """Tell whether some beam of the range has the spot size and wavefront of `beam`."""
        z = beam.z * beam.wavelength / (beam.refractive_index * self.wavelength)
        return math.isclose(beam.w0, _clip(beam.w0, self.w0), rel_tol=_RANGE_SLACK) and (
            math.isclose(z, _clip(z, self.z), rel_tol=_RANGE_SLACK)
        )

    def scaled(self, factor: float) -> "BeamRange":
        """Return the range whose modes are these, magnified by `factor`."""
        w0 = self.w0[0] * factor, self.w0[1] * factor
        return BeamRange(w0, (self.z[0] * factor**2, self.z[1] * factor**2), self.wavelength)


def _clip(value: float, interval: tuple[float, float]) -> float:
    return min(max(value, interval[0]), interval[1])
