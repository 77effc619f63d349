"""The products and the inverse of `romhom.blocks.replay.algebra`, on SIMD values.

They need no BLAS: on small blocks its calls cost more than they do, and on large ones these run
about as near to the processor's limit.
"""

from collections.abc import Callable
from typing import Any

from romhom._support.arrays import LANES, Indices
from romhom._support.compiling.jit import replaces, subroutine
from romhom._support.compiling.native import processor
from romhom._support.compiling.simd import (
    add_product,
    leading,
    load,
    plus,
    spread,
    times,
    totals,
    turned,
    zero,
)
from romhom.blocks.compiled.entrywise import clear, scale
from romhom.blocks.compiled.views import (
    ENTRY,
    LINE,
    Matrix,
    at,
    entry,
    part,
    put,
    reciprocal,
    scale_row,
    set_entry,
    size,
    window,
)
from romhom.blocks.replay import algebra
from romhom.blocks.tables import PANEL

# Without AVX-512, the sums of three rows by eight columns do not fit the registers.
_MANY_REGISTERS = "+avx512f" in processor()[1]


@replaces(algebra.multiply)
def multiply(out: Matrix, number: complex, a: Matrix, b: Matrix, adding: bool) -> None:
    tiled = out.rows - out.rows % 3
    # A strip of b stays in the nearest cache while all of a streams past it.
    for first in range(0, out.columns, 2 * LANES):
        wide = first + LANES < out.columns
        for row in range(0, tiled, 3):
            if wide and _MANY_REGISTERS:
                _three_by_eight(out, number, a, b, adding, row, first)
            else:
                for column in range(first, first + LANES + LANES * wide, LANES):
                    _three_by_four(out, number, a, b, adding, row, column)
        for row in range(tiled, out.rows):
            if wide:
                _one_by_eight(out, number, a, b, adding, row, first)
            else:
                _one_by_four(out, number, a, b, adding, row, first)


def _tile(*, tall: bool, wide: bool) -> Callable[..., None]:
    """Return a function for one tile of a product. LLVM drops the sums that it does not store."""

    @subroutine
    def tile(
        out: Matrix, number: complex, a: Matrix, b: Matrix, adding: bool, row: int, column: int
    ) -> None:
        factor, source, target = at(a, row, 0), at(b, 0, column), at(out, row, column)
        top = middle = bottom = zero(), zero(), zero(), zero()
        for _ in range(b.rows):
            left, right = load(source), load(source + LINE * wide)
            top = _add_products(top, factor, left, right)
            middle = _add_products(middle, factor + a.down * tall, left, right)
            bottom = _add_products(bottom, factor + 2 * a.down * tall, left, right)
            factor, source = factor + ENTRY, source + b.down
        _finish(target, number, top, wide, adding)
        if tall:
            _finish(target + out.down, number, middle, wide, adding)
            _finish(target + 2 * out.down, number, bottom, wide, adding)

    return tile


_three_by_eight, _three_by_four = _tile(tall=True, wide=True), _tile(tall=True, wide=False)
_one_by_eight, _one_by_four = _tile(tall=False, wide=True), _tile(tall=False, wide=False)


@subroutine
def _add_products(sums: Any, factor: int, left: Any, right: Any) -> Any:
    """Add eight values times the real part of the number at `factor`, and times its imaginary."""
    return (
        add_product(sums[0], factor, left),
        add_product(sums[1], factor + ENTRY // 2, left),
        add_product(sums[2], factor, right),
        add_product(sums[3], factor + ENTRY // 2, right),
    )


@subroutine
def _finish(target: int, number: complex, sums: Any, wide: bool, adding: bool) -> None:
    put(target, times(spread(number), plus(sums[0], turned(sums[1]))), adding)
    if wide:
        put(target + LINE, times(spread(number), plus(sums[2], turned(sums[3]))), adding)


@replaces(algebra.multiply_transposed)
def multiply_transposed(out: Matrix, number: complex, a: Matrix, b: Matrix, adding: bool) -> None:
    last = b.rows - 1
    for first in range(0, b.rows, LANES):
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        for row in range(a.rows):
            sums = zero(), zero(), zero(), zero()
            for column in range(0, a.columns, LANES):
                values = load(at(a, row, column))
                sums = (
                    plus(sums[0], times(values, load(at(b, first, column)))),
                    plus(sums[1], times(values, load(at(b, second, column)))),
                    plus(sums[2], times(values, load(at(b, third, column)))),
                    plus(sums[3], times(values, load(at(b, fourth, column)))),
                )
            found = leading(times(spread(number), totals(sums)), b.rows - first)
            put(at(out, row, first), found, adding)


@replaces(algebra.close)
def close(out: Matrix, number: complex, a: Matrix, room: Any, pivots: Indices) -> None:
    """Invert in place by Gauss and Jordan's method, a panel of columns at a time."""
    rows, width = out.rows, out.columns
    scale(out, -number, a, False)
    for row in range(rows):
        set_entry(out, row, row, entry(out, row, row) + 1)
    for first in range(0, rows, PANEL):
        count, end = min(PANEL, rows - first), min(first + PANEL, width)
        for column in range(first, first + count):
            pivots[column] = _pivot(out, column, first, end)
        # The panel now holds its columns of the transformation, which is yet to reach the others.
        panel = part(out, 0, rows, first, count)
        for start, columns in (0, first), (end, width - end):
            if columns:
                beside = part(out, first, count, start, columns)
                before = window(room, 0, count, columns, columns, 1)
                scale(before, 1 + 0j, beside, False)
                clear(beside)
                multiply(part(out, 0, rows, start, columns), 1 + 0j, panel, before, True)
    for column in range(rows - 1, -1, -1):
        other = pivots[column]
        if other != column:
            for row in range(rows):
                held = entry(out, row, column)
                set_entry(out, row, column, entry(out, row, other))
                set_entry(out, row, other, held)


@subroutine
def _pivot(a: Matrix, column: int, first: int, end: int) -> int:
    """Eliminate a column, within the panel from `first` to `end`. Return the row that was used."""
    best, largest = column, size(entry(a, column, column))
    for row in range(column + 1, a.rows):
        candidate = size(entry(a, row, column))
        if candidate > largest:
            best, largest = row, candidate
    if best != column:
        for place in range(0, a.columns, LANES):
            upper, lower = at(a, column, place), at(a, best, place)
            held = load(upper)
            put(upper, load(lower), False)
            put(lower, held, False)
    inverse, source = reciprocal(entry(a, column, column)), at(a, column, first)
    scale_row(source, inverse, source, end - first, False)
    for row in range(a.rows):
        if row != column:
            factor = -entry(a, row, column)
            scale_row(at(a, row, first), factor, source, end - first, True)
            set_entry(a, row, column, factor * inverse)
    set_entry(a, column, column, inverse)
    return best
