"""The functions of `romhom.blocks.replay.algebra`, on SIMD values.

They need no BLAS: on small blocks its calls cost more than they do, and on large ones these run
about as near to the processor's limit.
"""

import math
from typing import Any, NamedTuple

from romhom._support.arrays import LANES, Complexes, Indices
from romhom._support.jit import part_of, replaces
from romhom._support.lanes import (
    add_parts,
    add_product,
    address,
    load,
    load_one,
    plus,
    sizes,
    spread,
    store,
    store_one,
    swapped,
    times,
    total,
    turned,
    zero,
)
from romhom.blocks.replay import algebra
from romhom.blocks.tables import PANEL

_ENTRY = 16
_LINE = LANES * _ENTRY


class Matrix(NamedTuple):
    """What stands for a view here. Unlike an array, it has no references to count."""

    start: int
    rows: int
    columns: int
    down: int
    """In bytes, as is `across`. Rows that are padded are contiguous."""
    across: int


@replaces(algebra.window, inline=True)
def window(flat: Complexes, start: int, rows: int, columns: int, down: int, across: int) -> Matrix:
    return Matrix(address(flat) + _ENTRY * start, rows, columns, _ENTRY * down, _ENTRY * across)


@replaces(algebra.part, inline=True)
def part(a: Matrix, row: int, rows: int, column: int, columns: int) -> Matrix:
    return Matrix(_entry(a, row, column), rows, columns, a.down, a.across)


@replaces(algebra.clear, inline=True)
def clear(out: Matrix) -> None:
    for row in range(out.rows):
        for column in range(0, out.columns, LANES):
            _put(_at(out, row, column), zero(), False)


@replaces(algebra.is_zero, inline=True)
def is_zero(a: Matrix) -> bool:
    for row in range(a.rows):
        for column in range(a.columns):
            if _get(a, row, column) != 0:
                return False
    return True


@replaces(algebra.is_diagonal, inline=True)
def is_diagonal(a: Matrix) -> bool:
    stray = False
    for column in range(a.rows):
        for row in range(a.rows):
            stray |= (_get(a, row, column) != 0) & (row != column)
    return not stray


@replaces(algebra.copy_changes, inline=True)
def copy_changes(out: Matrix, a: Matrix) -> bool:
    changed = False
    for row in range(a.rows):
        for column in range(a.columns):
            changed |= _get(out, row, column) != _get(a, row, column)
            _set(out, row, column, _get(a, row, column))
    return changed


@replaces(algebra.add_entries, inline=True)
def add_entries(out: Matrix, a: Matrix) -> None:
    for row in range(a.rows):
        for column in range(a.columns):
            _add(out, row, column, _get(a, row, column))


@replaces(algebra.magnitude, inline=True)
def magnitude(a: Matrix) -> float:
    sums, whole = zero(), a.columns - a.columns % LANES
    for column in range(0, whole, LANES):
        sums = plus(sums, sizes(load(_at(a, 0, column))))
    parts = total(sums)
    found: float = parts.real + parts.imag
    for column in range(whole, a.columns):
        found += _size(_get(a, 0, column))
    return found


@replaces(algebra.gain)
def gain(a: Matrix, dense: bool) -> float:
    largest = 0.0
    for row in range(a.rows):
        squares = 0.0
        for column in range(a.columns):
            squares = _square(_get(a, row, column)) + (squares if dense else 0.0)
            largest = max(largest, squares)
    return math.sqrt(largest)


@replaces(algebra.proportion, inline=True)
def proportion(a: Matrix, old: Matrix) -> complex:
    ratio: complex = _get(a, 0, 0) * _reciprocal(_get(old, 0, 0))
    same = True
    for column in range(a.columns):
        error = _size(ratio * _get(old, 0, column) - _get(a, 0, column))
        same &= error <= algebra.PROPORTIONAL * _size(_get(a, 0, column))
    return ratio if same else 0j


@replaces(algebra.scale, inline=True)
def scale(out: Matrix, number: complex, a: Matrix, adding: bool) -> None:
    for row in range(a.rows):
        _scale_row(_at(out, row, 0), number, _at(a, row, 0), a.columns, adding)


