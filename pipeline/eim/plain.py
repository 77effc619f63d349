"""A user's numbers as a NumPy array. NumPy alone would drop masks and units without a word."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from romhom.errors import RomhomError

_SCALARS = frozenset({bool, int, float, complex, np.float64, np.complex128, np.int64})


def plain_array(name: str, value: Any) -> NDArray[Any]:
    """Return `value` as an array, which is masked if any part of it is. Refuse a unit anywhere."""
    if has_unit(value):
        raise RomhomError(f"{name} has a unit, which would be lost; use plain numbers or arrays.")
    if is_labelled(value):
        return plain_array(name, value.data)
    if hasattr(value, "unmasked"):  # astropy's kind of mask.
        value = np.ma.MaskedArray(plain_array(name, value.unmasked), value.mask)
    is_nested = isinstance(value, Sequence) and not isinstance(value, str | bytes | memoryview)
    if not is_nested or _SCALARS.issuperset(map(type, value)):
        whole: NDArray[Any] = np.asanyarray(value)
        return whole
    parts = [plain_array(name, each) for each in value]
    if len({part.shape for part in parts}) > 1:
        raise RomhomError(f"The parts of {name} differ in length; give all the same shape.")
    masked = any(map(np.ma.isMaskedArray, parts))
    return np.ma.stack(parts) if masked else np.array(parts)


def has_unit(value: Any) -> bool:
    """Tell whether `value` has a unit of astropy or pint, or one that xarray or pandas notes."""
    if is_labelled(value):
        return bool(stated_unit(value.attrs))
    kinds = type(value), type(getattr(value, "dtype", None))
    return any(hasattr(kind, word) for kind in kinds for word in ("unit", "units"))


def is_labelled(value: Any) -> bool:
    """Tell whether `value` is an array of xarray, which need not be imported for that."""
    return hasattr(type(value), "dims") and hasattr(type(value), "data")


def stated_unit(attributes: Mapping[str, Any]) -> str:
    """Return the unit that the attributes of such an array name, or ""."""
    return str(attributes.get("units", attributes.get("unit", "")))
