"""What a path through an optic does to a table c[n, m], without its matrix ever being formed."""

import cmath
import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from romhom._support.arrays import Complexes, Numbers, Reals
from romhom.analytic import axis_overlaps
from romhom.beams import BeamParameter
from romhom.cavity.prolates import Prolates
from romhom.finesse.optics.mismatch import Mismatch
from romhom.finesse.optics.scattering import Axes
from romhom.maps import MirrorMap
from romhom.modes import mode_indices, mode_profiles

LOW = np.array(mode_indices(10)).T
"""The n and the m of the modes whose couplings the preconditioner holds in full."""
# ψ_n, which is its own spectrum, has faded this far beyond its turning point √(2n + 1).
_FADED = 1.5
_PROLATE_CUT = 1e-9
# Added to numbers in single precision, so that none is subnormal. Those are very slow.
_TINY = 1e-20


class Turn(NamedTuple):
    """The operator c[n, m] → exp(i·(n·x + m·y))·c[n, m]: a space, or a perfect reflection."""

    x: float = 0.0
    y: float = 0.0

    def then(self, other: "Turn") -> "Turn":
        """Return the two in a row."""
        return Turn(self.x + other.x, self.y + other.y)

    def factors(self, n: Any, m: Any) -> Complexes:
        """Return what multiplies the modes (n, m)."""
        return np.asarray(np.exp(1j * self.x * n) * np.exp(1j * self.y * m))

    def table(self, size: int) -> Complexes:
        """Return the factors of a whole table."""
        return self.factors(np.arange(size)[:, None], np.arange(size))


@dataclass(frozen=True, eq=False)
class Operator:
    """c → X·c·Yᵀ for the pair `into`. With a map, that is multiplied by `weights`, and so `out`."""

    into: tuple[Numbers, Numbers]
    weights: Complexes | None = None
    """Indexed [y, x]."""
    out: tuple[Numbers, ...] = ()

    def __call__(self, tables: Complexes) -> Complexes:
        across, up = self.into
        if self.weights is None:
            return np.asarray(across @ tables @ up.T)
        points = _times(up, _times(across, tables).mT)
        points *= self.weights
        return _times(self.out[0], _times(self.out[1], points).mT)

    def roughly(self, table: Complexes) -> Complexes:
        """Return the same in half the time, to 1e-7 of all but c[0, 0], which may be resonant."""
        rest = table.copy()
        rest[0, 0] = 0
        scale = math.sqrt(np.vdot(rest, rest).real) or 1.0
        single: Any = (rest / scale + _TINY).astype(np.complex64)
        result: Complexes = table[0, 0] * self._first_column
        result += np.float64(scale) * self._single(single)
        return result

    @cached_property
    def _first_column(self) -> Complexes:
        unit = np.zeros((self.into[0].shape[1],) * 2, dtype=np.complex128)
        unit[0, 0] = 1
        return self(unit)

    @cached_property
    def _single(self) -> "Operator":
        def rounded(array: Any) -> Any:
            return (array + _TINY).astype(np.complex64 if np.iscomplexobj(array) else np.float32)

        weights = None if self.weights is None else rounded(self.weights)
        across, up = map(rounded, self.into)
        return Operator((across, up), weights, tuple(map(rounded, self.out)))

    @cached_property
    def low(self) -> Complexes:
        """The matrix between the `LOW` modes."""
        (n, m), count = LOW, LOW.max() + 1
        if self.weights is None:
            return np.asarray(self.into[0][np.ix_(n, n)] * self.into[1][np.ix_(m, m)])
        across, up = (
            (out[:count, None] * into.T[:count]).reshape(count**2, -1)
            for out, into in zip(self.out, self.into, strict=True)
        )
        sums = across @ self.weights.T @ up.T
        return np.asarray(sums[n[:, None] * count + n, m[:, None] * count + m])

    @cached_property
    def diagonal(self) -> Complexes:
        """What each mode keeps of itself, as a table."""
        if self.weights is None:
            return np.asarray(np.outer(np.diag(self.into[0]), np.diag(self.into[1])))
        across, up = (out * into.T for out, into in zip(self.out, self.into, strict=True))
        return np.asarray(across @ self.weights.T @ up.T)


class Surface(NamedTuple):
    """A map as one path meets it: A = amplitude·exp(−ik·`phase_factor`·height)."""

    mirror: MirrorMap
    phase_factor: float
    beams: Axes
    beams_out: Axes
    from_back: bool

    @property
    def largest_table(self) -> int:
        """The size beyond which the pixels no longer tell the modes apart."""
        axes = 2 * (self.mirror.x, self.mirror.y)
        spots = (beam.spot_size for beam in self.beams + self.beams_out)
        step = max(math.sqrt(2) * (a[1] - a[0]) / w for a, w in zip(axes, spots, strict=True))
        return int(max(math.pi / step - _FADED, 0) ** 2 / 2)


