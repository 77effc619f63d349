"""Everything that can be reached from a model, but for its parameters' values and its maps."""

import weakref
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection, Iterable
from enum import Enum
from itertools import chain, starmap
from operator import attrgetter, call, itemgetter
from pathlib import PurePath
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, SimpleNamespace
from typing import Any, TypeAlias, cast

import numpy as np
from finesse import components, detectors
from finesse.locks import Lock
from finesse.parameter import Parameter, ParameterRef
from finesse.symbols import LazySymbol
from networkx import DiGraph

from romhom.finesse.compat import contents

Reader: TypeAlias = Callable[[Any], Collection[Any]]
"""Returns the parts of an object, as a collection."""

_PLAIN = type(None), int, float, complex, str, bytes, range, slice, Enum, np.generic, np.dtype
_CONSTANT = *_PLAIN, type, PurePath, np.ufunc
# These evaluate their expressions at each point, or hold none but their parameters.
_LIVE = (
    *(components.Beamsplitter, components.Cavity, components.Mirror, components.Space),
    *(detectors.Detector, Lock),
)


class Snapshot:
    """Finds each object under a model, to any depth, and notes which objects it holds.

    The model is among them. So if each still holds the same ones, nothing has changed.
    """

    def __init__(self, model: Any) -> None:
        self.unseen = ""
        """Names something whose changes cannot be seen, if there is any such thing."""
        self.lazy: list[Any] = []
        """The symbols whose value comes from a function."""
        self.mentioned: set[int] = set()
        """The ids of the parameters in those expressions that only a build evaluates."""
        self._live: list[Collection[Any]] = []
        self._read: list[tuple[Reader, Any]] = []
        self._objects: list[Any] = []
        self._labels: list[tuple[str, int, int]] = []
        elements = sorted(model.elements.values(), key=lambda each: isinstance(each, _LIVE))
        self._seen = {id(each): each for each in (*elements, *model.all_parameters, model)}
        for element in elements:
            self._search(element, element.name, not isinstance(element, _LIVE))
        self._read.append((lambda each: [*each.elements.values()], model))
        self._search(model, "the model", True)

    def take(self) -> None:
        """Note what each object holds now."""
        self._sizes, parts = self._present()
        # In an array they would never be collected, since NumPy hides its objects from Python.
        self._parts, self._addresses = parts.tolist(), _addresses(parts)

    def difference(self) -> str:
        """Name the element in which something has changed since, or return "" if nothing has."""
        try:
            sizes, parts = self._present()
        except (KeyError, AttributeError):
            return "an attribute"
        if sizes != self._sizes:
            return self._label(int(np.argmax(np.not_equal(sizes, self._sizes))))
        for index in np.flatnonzero(_addresses(parts) != self._addresses).tolist():
            if not _alike(self._parts[index], parts[index]):
                return self._label(int(np.searchsorted(np.cumsum(sizes), index, "right")))
        return ""

    def _present(self) -> tuple[list[int], np.typing.NDArray[np.object_]]:
        objects = self._objects
        parts = [
            *self._live,
            *starmap(call, self._read),
            [*map(type, objects), *map(vars, objects)],
        ]
        sizes = list(map(len, parts))
        return sizes, np.fromiter(chain.from_iterable(parts), object, sum(sizes))

    def _label(self, index: int) -> str:
        later = index - len(self._live)
        ends = ((name, index < live or 0 <= later < read) for name, live, read in self._labels)
        return next((name for name, is_inside in ends if is_inside), "a class")

    def _search(self, root: Any, label: str, is_frozen: bool) -> None:
        seen = self._seen
        for each in (found := [root]):
            if is_frozen and type(each) is ParameterRef:
                self.mentioned.add(id(each.parameter))
            if (parts := self._watch(each)) is None:
                self.unseen = f"{label} holds a {type(each).__name__}"
                continue
            if is_frozen and (each is root or type(each) in (list, tuple, np.ndarray)):
                self.mentioned |= {
                    id(p) for p in parts if isinstance(p, Parameter) and p.owner is not root
                }
            for part in parts:
                if not _IS_CONSTANT[type(part)] and id(part) not in seen:
                    seen[id(part)] = part
                    found.append(part)
        self._labels.append((label, len(self._live), len(self._read)))

    def _watch(self, thing: Any) -> Iterable[Any] | None:
        """Get ready to compare `thing`, and return its parts. None if its type is unknown."""
        kind = type(thing)
        if kind in _TABLES:
            self._live += thing, thing.values()
            return chain(thing, thing.values())
        if kind in _UNCHANGING:
            return _UNCHANGING[kind](thing)
        if kind is list or kind is set:
            self._live.append(thing)
            return cast(Iterable[Any], thing)
        if kind is DiGraph:
            self._live += contents.tables_of(thing)
            return ()
        if reader := _READERS.get(kind):
            self._read.append((reader, thing))
            return reader(thing)
        if kind in (FunctionType, BuiltinFunctionType) or kind.__name__.startswith("cython_func"):
            known = f"{thing.__module__}.".lstrip("_").startswith(_KNOWN_CODE)
            return getattr(thing, "__closure__", None) or () if known else None
        is_known = kind is SimpleNamespace or kind.__module__.startswith("finesse.")
        if not (is_known and hasattr(thing, "__dict__")):
            return None
        if isinstance(thing, LazySymbol):
            self.lazy.append(thing)
        self._objects.append(thing)
        attributes, (searched, tables) = vars(thing), contents.attributes_of(thing)
        if len(searched) == len(attributes):
            self._live.append(values := attributes.values())
            return cast(Iterable[Any], values)
        reader = itemgetter(*searched, *searched[:1])  # With two names or more it gives a tuple.
        self._live += [attributes[name].values() for name in tables]
        self._read += (reader, attributes), (_count, attributes)
        return tuple(reader(attributes))


class _IsConstant(dict[type, bool]):
    def __missing__(self, kind: type) -> bool:
        return self.setdefault(kind, issubclass(kind, _CONSTANT))


_IS_CONSTANT = _IsConstant()


def _addresses(objects: Any) -> Any:
    return np.frombuffer(objects.tobytes(), np.intp)


def _entries(array: Any) -> tuple[Any, ...]:
    return *array.shape, array.dtype, *(array.flat if array.dtype == object else [array.tobytes()])


def _count(attributes: dict[str, Any]) -> tuple[int]:
    return (len(attributes),)


_TABLES = {dict, OrderedDict, defaultdict}
_UNCHANGING: dict[type, Reader] = {
    tuple: tuple,
    frozenset: tuple,
    weakref.ref: lambda reference: [reference()],
    MethodType: attrgetter("__self__", "__func__"),
}
_READERS: dict[type, Reader] = {
    np.ndarray: _entries,
    CellType: lambda cell: [cell.cell_contents],
    **contents.READERS,
}
_KNOWN_CODE = "finesse.", "operator.", "math.", "numpy."


def _alike(this: Any, that: Any) -> bool:
    return type(this) is type(that) and isinstance(this, _PLAIN) and bool(this == that)
