"""The points of a study: a grid over some axes, or a list of scattered ones."""

import itertools
import math
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set, Sized
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipeline.eim.plain import has_unit, is_labelled, plain_array, stated_unit
from pipeline.studies.outcomes import Coordinate
from romhom._support.arrays import Indices
from romhom.errors import RomhomError

Parameters: TypeAlias = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]

# The dimension of scattered points, and the two coordinates that tell what became of each point.
POINT, FINISHED, FAILURE = "point", "finished", "failure"

MAX_POINTS = 10**8
# An iterator does not tell its length, and may have no end.
_MOST_ITERATED = 10**7

# Each name becomes a folder of the store, and a word in xarray's list of coordinates.
_NAME = re.compile(r"(?!\.|__|(zarr|lock)\.json$)[^\s/\\\x00\ud800-\udfff]{1,100}")


@dataclass(frozen=True, eq=False)
class Points:
    """Numbered points. Those of a grid run in C order over its axes."""

    values: dict[str, Sequence[Any] | NDArray[Any]]
    """Of each parameter: its axis, or its value at each scattered point."""
    scattered: bool
    units: dict[str, str] = field(default_factory=dict)
    """Of the parameters that came as xarray's arrays, and named one."""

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
        lengths = [_length(each) for each in columns.values()]
        _require_count(max(lengths) if scattered else math.prod(lengths))
        labelled: dict[str, Any] = {
            name: each for name, each in columns.items() if is_labelled(each)
        }
        units = {name: unit for name, each in labelled.items() if (unit := stated_unit(each.attrs))}
        columns = {**columns, **{name: each.data for name, each in labelled.items()}}
        points = cls(
            {name: _listed(name, each) for name, each in columns.items()}, scattered, units
        )
        _require_count(points.count)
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

    def coordinates(self) -> dict[str, Coordinate]:
        """Return each parameter's dimension, values and unit."""
        return {
            name: Coordinate(
                (POINT if self.scattered else name,),
                np.array(values),
                {"units": self.units[name]} if name in self.units else {},
            )
            for name, values in self.values.items()
        }

    def at(self, numbers: Sequence[int]) -> list[dict[str, Any]]:
        """Return the keywords of some points, as plain Python values."""
        places = np.unravel_index(numbers, self.shape) * (len(self.values) if self.scattered else 1)
        columns = map(_taken, self.values.values(), places)
        return [dict(zip(self.values, point, strict=True)) for point in zip(*columns, strict=True)]

    def describe(self, number: int) -> str:
        """Return a point as it would stand in a call."""
        return ", ".join(f"{name}={value!r:.60}" for name, value in self.at([number])[0].items())

    def repeated(self) -> str | None:
        """Return a value or a scattered point that is there twice, if there is one."""
        for names in self._axes():
            columns = [np.asarray(self.values[name]) for name in names]
            if all(len(np.unique(column)) < len(column) for column in columns):
                for key, earlier in self._keys(names):
                    if earlier:
                        return _spelled(names, key)
        return None

    def numbers_in(self, longer: "Points") -> Indices:
        """Return the number that each point has among `longer`, or refuse if one has none."""
        places = []
        for names in self._axes():
            if all(np.array_equal(self.values[name], longer.values[name]) for name in names):
                places.append(np.arange(len(self.values[names[0]])))
                continue
            there = {key: place for place, key in enumerate(longer._keys(names))}
            try:
                places.append(np.array([there[key] for key in self._keys(names)]))
            except KeyError as error:
                lost = _spelled(names, error.args[0][0])
                raise RomhomError(f"it has {lost}, which these would drop") from None
        numbers: Indices = np.ravel_multi_index(np.ix_(*places), longer.shape).ravel()
        return numbers

    def _axes(self) -> list[list[str]]:
        """Return the parameters that lie along each dimension."""
        return [list(self.values)] if self.scattered else [[name] for name in self.values]

    def _keys(self, names: list[str]) -> Iterator[tuple[tuple[Any, ...], int]]:
        """Yield the values at each place along a dimension, and how often they came before."""
        seen = Counter[tuple[Any, ...]]()
        for values in zip(*(np.asarray(self.values[name]).tolist() for name in names), strict=True):
            key = tuple(each if each == each else math.nan for each in values)  # One NaN for all.
            yield key, seen[key]
            seen[key] += 1


def require_name(what: str, name: object, taken: Iterable[str]) -> None:
    """Refuse a name that a dataset or its store cannot hold."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise RomhomError(
            f"{what} is named {name!r:.120}; give a word of up to 100 characters with no space or "
            "slash, which begins with neither a dot nor two underscores."
        )
    if name in taken:
        raise RomhomError(f"{what} is named {name!r}, and that name is taken; give another.")


def _taken(values: Sequence[Any] | NDArray[Any], places: Indices) -> Iterable[Any]:
    if isinstance(values, np.ndarray):
        return list(values[places].tolist())
    chosen = (values[place] for place in places.tolist())
    return (each.item() if isinstance(each, np.generic) else each for each in chosen)


def _spelled(names: list[str], values: tuple[Any, ...]) -> str:
    return ", ".join(f"{name}={value!r:.60}" for name, value in zip(names, values, strict=True))


def _length(values: object) -> int:
    """Return the number of `values` without listing them, or 1 if that cannot be done."""
    try:
        return len(values) if isinstance(values, Sized) else 1
    except OverflowError:
        return sys.maxsize
    except TypeError:  # An array of no dimension.
        return 1


def _require_count(count: int) -> None:
    if count > MAX_POINTS:
        raise RomhomError(
            f"The parameters make {count:,} points, and a study has at most {MAX_POINTS:,}. "
            "Give fewer values, or a list of dicts for scattered points."
        )


def _as_list(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, Sized):
        _require_count(_length(values))
        return list(values)
    if len(listed := list(itertools.islice(values, _MOST_ITERATED + 1))) > _MOST_ITERATED:
        raise RomhomError(
            f"{name} is an iterator of more than {_MOST_ITERATED:,} values; give an array."
        )
    return listed


def _columns(points: Any) -> dict[str, Any]:
    if hasattr(points, "columns") and hasattr(points, "iloc"):  # A DataFrame of pandas.
        if not points.columns.is_unique:
            raise RomhomError(f"The columns are {list(points.columns)}; give each its own name.")
        return dict(points.items())
    listed = _as_list("parameters", points) if isinstance(points, Iterable) else [points]
    for number, point in enumerate(listed):
        if not isinstance(point, Mapping):
            raise RomhomError(
                f"The parameters are {points!r:.80}; give a dict of axes, or a list of dicts or a "
                "DataFrame."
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
    values: Any
    if isinstance(given, range) and max(abs(given.start), abs(given.stop)) < 2**53:
        values = np.arange(given.start, given.stop, given.step)
    elif hasattr(given, "__array__") or has_unit(given):
        if np.ma.is_masked(values := plain_array(name, given)):
            raise RomhomError(f"{name} has a mask, which would be lost; give plain numbers.")
        values = np.array(values)
    else:
        values = _as_list(name, given)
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
    return list(values)
