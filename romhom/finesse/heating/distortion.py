"""A hot substrate's maps, added to an element of the model and taken off again."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from finesse.components import AstigmaticLens, Lens, Mirror
from finesse.components.general import InteractionType
from finesse.knm import Map

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError
from romhom.finesse.heating.checkpoint import alike
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_attribute, map_of
from romhom.finesse.relocking.values import put_back, references, same
from romhom.maps import MirrorMap
from romhom.substrate import ThermalState


class Source(NamedTuple):
    """The map `kind`, "surface" or "lens", of the substrate with the number `mass`."""

    mass: int
    kind: str
    beam_at: tuple[float, float]
    """Where the element's origin lies on that substrate."""


class Distorted:
    """A mirror or lens, with the map and the curvatures that it has when cold.

    The x of the substrates that distort it is the element's −x if `mirrored`.
    """

    def __init__(self, element: Any, mirrored: bool) -> None:
        self.element, self.mirrored = element, mirrored
        self.sources: list[Source] = []
        """The maps that add up on it. The first gives the pixels, if there is no cold map."""
        self.spot_size = 0.0
        """That under which the curvature was last fitted, or 0 while the element is cold."""
        if isinstance(element, Mirror):
            # A height c·r² towards the first port has 1/Rc = 2c.
            names, self.sign, self.dioptres = ["Rcx", "Rcy"], -1.0 if mirrored else 1.0, 2.0
        else:
            # A path c·r² has 1/f = −2c.
            names = ["fx", "fy"] if isinstance(element, AstigmaticLens) else ["f"]
            self.sign, self.dioptres = 1.0, -2.0
        self.parameters = [getattr(element, name) for name in names]
        self._attribute = str(map_attribute(element))
        self._original_map = self._cold_map = self._hot_map = _checked_map(element)
        self._hot_layers: Reals | None = None
        self._originals = [parameter.value for parameter in self.parameters]
        self.colds, self._hots = list(self._originals), list(self._originals)

    def pixels(self, beam_at: tuple[float, float]) -> tuple[Reals, Reals] | None:
        """Return those of the cold map on a substrate's axes, if there is such a map."""
        return None if self._cold_map is None else self.on_substrate(self._cold_map, beam_at)

    def on_substrate(self, data: Any, beam_at: tuple[float, float]) -> tuple[Reals, Reals]:
        """Return the pixels of one of the element's maps on a substrate's axes."""
        return (-data.x[::-1] if self.mirrored else data.x) + beam_at[0], data.y + beam_at[1]

    def unlink(self, heated: set[str]) -> None:
        """Keep the present value of a curvature that refers to one of the `heated` parameters."""
        self.colds = [float(cold) if heated & references(cold) else cold for cold in self.colds]

    def adopt_edits(self) -> bool:
        """Take whatever someone else has set for the cold value. Tell whether there was any."""
        edited, was_hot = [], self._hot_map is not self._cold_map
        for index, parameter in enumerate(self.parameters):
            if not same(parameter.value, self._hots[index]):
                self.colds[index] = self._hots[index] = parameter.value
                edited.append(parameter.full_name)
        if map_of(self.element) is not self._hot_map:
            self._cold_map = self._hot_map = _checked_map(self.element)
            self._hot_layers = None
            edited.append(f"{self.element.name}.{self._attribute}")
        elif self._hot_layers is not None and (self._hot_layers != _layers(self._hot_map)).any():
            raise RomhomError(
                f"The hot map of {self.element.name} was edited in place, but each step makes a "
                "new one. Assign it a new cold map instead."
            )
        if edited and was_hot:
            warn(
                f"{', '.join(edited)} changed inside the heated block. That is taken for the cold "
                "value, to which all the heat so far is added."
            )
        return bool(edited)

    def thermal(self, states: Sequence[ThermalState]) -> MirrorMap:
        """Return the sum of its `sources` in these states, as its first port sees that."""
        grid, total = self._cold_map, None
        for source in self.sources:
            placed = self._placed(getattr(states[source.mass], source.kind), source.beam_at, grid)
            grid = total = placed if total is None else total * placed
        assert total
        return total

    def apply(self, thermal: MirrorMap, spot_size: float) -> None:
        """Give the element its cold state plus a `thermal` map.

        The curvature under a beam of that `spot_size` goes into the parameters, the piston is
        dropped, and the rest goes into the map.
        """
        fit = thermal.fit(spot_size, terms=("piston", "curvature"))
        rest = (thermal.height - fit.height(thermal.x, thermal.y)) * (thermal.amplitude != 0)
        if (cold := self._cold_map) is None:
            hot = Map(thermal.x.copy(), thermal.y.copy(), rest, thermal.amplitude)
        else:
            hot = Map(cold.x, cold.y, cold.opd + rest, cold.amplitude.copy())
        values = [bent(each, self.dioptres * fit.curvature) for each in self.colds]
        self.put(hot, values, spot_size)

    def cool(self) -> None:
        """Give the element its cold state."""
        self.put(self._cold_map, self.colds)

    def restore(self) -> None:
        """Give the element what it had at first."""
        self.put(self._original_map, self._originals)

    def saved(self) -> tuple[Any, list[Any], float]:
        """Return the arguments with which `put` brings back the present state."""
        return self._hot_map, self._hots, self.spot_size

    def put(self, data: Any, values: list[Any], spot_size: float = 0.0) -> None:
        """Give the element this Finesse map, and these values of its `parameters`."""
        setattr(self.element, self._attribute, data)
        self._hot_map, self.spot_size = data, spot_size
        self._hot_layers = None if data is self._cold_map else _layers(data)
        put_back(dict(zip(self.parameters, values, strict=True)))
        self._hots = [parameter.value for parameter in self.parameters]

    def _placed(self, thermal: MirrorMap, beam_at: tuple[float, float], grid: Any) -> MirrorMap:
        """Return a substrate's map as the first port sees it, on the pixels of `grid` if any."""
        x, y, order = thermal.x - beam_at[0], thermal.y - beam_at[1], 1
        if self.mirrored:
            x, order = -x[::-1], -1
        height, amplitude = self.sign * thermal.height[:, ::order], thermal.amplitude[:, ::order]
        if grid is not None and alike(x, grid.x) and alike(y, grid.y):
            x, y, grid = grid.x, grid.y, None
        placed = MirrorMap(x, y, height=height, amplitude=amplitude)
        return placed if grid is None else placed.resampled(grid.x, grid.y)


