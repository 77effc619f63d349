"""One round of the heating loop to first order, and its fixed point.

A steady distortion v obeys v = H(light(v)) + actuators. So its change obeys (1 − L)·dv = push,
where L is one round: from the distortion through the locked carrier and the heat, and back.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from romhom._support.arrays import Complexes, Reals
from romhom.errors import RomhomError
from romhom.finesse.gradients.linear import Direction, Linear
from romhom.finesse.gradients.pixels import MapSlope
from romhom.finesse.heating.distortion import Distorted
from romhom.finesse.heating.mass import Mass
from romhom.finesse.heating.slopes.absorbing import Glow, Rise, Split
from romhom.substrate import Heat, ThermalState

FAINT = 1e-9
"""So small a share of any load draws no warning of the radiation."""
# The curvature is most of a distortion, and a thousandth of it in the heights may matter as much.
_TOLERANCE, _ROUNDS = 2e-8, 40
# The numbers in `Lighting` of the beams that heat the coating, and the bulk.
_LIGHTS = {"face": (0, 2), "bulk": (2, 3)}


class Steady(NamedTuple):
    """The λ of one number of the steady state, and its derivatives by knobs and by thermal maps."""

    multipliers: Complexes
    of_knobs: Reals
    of_thermal: list[Reals]


class _Absorber(NamedTuple):
    """Takes `watts` per W/m² from the `glows` of a mass, which go by their numbers."""

    mass: int
    glows: dict[int, Glow]
    watts: Reals
    load: str


class Feedback:
    """The round about the `states`, for the light that a `simulation` holds, in at least so
    many `harmonics`.

    Its vectors hold the `Split` of each of the `parts` in turn.
    """

    linear: Linear
    spots: Reals
    """The slopes of the spot sizes, indexed [mass, light, axis, knob]."""

    def __init__(
        self,
        simulation: Any,
        masses: Sequence[Mass],
        parts: Sequence[Distorted],
        states: Sequence[ThermalState],
        maps: Mapping[Any, MapSlope],
        harmonics: int,
    ) -> None:
        self._parts, self._states = parts, states
        self._maps = [maps[part.element] for part in parts]
        self._splits = [Split(part, states) for part in parts]
        self._cuts = np.cumsum([np.prod(each.shape) + 1 for each in self._splits], dtype=int)
        self._rises = [
            (index, source.mass, Rise(part, states[source.mass], source, harmonics))
            for index, part in enumerate(parts)
            for source in part.sources
        ]
        self._absorbers: list[_Absorber] = []
        self._specks: dict[int, list[list[Reals]]] = {}
        """By mass, the thermal maps [speck][part] under a `FAINT` intensity."""
        for index, mass in enumerate(masses):
            self._absorbers += self._absorbing(simulation, index, mass)

    def thermal(self, states: Mapping[int, ThermalState]) -> list[Reals]:
        """Return the thermal map of each part, if the masses with these numbers alone are warm."""
        every = [states.get(i) or e.cooled() for i, e in enumerate(self._states)]
        return [
            part.thermal(every).height
            if any(source.mass in states for source in part.sources)
            else np.zeros(split.shape)
            for part, split in zip(self._parts, self._splits, strict=True)
        ]

    def steady(self, amounts: Reals, thermal: Sequence[Reals] | None = None) -> Direction:
        """Return the steady state's change if knobs are turned, or `thermal` maps are added."""
        if thermal is None:
            push = self._heated(self.linear.direction(amounts))
        else:
            push = self._split(thermal, np.zeros(self.spots.shape[:3]))
        still = np.zeros(amounts.size)
        return self._lit(amounts, _fixed_point(lambda v: self._heated(self._lit(still, v)), push))

    def transposed(self, multipliers: Complexes, of_knobs: Reals) -> Steady:
        """Return a steady number's derivatives, given those with the locks held and fixed heat."""

        def back(weights: Reals) -> Reals:
            return self._lit_transposed(*self._heated_transposed(weights))

        weights = _fixed_point(back, self._lit_transposed(multipliers, of_knobs))
        by_residual, by_knobs = self._heated_transposed(weights)
        of_thermal, _ = self._split_transposed(weights)
        return Steady(multipliers + by_residual, of_knobs + by_knobs, of_thermal)

    def _lit(self, amounts: Reals, vector: Reals) -> Direction:
        """From the distortion to the locked carrier. The last knobs add the parts' dioptres."""
        amounts, residual = amounts.copy(), np.zeros_like(self.linear.adjoint.fields)
        heights = {}
        for index, (more, bend) in enumerate(self._parted(vector)):
            amounts[index - len(self._parts)] += bend * self._splits[index].per_metre
            if more.any():
                heights[self._parts[index].element] = more
                self._maps[index].add(more, residual)
        return self.linear.direction(amounts, residual)._replace(heights=heights)

    def _lit_transposed(self, multipliers: Complexes, of_knobs: Reals) -> Reals:
        of_bends = of_knobs[of_knobs.size - len(self._parts) :]
        return _joined(
            [
                np.append(slope.transposed(multipliers[None]), of_bend * split.per_metre)
                for slope, split, of_bend in zip(self._maps, self._splits, of_bends, strict=True)
            ]
        )

    def _heated(self, direction: Direction) -> Reals:
        """From the carrier to the distortion."""
        fields, spots = self.linear.fields(direction), self.spots @ direction.amounts
        thermal = [np.zeros(each.shape) for each in self._splits]
        for mass, glows, per_intensity, load in self._absorbers:
            intensity = sum(glow.forward(fields, spots[mass, i]) for i, glow in glows.items())
            watts = per_intensity * intensity
            if load == "specks":
                for power, maps in zip(np.diag(watts), self._specks[mass], strict=True):
                    thermal = [a + power * b for a, b in zip(thermal, maps, strict=True)]
                continue
            for part, _, rise in (each for each in self._rises if each[1] == mass):
                thermal[part] += rise.forward(load, watts)
        return self._split(thermal, spots)

    def _heated_transposed(self, weights: Reals) -> tuple[Complexes, Reals]:
        of_thermal, of_spots = self._split_transposed(weights)
        of_fields = np.zeros_like(self.linear.adjoint.fields)
        for mass, glows, per_intensity, load in self._absorbers:
            of_intensity = per_intensity * self._of_watts(mass, load, of_thermal)
            for index, glow in glows.items():
                glow.transposed(of_intensity, of_fields, of_spots[mass, index])
        return self.linear.transposed(of_fields, np.tensordot(of_spots, self.spots, 3))

    def of_pixels(self, mass: int, of_thermal: Sequence[Reals]) -> Iterator[Reals]:
        """Yield each part's share of the derivatives by the watts into each pixel of a face."""
        return (rise.of_pixels(of_thermal[i]) for i, m, rise in self._rises if m == mass)

    def _of_watts(self, mass: int, load: str, of_thermal: Sequence[Reals]) -> Reals:
        """Carry derivatives by the thermal maps back to the watts of one load on a mass."""
        if load == "specks":
            return np.diag([sum(map(np.vdot, maps, of_thermal)) for maps in self._specks[mass]])
        ours = (rise.transposed(load, of_thermal[i]) for i, m, rise in self._rises if m == mass)
        return sum(ours, np.zeros((self._states[mass].y.size, self._states[mass].x.size)))

    def _split(self, thermal: Sequence[Reals], spots: Reals) -> Reals:
        return _joined(
            [
                split.forward(heights, spots[part.sources[0].mass, 0].mean())
                for part, split, heights in zip(self._parts, self._splits, thermal, strict=True)
            ]
        )

    def _split_transposed(self, weights: Reals) -> tuple[list[Reals], Reals]:
        of_thermal, of_spots = [], np.zeros(self.spots.shape[:3])
        pieces = np.split(weights, self._cuts)
        for part, split, piece in zip(self._parts, self._splits, pieces, strict=False):
            of_heights, of_spot = split.transposed(piece)
            of_thermal.append(of_heights)
            of_spots[part.sources[0].mass, 0] += of_spot / 2
        return of_thermal, of_spots

    def _parted(self, vector: Reals) -> Iterator[tuple[Reals, float]]:
        for split, piece in zip(self._splits, np.split(vector, self._cuts), strict=False):
            yield piece[:-1].reshape(split.shape), piece[-1]

    def _absorbing(self, simulation: Any, index: int, mass: Mass) -> Iterator[_Absorber]:
        """Yield the ways in which `heat_of` takes heat from the light."""
        mirror, state, light = mass.mirror, self._states[index], mass.lighting(simulation)
        x0, y0 = mirror.beam_at

        def glows(load: str, x: Reals, y: Reals) -> dict[int, Glow]:
            return {i: Glow(simulation, light[i], x - x0, y - y0) for i in _LIGHTS[load]}

        areas = np.outer(np.gradient(state.y), np.gradient(state.x))
        bulk = mirror.bulk_absorption * state.substrate.thickness
        for load, share in (("face", mirror.absorption), ("bulk", bulk)):
            if share:
                yield _Absorber(index, glows(load, state.x, state.y), share * areas, load)
        if mirror.specks:
            # The specks lie on the diagonal of the grid of all their x and y.
            x, y = np.transpose([(speck.x, speck.y) for speck in mirror.specks])
            yield _Absorber(index, glows("face", x, y), np.eye(x.size) / FAINT, "specks")
            cold = state.cooled()
            loads = (Heat(points=speck.under(FAINT)) for speck in mirror.specks)
            self._specks[index] = [self.thermal({index: cold.after(np.inf, e)}) for e in loads]


def _joined(pieces: Sequence[Reals]) -> Reals:
    return np.concatenate([np.empty(0), *pieces])


def _fixed_point(one_round: Callable[[Reals], Reals], push: Reals) -> Reals:
    """Return the v that is one_round(v) + push."""
    if not (size := np.linalg.norm(push)):
        return push
    operator = LinearOperator((push.size,) * 2, lambda v: v - one_round(v), dtype=float)
    found, failed = gmres(operator, push / size, rtol=_TOLERANCE, restart=_ROUNDS, maxiter=2)
    if failed:
        raise RomhomError(
            "The light's own heating answers a change by as much again, so the steady state has no "
            "derivative: it is at the edge of running away. Lower the power."
        )
    return np.asarray(size * found)
