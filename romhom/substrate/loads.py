"""What heats a substrate."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from romhom._support.arrays import Reals, read_only
from romhom._support.checks import finite, finite_array, positive
from romhom.errors import RomhomError

Source = TypeVar("Source")


@dataclass(frozen=True)
class RingHeater:
    """A heater around the barrel, which absorbs its power evenly in a band.

    Parameters
    ----------
    power : float
        The power absorbed, in watts.
    from_back : (float, float)
        The distances of the band's two edges from the back face, in metres.

    Raises
    ------
    RomhomError
        If the power or a distance is negative, or the distances do not ascend.
    """

    power: float
    from_back: tuple[float, float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", _power(self.power))
        band = finite_array("from_back", self.from_back, "give two distances in metres")
        if band.shape != (2,) or not 0 <= band[0] < band[1]:
            raise RomhomError(
                f"from_back is {self.from_back!r:.60}; give two ascending distances from the "
                "back face, in metres, such as (0.02, 0.04)."
            )
        object.__setattr__(self, "from_back", tuple(band.tolist()))


@dataclass(frozen=True)
class PointAbsorber:
    """A small Gaussian source of heat on the front face.

    Parameters
    ----------
    power : float
        The power absorbed, in watts.
    x, y : float
        Its place, in metres from the cylinder's axis.
    radius : float, optional
        Its 1/e² radius, in metres. It may be far smaller than a pixel.

    Raises
    ------
    RomhomError
        If the power is negative, or the radius is not positive.
    """

    power: float
    x: float
    y: float
    radius: float = 1e-4

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", _power(self.power))
        for name, check in (("x", finite), ("y", finite), ("radius", positive)):
            object.__setattr__(self, name, check(name, getattr(self, name)))


@dataclass(frozen=True, eq=False, init=False)
class Heat:
    """A load. `a + b` is both at once, and `2 * a` or `a / 2` scales all of its powers.

    The arrays lie on the pixels of the state that they heat. Nothing is absorbed beyond the
    substrate's radius.

    Parameters
    ----------
    face : array_like, shape (len(y), len(x)), optional
        The W/m² absorbed by the front face.
    bulk : array_like, shape (len(y), len(x)), optional
        The W/m³ absorbed at every depth.
    ring : RingHeater or iterable of them, optional
        They are kept as a tuple.
    points : PointAbsorber or iterable of them, optional
        They are kept as a tuple.

    Raises
    ------
    RomhomError
        If an array is not two-dimensional, or has a value that is negative or not finite.
    """

    face: Reals | None
    bulk: Reals | None
    ring: tuple[RingHeater, ...]
    points: tuple[PointAbsorber, ...]

    def __init__(
        self,
        face: ArrayLike | None = None,
        bulk: ArrayLike | None = None,
        ring: RingHeater | Iterable[RingHeater] | None = None,
        points: PointAbsorber | Iterable[PointAbsorber] | None = None,
    ) -> None:
        object.__setattr__(self, "face", _pattern("face", face, "W/m**2"))
        object.__setattr__(self, "bulk", _pattern("bulk", bulk, "W/m**3"))
        object.__setattr__(self, "ring", _several("ring", ring, RingHeater))
        object.__setattr__(self, "points", _several("points", points, PointAbsorber))

    def __add__(self, other: "Heat") -> "Heat":
        if not isinstance(other, Heat):
            return NotImplemented
        return Heat(
            _sum("face", self.face, other.face),
            _sum("bulk", self.bulk, other.bulk),
            self.ring + other.ring,
            self.points + other.points,
        )

    def __radd__(self, other: int) -> "Heat":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # For `sum`.

    def __mul__(self, factor: float) -> "Heat":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        if (factor := finite("The factor of a Heat", factor, "")) < 0:
            raise RomhomError(f"The factor of a Heat is {factor:g}; give 0 or more.")
        return Heat(
            None if self.face is None else factor * self.face,
            None if self.bulk is None else factor * self.bulk,
            [replace(each, power=factor * each.power) for each in self.ring],
            [replace(each, power=factor * each.power) for each in self.points],
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Heat":
        return self * (1 / positive("The divisor of a Heat", divisor, ""))


def _power(value: Any) -> float:
    power = finite("power", value, "W")
    if power < 0:
        raise RomhomError(f"power is {power:g} W; give the power absorbed, which is 0 or more.")
    return power


def _pattern(name: str, values: ArrayLike | None, unit: str) -> Reals | None:
    if values is None:
        return None
    pattern = finite_array(name, values, "give the power absorbed at each pixel", unit)
    if pattern.ndim != 2 or not pattern.size:
        raise RomhomError(f"{name} has shape {pattern.shape}; give an array indexed [y, x].")
    # An intensity that came through a Fourier transform may dip below zero by rounding.
    if pattern.min() < -1e-9 * pattern.max():
        raise RomhomError(
            f"{name} goes down to {pattern.min():g}; give the power absorbed, which is 0 or more."
        )
    return read_only(pattern)


def _several(name: str, given: Any, kind: type[Source]) -> tuple[Source, ...]:
    if given is None:
        return ()
    sources = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(source, kind) for source in sources):
        raise RomhomError(f"{name} is {given!r:.80}; give a {kind.__name__}, or a list of them.")
    return sources


def _sum(name: str, first: Reals | None, second: Reals | None) -> Reals | None:
    if first is None or second is None:
        return second if first is None else first
    if first.shape != second.shape:
        raise RomhomError(
            f"One load's {name} has shape {first.shape}, and the other's {second.shape}. Give "
            "both on the pixels of the state that they heat."
        )
    return first + second
