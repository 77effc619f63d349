"""The array in which a matrix of Finesse's holds its entries, which it shows only in pieces."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.lib.stride_tricks import as_strided

from romhom._support.arrays import Complexes


def values_of(first: Any, size: int) -> Complexes:
    """Return all `size` entries, given the view of any block in the `first` column that has one.

    The array is Finesse's own memory, and must not outlive the matrix.
    """
    return as_strided(first.view.base, (size,), (16,))


def address(array: Complexes) -> int:
    """Return where `array` starts, in complex numbers."""
    return int(array.__array_interface__["data"][0]) // 16


@contextmanager
def restoring(arrays: list[Complexes]) -> Iterator[None]:
    """Put back what the arrays hold now, at the end of the block."""
    saved = [array.copy() for array in arrays]
    try:
        yield
    finally:
        for array, values in zip(arrays, saved, strict=True):
            array[:] = values
