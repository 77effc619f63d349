"""A hot substrate's maps, added to an element of the model and taken off again."""

import math
from typing import Any

import numpy as np
from finesse.components import AstigmaticLens, Lens, Mirror
from finesse.components.general import InteractionType
from finesse.knm import Map

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError
from romhom.finesse.heating.values import put_back, references, same
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_attribute, map_of
from romhom.maps import MirrorMap


class Distorted:
    """A mirror or lens, with the map and the curvatures that it has when cold.

    The substrate's x is the element's −x if `mirrored`, and the element's origin lies at
    `beam_at` on the substrate.
    """

    def __init__(self, element: Any, mirrored: bool, beam_at: tuple[float, float]) -> None:
        self.element, self._mirrored, self._beam_at = element, mirrored, beam_at
        if isinstance(element, Mirror):
            # A height c·r² towards the first port has 1/Rc = 2c.
            names, self._sign, self._dioptres = ["Rcx", "Rcy"], -1.0 if mirrored else 1.0, 2.0
        else:
            # A path c·r² has 1/f = −2c.
            names = ["fx", "fy"] if isinstance(element, AstigmaticLens) else ["f"]
            self._sign, self._dioptres = 1.0, -2.0
        self.parameters = [getattr(element, name) for name in names]
        self._attribute = str(map_attribute(element))
        self._original_map = self._cold_map = self._hot_map = _checked_map(element)
        self._hot_layers: Reals | None = None
        self._originals = [parameter.value for parameter in self.parameters]
        self._colds, self._hots = list(self._originals), list(self._originals)

    def pixels(self) -> tuple[Reals, Reals] | None:
        """Return those of the cold map on the substrate's axes, if there is such a map."""
        if self._cold_map is None:
            return None
        x = -self._cold_map.x[::-1] if self._mirrored else self._cold_map.x
        return x + self._beam_at[0], self._cold_map.y + self._beam_at[1]

    def unlink(self, heated: set[str]) -> None:
        """Keep the present value of a curvature that refers to one of the `heated` parameters."""
        self._colds = [float(cold) if heated & references(cold) else cold for cold in self._colds]

    def adopt_edits(self) -> bool:
        """Take whatever someone else has set for the cold value. Tell whether there was any."""
        edited, was_hot = [], self._hot_map is not self._cold_map
        for index, parameter in enumerate(self.parameters):
            if not same(parameter.value, self._hots[index]):
                self._colds[index] = self._hots[index] = parameter.value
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

    def apply(self, thermal: MirrorMap, spot_size: float) -> None:
        """Give the element its cold state plus `thermal`, a map on the substrate's axes.

        The curvature under a beam of that `spot_size` goes into the parameters, the piston is
        dropped, and the rest goes into the map.
        """
        thermal = self._placed(thermal)
        fit = thermal.fit(spot_size, terms=("piston", "curvature"))
        rest = (thermal.height - fit.height(thermal.x, thermal.y)) * (thermal.amplitude != 0)
        if (cold := self._cold_map) is None:
            hot = Map(thermal.x.copy(), thermal.y.copy(), rest, thermal.amplitude)
        else:
            hot = Map(cold.x, cold.y, cold.opd + rest, cold.amplitude.copy())
        self.put(hot, [_bent(each, self._dioptres * fit.curvature) for each in self._colds])

    def cool(self) -> None:
        """Give the element its cold state."""
        self.put(self._cold_map, self._colds)

    def restore(self) -> None:
        """Give the element what it had at first."""
        self.put(self._original_map, self._originals)

    def saved(self) -> tuple[Any, list[Any]]:
        """Return the arguments with which `put` brings back the present state."""
        return self._hot_map, self._hots

    def put(self, data: Any, values: list[Any]) -> None:
        """Give the element this Finesse map, and these values of its `parameters`."""
        setattr(self.element, self._attribute, data)
        self._hot_map = data
        self._hot_layers = None if data is self._cold_map else _layers(data)
        put_back(dict(zip(self.parameters, values, strict=True)))
        self._hots = [parameter.value for parameter in self.parameters]

    def _placed(self, thermal: MirrorMap) -> MirrorMap:
        """Return the map as the element's first port sees it, on the pixels of its cold map."""
        x, y, order = thermal.x - self._beam_at[0], thermal.y - self._beam_at[1], 1
        if self._mirrored:
            x, order = -x[::-1], -1
        height, amplitude = self._sign * thermal.height[:, ::order], thermal.amplitude[:, ::order]
        placed, cold = MirrorMap(x, y, height=height, amplitude=amplitude), self._cold_map
        if cold is None or (_alike(x, cold.x) and _alike(y, cold.y)):
            return placed
        return placed.resampled(cold.x, cold.y)


def lens_behind(model: Any, mirror: Any, coating: str, name: Any) -> tuple[Any, bool]:
    """Return the lens of that name, and whether its x is the substrate's −x."""
    lenses = [
        key for key, each in model.elements.items() if isinstance(each, Lens | AstigmaticLens)
    ]
    if not isinstance(name, str) or name not in lenses:
        raise RomhomError(
            f"The model has no lens {name!r:.80}. Name one of: {', '.join(lenses) or 'none'}."
        )
    lens, port = model.elements[name], mirror.p2 if coating == "p1" else mirror.p1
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


def _bent(length: Any, dioptres: float) -> Any:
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


def _alike(ours: Reals, theirs: Reals) -> bool:
    return ours.size == theirs.size and bool(abs(ours - theirs).max() < 1e-9 * np.ptp(ours))
