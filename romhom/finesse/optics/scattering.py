"""The matrices of one map, for beams that are not known ahead. Nothing here imports Finesse."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

from romhom import library
from romhom._support.arrays import Complexes, read_only
from romhom._support.recent import Recent
from romhom.beams import BeamParameter
from romhom.errors import RomhomError, RomhomWarning
from romhom.interpolant import Interpolant
from romhom.maps import MirrorMap
from romhom.modes import mode_indices
from romhom.quadrature.base import Quadrature
from romhom.quadrature.direct import DirectQuadrature
from romhom.quadrature.reduced import ReducedQuadrature
from romhom.quadrature.surface import Surface

Axes: TypeAlias = tuple[BeamParameter, BeamParameter]
Modes: TypeAlias = tuple[tuple[int, int], ...]

# Weights cost a few direct sums. Nobody says how many beams are to come, so a map gets them once it
# has spent this many, which is never far from the cost of the better choice. Each choice of modes
# counts apart: a study of convergence asks for the same few beams, and would never use weights.
DIRECT_SUMS = 4
# A shipped interpolant is chosen to hold for spots this much smaller and larger than the one at
# hand, so that most sweeps need one set of weights.
_MARGIN = 1.5
_MATRICES, _QUADRATURES = 16, 8
# That of this thread's last matrix. Threads share maps, and take no lock that a fork could inherit.
_concern: ContextVar[RomhomWarning | None] = ContextVar("concern", default=None)


class Request(NamedTuple):
    """K[out, in] of A = amplitude·exp(−ik·`phase_factor`·height), not mirrored."""

    phase_factor: float
    beams: Axes
    beams_out: Axes
    modes: Modes
    interpolants: tuple[Interpolant, ...] = ()
    """The user's own, to be tried before the library. They serve no other request."""


class Scattering(NamedTuple):
    """A matrix, and what the quadrature would have warned of."""

    matrix: Complexes
    concern: RomhomWarning | None


class _Quiet(Quadrature):
    """A quadrature that notes its concern, where another would warn at each point of a sweep."""

    def _inspect(self, *arguments: Any, **keywords: Any) -> None:
        _concern.set(super()._inspect(*arguments, **keywords))


class _Direct(_Quiet, DirectQuadrature):
    pass


class _Reduced(_Quiet, ReducedQuadrature):
    pass