@dataclass(frozen=True, eq=False)
class Passage:
    """A path that couples modes. Its operator is `Coupling`'s K, for tables of any size."""

    wavelength: float
    mismatch: Mismatch | None
    surface: Surface | None
    reflects: bool
    mismatch_first: bool
    zero_k00: bool
    _operators: dict[int, Operator] = field(default_factory=dict)

    def operator(self, size: int) -> Operator:
        """Return the operator for tables of `size` × `size`."""
        if size not in self._operators:
            self._operators[size] = self._assemble(size)
        return self._operators[size]

    def _assemble(self, size: int) -> Operator:
        parity = 1 - 2 * (np.arange(size)[:, None] % 2)
        signs = parity if self.reflects else 1
        if self.surface is None:
            across, up = self._overlaps(size)
            return Operator((signs * across * self._unturning(across[0, 0] * up[0, 0]), up))
        into, weights, out = _quadrature(self.surface, size, self.wavelength)
        if self.surface.from_back:
            into[0], out[0] = into[0] * parity.T, out[0] * parity
        if self.mismatch and self.mismatch_first:
            into = [a @ b for a, b in zip(into, self._overlaps(size), strict=True)]
        elif self.mismatch:
            out = [b @ a for a, b in zip(out, self._overlaps(size), strict=True)]
        first = (out[1][0] * into[1][:, 0]) @ weights @ (out[0][0] * into[0][:, 0])
        weights = weights * self._unturning(first)
        return Operator((into[0], into[1]), weights, (signs * out[0], out[1]))

    def _overlaps(self, size: int) -> list[Complexes]:
        assert self.mismatch
        beams, bases, tilts, index = self.mismatch
        beam = partial(BeamParameter.from_q, wavelength=self.wavelength, refractive_index=index)
        return [
            axis_overlaps(size - 1, beam(q), beam(q_out), tilt)
            for q, q_out, tilt in zip(beams, bases, tilts, strict=True)
        ]

    def _unturning(self, first: complex) -> complex:
        return cmath.exp(-1j * cmath.phase(first)) if self.zero_k00 else 1


def _quadrature(
    surface: Surface, size: int, wavelength: float
) -> tuple[list[Numbers], Complexes, list[Numbers]]:
    """Return the modes that arrive [node, n], the weights [y, x] and those that leave [n, node]."""
    into: list[Numbers] = []
    out: list[Numbers] = []
    mirror, lines = surface.mirror, []
    for axis, beam, beyond in zip(
        (mirror.x, mirror.y), surface.beams, surface.beams_out, strict=True
    ):
        nodes, cardinals = _nodes(axis, size, beam.spot_size, beyond.spot_size)
        into.append(np.ascontiguousarray(mode_profiles(size - 1, nodes, beam.spot_size).T))
        out.append(mode_profiles(size - 1, nodes, beyond.spot_size))
        chirp = beam.chirp - beyond.chirp
        line = cardinals * (axis[1] - axis[0])
        lines.append(line * np.exp(-1j * chirp * axis**2) if chirp else line)
    phase = 2 * math.pi / wavelength * surface.phase_factor
    pixels = mirror.amplitude * np.exp(-1j * phase * mirror.height)
    return into, np.ascontiguousarray(_times(lines[0], _times(lines[1], pixels).T).T), out


def _nodes(axis: Reals, size: int, spot: float, spot_out: float) -> tuple[Reals, Reals]:
    """Return points that interpolate any product of two modes, and their cardinals [point, pixel].

    Such products have a limited bandwidth, so far fewer points than pixels will do.
    """
    reach = math.sqrt(2 * size + 1) + _FADED
    lit = np.abs(axis) <= (reach + _FADED) * max(spot, spot_out) / math.sqrt(2)
    points = axis[lit]
    if points.size > 1:
        centre, half = (points[-1] + points[0]) / 2, (points[-1] - points[0]) / 2
        bandwidth = half * reach * math.sqrt(2) * (1 / spot + 1 / spot_out)
        if 2 * bandwidth / math.pi + 20 < points.size:
            nodes, inner = _interpolation(8 * math.ceil(bandwidth / 8), points.size)
            cardinals = np.zeros((nodes.size, axis.size))
            cardinals[:, lit] = inner
            return centre + half * nodes, cardinals
    return points, np.eye(axis.size)[lit]


@lru_cache(maxsize=32)
def _interpolation(bandwidth: int, pixels: int) -> tuple[Reals, Reals]:
    prolates = Prolates.of(bandwidth, _PROLATE_CUT)
    return prolates.nodes, prolates.cardinals(np.linspace(-1, 1, pixels))


def _times(matrix: Numbers, tables: Complexes) -> Complexes:
    """Return matrix·table. A real matrix takes half the work of a complex one."""
    if np.iscomplexobj(matrix):
        return np.asarray(matrix @ tables)
    return np.asarray(matrix @ np.ascontiguousarray(tables).view(matrix.dtype)).view(tables.dtype)
