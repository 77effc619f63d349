"""From the names that a user gives to the model's parameters and maps."""

from difflib import get_close_matches
from typing import Any

from finesse.components import DegreeOfFreedom, Surface
from finesse.element import ModelElement
from finesse.parameter import Parameter

from romhom.errors import RomhomError
from romhom.finesse.optics.paths import map_attribute


def mapped_element(model: Any, name: str) -> Any:
    """Return the element whose map has that name, or None if it is not the name of a map."""
    owner, _, attribute = name.rpartition(".")
    element = model.elements.get(owner)
    return element if map_attribute(element) == attribute else None


def find_parameters(model: Any, keyword: str, name: str) -> list[Any]:
    """Return the parameter or variable of that name, or both radii of an `Rc`."""
    owner, _, attribute = name.rpartition(".")
    if attribute == "Rc" and isinstance(surface := look_up(model, owner), Surface):
        return [surface.Rcx, surface.Rcy]
    found = look_up(model, name)
    if isinstance(found, DegreeOfFreedom):
        found = found.DC
    elif isinstance(found, ModelElement) and found.default_parameter_name:
        found = getattr(found, found.default_parameter_name)
    if not isinstance(found, Parameter):
        known = [each.full_name for each in model.all_parameters]
        known += [f"{n}.{map_attribute(e)}" for n, e in model.elements.items() if map_attribute(e)]
        raise unknown(keyword, name, "parameter, variable or map", known)
    return [found]


def look_up(model: Any, name: str) -> Any:
    """Return whatever has that name, or None."""
    # Where `Model.get` fails it looks for similar names, which takes seconds on a large model.
    first, *rest = name.split(".")
    found = model.elements.get(first)
    if found is None and first in dir(model):
        found = getattr(model, first)
    for attribute in rest:
        found = getattr(found, attribute, None)
    return found


def unknown(keyword: str, name: str, kind: str, known: list[str]) -> RomhomError:
    """Return the refusal of a name in the argument `keyword`, with the nearest `known` ones."""
    near = get_close_matches(name, known, cutoff=0.3) or known[:3]
    remedy = f"Give a name such as {' or '.join(near)}." if near else "Add one to the model."
    return RomhomError(f"{keyword} holds {name!r:.80}, which is no {kind} of the model. {remedy}")
