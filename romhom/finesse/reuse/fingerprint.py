"""Everything in a model that a built simulation takes for granted."""

from collections.abc import Collection, Mapping
from enum import Enum
from typing import Any

import numpy as np
from finesse import Model
from finesse.components import Cavity
from finesse.components.node import Node, Port
from finesse.element import ModelElement
from finesse.parameter import Parameter
from finesse.symbols import Symbol

from romhom.finesse.optics.paths import map_attribute

_PLAIN = type(None), bool, int, float, complex, str, Enum, np.generic
_BY_IDENTITY = type, Model, ModelElement, Parameter, Symbol, Node, Port
_SETTINGS = "is_modal", "homs", "lambda0", "x_scale", "EPSILON0_C", "UNIT_VACUUM"
_PHASES = "zero_k00", "zero_tem00_gouy", "v2_transmission_phase"
# What Finesse derives from the parameters, and keeps on an element.
_DERIVED = {"_abcd_matrices", "_params_changing", "_params_evald", "_requested_selection_vectors"}
_DEPTH = 4


def fingerprint(model: Any, free: Collection[Any]) -> list[Any]:
    """Return a list that is equal for as long as only the maps and the `free` parameters change.

    It takes in every attribute of every element, since much is no parameter: a laser's modes, a
    detector's mask.
    """
    settings, free_ids = model._settings, {id(parameter) for parameter in free}
    parts = [
        [getattr(settings, name) for name in _SETTINGS],
        [getattr(settings.phase_config, name) for name in _PHASES],
        model.sim_trace_config,
        model.trace_order,
        model.frequencies,
    ]
    for parameter in model.all_parameters:
        is_free = id(parameter) in free_ids and isinstance(parameter.value, int | float)
        parts.append(type(parameter.value) if is_free else parameter.value)
    for element in model.elements.values():
        skipped = {map_attribute(element), *_DERIVED}
        own = {name: value for name, value in vars(element).items() if name not in skipped}
        parts += [element, element.path.nodes if isinstance(element, Cavity) else own]
    return [list(model.network.edges), *(_described(part, _DEPTH) for part in parts)]


class _Same:
    """Equal to another only if both hold the very same object."""

    def __init__(self, held: object) -> None:
        self.held = held

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.held is other.held


def _described(value: Any, depth: int) -> Any:
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, _BY_IDENTITY) or not depth:
        return _Same(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, value.tobytes()
    if isinstance(value, Mapping):
        return [(_described(k, depth - 1), _described(v, depth - 1)) for k, v in value.items()]
    if isinstance(value, Collection):
        return [_described(item, depth - 1) for item in value]
    return _Same(value), _described(getattr(value, "__dict__", None), depth - 1)
