"""The functions of `romhom.blocks.replay.algebra` that visit each entry once, on SIMD values."""

import math

from romhom._support.arrays import LANES
from romhom._support.compiling.jit import replaces, subroutine
from romhom._support.compiling.simd import (
    differences,
    load,
    plus,
    sizes,
    spread,
    times,
    total,
    zero,
)
from romhom.blocks.compiled.views import (
    ENTRY,
    Matrix,
    at,
    entry,
    fetch,
    put,
    reciprocal,
    scale_row,
    set_entry,
    size,
)
from romhom.blocks.replay import algebra


@replaces(algebra.clear)
def clear(out: Matrix) -> None:
    whole = out.columns - out.columns % LANES
    for row in range(out.rows):
        for column in range(0, whole, LANES):
            put(at(out, row, column), zero(), False)
        for column in range(whole, out.columns):
            set_entry(out, row, column, 0j)


@replaces(algebra.copy)
def copy(out: Matrix, a: Matrix, adding: bool) -> None:
    whole = a.columns - a.columns % LANES
    for row in range(a.rows):
        for column in range(0, whole, LANES):
            put(at(out, row, column), load(at(a, row, column)), adding)
        for column in range(whole, a.columns):
            before = entry(out, row, column) if adding else 0j
            set_entry(out, row, column, before + entry(a, row, column))


@replaces(algebra.copy_changes)
def copy_changes(out: Matrix, a: Matrix) -> bool:
    changes = 0
    for row in range(a.rows):
        for column in range(0, a.columns, LANES):
            values, place = fetch(a, row, column), at(out, row, column)
            changes += differences(values, load(place))
            put(place, values, False)
    return changes > 0


@replaces(algebra.is_zero)
def is_zero(a: Matrix) -> bool:
    return _nonzeros(a) == 0


@replaces(algebra.is_diagonal)
def is_diagonal(a: Matrix) -> bool:
    return _nonzeros(a) == _nonzeros(Matrix(a.start, 1, a.rows, 0, a.down + a.across))


@subroutine
def _nonzeros(a: Matrix) -> int:
    """Count the real and imaginary parts that are not zero, in the order of memory."""
    if a.down == ENTRY and a.rows > 1:
        a = Matrix(a.start, a.columns, a.rows, a.across, a.down)
    count = 0
    for row in range(a.rows):
        for column in range(0, a.columns, LANES):
            count += differences(fetch(a, row, column), zero())
    return count


@replaces(algebra.magnitude)
def magnitude(a: Matrix) -> float:
    sums = zero()
    for row in range(a.rows):
        for column in range(0, a.columns, LANES):
            sums = plus(sums, sizes(fetch(a, row, column)))
    return size(total(sums))


@replaces(algebra.gain)
def gain(a: Matrix, dense: bool) -> float:
    largest = 0.0
    for row in range(a.rows):
        squares = 0.0
        for column in range(a.columns):
            number = entry(a, row, column)
            square = number.real * number.real + number.imag * number.imag
            squares = squares + square if dense else square
            largest = max(largest, squares)
    return math.sqrt(largest)


@replaces(algebra.proportion)
def proportion(a: Matrix, old: Matrix) -> complex:
    ratio = entry(a, 0, 0) * reciprocal(entry(old, 0, 0))
    for column in range(a.columns):
        error = size(ratio * entry(old, 0, column) - entry(a, 0, column))
        if not error <= algebra.PROPORTIONAL * size(entry(a, 0, column)):
            return 0j
    return ratio


@replaces(algebra.scale)
def scale(out: Matrix, number: complex, a: Matrix, adding: bool) -> None:
    for row in range(a.rows):
        scale_row(at(out, row, 0), number, at(a, row, 0), a.columns, adding)


@replaces(algebra.scale_columns)
def scale_columns(out: Matrix, number: complex, a: Matrix, diagonal: Matrix, adding: bool) -> None:
    for row in range(a.rows):
        for column in range(0, a.columns, LANES):
            factors = times(spread(number), load(at(diagonal, 0, column)))
            put(at(out, row, column), times(factors, load(at(a, row, column))), adding)


@replaces(algebra.scale_rows)
def scale_rows(out: Matrix, diagonal: Matrix, a: Matrix) -> None:
    for row in range(a.rows):
        scale_row(at(out, row, 0), entry(diagonal, 0, row), at(a, row, 0), a.columns, False)


@replaces(algebra.add_to_diagonal)
def add_to_diagonal(out: Matrix, number: complex, diagonal: Matrix) -> None:
    for row in range(out.rows):
        set_entry(out, row, row, entry(out, row, row) + number * entry(diagonal, 0, row))


@replaces(algebra.close_diagonal)
def close_diagonal(out: Matrix, number: complex, diagonal: Matrix) -> None:
    for column in range(out.columns):
        set_entry(out, 0, column, reciprocal(1 - number * entry(diagonal, 0, column)))
