"""To first order: from the light on a substrate to its maps, and from those to an element.

Each step has its transpose beside it, which takes the derivatives by its result to those by its
arguments.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom.finesse.heating.distortion import Distorted, Source
from romhom.finesse.optics.faces import Light
from romhom.finesse.optics.paths import map_of
from romhom.modes import index_pairs, kernels
from romhom.substrate import ThermalState
from romhom.substrate.steady import SteadyMap

_STEP = 1e-4


class Glow:
    """How the intensity of `light` at `x` and `y` follows the fields, and its two spot sizes."""

    def __init__(self, simulation: Any, light: Light, x: Reals, y: Reals) -> None:
        start, (n, m) = simulation.carrier.field(light.node, 0, 0), np.transpose(light.modes)
        self._unknowns = slice(start, start + light.amplitudes.size)
        self._amplitudes = light.parity * light.amplitudes
        self._per_field = light.parity * (simulation.model_settings.EPSILON0_C / 2) ** 0.5
        self._across, self._up = (
            np.real(kernels(index_pairs(int(index.max()), matched=False), axis, beam))
            for index, axis, beam in zip((n, m), (x, y), light.beams, strict=True)
        )
        self._pairs = m[:, None] * (m.max() + 1) + m, n[:, None] * (n.max() + 1) + n
        # A beam that is wider by 1/s has the intensity s·I(s·x).
        wide, narrow = (
            s * np.array([light.intensity(s * x, y), light.intensity(x, s * y)])
            for s in (1 - _STEP, 1 + _STEP)
        )
        spot_sizes = np.array([beam.spot_size for beam in light.beams])
        self._per_spot = (wide - narrow) / (2 * _STEP * spot_sizes[:, None, None])

    def forward(self, fields: Complexes, spots: Reals) -> Reals:
        """Return the change of the W/m², indexed [y, x]."""
        change = self._per_field * fields[self._unknowns].reshape(self._amplitudes.shape)
        table = np.zeros((len(self._up), len(self._across)))
        table[self._pairs] = 2 * (change.T @ self._amplitudes.conj()).real
        return np.asarray(
            self._up.T @ table @ self._across + np.tensordot(spots, self._per_spot, 1)
        )

    def transposed(self, weights: Reals, of_fields: Complexes, of_spots: Reals) -> None:
        """Add the derivatives of Σ weights·intensity."""
        table = (self._up @ weights @ self._across.T)[self._pairs]
        of_fields[self._unknowns] += (
            2 * self._per_field * (self._amplitudes.conj() @ table)
        ).ravel()
        of_spots += np.tensordot(self._per_spot, weights)


class Rise:
    """The steady map that the watts into a substrate's pixels put on a `part`, as its own."""

    def __init__(
        self, part: Distorted, state: ThermalState, source: Source, harmonics: int
    ) -> None:
        x, y = part.on_substrate(map_of(part.element), source.beam_at)
        self._steady = SteadyMap(state, source.kind, x, y, harmonics)
        self._sign, self._order = part.sign, -1 if part.mirrored else 1

    def forward(self, load: str, watts: Reals) -> Reals:
        """Return the heights."""
        return self._sign * self._steady.forward(load, watts)[:, :: self._order]

    def transposed(self, load: str, weights: Reals) -> Reals:
        """Return the derivatives by the watts of a smooth load."""
        return self._sign * self._steady.transposed(load, weights[:, :: self._order])

    def of_pixels(self, weights: Reals) -> Reals:
        """Return the derivatives by the watts into each pixel of the face alone."""
        return self._sign * self._steady.of_pixels("face", weights[:, :: self._order])


class Split:
    """`Distorted.apply`: a thermal map becomes dioptres and heights, under a spot that may change.

    The result is one vector in metres: the heights, and last the dioptres over `per_metre`.
    """

    def __init__(self, part: Distorted, states: Sequence[ThermalState]) -> None:
        thermal, spot_size = part.thermal(states), part.spot_size
        x, y = np.meshgrid(thermal.x / spot_size, thermal.y / spot_size)
        self.shape, lit = x.shape, thermal.amplitude.ravel() != 0
        shapes = np.array([np.ones(x.shape), x**2 + y**2, x, y]).reshape(4, -1)
        # Among all the heights, the curvature is to count as much as those that it stands for.
        weight = lit.sum() ** 0.5
        self.per_metre = part.dioptres / (spot_size**2 * weight)
        self._lit, self._taken = lit, np.c_[-shapes[:2] * lit, [0, weight]]

        def fit(scale: float) -> Reals:
            weighted = shapes * (lit * np.exp(-2 * shapes[1] / scale**2))
            return np.asarray(np.linalg.solve(weighted @ shapes.T, weighted)[:2], np.float64)

        self._fit = fit(1.0)
        change = (fit(1 + _STEP) - fit(1 - _STEP)) @ thermal.height.ravel()
        self._per_spot = change / (2 * _STEP * spot_size)

    def forward(self, thermal: Reals, spot: float) -> Reals:
        """Return the change of the vector, for those of the thermal map and of the spot size."""
        vector: Reals = (self._fit @ thermal.ravel() + spot * self._per_spot) @ self._taken
        vector[:-1] += self._lit * thermal.ravel()
        return vector

    def transposed(self, weights: Reals) -> tuple[Reals, float]:
        """Return the derivatives by the thermal map and by the spot size."""
        of_fit = self._taken @ weights
        of_thermal = self._lit * weights[:-1] + of_fit @ self._fit
        return of_thermal.reshape(self.shape), float(of_fit @ self._per_spot)
