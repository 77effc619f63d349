"""What a point returns, as plain numbers. No mask, unit or label is dropped on the way."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipeline.eim.plain import is_labelled, plain_array, stated_unit
from romhom.errors import RomhomError

# xarray would take these for instructions as it opens the store, and change the numbers.
_INSTRUCTIONS = {
    "coordinates",
    "dtype",
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
}


class Coordinate(NamedTuple):
    """A coordinate, in the form that `xarray.Dataset` takes."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]
    attributes: dict[str, Any]

    def equals(self, other: "Coordinate") -> bool:
        """Tell whether both have the same dimensions, values and unit."""
        numbers = self.values.dtype.kind in "fc" and other.values.dtype.kind in "fc"
        return (
            self.dimensions == other.dimensions
            and np.array_equal(self.values, other.values, equal_nan=numbers)
            and stated_unit(self.attributes) == stated_unit(other.attributes)
        )


@dataclass(frozen=True)
class Labelled:
    """A result with what xarray knew of it. `dimensions` is None if only its unit is kept."""

    values: Any
    attributes: dict[str, Any]
    dimensions: tuple[str, ...] | None = None
    coordinates: dict[str, Coordinate] = field(default_factory=dict)


Outcome: TypeAlias = dict[str, Any]
"""Each result of a point: a float, a complex, an array of either, or one of these `Labelled`."""


def checked_outcome(returned: object, labelled: bool) -> Outcome:
    """Return copies in double precision, since the next point may reuse the arrays."""
    if not isinstance(returned, Mapping) or not returned:
        raise RomhomError(f"evaluate returned {returned!r:.80}; return a dict of numbers.")
    return {name: _result(name, value, labelled) for name, value in returned.items()}


def values_of(result: Any) -> Any:
    """Return the number or the array of a result."""
    return result.values if isinstance(result, Labelled) else result


def nothing(like: NDArray[Any]) -> Any:
    """Return what stands for no value in such an array. A plain NaN has the imaginary part 0."""
    return complex(np.nan, np.nan) if like.dtype.kind == "c" else np.nan


def _result(name: str, value: Any, labelled: bool) -> Any:
    if type(value) is float:
        return value
    if not is_labelled(value):
        return _numbers(name, value)
    numbers = _numbers(name, value.data)
    if not labelled:
        unit = stated_unit(value.attrs)
        return Labelled(numbers, {"units": unit}) if unit else numbers
    coordinates = {
        key: Coordinate(each.dims, _labels(key, each.data), _attributes(key, each.attrs))
        for key, each in getattr(value, "coords", {}).items()
    }
    return Labelled(numbers, _attributes(name, value.attrs), value.dims, coordinates)


def _numbers(name: str, value: Any) -> Any:
    array = plain_array(repr(name), value)
    if array.dtype.kind not in "biufc":
        raise RomhomError(f"{name!r} is {value!r:.80}; return plain numbers or arrays.")
    if array.dtype.kind in "iu" and ((array > 2**53) | (array < -(2**53))).any():
        raise RomhomError(f"{name!r} is beyond 2**53, and would be rounded; return a float.")
    array = np.ma.filled(
        array.astype(complex if array.dtype.kind == "c" else float), nothing(array)
    )
    return np.asarray(array) if array.ndim else array.item()


def _labels(name: str, values: Any) -> NDArray[Any]:
    array = np.array(plain_array(f"The coordinate {name!r}", values))
    if array.dtype.kind in "OT" and all(isinstance(each, str) for each in array.ravel().tolist()):
        array = np.array(array.tolist(), str)
    if array.dtype.kind not in "biufcU":
        raise RomhomError(f"The coordinate {name!r} is {values!r:.80}; give numbers or strings.")
    return array


def _attributes(name: str, attributes: Mapping[str, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if type(value) is np.ndarray or isinstance(value, np.generic):
            return value.tolist()
        raise TypeError(f"it holds {value!r:.60}")

    if special := _INSTRUCTIONS & attributes.keys():
        raise RomhomError(f"{name!r} has the attribute {min(special)!r} of files; rename it.")
    try:
        return dict(json.loads(json.dumps(dict(attributes), default=plain)))
    except (TypeError, ValueError) as error:
        raise RomhomError(
            f"The attributes of {name!r} cannot be stored ({error}); give strings, real numbers "
            "and lists of those."
        ) from None
