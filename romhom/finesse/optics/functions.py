"""Maps that are given as functions: which parameters one reads, and whether its data have changed.

A function need not declare what it reads. We follow each name that its code loads. If all lead to
parameters, numbers, arrays or NumPy, the list is complete. If not, it may read anything.
"""

import builtins
import dis
import inspect
from collections.abc import Iterable, Mapping
from itertools import takewhile
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from finesse import Model
from finesse.element import ModelElement
from finesse.knm import Map
from finesse.parameter import Parameter, ParameterRef

from romhom.finesse.optics.maps import is_function

_LIBRARIES = "numpy.", "scipy.", "math.", "cmath.", "finesse.utilities.maps.", "finesse.thermal."
_BUILTINS = "abs bool complex enumerate float int len list max min pow range round sum tuple zip"
_HARMLESS = {id(getattr(builtins, name)) for name in _BUILTINS.split()}


class MapFunction:
    """Watches the functions of the map `data`, which has just been evaluated."""

    def __init__(self, data: Any, model: Any) -> None:
        self.data, self._model = data, model
        self._declared = list(data.parameter_dependencies)
        self.reads = _parameters_read(data, model)
        """The ids of the parameters that the functions can read. None if that may be any."""
        self._output: list[Any] | None = None
        self.note()

    def note(self) -> None:
        """Take it that the map has been evaluated again."""
        self._declared_values = [each.eval() for each in self._declared]

    def is_due(self) -> bool:
        """Tell whether a parameter that the map declares has changed since."""
        return [each.eval() for each in self._declared] != self._declared_values

    def has_changed(self, parameters: Iterable[Any], simulation: Any) -> bool:
        """Tell whether the data may be others, now that the `parameters` have changed.

        Functions that may read anything are called, and compared with their last call from here.
        """
        if self.reads is not None:
            return not self.reads.isdisjoint(map(id, parameters))
        before, self._output = self._output, None
        try:
            calls = _calls(self.data, self._model, simulation)
            self._output = [np.array(each(*given, **named)) for each, given, named in calls]
        except Exception:  # As when it sets a parameter, which only a build allows.
            return True
        return before is None or not all(map(np.array_equal, before, self._output))


def _calls(data: Any, model: Any, simulation: Any) -> list[tuple[Any, list[Any], dict[str, Any]]]:
    """Return each of the map's functions with the arguments that Finesse gives it."""
    calls = [
        (data.OPD_function, [], {"model": model, "sim": simulation}),
        (data.amplitude_function, [model], {}),
    ]
    return [
        (function, given if inspect.ismethod(function) else [data, *given], named)
        for function, given, named in calls
        if function is not None
    ]


def _parameters_read(data: Any, model: Any) -> set[int] | None:
    search = _Search(data)
    search.found.update(map(id, data.parameter_dependencies))
    try:
        for function, given, named in _calls(data, model, simulation=object()):
            if not (type(function) is MethodType and function.__module__.startswith("finesse.")):
                search.function(
                    function, inspect.signature(function).bind(*given, **named).arguments
                )
    except (_ReadsAnything, AttributeError, KeyError, TypeError, ValueError):
        return None
    return search.found


class _ReadsAnything(Exception):
    pass


class _Search:
    """Gathers the parameters that functions can reach, or raises `_ReadsAnything`."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self.found: set[int] = set()
        self._seen: dict[int, Any] = {}

    def function(self, function: Any, arguments: Mapping[str, Any]) -> None:
        if type(function) is not FunctionType:
            raise _ReadsAnything
        self._value([function.__defaults__, function.__kwdefaults__], [])
        cells = (cell.cell_contents for cell in function.__closure__ or ())
        near = dict(zip(function.__code__.co_freevars, cells, strict=True)) | dict(arguments)
        self._code(function.__code__, near, vars(builtins) | function.__globals__)

    def _code(self, code: CodeType, near: Mapping[str, Any], far: Mapping[str, Any]) -> None:
        steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            if step.opname in ("IMPORT_NAME", "LOAD_NAME", "STORE_GLOBAL"):
                raise _ReadsAnything
            following = takewhile(
                _is_attribute, map(steps.__getitem__, range(index + 1, len(steps)))
            )
            if isinstance(step.argval, CodeType):
                self._code(step.argval, near, far)
            elif step.opname == "LOAD_GLOBAL":
                self._value(far[step.argval], [each.argval for each in following])
            elif "LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF":
                *others, last = step.argval if isinstance(step.argval, tuple) else [step.argval]
                self._value([near.get(name) for name in others], [])
                self._value(near.get(last), [each.argval for each in following])

    def _value(self, value: Any, attributes: list[str]) -> None:
        """Follow `value.a.b…` to where it ends."""
        origin = getattr(value, "__name__" if type(value) is ModuleType else "__module__", None)
        if isinstance(value, Parameter | ParameterRef):
            if not set(attributes[:1]) <= {"value", "eval"}:
                raise _ReadsAnything
            self.found.add(id(value if isinstance(value, Parameter) else value.parameter))
        elif isinstance(value, Model | ModelElement) and attributes:
            part = getattr(value, attributes[0])
            if not isinstance(part, Parameter | ModelElement):  # Such as a cavity's figures.
                raise _ReadsAnything
            self._value(part, attributes[1:])
        elif isinstance(value, Map):
            if type(value) is not Map or (value is not self._data and is_function(value)):
                raise _ReadsAnything
        elif isinstance(value, np.vectorize):
            self._value(value.pyfunc, [])
        elif _is_data(value) or id(value) in _HARMLESS or f"{origin}.".startswith(_LIBRARIES):
            pass
        elif attributes and type(value) is FunctionType:
            raise _ReadsAnything
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            if type(value) in (list, tuple, dict):
                for each in value.values() if isinstance(value, dict) else value:
                    self._value(each, [])
            else:
                self.function(value, {})


def _is_attribute(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD")


def _is_data(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.dtype != object)
    if isinstance(value, np.ufunc):  # One that takes only objects wraps a function of the user's.
        return not all("O" in each for each in value.types)
    return value is None or isinstance(value, Number | str | np.generic)
