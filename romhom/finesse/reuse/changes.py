"""What has changed in a model since it was built."""

from collections.abc import Hashable
from numbers import Number
from operator import attrgetter, ne
from typing import Any

import numpy as np
from finesse.parameter import ParameterRef
from finesse.symbols import FUNCTIONS, Constant, Function, Symbol, op_repr

from romhom.finesse.compat import private
from romhom.finesse.reuse.snapshot import Snapshot

_value = attrgetter("value")


class Changes:
    """Compares a model with what it was: all of it between runs, and little at each point.

    Make it before the build, and call `note` after that.
    """

    def __init__(self, model: Any, earlier: "Changes | None" = None) -> None:
        self._model = model
        is_current = earlier is not None and earlier.is_noted and not earlier.snapshot.difference()
        self.snapshot: Snapshot = earlier.snapshot if earlier and is_current else Snapshot(model)
        self._parameters = list(model.all_parameters)
        self._known = set(map(id, self._parameters))
        self._lazy: list[Any] = []
        self._ray_matrices: dict[str, tuple[int, list[bytes]]] = {}
        self.is_noted: bool = False
        self.names: list[str] = []
        """The parameters that have moved under this build."""

    def note(self, free: list[Any], pinned: list[Any]) -> None:
        """Take the present values for those of the build. A run may set only these."""
        self._free, self._pinned, self._lazy = free, pinned, list(self.snapshot.lazy)
        self._keys = [self._key(each.value, self._lazy) for each in self._parameters]
        self.snapshot.take()
        self._mark = private.build_mark(self._model)
        self._free_values: list[Any] = list(map(_value, free))
        self.accept_pinned()
        self._lazy_values = [each.eval() for each in self._lazy]
        self.is_noted = True

    # Between runs.

    def end_run(self) -> None:
        """Note the ray matrices, which a run writes, and which users can edit in place too."""
        self._ray_matrices = private.ray_matrices(self._model)

    @property
    def unseen(self) -> str:
        """Names something in the model that can change without our knowing, or is ""."""
        return self.snapshot.unseen or (f"{self._lazy[0]} is computed" if self._lazy else "")

    def in_structure(self) -> str:
        """Name the element in which something other than a parameter has changed, or return ""."""
        if private.build_mark(self._model) is not self._mark:
            return "the workspaces of another simulation"
        for name, (count, numbers) in private.ray_matrices(self._model).items():
            count_then, numbers_then = self._ray_matrices.get(name, (count, numbers))
            if count == count_then and numbers != numbers_then:
                return name
        return self.snapshot.difference()

    def in_parameters(self) -> list[Any]:
        """Return each parameter that has another number or another expression than at the build."""
        values = zip(self._parameters, map(_value, self._parameters), self._keys, strict=True)
        return [p for p, new, old in values if new is not old and self._key(new, []) != old]

    # From point to point.

    def in_free(self) -> tuple[bool, ...] | None:
        """Return which of the free parameters have moved since the last call, if any has."""
        values = [each.value for each in self._free]
        if values == self._free_values:
            return None
        moved, self._free_values = tuple(map(ne, values, self._free_values)), values
        return moved

    def forget_free(self) -> None:
        """Have the next `in_free` report them all."""
        self._free_values = [np.nan] * len(self._free)

    def in_pinned(self) -> str:
        """Name a value that the build took for fixed and that has moved, or return ""."""
        for parameter, value in zip(self._pinned, self._pinned_values, strict=True):
            if parameter.value != value:
                return str(parameter.full_name)
        for symbol, value in zip(self._lazy, self._lazy_values, strict=True):
            if not np.array_equal(symbol.eval(), value):
                return str(symbol)
        return ""

    def accept_pinned(self) -> None:
        """Take the present values of the pinned parameters for those of the build."""
        self._pinned_values = list(map(_value, self._pinned))

    @property
    def has_pinned(self) -> bool:
        """Whether `in_pinned` has anything to look at."""
        return bool(self._pinned or self._lazy)

    def _key(self, value: Any, unknown: list[Any]) -> Hashable:
        """Return what is equal for equal expressions. List the parts that we cannot see into."""
        kind = type(value)
        if kind is Function and (value.op in op_repr or value.name in FUNCTIONS):
            return value.op, *[self._key(each, unknown) for each in value.args]
        if kind is ParameterRef and id(value.parameter) in self._known:
            return (id(value.parameter),)
        if kind is Constant and isinstance(number := private.constant(value), Number):
            return "constant", number
        if isinstance(value, Symbol):
            unknown.append(value)
            return object()
        return value  # type: ignore[no-any-return]