class Scatterer:
    """Gives the matrices of `mirror`, and keeps the last few with the weights that made them."""

    def __init__(self, mirror: MirrorMap) -> None:
        self.mirror = mirror
        self._matrices: Recent[Request, Scattering] = Recent(_MATRICES)
        self._shipped: set[Interpolant] = set()
        self._quadratures: Recent[tuple[Interpolant | None, float, float], _Quiet]
        self._quadratures = Recent(_QUADRATURES)
        self._direct_sums: Counter[tuple[float, Modes]] = Counter()
        # Finesse takes the first step for the pixel's width. It differs from the mean step by
        # rounding only, but a cavity multiplies that by its finesse.
        self._area_ratio = math.prod(
            float((a[1] - a[0]) * (a.size - 1) / (a[-1] - a[0])) for a in (mirror.x, mirror.y)
        )

    @property
    def nbytes(self) -> int:
        """The memory that the map, its weights and its matrices take."""
        weights = sum(4 * 16 * key[0].size ** 2 for key in self._quadratures if key[0])
        matrices = sum(16 * len(request.modes) ** 2 for request in self._matrices)
        layers = 4 if "_flat" in vars(self) else 2
        return int(layers * self.mirror.height.nbytes + weights + matrices)

    def scatter(self, request: Request) -> Scattering:
        """Return the matrix, which is read-only."""
        if (known := self._matrices.get(request)) is None:
            matrix, concern = self._integrate(request)
            known = self._matrices[request] = Scattering(read_only(matrix), concern)
        return known

    def _integrate(self, request: Request) -> Scattering:
        factor, beams, beams_out, modes, _ = request
        if beams == beams_out and factor > 0:
            # Matched kernels are real, so both faces of a mirror in vacuum share their weights.
            matrix, concern = self.scatter(request._replace(phase_factor=-factor))
            return Scattering(matrix.conj(), concern)
        # Reversing a beam conjugates its modes, so the way back has the transpose.
        into = _reversed(beams)
        out_of = into if beams == beams_out else _reversed(beams_out)
        back = request._replace(beams=out_of, beams_out=into)
        if known := self._matrices.get(back):
            return Scattering(known.matrix.T, known.concern)
        for interpolant in self._candidates(request):
            # A quadrature refuses an interpolant that ends where map and beam go on.
            with suppress(RomhomError):
                if _covers(interpolant, request):
                    return self._evaluate(interpolant, request)
                if _covers(interpolant, back):
                    matrix, concern = self._evaluate(interpolant, back)
                    return Scattering(matrix.T, concern)
        self._direct_sums[factor, modes] += 1
        return self._evaluate(None, request)

    def _candidates(self, request: Request) -> Iterator[Interpolant]:
        """Yield the interpolants whose weights we have, and then others if new ones are due."""
        factor, beams, beams_out, modes, given = request
        wavelength = beams[0].wavelength
        weighted = [key[0] for key in self._quadratures if key[0] and key[1] == factor]
        yield from [each for each in weighted if each in given or each in self._shipped]
        if self._direct_sums[factor, modes] < DIRECT_SUMS:
            return
        self._direct_sums[factor, modes] = 0
        yield from given
        spots = [beam.spot_size for beam in beams + beams_out]
        chirp = max(abs(a.chirp - b.chirp) for a, b in zip(beams, beams_out, strict=True))
        defocus = 0.0 if beams == beams_out else max(chirp * wavelength / math.pi, 1e-30)
        for margin in (_MARGIN, 1.1, 1 + 1e-9):
            with suppress(RomhomError):
                shipped = library.select(
                    (min(spots) / margin, max(spots) * margin),
                    _max_index(modes),
                    self._half_width,
                    max_defocus=defocus * margin,
                    wavelength=wavelength,
                )
                self._shipped.add(shipped)
                yield shipped

    def _evaluate(self, interpolant: Interpolant | None, request: Request) -> Scattering:
        factor, beams, beams_out, modes, _ = request
        key = interpolant, factor, beams[0].wavelength
        if (quadrature := self._quadratures.get(key)) is None:
            # Transmission has f = n2 − n1, which can stand for any f.
            optics: dict[str, Any] = {
                "path": "transmission_front",
                "n1": 1 + max(-factor, 0),
                "n2": 1 + max(factor, 0),
                "wavelength": beams[0].wavelength,
            }
            mirror = self.mirror if factor else self._flat
            quadrature = self._quadratures[key] = (
                _Reduced(mirror, interpolant, **optics)
                if interpolant
                else _Direct(mirror, **optics)
            )
        _concern.set(None)
        matrix = quadrature.matrix(
            beams, None if beams == beams_out else beams_out, **_chosen(modes)
        )
        return Scattering(matrix * self._area_ratio, _concern.get())

    @cached_property
    def _flat(self) -> MirrorMap:
        """The map for f = 0, where heights that have no effect would draw a warning."""
        return self.mirror.scaled(0)

    @cached_property
    def _half_width(self) -> float:
        lit = Surface.of(self.mirror, "reflection_front", 1.0, 1.0, None)
        return max(lit.x.extent, lit.y.extent, lit.x.pitch)


def _covers(interpolant: Interpolant, request: Request) -> bool:
    return (
        interpolant.max_order >= _max_index(request.modes)
        and (request.beams == request.beams_out or not interpolant.matched)
        and all(map(interpolant.in_range, request.beams, request.beams_out))
    )


@lru_cache(maxsize=32)
def _max_index(modes: Modes) -> int:
    return max(map(max, modes))


@lru_cache(maxsize=32)
def _chosen(modes: Modes) -> dict[str, Any]:
    """Return the keyword that selects these modes. A quadrature need not check an order."""
    order = _max_index(modes)
    return {"max_order": order} if modes == mode_indices(order) else {"modes": modes}


def _reversed(beams: Axes) -> Axes:
    x, y = (BeamParameter(b.w0, -b.z, b.wavelength, b.refractive_index) for b in beams)
    return x, y
