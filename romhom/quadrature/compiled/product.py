"""The one matrix product of the compiled kernels. Theirs are too small to repay a call to BLAS."""

from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from romhom._support.arrays import LANES, Complexes, Numbers, Reals, padded
from romhom._support.compiling.jit import in_place, inlined, inner
from romhom._support.compiling.simd import add_product, address, load, store, zero

register_jitable(padded)

# This many rows at a time fill the processor's pipelines and fit its registers.
ROWS = 6

_Triple: TypeAlias = tuple[int, int, int]


@inner
def padded_room(rows: int, columns: int) -> Complexes:
    """Return an array to be filled. Its padding is zero, since stray bits can slow arithmetic."""
    room = np.empty((rows, padded(columns)), dtype=np.complex128)
    for column in range(columns, room.shape[1]):
        for row in range(rows):
            room[row, column] = 0
    return room


@inlined
def multiply(left: Reals, right: Complexes, out: Complexes) -> None:
    """Set `out` to left @ right[:, :width], where its width is a multiple of `LANES`.

    The rows of `right` must be contiguous. The others may have any strides, so a result can be
    written transposed.
    """
    sizes = len(left), len(right), out.shape[1]
    _product(sizes, _place(left), _place(right), _place(out), np.bool_(False))


@inlined
def accumulate(left: Reals, right: Reals, out: Reals) -> None:
    """Add left @ right[:, :width] to `out`, whose width is a multiple of 2·`LANES`.

    The rows of both `right` and `out` must be contiguous.
    """
    sizes, target = (len(left), len(right), out.shape[1] // 2), (address(out), out.strides[0], 16)
    _product(sizes, _place(left), _place(right), target, np.bool_(True))


@inlined
def _place(array: Numbers) -> _Triple:
    return address(array), array.strides[0], array.strides[1]


@in_place
def _product(sizes: _Triple, left: _Triple, right: _Triple, out: _Triple, adding: np.bool_) -> None:
    """Multiply matrices given by address and strides, so that one copy serves every layout."""
    row = 0
    while row < sizes[0]:
        height = sizes[0] - row
        if height > ROWS:  # Fewer than four rows leave pipelines idle, so none such are left over.
            height = min(height - 4, ROWS)
        # Inlined with a constant height, `_rows` loses its tests and its needless sums.
        # Given a bare literal, Numba would compile it anew for each.
        match height:
            case 1:
                _rows(np.intp(1), row, sizes, left, right, out, adding)
            case 2:
                _rows(np.intp(2), row, sizes, left, right, out, adding)
            case 3:
                _rows(np.intp(3), row, sizes, left, right, out, adding)
            case 4:
                _rows(np.intp(4), row, sizes, left, right, out, adding)
            case 5:
                _rows(np.intp(5), row, sizes, left, right, out, adding)
            case _:
                _rows(np.intp(6), row, sizes, left, right, out, adding)
        row += height


@inlined
def _rows(
    height: np.intp,
    row: int,
    sizes: _Triple,
    left: _Triple,
    right: _Triple,
    out: _Triple,
    adding: np.bool_,
) -> None:
    down, (_, out_down, out_across) = left[1], out
    for column in range(0, sizes[2], LANES):
        a = b = c = d = e = f = zero()
        factor, source = left[0] + row * down, right[0] + 16 * column
        for _ in range(sizes[1]):
            values = load(source)
            a = add_product(a, factor, values)
            b = add_product(b, factor + down, values) if height > 1 else b
            c = add_product(c, factor + 2 * down, values) if height > 2 else c
            d = add_product(d, factor + 3 * down, values) if height > 3 else d
            e = add_product(e, factor + 4 * down, values) if height > 4 else e
            f = add_product(f, factor + 5 * down, values) if height > 5 else f
            factor, source = factor + left[2], source + right[1]
        target = out[0] + row * out_down + column * out_across
        store(target, out_across, adding, a)
        if height > 1:
            store(target + out_down, out_across, adding, b)
        if height > 2:
            store(target + 2 * out_down, out_across, adding, c)
        if height > 3:
            store(target + 3 * out_down, out_across, adding, d)
        if height > 4:
            store(target + 4 * out_down, out_across, adding, e)
        if height > 5:
            store(target + 5 * out_down, out_across, adding, f)
