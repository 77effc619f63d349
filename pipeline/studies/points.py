"""The points of a study: a grid over some axes, or a list of scattered ones."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from romhom.errors import RomhomError

Parameters: TypeAlias = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]

# The dimension of scattered points, and the two coordinates that tell what became of each point.
POINT, FINISHED, FAILURE = "point", "finished", "failure"

MAX_POINTS = 10**8

# Each name becomes a folder of the store, and a word in xarray's list of coordinates.
_NAME = re.compile(r"(?!\.|__|(zarr|lock)\.json$)[^\s/\\\x00\ud800-\udfff]{1,100}")


@dataclass(frozen=True, eq=False)
class Points:
    """Numbered points. Those of a grid run in C order over its axes."""

    values: dict[str, Sequence[Any] | NDArray[Any]]
    """Of each parameter: its axis, or its value at each scattered point."""
    scattered: bool

    @classmethod
    def checked(cls, parameters: Parameters) -> Self:
        """Return the points that a user means, or refuse them."""
        scattered = not isinstance(parameters, Mapping)
        columns = parameters if isinstance(parameters, Mapping) else _columns(parameters)
        if not columns:
            raise RomhomError("The study has no parameters; give at least one, with a value.")
        taken = {FINISHED, FAILURE, POINT} if scattered else {FINISHED, FAILURE}
        for name in columns:
            require_name("A parameter", name, taken)
        points = cls({name: _listed(name, each) for name, each in columns.items()}, scattered)
        if points.count > MAX_POINTS:
            raise RomhomError(
                f"The grid has {points.count:,} points, and a study at most {MAX_POINTS:,}. "
                "Give fewer values, or a list of dicts for scattered points."
            )
        return points

    @cached_property
    def dimensions(self) -> tuple[str, ...]:
        """The names of the axes."""
        return (POINT,) if self.scattered else tuple(self.values)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes."""
        return tuple(map(len, self.values.values()))[: len(self.dimensions)]

    @property
    def count(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def coordinates(self) -> dict[str, tuple[tuple[str], NDArray[Any]]]:
        """Return each parameter's dimension and values."""
        return {
            name: ((POINT if self.scattered else name,), np.array(values))
            for name, values in self.values.items()
        }

    def at(self, number: int) -> dict[str, Any]:
        """Return the keywords of a point, as plain Python values."""
        index = np.unravel_index(number, self.shape) * (len(self.values) if self.scattered else 1)
        chosen = (values[int(k)] for values, k in zip(self.values.values(), index, strict=True))
        plain = (each.item() if isinstance(each, np.generic) else each for each in chosen)
        return dict(zip(self.values, plain, strict=True))

    def describe(self, number: int) -> str:
        """Return a point as it would stand in a call."""
        return ", ".join(f"{name}={value!r:.60}" for name, value in self.at(number).items())


def require_name(what: str, name: object, taken: Iterable[str]) -> None:
    """Refuse a name that a dataset or its store cannot hold."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise RomhomError(
            f"{what} is named {name!r:.120}; give a word of up to 100 characters with no space or "
            "slash, which begins with neither a dot nor two underscores."
        )
    if name in taken:
        raise RomhomError(f"{what} is named {name!r}, and that name is taken; give another.")


def has_unit(value: object) -> bool:
    """Tell whether NumPy would drop a unit of astropy or pint from `value`."""
    return hasattr(type(value), "unit") or hasattr(type(value), "units")


def _columns(points: Any) -> dict[str, list[Any]]:
    listed = list(points) if isinstance(points, Iterable) else [points]
    for number, point in enumerate(listed):
        if not isinstance(point, Mapping):
            raise RomhomError(
                f"The parameters are {points!r:.80}; give a dict of axes, or a list of dicts."
            )
        if point.keys() != listed[0].keys():
            raise RomhomError(
                f"Point {number} has the parameters {list(point)}, and point 0 has "
                f"{list(listed[0])}. Give every point the same ones."
            )
    return {name: [point[name] for point in listed] for name in (listed[0] if listed else ())}


def _listed(name: str, given: Any) -> Sequence[Any] | NDArray[Any]:
    scalar = isinstance(given, str | bytes) or getattr(given, "ndim", 1) == 0
    if scalar or isinstance(given, Set | Mapping) or not isinstance(given, Iterable):
        raise RomhomError(f"{name} is {given!r:.80}; give a list or an array of its values.")
    if has_unit(given) or np.ma.is_masked(given):
        raise RomhomError(f"{name} has a unit or a mask, which would be lost; give plain numbers.")
    values = np.array(given) if hasattr(given, "__array__") else list(given)
    if not len(values):
        raise RomhomError(f"{name} has no values; give at least one.")
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biufcU":
        return values
    values = list(values)
    kinds = str if isinstance(values[0], str) else int | float | complex | np.number | np.bool_
    for value in values:
        if not isinstance(value, kinds):
            raise RomhomError(
                f"{name} has the value {value!r:.80}; give only numbers, or only strings. For any "
                "other object, let the parameter be its index, its name or its seed."
            )
    stored = np.array(values)
    for value, kept in zip(values, stored.tolist(), strict=True):
        if isinstance(value, int) and (stored.dtype == object or kept != value):
            raise RomhomError(f"{name} does not fit one type of 64 bits; give smaller integers.")
    return values
