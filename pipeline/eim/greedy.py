"""The empirical interpolation method: the greedy choice of nodes, and residuals against them."""

import math
from dataclasses import dataclass

import numpy as np

from romhom._support.arrays import Indices, Numbers, Reals
from romhom._support.compiling.jit import compiled
from romhom.errors import RomhomError


@dataclass(frozen=True, eq=False)
class Basis:
    """The interpolation f ≈ Σ_k f[nodes[k]]·functions[k]."""

    nodes: Indices
    functions: Numbers
    """Indexed [node, sample]: 1 at its own node and 0 at the others."""
    convergence: tuple[float, ...]
    """The residual that each node removed."""

    def residuals(self, rows: Numbers, scratch: Numbers | None = None) -> Reals:
        """Return max |f − interpolant of f| for each row f. `scratch` has the shape of `rows`."""
        if rows.shape[1:] != self.functions.shape[1:]:  # The compiled loop checks no bounds.
            raise RomhomError(
                f"The rows have the shape {rows.shape}, and the basis {self.functions.shape[1]} "
                "columns; give rows of that length."
            )
        interpolated = np.matmul(rows.take(self.nodes, axis=1), self.functions, out=scratch)
        return _peak_differences(rows, interpolated)


def greedy(rows: Numbers, tolerance: float) -> Basis:
    """Choose nodes until every one of `rows` [row, sample] is interpolated within `tolerance`.

    Each step takes the row with the largest residual, puts a node where that residual peaks, and
    makes the residual a new basis function: Gaussian elimination with complete pivoting.
    """
    residuals = rows.copy()
    errors = _peak_differences(rows, np.zeros_like(rows))
    functions = np.empty((0, rows.shape[1]), dtype=rows.dtype)
    nodes, convergence = [], []
    while (error := finite_residual(errors.max())) > tolerance:
        pivot = residuals[errors.argmax()]
        node = int(np.abs(pivot).argmax())
        function = pivot / pivot[node]
        function[node] = 1
        _eliminate(residuals, node, function, errors)
        functions = np.vstack((functions - np.outer(functions[:, node], function), function))
        nodes.append(node)
        convergence.append(error)
    return Basis(np.array(nodes, dtype=np.intp), functions, tuple(convergence))


def finite_residual(error: float, remedy: str = "Check what it is made from.") -> float:
    """Return `error`. A NaN would pass every comparison with a tolerance, so it is refused."""
    if not np.isfinite(error):
        raise RomhomError(f"A residual is {error}: some row is not finite. {remedy}")
    return float(error)


@compiled
def peak(row: Numbers) -> float:
    """Return the largest modulus in `row`, or NaN if it holds one."""
    # Squares are ordered as their bit patterns are, with NaN on top. Unlike the maximum of
    # floats, that of integers is vectorised, and it cannot lose a NaN.
    largest = np.uint64(0)
    for i in range(row.size):
        square = np.float64(row[i].real * row[i].real + row[i].imag * row[i].imag)
        largest = max(largest, square.view(np.uint64))
    return math.sqrt(np.uint64(largest).view(np.float64))


@compiled
def _eliminate(residuals: Numbers, node: int, function: Numbers, errors: Reals) -> None:
    for k in range(len(residuals)):
        row, weight = residuals[k], residuals[k, node]
        for i in range(row.size):
            row[i] -= weight * function[i]
        errors[k] = peak(row)


@compiled
def _peak_differences(rows: Numbers, spent: Numbers) -> Reals:
    errors = np.empty(len(rows))
    for k in range(len(rows)):
        row, difference = rows[k], spent[k]
        for i in range(row.size):
            difference[i] -= row[i]
        errors[k] = peak(difference)
    return errors
