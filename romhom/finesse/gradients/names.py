"""From the names that a user gives to the model's detectors, parameters and maps."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from finesse.components import DegreeOfFreedom, Surface
from finesse.element import ModelElement
from finesse.exceptions import FinesseException
from finesse.parameter import Parameter

from romhom.errors import RomhomError
from romhom.finesse.gradients import detectors
from romhom.finesse.gradients.knobs import Knob
from romhom.finesse.optics.paths import map_attribute


def listed(keyword: str, given: Any) -> tuple[str, ...]:
    """Return the names in `given`, which may hold the elements or parameters themselves."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = [getattr(item, "full_name", None) or getattr(item, "name", item) for item in items]
    if not names or not all(isinstance(name, str) for name in names):
        raise RomhomError(f"{keyword} is {given!r:.80}; give a list of one or more names.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise RomhomError(f"{keyword} holds {twice[0]!r:.80} twice; give each name once.")
    return tuple(names)


def detector(model: Any, name: str) -> Any:
    """Return the detector of that name, if it is of a kind that can be differentiated."""
    found = _look_up(model, name)
    if not detectors.is_detector(found):
        known = [each.name for each in model.elements.values() if detectors.is_detector(each)]
        raise _unknown("of", name, "detector", known)
    detectors.sources(found)
    return found


def mapped_element(model: Any, name: str) -> Any:
    """Return the element whose map has that name, or None if it is not the name of a map."""
    owner, _, attribute = name.rpartition(".")
    element = model.elements.get(owner)
    return element if map_attribute(element) == attribute else None


def knob(model: Any, name: str, links: Any) -> Knob:
    """Return the parameter or variable of that name. `links` is the model's symbolic network."""
    owner, _, attribute = name.rpartition(".")
    if attribute == "Rc" and isinstance(surface := _look_up(model, owner), Surface):
        return Knob.of(name, (surface.Rcx, surface.Rcy), links)
    found = _look_up(model, name)
    if isinstance(found, DegreeOfFreedom):
        found = found.DC
    elif isinstance(found, ModelElement) and found.default_parameter_name:
        found = getattr(found, found.default_parameter_name)
    if not isinstance(found, Parameter):
        known = [each.full_name for each in model.all_parameters]
        known += [f"{n}.{map_attribute(e)}" for n, e in model.elements.items() if map_attribute(e)]
        raise _unknown("wrt", name, "parameter, variable or map", known)
    return Knob.of(name, [found], links)


def _look_up(model: Any, name: str) -> Any:
    try:
        return model.get(name)
    except (FinesseException, AttributeError, LookupError, ValueError):
        return None


def _unknown(keyword: str, name: str, kind: str, known: list[str]) -> RomhomError:
    near = get_close_matches(name, known, cutoff=0.3) or known[:3]
    remedy = f"Give a name such as {' or '.join(near)}." if near else "Add one to the model."
    return RomhomError(f"{keyword} holds {name!r:.80}, which is no {kind} of the model. {remedy}")
