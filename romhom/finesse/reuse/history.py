"""Models whose past counts: maps that set parameters, and elements that step in time or relax."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from finesse import Model
from finesse.components.general import RelaxingElement, TemporalQuasiStaticElement

from romhom.finesse.compat.coincidences import is_frequency
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of
from romhom.finesse.solver.effects import Links, moves_beams, with_dependents


class Writes:
    """What the maps wrote in the last build. The next starts as that one did, from the user's."""

    def __init__(self) -> None:
        self._noted: list[tuple[Any, Any, Any]] = []

    @contextmanager
    def noting(self, model: Any) -> Iterator[None]:
        """Note the parameters that change within the block."""
        computes = any(map(maps.is_function, _maps(model)))
        before = [(p, p.value) for p in model.all_parameters] if computes else []
        yield
        changed = [(p, old) for p, old in before if isinstance(old, float) and p.value != old]
        self._noted = [(parameter, old, parameter.value) for parameter, old in changed]

    def undo(self) -> None:
        """Put back those that nobody has set since."""
        for parameter, old, new in self._noted:
            if parameter.value == new:
                parameter.value = old
        self._noted = []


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
    lenses = [maps.lens_of(data) for data in _maps(model) if maps.sets_a_lens(data)]
    return {id(model.get_element(lens).f) for lens in lenses}


def reaching_maps(model: Any, parameters: list[Any], links: Links) -> list[Any]:
    """Return those of the `parameters` that may alter a map, or else the sorting of the fields.

    A function that sets parameters cannot be tried out, so any variable is taken to be read by it.
    """
    declared = {id(each) for data in _maps(model) for each in data.parameter_dependencies}

    def reaches(each: Any) -> bool:
        variable = isinstance(each.owner, Model)
        return variable or id(each) in declared or moves_beams(each) or is_frequency(each)

    return [each for each in parameters if any(map(reaches, with_dependents([each], links)))]


def _maps(model: Any) -> list[Any]:
    return [data for data in map(map_of, model.elements.values()) if data is not None]
