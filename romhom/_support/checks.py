"""Checks on values where they enter. Each returns the value in the type that inner code trusts.

A quantity of astropy or pint is converted to `unit`, which is metres unless the caller says.
"""

import math
import operator
import os
import sys
import warnings
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.units import magnitude
from romhom.errors import RomhomError, RomhomWarning

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


def warn(message: str | Warning, category: type[RomhomWarning] = RomhomWarning) -> None:
    """Issue a warning at the line of the user's own code that led here."""
    level = 1
    caller: FrameType | None = sys._getframe()
    while caller is not None and caller.f_code.co_filename.startswith(_PACKAGE):
        level, caller = level + 1, caller.f_back
    warnings.warn(message, category, stacklevel=level)


def finite(name: str, value: Any, unit: str = "m") -> float:
    """Return `value` as a finite float."""
    if not isinstance(value, float):
        value = value if type(value) is int else magnitude(name, value, unit)
        try:
            if isinstance(value, str | bytes | bool | complex | np.complexfloating):
                raise TypeError
            value = float(value)
        except (TypeError, ValueError, OverflowError):
            raise RomhomError(f"{name} is {value!r}; give a real number.") from None
    if not math.isfinite(value):
        raise RomhomError(f"{name} is {value}; give a finite number.")
    return float(value)


def positive(name: str, value: Any, unit: str = "m") -> float:
    """Return `value` as a finite float above zero."""
    if type(value) is float and 0 < value < math.inf:
        return value
    number = finite(name, value, unit)
    if number <= 0:
        raise RomhomError(f"{name} is {number:g}; give a number above zero.")
    return number


def whole(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """Return `value` as an int from `least` to `most`."""
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise RomhomError(f"{name} is {value!r}; give a whole number.") from None
    if number < least or (most is not None and number > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise RomhomError(f"{name} is {number}; give a whole number {allowed}.")
    return number


def finite_array(
    name: str, values: Any, remedy: str = "give finite numbers", unit: str = "m"
) -> Reals:
    """Return a float64 copy of `values`, all of which are real and finite."""
    values = magnitude(name, values, unit)
    if hasattr(values, "mask") and np.ma.is_masked(values):  # numpy.ma is slow to import.
        raise RomhomError(f"{name} has masked entries; {remedy}.")
    try:
        array = np.asarray(values).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise RomhomError(f"{name} is not an array of real numbers; {remedy}.") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise RomhomError(f"{name}{index} is {array[tuple(index)]}; {remedy}.")
    return array
