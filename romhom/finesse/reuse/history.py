"""Models whose past counts: maps that set parameters, and elements that step in time or relax."""

from typing import Any

from finesse import Model
from finesse.components.general import RelaxingElement, TemporalQuasiStaticElement

from romhom.finesse.compat.coincidences import is_frequency
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of
from romhom.finesse.solver.effects import Links, moves_beams, with_dependents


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
