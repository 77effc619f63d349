"""The gradient of a steady hot state: a `Study` whose directions include the heat's answer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom.errors import RomhomError
from romhom.finesse.compat.shortcuts import building
from romhom.finesse.gradients.differences import Slope, Terms, stacked
from romhom.finesse.gradients.knobs import Knob, followers_of
from romhom.finesse.gradients.linear import Direction, Linear
from romhom.finesse.gradients.request import Request
from romhom.finesse.gradients.result import no_pixels
from romhom.finesse.gradients.study import Images, Study
from romhom.finesse.heating.distortion import Distorted, bent
from romhom.finesse.heating.mass import Mass
from romhom.finesse.heating.mirrors import check_loads
from romhom.finesse.heating.slopes.feedback import FAINT, Feedback, Steady
from romhom.finesse.optics.paths import map_of
from romhom.finesse.relocking.names import look_up, mapped_element
from romhom.substrate import Heat, ThermalState
from romhom.substrate.resolution import MESHES

# A pattern on pixels is added to the present load at this share of its effect.
_TRIAL = 1e-4
# A parameter's effect on the light is followed in at least so many harmonics.
_HARMONICS = 5


@dataclass(frozen=True, eq=False)
class Bend(Knob):
    """Dioptres that are added to an element. The beam on it is as wide as at this `reach`."""

    reach: float

    @property
    def step(self) -> float:
        return 5e-4 / self.reach

    @property
    def longest_step(self) -> float:
        return 1 / self.reach

    def moved(self, parameter: Any, number: float, amount: float) -> float:
        return float(bent(number, amount))

    def rate(self, parameter: Any) -> float:
        return -(float(parameter.eval()) ** 2) if super().rate(parameter) else 0.0


@dataclass(frozen=True, eq=False)
class Cold(Knob):
    """The cold value of a radius or a focal length, to which the heat has `added` dioptres."""

    added: float

    @property
    def step(self) -> float:
        return super().step / self.rate(self.parameters[0])

    @property
    def longest_step(self) -> float:
        return abs(float(bent(float(self.parameters[0].eval()), -self.added))) / 8

    def moved(self, parameter: Any, number: float, amount: float) -> float:
        return float(bent(bent(number, -self.added) + amount, self.added))

    def rate(self, parameter: Any) -> float:
        return (1 - self.added * float(parameter.eval())) ** 2 if super().rate(parameter) else 0.0


class Asked:
    """A `Request` whose `wrt` may also hold `patterns`, and the heat of faces."""

    def __init__(
        self,
        model: Any,
        names: list[str],
        held: Sequence[Any],
        of: Any,
        wrt: Any,
        patterns: Any,
        frequencies: Any,
    ) -> None:
        faces = {f"{name}.heat": index for index, name in enumerate(names)}
        if not isinstance(patterns, Mapping):
            raise RomhomError(
                f"patterns is {patterns!r:.60}; give loads by pattern and by mirror, as in "
                f"{{'ring': {{{names[0]!r}: Heat(…)}}}}."
            )
        for name, loads in patterns.items():
            check_loads(f"patterns[{name!r:.60}]", loads, names)
        self.request = request = Request(model, of, wrt, held, frequencies, [*patterns, *faces])
        self.faces = {name: index for name, index in faces.items() if name in request.wrt}
        """The number of the mass for each name such as "ETMX.heat"."""
        self.patterns = {
            name: {names.index(key): load for key, load in loads.items() if load is not None}
            for name, loads in patterns.items()
            if name in request.wrt
        }
        """The load on each mass, by its number."""
        for name in self.patterns:
            if name in faces or mapped_element(model, name) or _is_parameter(look_up(model, name)):
                raise RomhomError(f"The pattern {name} has a name of the model's. Give it another.")

    def heats(self, mass: int) -> bool:
        """Tell whether anything in `wrt` puts heat into that mass."""
        return mass in self.faces.values() or any(mass in each for each in self.patterns.values())


class HotStudy(Study):
    """The `parts` are those that are warm. The `states` come of the `loads`."""

    def __init__(
        self,
        asked: Asked,
        masses: Sequence[Mass],
        parts: Sequence[Distorted],
        states: Sequence[ThermalState],
        loads: Sequence[Heat],
    ) -> None:
        self._asked, self._masses, self._parts = asked, masses, parts
        self._states, self._loads = states, loads
        self._alone = {
            (name, mass): states[mass].cooled().after(math.inf, FAINT * load)
            for name, pattern in asked.patterns.items()
            for mass, load in pattern.items()
        }
        request, elements = asked.request, [part.element for part in parts]
        links = request.model.symbolic_network
        bends = [
            Bend(
                f"the curvature of {part.element.name}",
                tuple(part.parameters),
                followers_of(part.parameters, links),
                math.pi * part.spot_size**2 / request.model.lambda0,
            )
            for part in parts
        ]
        mapped = list(dict.fromkeys([*elements, *request.maps.values()]))
        super().__init__(request, [*map(self._as_cold, request.knobs), *bends], mapped)

    def check_signals(self, names: list[str]) -> None:
        request = self.request
        if len(names) == len(request.of) and (images := [*request.maps, *self._asked.faces]):
            raise no_pixels(names[0], images[0])

    def watch(self, simulation: Any) -> list[Terms]:
        needed = [len(part) for each in self._alone.values() for part in each.patches.values()]
        has_pixels = self._asked.faces or self.request.maps
        harmonics = MESHES[-1].harmonics if has_pixels else max([_HARMONICS, *needed])
        with building(self.request.model):  # Finesse would list all nodes for each beam.
            nodes = [light.node for mass in self._masses for light in mass.lighting(simulation)]
            self._round = Feedback(
                simulation, self._masses, self._parts, self._states, self.maps, harmonics
            )

        def spot_sizes(simulation: Any) -> Complexes:
            with building(self.request.model):
                return np.array([q.w for node in nodes for q in simulation.get_q(node)], complex)

        sizes = spot_sizes(simulation).real
        return [Terms(spot_sizes, sizes, np.arange(sizes.size))]

    def steer(
        self, linear: Linear, watched: list[list[Slope]]
    ) -> tuple[dict[str, Direction], dict[str, Images]]:
        loop, count, first = self._round, len(self.knobs), len(self.request.feedbacks)
        spots = stacked([each for (each,) in watched], 8 * len(self._masses)).toarray().real
        loop.linear, loop.spots = linear, spots.T.reshape(len(self._masses), 4, 2, count)
        knobs = {knob.name: first + index for index, knob in enumerate(self.request.knobs)}
        patterns, rows = self._asked.patterns, self.rows_asked_for()
        # Each output costs one fixed point backwards, and each name one forwards, as signals need.
        backwards = not self.has_signals and len(rows) < len(knobs) + len(patterns)
        steady = {}
        if backwards or self._asked.faces or self.request.maps:
            multipliers, of_knobs = linear.outputs()
            steady = {row: loop.transposed(multipliers[row], of_knobs[row]) for row in rows}
        directions = {}
        for name in (*knobs, *patterns):
            amounts = np.eye(count)[knobs[name]] if name in knobs else np.zeros(count)
            thermal = self._thermal(name) if name in patterns else None
            if not backwards:
                directions[name] = loop.steady(amounts, thermal)
                continue
            changes = np.zeros(len(linear.partials))
            for row, each in steady.items():
                changes[row] = each.of_knobs @ amounts
                changes[row] += sum(map(np.vdot, each.of_thermal, thermal or ()))
            amounts[:first] = changes[changes.size - first :]
            directions[name] = Direction(amounts, changes, np.empty(0, complex))
        return directions, self._images(steady)

    def _images(self, steady: Mapping[int, Steady]) -> dict[str, Images]:
        images, multipliers = {}, np.zeros_like(self.adjoint.multipliers)
        for name, mass in self._asked.faces.items():
            state = self._states[mass]
            rows = np.zeros((len(multipliers), state.y.size, state.x.size))
            for row, each in steady.items():
                rows[row] = sum(self._round.of_pixels(mass, each.of_thermal))
            images[name] = Images(state.x, state.y, rows)
        for row, each in steady.items():
            multipliers[row] = each.multipliers
        for name, element in self.request.maps.items():
            data = map_of(element)
            images[name] = Images(data.x, data.y, self.maps[element].transposed(multipliers))
        return images

    def _thermal(self, name: str) -> list[Reals]:
        """Return each part's thermal map, per multiple of a pattern."""
        total = self._round.thermal({})
        for mass, load in self._asked.patterns[name].items():
            state, present, alone = self._states[mass], self._loads[mass], self._alone[name, mass]
            share, ends = FAINT, [self._round.thermal({mass: alone}), self._round.thermal({})]
            depths = [abs(each.surface.height).max() for each in (state, alone)]
            # Loads on pixels are sampled together, so their maps add only to the sampling's error.
            if all(depths) and not (load.face is None and load.bulk is None):
                share *= _TRIAL * depths[0] / depths[1]
                above = alone.after(math.inf, present + share * load)
                both = above, above.after(math.inf, present)
                ends = [self._round.thermal({mass: each}) for each in both]
            total = [t + (a - b) / share for t, a, b in zip(total, *ends, strict=True)]
        return total

    def _as_cold(self, knob: Knob) -> Knob:
        """A curvature that is assigned inside the block is the cold one, and so is a knob's."""
        for part in self._parts:
            for parameter, cold in zip(part.parameters, map(float, part.colds), strict=True):
                if parameter is not knob.parameters[0]:
                    continue
                if math.isinf(cold):
                    raise RomhomError(
                        f"{knob.name} is infinite when cold, and a derivative needs a finite "
                        "number. Write it as the inverse of a variable of 1e-30, and ask for that."
                    )
                added = 1 / float(parameter.eval()) - 1 / cold
                return Cold(knob.name, knob.parameters, knob.followers, added)
        return knob


def _is_parameter(found: Any) -> bool:
    return hasattr(found, "is_tunable") or bool(getattr(found, "default_parameter_name", None))
