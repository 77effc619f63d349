"""The beams that an interpolant is trained on: their range, and single cases from it."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from romhom._support.arrays import Indices, Numbers, Reals
from romhom._support.checks import finite
from romhom.beams import BeamParameter, BeamRange
from romhom.errors import RomhomError
from romhom.modes import kernels

# What a build takes at most. Validation holds all kernels of one beam at once, several times over.
MAX_ORDER, MAX_SAMPLES, MAX_BEAM_BYTES = 100, 32769, 128 * 2**20

# A range's ends belong to it, even after a round trip through q.
_SLACK = 1e-9


class Case(NamedTuple):
    """q and q′ along one axis, both centred at `offset` metres. q′ is None if it is q."""

    beam: BeamParameter
    beam_out: BeamParameter | None = None
    offset: float = 0.0

    def parts(self, pairs: Indices, x: Reals) -> Numbers:
        """Return (f(x − x₀) ± f(−x − x₀))/2 over max |f|, indexed [parity, pair, x].

        These are the even and the odd part of each of the `modes.kernels` f, moved to the offset.
        """
        right, left = (
            kernels(pairs, side - self.offset, self.beam, self.beam_out) for side in (x, -x)
        )
        peaks = np.maximum(np.abs(right).max(axis=1), np.abs(left).max(axis=1))
        with np.errstate(all="ignore"):  # A beam that misses every x gives NaN, and is refused.
            return np.asarray(np.stack((right + left, right - left)) * (0.5 / peaks[:, None]))


@dataclass(frozen=True)
class Coverage:
    """Every `Case` with q in `beam`, and |offset| in `offset_range`, in metres.

    q′ is in `beam_out`. Or, with `defocus_range`, q and q′ each have any spot size of `beam`, and
    |Re 1/q − Re 1/q′| is in that range, in 1/m. With neither, q′ = q. The signs of the offset and
    of the defocus do not matter: one mirrors a kernel, and the other conjugates it.
    """

    beam: BeamRange
    beam_out: BeamRange | None = None
    offset_range: tuple[float, float] = (0.0, 0.0)
    defocus_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "offset_range", _sizes("offset_range", self.offset_range))
        if self.defocus_range is not None:
            object.__setattr__(
                self, "defocus_range", _sizes("defocus_range", self.defocus_range, "1/m")
            )
            if self.beam_out is not None:
                raise RomhomError("defocus and beam_out both say what q′ is; give one of the two.")

    def __str__(self) -> str:
        text = "spot size {:.6g} to {:.6g} m".format(*self.spot_range)
        if self.beam_out is not None:
            text = f"q: {self.beam}; q′: {self.beam_out}"
        if self.defocus_range is not None:
            text += ", defocus {:.6g} to {:.6g} 1/m".format(*self.defocus_range)
        if not self.centred:
            text += ", offset {:.6g} to {:.6g} m".format(*self.offset_range)
        return text

    @property
    def matched(self) -> bool:
        """Whether q′ = q."""
        return self.beam_out is None and self.defocus_range is None

    @property
    def centred(self) -> bool:
        """Whether every beam is on the axis."""
        return self.offset_range[1] == 0

    @property
    def plain(self) -> bool:
        """Whether it has neither an offset nor a defocus."""
        return self.centred and self.defocus_range is None

    @cached_property
    def spot_range(self) -> tuple[float, float]:
        """The smallest and the largest spot size of q, in metres."""
        return self.beam.spot_range

    @cached_property
    def chirp_range(self) -> tuple[float, float]:
        """`defocus_range` as a difference of `BeamParameter.chirp`, in rad/m²."""
        low, high = self.defocus_range or (0.0, 0.0)
        return math.pi * low / self.beam.wavelength, math.pi * high / self.beam.wavelength

    def holds(self, beam: BeamParameter, beam_out: BeamParameter, offset: float) -> bool:
        """Tell whether the kernels of this case are among the trained ones."""
        if not _within(abs(offset), self.offset_range):
            return False
        if self.beam_out is not None:
            return beam in self.beam and beam_out in self.beam_out
        if self.defocus_range is None:
            return _within(beam.spot_size, self.spot_range)
        return (
            _within(beam.spot_size, self.spot_range)
            and _within(beam_out.spot_size, self.spot_range)
            and _within(abs(beam.chirp - beam_out.chirp), self.chirp_range)
        )

    def scaled(self, factor: float) -> "Coverage":
        """Return the coverage whose kernels are these, magnified by `factor`."""
        offsets, defocus = self.offset_range, self.defocus_range
        return Coverage(
            self.beam.scaled(factor),
            self.beam_out and self.beam_out.scaled(factor),
            (offsets[0] * factor, offsets[1] * factor),
            defocus and (defocus[0] / factor**2, defocus[1] / factor**2),
        )

    def extremes(self) -> list[Case]:
        """Return every combination of the extremes of q, of q′ and of the offset."""
        offsets = dict.fromkeys(self.offset_range)
        if self.defocus_range is not None:
            corners = itertools.product(self.spot_range, self.spot_range, self.defocus_range)
            return [
                self.defocused(*corner, x0) for corner in dict.fromkeys(corners) for x0 in offsets
            ]
        outgoing: list[Any] = self.beam_out.extremes() if self.beam_out else [None]
        return [Case(*each) for each in itertools.product(self.beam.extremes(), outgoing, offsets)]

    def draw(self, count: int, random: np.random.Generator) -> list[Case]:
        """Return `count` random cases, which leave no wide gap along any parameter.

        They form a Latin hypercube, crowded towards the ends, where interpolation errors peak.
        With an offset or a defocus that seldom comes near an edge of the range, so every second
        case is moved onto one.
        """
        strata = random.permuted(np.tile(np.arange(count), (4 + (not self.centred), 1)), axis=1)
        along = np.sin(np.pi / 2 * (strata + random.random(strata.shape)) / max(count, 1)) ** 2
        if not self.plain:
            free = np.arange(len(along))[:, None] == random.choice(self._parameters, count // 2)
            along[:, 1::2] = np.where(free, along[:, 1::2], along[:, 1::2].round())
        low, high = self.spot_range
        spots = low * (high / low) ** along[:2]
        offsets = [0.0] * count if self.centred else _signed(self.offset_range, along[4], random)
        if self.defocus_range is not None:
            defocus = _signed(self.defocus_range, along[2], random)
            return [self.defocused(*row) for row in zip(*spots, defocus, offsets, strict=True)]
        if self.beam_out is None:
            waists = (BeamParameter(spot, 0.0, self.beam.wavelength) for spot in spots[0])
            return [Case(beam, None, x0) for beam, x0 in zip(waists, offsets, strict=True)]
        return [
            Case(_beam_at(self.beam, *row[:2]), _beam_at(self.beam_out, *row[2:4]), x0)
            for row, x0 in zip(along.T, offsets, strict=True)
        ]

    @property
    def _parameters(self) -> list[int]:
        """Those of the five in `draw` that a case depends on. The last is the offset."""
        of_beams = 4 if self.beam_out else 3 if self.defocus_range else 1
        return [*range(of_beams)] + [4] * (not self.centred)

    def defocused(self, spot: float, spot_out: float, defocus: float, offset: float) -> Case:
        """Return a case with these spot sizes, and with Re 1/q − Re 1/q′ = `defocus`."""
        wavelength = self.beam.wavelength
        q = 1 / complex(defocus, -wavelength / (math.pi * spot**2))
        return Case(
            BeamParameter.from_q(q, wavelength), BeamParameter(spot_out, 0.0, wavelength), offset
        )


def _sizes(name: str, ends: Any, unit: str = "m") -> tuple[float, float]:
    low, high = (finite(name, end, unit) for end in ends)
    if not 0 <= low <= high:
        raise RomhomError(f"{name} is ({low:g}, {high:g}); give two sizes, 0 ≤ least ≤ most.")
    return low, high


def _within(size: float, ends: tuple[float, float]) -> bool:
    return ends[0] * (1 - _SLACK) <= size <= ends[1] * (1 + _SLACK)


def _signed(ends: tuple[float, float], along: Reals, random: np.random.Generator) -> list[float]:
    sizes = ends[0] + along * (ends[1] - ends[0])
    return [float(value) for value in sizes * random.choice((-1, 1), along.size)]


def _beam_at(beams: BeamRange, along_w0: float, along_z: float) -> BeamParameter:
    """Return the beam at fractions of the range in log(w0) and asinh(z/z_R), as modes change."""
    w0 = beams.w0[0] * (beams.w0[1] / beams.w0[0]) ** along_w0
    z_r = BeamParameter(w0, 0.0, beams.wavelength).rayleigh_range
    low, high = (math.asinh(z / z_r) for z in beams.z)
    return BeamParameter(w0, z_r * math.sinh(low + along_z * (high - low)), beams.wavelength)
