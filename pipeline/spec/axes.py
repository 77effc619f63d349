"""The axes of a training space: the samples along x, and those of each parameter of the beam."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import finite, positive, whole
from romhom.beams import BeamRange
from romhom.coverage import MAX_SAMPLES
from romhom.errors import RomhomError

MIN_SAMPLES = 21
MAX_SPAN_SAMPLES = 10**6


@dataclass(frozen=True)
class Span:
    """`samples` values from `min` to `max`, both included, in even steps or in even ratios.

    Parameters
    ----------
    min, max : float
        The ends, in metres, or in 1/m for a defocus.
    samples : int
        The number of values: at least 2, unless the ends are equal.
    spacing : {"linear", "log"}
        Even steps or even ratios.

    Raises
    ------
    RomhomError
        If `min` is above `max`, `samples` is out of range, or a "log" span holds 0.
    """

    min: float
    max: float
    samples: int
    spacing: Literal["linear", "log"] = "linear"

    def __post_init__(self) -> None:
        low, high = finite("min", self.min), finite("max", self.max)
        samples = whole("samples", self.samples, 1, MAX_SPAN_SAMPLES)
        settle(self, min=low, max=high, samples=samples)
        if low > high:
            raise RomhomError(f"min is {low:g}, above max = {high:g}; swap the two.")
        if low < high and samples == 1:
            raise RomhomError(f"samples is 1; give at least 2 to reach from {low:g} to {high:g}.")
        if self.spacing not in ("linear", "log"):
            raise RomhomError(f'spacing is {self.spacing!r}; give "linear" or "log".')
        if self.spacing == "log" and not (low > 0 or high < 0):
            raise RomhomError(f'spacing is "log", but {low:g} to {high:g} holds 0; give "linear".')

    def __str__(self) -> str:
        return self.in_words("m")

    def in_words(self, unit: str) -> str:
        """Describe the span, whose values are in `unit`."""
        return f"{self.min:.6g} to {self.max:.6g} {unit}, {self.samples} samples, {self.spacing}"

    def sizes(self) -> tuple[float, float]:
        """Return the smallest and the largest modulus from `min` to `max`."""
        return max(0.0, self.min, -self.max), max(abs(self.min), abs(self.max))

    def values(self) -> Reals:
        """Return the samples, ascending."""
        space = np.geomspace if self.spacing == "log" else np.linspace
        return np.asarray(space(self.min, self.max, self.samples))


@dataclass(frozen=True)
class Grid:
    """`samples` even steps along the full axis, from −`half_width` to +`half_width`.

    Parameters
    ----------
    half_width : float
        The reach of the axis to either side of its centre, in metres.
    samples : int
        The number of samples on the full axis, both ends included.

    Raises
    ------
    RomhomError
        If `half_width` is not above zero, or `samples` is out of range.
    """

    half_width: float
    samples: int

    def __post_init__(self) -> None:
        samples = whole("samples", self.samples, MIN_SAMPLES, MAX_SAMPLES)
        settle(self, half_width=positive("half_width", self.half_width), samples=samples)

    def half_axis(self) -> Reals:
        """Return the samples at x ≥ 0. Every kernel is even or odd, so they tell all."""
        steps = self.samples - 1
        return self.half_width * (np.arange(steps % 2, steps + 1, 2, dtype=np.float64) / steps)


@dataclass(frozen=True)
class BeamGrid:
    """Every combination of a waist size `w0` and a distance `z` past the waist, in metres.

    Training on an offset or a defocus covers its negative too.

    Parameters
    ----------
    w0, z : Span
        The waist sizes, and the distances past the waist, in metres.
    offset : Span, optional
        How far q and q′ together lie from the map's axis, in metres.
    defocus : Span, optional
        Re 1/q − Re 1/q′, in 1/m. With it, q and q′ each take the spot size of every (w0, z).

    Raises
    ------
    RomhomError
        If a value is no `Span`, or a waist size is not above zero.
    """

    w0: Span
    z: Span
    offset: Span | None = None
    defocus: Span | None = None

    def __post_init__(self) -> None:
        expect(self, w0=Span, z=Span)
        expect(self, **dict.fromkeys(self.extras, Span))
        positive("w0.min", self.w0.min)

    @property
    def extras(self) -> dict[str, Span]:
        """Those of `defocus` and `offset` that are given."""
        spans = {"defocus": self.defocus, "offset": self.offset}
        return {name: span for name, span in spans.items() if span is not None}

    @property
    def count(self) -> int:
        """The number of beams (w0, z)."""
        return self.w0.samples * self.z.samples

    def resampled(self, w0_samples: int, z_samples: int) -> "BeamGrid":
        """Return the grid with other numbers of samples over the same range."""
        w0, z = replace(self.w0, samples=w0_samples), replace(self.z, samples=z_samples)
        return replace(self, w0=w0, z=z)

    def range(self, wavelength: float) -> BeamRange:
        """Return the range that the grid samples."""
        return BeamRange((self.w0.min, self.w0.max), (self.z.min, self.z.max), wavelength)


def settle(frozen: object, **checked: Any) -> None:
    """Give the fields of a frozen dataclass their checked values."""
    for name, value in checked.items():
        object.__setattr__(frozen, name, value)


def expect(owner: object, **kinds: type) -> None:
    """Refuse a field of `owner` that is not of its kind."""
    for name, kind in kinds.items():
        if not isinstance(value := getattr(owner, name), kind):
            raise RomhomError(f"{name} is {value!r:.80}; give a pipeline.{kind.__name__}.")
