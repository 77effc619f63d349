"""The arithmetic of a replay, on two-dimensional views of flat arrays.

Rows are padded to a multiple of `LANES`, with zeros but in a diagonal, which is one row. Where a
function takes `adding`, it adds its result to `out` rather than replace that.
"""

import numpy as np
from scipy.linalg.lapack import zgetrf, zgetri

from romhom._support.arrays import Complexes, Indices

# Diagonals that are proportional to this share are the same but for rounding.
PROPORTIONAL = 2e-15


def window(
    flat: Complexes, start: int, rows: int, columns: int, down: int, across: int
) -> Complexes:
    """Return the matrix whose entry (i, j) is flat[start + i·down + j·across]."""
    return np.ndarray((rows, columns), np.complex128, flat, 16 * start, (16 * down, 16 * across))


def part(a: Complexes, row: int, rows: int, column: int, columns: int) -> Complexes:
    return a[row : row + rows, column : column + columns]


def clear(out: Complexes) -> None:
    out[:] = 0


def is_zero(a: Complexes) -> bool:
    return not np.count_nonzero(a)


def is_diagonal(a: Complexes) -> bool:
    return bool(np.count_nonzero(a) == np.count_nonzero(a.diagonal()))


def copy_changes(out: Complexes, a: Complexes) -> bool:
    """Copy `a`, which has any strides and no padding. Tell whether that changed anything."""
    if changed := bool(np.count_nonzero(out != a)):
        out[:] = a
    return changed


def copy(out: Complexes, a: Complexes, adding: bool) -> None:
    """Copy `a`. Neither need have padding."""
    if adding:
        out += a
    else:
        out[:] = a


def magnitude(a: Complexes) -> float:
    """Return Σ |Re| + |Im|, which does not overflow or underflow as a sum of squares would."""
    return float(np.abs(a.view(np.float64)).sum())


def gain(a: Complexes, dense: bool) -> float:
    """Return the largest norm of a row of the matrix."""
    squares = a.real**2 + a.imag**2
    return float((squares.sum(axis=1) if dense else squares).max() ** 0.5)


def proportion(a: Complexes, old: Complexes) -> complex:
    """Return the number by which `old` is to be multiplied to give `a`, or 0 if there is none."""
    ratio = a[0, 0] / old[0, 0]
    return complex(ratio) if (np.abs(ratio * old - a) <= PROPORTIONAL * np.abs(a)).all() else 0j


def scale(out: Complexes, number: complex, a: Complexes, adding: bool) -> None:
    """number·a."""
    copy(out, number * a, adding)


def scale_columns(
    out: Complexes, number: complex, a: Complexes, diagonal: Complexes, adding: bool
) -> None:
    """number·a·diag(diagonal)."""
    copy(out, a * (number * diagonal), adding)


def scale_rows(out: Complexes, diagonal: Complexes, a: Complexes) -> None:
    """diag(diagonal)·a."""
    out[:] = diagonal.T[: len(a)] * a


def multiply(out: Complexes, number: complex, a: Complexes, b: Complexes, adding: bool) -> None:
    """number·a·b."""
    copy(out, number * (a[:, : len(b)] @ b), adding)


def multiply_transposed(
    out: Complexes, number: complex, a: Complexes, b: Complexes, adding: bool
) -> None:
    """number·a·bᵀ."""
    if not adding:
        out[:] = 0
    out[:, : len(b)] += number * (a @ b.T)


def add_to_diagonal(out: Complexes, number: complex, diagonal: Complexes) -> None:
    """Add number·diag(diagonal)."""
    np.einsum("ii->i", out[:, : len(out)])[:] += number * diagonal[0, : len(out)]


def close_diagonal(out: Complexes, number: complex, diagonal: Complexes) -> None:
    """(1 − number·diag(diagonal))⁻¹."""
    out[:] = 1 / (1 - number * diagonal)


def close(out: Complexes, number: complex, a: Complexes, room: Complexes, pivots: Indices) -> None:
    """(1 − number·a)⁻¹, whose entries are not finite if it is singular."""
    size = len(a)
    # LAPACK takes the transpose in place, and the inverse of a transpose is a transpose.
    factors, order, singular = zgetrf((np.eye(size) - number * a[:, :size]).T, overwrite_a=True)
    inverse, _ = zgetri(factors, order, lwork=64 * size, overwrite_lu=True)
    out[:, :size], out[:, size:] = np.nan if singular else inverse.T, 0
