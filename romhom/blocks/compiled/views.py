"""Matrices as addresses and strides, and their entries, singly or four at a time."""

from typing import Any, NamedTuple

from romhom._support.arrays import LANES
from romhom._support.compiling.jit import replaces, subroutine
from romhom._support.compiling.simd import gather, load, load_one, spread, store, store_one, times
from romhom.blocks.replay import algebra

ENTRY = 16
LINE = LANES * ENTRY


class Matrix(NamedTuple):
    """What stands for a view in compiled code. Unlike an array, it has no references to count."""

    start: int
    rows: int
    columns: int
    down: int
    """In bytes, as is `across`. Rows that are padded are contiguous."""
    across: int


@replaces(algebra.window)
def window(flat: Any, start: int, rows: int, columns: int, down: int, across: int) -> Matrix:
    return Matrix(flat.start + ENTRY * start, rows, columns, ENTRY * down, ENTRY * across)


@replaces(algebra.part)
def part(a: Matrix, row: int, rows: int, column: int, columns: int) -> Matrix:
    return Matrix(at(a, row, column), rows, columns, a.down, ENTRY)


@subroutine
def at(a: Matrix, row: int, column: int) -> int:
    """Return the address of an entry in a contiguous row."""
    return a.start + row * a.down + column * ENTRY


@subroutine
def entry(a: Matrix, row: int, column: int) -> complex:
    number: complex = load_one(at(a, row, column))
    return number


@subroutine
def set_entry(a: Matrix, row: int, column: int, number: complex) -> None:
    store_one(at(a, row, column), number)


@subroutine
def fetch(a: Matrix, row: int, column: int) -> Any:
    """Return four entries of any matrix, with zeros for those beyond its last column."""
    return gather(a.start + row * a.down + column * a.across, a.across, a.columns - column)


@subroutine
def put(target: int, values: Any, adding: bool) -> None:
    store(target, ENTRY, adding, values)


@subroutine
def scale_row(target: int, number: complex, source: int, width: int, adding: bool) -> None:
    factors = spread(number)
    for offset in range(0, ENTRY * width, LINE):
        put(target + offset, times(factors, load(source + offset)), adding)


@subroutine
def size(number: complex) -> float:
    return abs(number.real) + abs(number.imag)


@subroutine
def reciprocal(number: complex) -> complex:
    """Return 1/number, where Numba's division would raise an error at zero."""
    shrink = 1 / size(number)
    real, imag = number.real * shrink, number.imag * shrink
    shrink /= real * real + imag * imag
    return complex(real * shrink, -imag * shrink)
