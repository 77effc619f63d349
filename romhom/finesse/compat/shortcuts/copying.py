"""A quicker `copy.deepcopy` for the tens of thousands of small objects in a model."""

import copy
import copyreg
import weakref
from collections import OrderedDict
from collections.abc import Callable
from functools import lru_cache
from operator import is_
from types import BuiltinFunctionType
from typing import Any

import numpy as np
from finesse.components.general import CouplingType, InteractionType
from finesse.components.node import NodeDirection, NodeType
from finesse.parameter import ParameterRef
from networkx import DiGraph, Graph

from romhom._support.collector import collector_paused

_ATOMS = frozenset(
    {type(None), bool, int, float, complex, str, bytes, weakref.ref, BuiltinFunctionType, np.ufunc}
    | {CouplingType, InteractionType, NodeDirection, NodeType}
)
# Any of these gives a class a say in how it is copied.
_HOOKS = (
    *("__deepcopy__", "__reduce__", "__reduce_ex__", "__getstate__", "__setstate__"),
    *("__new__", "__getnewargs__", "__getnewargs_ex__", "__slots__", "__getattr__"),
)
# The hooks of these do only what is done without one.
_HARMLESS = object, Graph, DiGraph, ParameterRef


def deepcopy(original: Any, memo: dict[int, Any] | None = None) -> Any:
    """Return what `copy.deepcopy` returns, and leave to it whatever is not plain."""
    kind: type = type(original)
    if kind in _ATOMS:
        return original
    if memo is None:
        memo = {}
    if (key := id(original)) in memo:
        return memo[key]
    new: Any
    if kind is dict or (kind is OrderedDict and not vars(original)):
        new = memo[key] = kind()
        for name, value in original.items():
            value = value if type(value) in _ATOMS else deepcopy(value, memo)
            new[name if type(name) is str else deepcopy(name, memo)] = value
    elif kind is list:
        new = memo[key] = []
        for item in original:
            new.append(deepcopy(item, memo))
    elif kind is tuple:
        items = tuple([deepcopy(item, memo) for item in original])
        # A cycle may have copied it meanwhile.
        new = memo.setdefault(key, original if all(map(is_, items, original)) else items)
    elif kind is np.ndarray and original.dtype == object:
        new = memo[key] = np.empty_like(original)
        for index, item in enumerate(original.flat):
            new.flat[index] = deepcopy(item, memo)
    elif _is_plain(kind):
        new = memo[key] = object.__new__(kind)
        vars(new).update(
            {k: v if type(v) in _ATOMS else deepcopy(v, memo) for k, v in vars(original).items()}
        )
    else:
        return copy.deepcopy(original, memo)
    memo.setdefault(id(memo), []).append(original)  # Its id must not pass to another object.
    return new


@lru_cache(maxsize=256)
def _is_plain(kind: type) -> bool:
    """Tell whether the objects of a class are their attributes and nothing more."""
    bases = (vars(base) for base in kind.__mro__ if base not in _HARMLESS)
    return (
        bool(kind.__dictoffset__)
        and kind not in copyreg.dispatch_table
        and not any(base.get(hook) for base in bases for hook in _HOOKS)
    )


def copying_tables(shallow: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """An element hands out copies of its tables, and `copy.copy` takes the way of pickling."""
    return lambda table: table.copy() if type(table) is OrderedDict else shallow(table)


def quicker_copier(_: Any) -> Callable[..., Any]:
    """Return what takes the place of a module's `deepcopy`."""
    return deepcopy


def uncollected(method: Callable[..., Any]) -> Callable[..., Any]:
    """Pause the garbage collector in a method."""
    return collector_paused()(method)
