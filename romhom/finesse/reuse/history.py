"""Models whose past counts: maps that set parameters, and elements that step in time or relax."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from finesse.components.general import RelaxingElement, TemporalQuasiStaticElement

from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of


class Writes:
    """What the maps wrote in the last build. The next starts as that one did, from the user's."""

    def __init__(self) -> None:
        self._noted: list[tuple[Any, Any, Any]] = []

    @contextmanager
    def noting(self, model: Any) -> Iterator[None]:
        """Put back what nobody has set since, and note the parameters that the block changes."""
        for parameter, old, new in self._noted:
            if parameter.value == new:
                parameter.value = old
        computes = any(map(maps.is_function, maps_of(model)))
        before = [(p, p.value) for p in model.all_parameters] if computes else []
        self._noted = []
        yield
        changed = [(p, old) for p, old in before if isinstance(old, float) and p.value != old]
        self._noted = [(parameter, old, parameter.value) for parameter, old in changed]


def has_memory(model: Any) -> bool:
    """Tell whether the model's elements or maps set its parameters, so that history counts."""
    stepping = (isinstance(each, TemporalQuasiStaticElement) for each in model.elements.values())
    return any(stepping) or sets_parameters(model)


def sets_parameters(model: Any) -> bool:
    """Tell whether a build is known to do so, by the maps that it evaluates."""
    relaxing = (isinstance(each, RelaxingElement) for each in model.elements.values())
    return any(relaxing) or any(map(maps.sets_a_lens, maps_of(model)))


def stepped(model: Any) -> list[set[int]]:
    """Return, for each element that relaxes or steps in time, the ids of the parameters it sets."""
    found = []
    for element in model.elements.values():
        if isinstance(element, RelaxingElement):
            found.append(set(map(id, element.relaxing_parameters())))
        if isinstance(element, TemporalQuasiStaticElement):
            found.append(set(map(id, element.temporal_parameters())))
    return found


def set_by_maps(model: Any) -> set[int]:
    """Return the ids of the focal lengths into which maps put the curvature that they lose."""
    lenses = [maps.lens_of(data) for data in maps_of(model) if maps.sets_a_lens(data)]
    return {id(model.get_element(lens).f) for lens in lenses}


def maps_of(model: Any) -> list[Any]:
    """Return the maps on the model's elements."""
    return [data for data in map(map_of, model.elements.values()) if data is not None]
