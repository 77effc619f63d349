"""Everything in a model, beside its parameters and its maps, that a build takes for granted."""

from collections.abc import Callable, Iterable
from enum import Enum
from functools import cache
from itertools import chain
from operator import is_
from typing import Any

import numpy as np
from finesse import Model, components, detectors
from finesse.components.node import Node, Port
from finesse.element import ModelElement
from finesse.locks import Lock
from finesse.parameter import Parameter
from finesse.symbols import Symbol

from romhom.finesse.compat import private
from romhom.finesse.optics.paths import map_attribute

_PLAIN = type(None), bool, int, float, complex, str, bytes, Enum, np.generic
_BY_IDENTITY = type, Model, ModelElement, Parameter, Symbol, Node, Port
_DEPTH = 4
# These evaluate their expressions at each point, or hold none but their parameters.
_NO_MENTIONS = (
    components.Beamsplitter,
    components.Cavity,
    components.Mirror,
    components.Space,
    detectors.Detector,
    Lock,
)


class Snapshot:
    """The contents of every container in the elements, to be compared object by object.

    Much that matters is no parameter: a laser's modes, a detector's mask.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        elements = list(model.elements.values())
        # A detector of a map holds the very object, so then the maps must stay too.
        watched = any(type(each).__module__.endswith("map_detector") for each in elements)
        self._attributes = [
            (vars(each), None if watched else map_attribute(each)) for each in elements
        ]
        self._found = _Containers([model.sim_trace_config])
        for element in elements:
            self._found.search_element(element)
        self._objects, self._values = self._present()

    def is_current(self) -> bool:
        """Tell whether nothing has changed since."""
        objects, values = self._present()
        return (
            values == self._values
            and len(objects) == len(self._objects)
            and (all(map(is_, objects, self._objects)) or all(map(alike, objects, self._objects)))
        )

    def _present(self) -> tuple[list[Any], list[Any]]:
        model, found = self._model, self._found
        objects = [*model.elements.values(), *model.trace_order, *model.frequencies]
        for attributes, of_map in self._attributes:
            objects += (attributes | {of_map: None} if of_map else attributes).values()
        objects += chain.from_iterable(found.collections)
        values = [list(model.network.edges), private.model_settings(model), model.force_refill]
        return objects, values + [(array.shape, array.tobytes()) for array in found.arrays]


def alike(this: Any, that: Any) -> bool:
    """Tell whether these are one object, or equal plain values."""
    return this is that or (type(this) is type(that) and isinstance(this, _PLAIN) and this == that)


def mentioned(elements: Iterable[Any]) -> set[int]:
    """Return the ids of the parameters in expressions that are no parameter's value."""
    found = _Containers()
    for element in elements:
        if not isinstance(element, _NO_MENTIONS):
            found.search_element(element)
    items = chain.from_iterable(found.collections + found.own)
    symbols = [each for each in items if isinstance(each, Symbol)]
    return {id(reference.parameter) for each in symbols for reference in each.parameters()}


class _Containers:
    """Live views of all that can be edited in place."""

    def __init__(self, roots: Iterable[Any] = ()) -> None:
        self.own: list[Iterable[Any]] = []
        self.collections: list[Iterable[Any]] = []
        self.arrays: list[np.ndarray[Any, Any]] = []
        self._search(roots, _DEPTH)

    def search_element(self, element: Any) -> None:
        attributes, of_map = vars(element), map_attribute(element)
        self.own.append(attributes.values())
        names = attributes.keys() - private.STRUCTURE - {of_map}
        self._search([attributes[name] for name in names], _DEPTH)

    def _search(self, values: Iterable[Any], depth: int) -> None:
        kind_of: Callable[[Any], type] = type
        for value in [each for each in values if not _is_closed(kind_of(each))] if depth else ():
            if isinstance(value, np.ndarray) and value.dtype != object:
                self.arrays.append(value)
                continue
            if isinstance(value, np.ndarray):
                value = value.reshape(-1)
            elif not isinstance(value, list | tuple | set):
                items = value if isinstance(value, dict) else getattr(value, "__dict__", {})
                self.collections.append(items.keys())
                value = items.values()
            self.collections.append(value)
            self._search(value, depth - 1)


@cache
def _is_closed(kind: type) -> bool:
    return issubclass(kind, _PLAIN + _BY_IDENTITY)
