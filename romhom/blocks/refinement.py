"""Iterative refinement with a residual in extended precision, for solves that lose digits.

A residual in working precision is itself mostly rounding, so it cannot take the error below the
condition number times 1e-16. This one has 26 more bits, on any processor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from romhom._support.arrays import Complexes, Indices, Reals

# The relative error up to which a solution is accepted as it is.
ERROR = 1e-9
_STEPS = 30
# Systems go through a residual with about so many entries at a time, to stay in the cache.
_ENTRIES = 2**13
# An unknown that should be zero holds only rounding, and no relative error can be asked of it.
# It is measured against this share of the largest.
_DARK = 1e-3


class Entries(NamedTuple):
    """A square matrix, in which entries at one place add. The values may be [point, entry]."""

    values: Complexes
    rows: Indices
    columns: Indices

    def transposed(self, transposed: bool) -> "Entries":
        return Entries(self.values, self.columns, self.rows) if transposed else self


@np.errstate(all="ignore")
def refine(
    matrix: Entries, b: Complexes, x: Complexes, solve: Callable[[Complexes], Complexes]
) -> tuple[Complexes, Reals]:
    """Return a better solution of A·x = b than `x`, and an estimate of its relative error.

    `solve` applies any approximation of A⁻¹. The error is infinite if the first step is not finite.
    Several systems of one pattern go together, with the point as their first index.
    """
    first, last, error = x, np.ones(b.shape[:-1]), np.full(b.shape[:-1], np.inf)
    stalls, going = np.zeros(error.shape, np.intp), np.ones(error.shape, np.bool_)
    for _ in range(_STEPS):
        left = np.zeros(x.shape, np.complex128)
        left[going] = residual(matrix._replace(values=matrix.values[going]), b[going], x[going])
        correction = solve(left)
        sizes = np.abs(x + correction)
        sizes += _DARK * sizes.max(axis=-1, keepdims=True) + 1e-300
        step = (np.abs(correction) / sizes).max(axis=-1)
        stalls += ~(step < last / 2)
        going &= (stalls <= 2) & np.isfinite(step)
        x = np.where(going[..., None], x + correction, x)
        # Each step shrinks about as the last one did. The factor is a margin.
        error, last = np.where(going, step * np.minimum(1, 1e3 * step / last), error), step
        going &= error > 1e-3 * ERROR
        if not going.any():
            break
    return np.where(error[..., None] < 0.1, x, first), error


def residual(matrix: Entries, b: Complexes, x: Complexes) -> Complexes:
    """Return b − A·x, with an error of about 1e-23 of the terms in each row.

    The leading halves of two numbers have an exact product (Dekker, 1971). Rounded to a grid that
    its row shares, such products also have an exact sum (Rump, Ogita and Oishi, 2008).
    """
    if x.ndim > 1 and len(x) > 1 and matrix.values.size > _ENTRIES:
        halves = zip(*(np.array_split(each, 2) for each in (matrix.values, b, x)), strict=True)
        return np.concatenate([residual(matrix._replace(values=a), *rest) for a, *rest in halves])
    shape, starts = x.shape, np.arange(0, x.size, x.shape[-1])[:, None]
    rows, columns = (starts + matrix.rows).ravel(), (starts + matrix.columns).ravel()
    values, b, x = matrix.values.ravel(), b.ravel(), x.ravel()
    (high, low), (x_high, x_low) = _halves(values), _halves(x)
    terms = np.abs(b) + np.bincount(rows, np.abs(values) * np.abs(x)[columns], len(b))
    shift = (8 + 8j) * terms
    exact = (b + shift) - shift
    small = b - exact
    rest = high * x_low[columns] + low * x[columns]
    leading, shift = x_high[columns], shift[rows]
    for products in high.real * leading, 1j * (high.imag * leading):
        on_grid = (products + shift) - shift
        np.subtract.at(exact, rows, on_grid)
        rest += products - on_grid
    np.subtract.at(small, rows, rest)
    return np.reshape(exact + small, shape)


def _halves(numbers: Complexes) -> tuple[Complexes, Complexes]:
    """Split real and imaginary parts into their first 26 bits and the rest."""
    spread = (2**27 + 1) * numbers
    high = spread - (spread - numbers)
    return high, numbers - high