def find_lens(model: Any, name: Any) -> Any:
    """Return the lens of that name."""
    lenses = [
        key for key, each in model.elements.items() if isinstance(each, Lens | AstigmaticLens)
    ]
    if not isinstance(name, str) or name not in lenses:
        raise RomhomError(
            f"The model has no lens {name!r:.80}. Name one of: {', '.join(lenses) or 'none'}."
        )
    return model.elements[name]


def lens_behind(model: Any, mirror: Any, coating: str, name: Any) -> tuple[Any, bool]:
    """Return the lens of that name, and whether its x is the substrate's −x."""
    lens, port = find_lens(model, name), mirror.p2 if coating == "p1" else mirror.p1
    # Light that has come through the coating keeps the substrate's x until it is reflected.
    for _ in model.elements:
        if port is None or (space := port.attached_to) is None:
            break
        entrance = space.portB if space.portA is port else space.portA
        if entrance.component is lens:
            return lens, entrance is lens.p2
        port = _far_side(entrance)
    raise RomhomError(
        f"{name} is not behind the coating of {mirror.name}, which faces {coating}. Name a lens "
        "that the transmitted light meets, or give the other port as coating=."
    )


def bent(length: Any, dioptres: float) -> Any:
    """Return a radius or focal length with more power. An expression goes on being followed."""
    if references(length):
        return 1 / (1 / length + dioptres)
    return 1 / power if (power := 1 / float(length) + dioptres) else math.inf


def _far_side(entrance: Any) -> Any:
    element = entrance.component
    for source, target in element.all_internal_optical_connections.values():
        kind = element.interaction_type(source, target)
        if source is entrance.i and kind is InteractionType.TRANSMISSION:
            return target.port
    return None


def _checked_map(element: Any) -> Any:
    if (data := map_of(element)) is None:
        return None
    reason = (
        maps.obstacle(element)
        or (maps.is_function(data) and "its map is a function")
        or (maps.is_focusing(data) and "its map is a focusing element")
    )
    if reason:
        raise RomhomError(
            f"Heat cannot be added to {element.name}, since {reason}. Give it a plain map of real "
            "arrays, as MirrorMap.to_finesse makes, with its curvature in Rc or f."
        )
    return data


def _layers(data: Any) -> Reals:
    return np.array([data.opd, data.amplitude])