@replaces(algebra.scale_columns, inline=True)
def scale_columns(out: Matrix, number: complex, a: Matrix, diagonal: Matrix, adding: bool) -> None:
    for row in range(a.rows):
        for column in range(0, a.columns, LANES):
            factors = times(spread(number), load(_at(diagonal, 0, column)))
            _put(_at(out, row, column), times(factors, load(_at(a, row, column))), adding)


@replaces(algebra.scale_rows, inline=True)
def scale_rows(out: Matrix, diagonal: Matrix, a: Matrix) -> None:
    for row in range(a.rows):
        _scale_row(_at(out, row, 0), _get(diagonal, 0, row), _at(a, row, 0), a.columns, False)


@replaces(algebra.multiply)
def multiply(out: Matrix, number: complex, a: Matrix, b: Matrix, adding: bool) -> None:
    rows, width = out.rows, out.columns
    tiled = rows - rows % 3
    # A strip of b stays in the nearest cache while all of a streams past it.
    for column in range(0, width, LANES):
        for row in range(0, tiled, 3):
            _tile(out, number, a, b, adding, row, column)
    for row in range(tiled, rows):
        for inner in range(b.rows):
            factor = number * _get(a, row, inner)
            _scale_row(_at(out, row, 0), factor, _at(b, inner, 0), width, adding or inner > 0)


@part_of(inline=True)
def _tile(
    out: Matrix, number: complex, a: Matrix, b: Matrix, adding: bool, row: int, column: int
) -> None:
    """Compute three rows by four columns: as many sums as fit the registers."""
    factor, source, down = _at(a, row, 0), _at(b, 0, column), a.down
    real_0 = real_1 = real_2 = imag_0 = imag_1 = imag_2 = zero()
    for _ in range(b.rows):
        values = load(source)
        real_0 = add_product(real_0, factor, values)
        imag_0 = add_product(imag_0, factor + 8, values)
        real_1 = add_product(real_1, factor + down, values)
        imag_1 = add_product(imag_1, factor + down + 8, values)
        real_2 = add_product(real_2, factor + 2 * down, values)
        imag_2 = add_product(imag_2, factor + 2 * down + 8, values)
        factor, source = factor + _ENTRY, source + b.down
    target, down, factors = _at(out, row, column), out.down, spread(number)
    _put(target, times(factors, plus(real_0, turned(imag_0))), adding)
    _put(target + down, times(factors, plus(real_1, turned(imag_1))), adding)
    _put(target + 2 * down, times(factors, plus(real_2, turned(imag_2))), adding)


@replaces(algebra.multiply_transposed)
def multiply_transposed(out: Matrix, number: complex, a: Matrix, b: Matrix, adding: bool) -> None:
    if not adding:
        clear(out)
    for first in range(0, b.rows, 2):
        second = min(first + 1, b.rows - 1)
        for row in range(a.rows):
            straight_0 = straight_1 = crossed_0 = crossed_1 = zero()
            for column in range(0, a.columns, LANES):
                values = load(_at(a, row, column))
                upper, lower = load(_at(b, first, column)), load(_at(b, second, column))
                straight_0 = add_parts(straight_0, values, upper)
                straight_1 = add_parts(straight_1, values, lower)
                crossed_0 = add_parts(crossed_0, swapped(values), upper)
                crossed_1 = add_parts(crossed_1, swapped(values), lower)
            _add(out, row, first, number * _dot(total(straight_0), total(crossed_0)))
            if second > first:
                _add(out, row, second, number * _dot(total(straight_1), total(crossed_1)))


@part_of(inline=True)
def _dot(straight: complex, crossed: complex) -> complex:
    return complex(straight.real - straight.imag, crossed.real + crossed.imag)


@replaces(algebra.add_to_diagonal, inline=True)
def add_to_diagonal(out: Matrix, number: complex, diagonal: Matrix) -> None:
    for row in range(out.rows):
        _add(out, row, row, number * _get(diagonal, 0, row))


@replaces(algebra.close_diagonal, inline=True)
def close_diagonal(out: Matrix, number: complex, diagonal: Matrix) -> None:
    for column in range(out.columns):
        _set(out, 0, column, _reciprocal(1 - number * _get(diagonal, 0, column)))


@replaces(algebra.close)
def close(out: Matrix, number: complex, a: Matrix, room: Complexes, pivots: Indices) -> None:
    """Invert in place by Gauss and Jordan's method, a panel of columns at a time."""
    size, width = out.rows, out.columns
    scale(out, -number, a, False)
    for row in range(size):
        _add(out, row, row, 1 + 0j)
    for first in range(0, size, PANEL):
        count, end = min(PANEL, size - first), min(first + PANEL, width)
        for column in range(first, first + count):
            pivots[column] = _pivot(out, column, first, end)
        # The panel now holds its columns of the transformation, which is yet to reach the others.
        for side in range(2):
            start, columns = (end, width - end) if side else (0, first)
            if columns:
                rows = part(out, first, count, start, columns)
                before = window(room, 0, count, columns, columns, 1)
                scale(before, 1 + 0j, rows, False)
                clear(rows)
                panel = part(out, 0, size, first, count)
                multiply(part(out, 0, size, start, columns), 1 + 0j, panel, before, True)
    for column in range(size - 1, -1, -1):
        other = pivots[column]
        if other != column:
            for row in range(size):
                held = _get(out, row, column)
                _set(out, row, column, _get(out, row, other))
                _set(out, row, other, held)


@part_of(inline=True)
def _pivot(a: Matrix, column: int, first: int, end: int) -> int:
    """Eliminate a column, within the panel from `first` to `end`. Return the row that was used."""
    best, largest = column, _size(_get(a, column, column))
    for row in range(column + 1, a.rows):
        size = _size(_get(a, row, column))
        if size > largest:
            best, largest = row, size
    if best != column:
        for entry in range(0, a.columns, LANES):
            upper, lower = _at(a, column, entry), _at(a, best, entry)
            held = load(upper)
            _put(upper, load(lower), False)
            _put(lower, held, False)
    inverse, source = _reciprocal(_get(a, column, column)), _at(a, column, first)
    _set(a, column, column, 0j)
    _scale_row(source, inverse, source, end - first, False)
    for row in range(a.rows):
        if row != column:
            factor = -_get(a, row, column)
            _scale_row(_at(a, row, first), factor, source, end - first, True)
            _set(a, row, column, factor * inverse)
    _set(a, column, column, inverse)
    return best


@part_of(inline=True)
def _scale_row(target: int, number: complex, source: int, width: int, adding: bool) -> None:
    factors = spread(number)
    for offset in range(0, _ENTRY * width, _LINE):
        _put(target + offset, times(factors, load(source + offset)), adding)


@part_of(inline=True)
def _at(a: Matrix, row: int, column: int) -> int:
    """Return the address of an entry in a padded row."""
    return a.start + row * a.down + column * _ENTRY


@part_of(inline=True)
def _entry(a: Matrix, row: int, column: int) -> int:
    return a.start + row * a.down + column * a.across


@part_of(inline=True)
def _get(a: Matrix, row: int, column: int) -> complex:
    number: complex = load_one(_entry(a, row, column))
    return number


@part_of(inline=True)
def _set(a: Matrix, row: int, column: int, number: complex) -> None:
    store_one(_entry(a, row, column), number)


@part_of(inline=True)
def _add(a: Matrix, row: int, column: int, number: complex) -> None:
    _set(a, row, column, _get(a, row, column) + number)


@part_of(inline=True)
def _put(target: int, values: Any, adding: bool) -> None:
    store(target, _ENTRY, adding, values)


@part_of(inline=True)
def _square(number: complex) -> float:
    return number.real * number.real + number.imag * number.imag


@part_of(inline=True)
def _size(number: complex) -> float:
    return abs(number.real) + abs(number.imag)


@part_of(inline=True)
def _reciprocal(number: complex) -> complex:
    """Return 1/number, where Numba's division would raise an error at zero."""
    shrink = 1 / _size(number)
    real, imag = number.real * shrink, number.imag * shrink
    shrink /= real * real + imag * imag
    return complex(real * shrink, -imag * shrink)
