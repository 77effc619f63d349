"""Small systems at many points at once: one elimination, in which each entry is a row of points.

For a small system, the calls that solve and judge one point take longer than their arithmetic.
"""

from typing import Any

import numpy as np

from romhom._support.arrays import Complexes, Indices, Reals
from romhom.blocks.judging import Judge
from romhom.blocks.laws import Sweep
from romhom.blocks.planning.elimination import Pattern, eliminate
from romhom.blocks.refinement import ERROR, Entries, refine
from romhom.blocks.tables import PRODUCT, SUM

# The most entries for which a batch pays. It also takes about a point for each entry to repay.
_ENTRIES = 1500
_POINTS = 1024
# Right-hand sides that keep changing are not worth solving ahead.
_KEPT = 8


class Batch:
    """A `matrix` whose entries at the `places` take the values [point, place] instead."""

    @np.errstate(all="ignore")
    def __init__(self, matrix: Entries, places: Indices, values: Complexes) -> None:
        self._size = size = int(matrix.columns[-1]) + 1
        self._given = matrix, places, values
        entries: list[Any] = list(matrix.values)
        for place, row in zip(places.tolist(), values.T.copy(), strict=True):
            entries[place] = row
        largest = np.abs(matrix.values)
        largest[places] = np.abs(values).max(axis=0, initial=0)
        self._judge = Judge(matrix._replace(values=largest + 0j))
        units = matrix.rows == matrix.columns
        kept = matrix.values != units
        kept[places] = True
        links = np.flatnonzero(kept).tolist()
        self._ends = tuple(matrix.rows[links].tolist()), tuple(matrix.columns[links].tolist())
        self._gains = gains = [int(units[link]) - entries[link] for link in links]

        plain, nodes = (False,) * len(links), (False,) * size
        found = eliminate(Pattern((1,) * size, *self._ends, plain, plain, nodes, True))
        blocks = list(gains)
        for kind, _, left, right in found.operations.tolist():
            a, b = blocks[left], blocks[right]
            blocks.append(a * b if kind == PRODUCT else a + b if kind == SUM else 1 / (1 - a))
        sides = np.repeat(np.arange(size), 2)
        sides[2 * found.cuts + 1] = size + np.arange(len(found.cuts))
        steps = np.concatenate((found.down, found.up))
        self._sides = sides[::2].tolist(), sides[1::2].tolist()
        self._steps = list(
            zip(*sides[steps[:, :2]].T.tolist(), (blocks[i] for i in steps[:, 2]), strict=True)
        )

    @np.errstate(all="ignore")
    def solve(self, b: Complexes, transposed: bool) -> Complexes:
        """Return x [point, unknown] for one right-hand side, or NaN where it is in doubt."""
        sources = np.broadcast_to(b[:, None], (self._size, len(self._given[2])))
        x = self._estimate(self._steps, sources, transposed, b != 0)
        x *= self._judge.jitter[:, None]
        residual = np.subtract(sources, x, order="C")
        ends = self._ends[::-1] if transposed else self._ends
        for target, source, gain in zip(*ends, self._gains, strict=True):
            residual[target] += gain * x[source]
        correction = self._estimate(self._steps, residual, transposed, out=residual)
        weights = self._judge.weights[transposed].real ** 2
        error, size = (_squares(each, weights) for each in (correction, x))
        x = np.add(x, correction, out=x).T
        doubtful = np.flatnonzero(~((error <= ERROR**2 * size) & np.isfinite(size)))
        if len(doubtful):
            x[doubtful] = self._refined(doubtful, b, x[doubtful], transposed)
        return x

    def _refined(self, points: Indices, b: Complexes, x: Complexes, transposed: bool) -> Complexes:
        matrix, places, values = self._given
        steps = [(*ends, gain[points] if gain.ndim else gain) for *ends, gain in self._steps]
        entries = np.tile(matrix.values, (len(points), 1))
        entries[:, places] = values[points]
        x, error = refine(
            matrix._replace(values=entries).transposed(transposed),
            np.broadcast_to(b, x.shape),
            x,
            lambda residual: self._estimate(steps, residual.T, transposed).T,
        )
        return np.where(error[:, None] <= ERROR, x, np.nan)

    def _estimate(
        self, steps: list[Any], b: Complexes, transposed: bool, lit: Any = None, out: Any = None
    ) -> Complexes:
        """Return x for b [unknown, point], whose rows are zero unless they are `lit`."""
        entrances, exits = self._sides[::-1] if transposed else self._sides
        held: list[Any] = [None] * 2 * self._size
        for unknown in range(self._size) if lit is None else np.flatnonzero(lit):
            held[entrances[unknown]] = b[unknown]
        for target, source, gain in steps[::-1] if transposed else steps:
            if transposed:
                target, source = source, target
            if (row := held[source]) is not None:
                row = gain * row
                held[target] = row if held[target] is None else row + held[target]
        x = np.empty(b.shape, np.complex128) if out is None else out
        for unknown, place in enumerate(exits):
            x[unknown] = 0 if held[place] is None else held[place]
        return x


def _squares(x: Complexes, weights: Reals) -> Reals:
    """Return Σ weight·|x|² over the unknowns, which is NaN if any is not finite."""
    parts = x.view(np.float64)
    return np.asarray(np.einsum("i,ij,ij->j", weights, parts, parts).reshape(-1, 2).sum(axis=1))


class Ahead:
    """Solves a sweep in batches. The other entries of the `matrix` stay as they are, but that the
    transposed equations may have their own.
    """

    def __init__(self, matrix: Entries, sweep: Sweep) -> None:
        self._matrix, self._sweep, self._held = matrix, sweep, range(0)
        self._batches: dict[bytes, Batch] = {}
        self._solved: dict[tuple[bool, bytes], tuple[Complexes, Any]] = {}

    @staticmethod
    def pays(matrix: Entries, points: int) -> bool:
        return int(np.count_nonzero(matrix.values)) <= min(points, _ENTRIES)

    def solve(self, point: int, vector: Complexes, transposed: bool) -> bool:
        """Turn a right-hand side into its solution at this point. Tell whether that was done."""
        if point not in self._held:
            self._hold(point)
        key = transposed, vector.tobytes()
        if key not in self._solved:
            if len(self._solved) == _KEPT:
                return False
            x = self._batch().solve(vector, transposed)
            self._solved[key] = x, np.isfinite(x[:, 0]).tolist()
        (x, trusted), row = self._solved[key], point - self._held.start
        if trusted[row]:
            vector[:] = x[row]
        return bool(trusted[row])

    def responses(self, inputs: Indices, outputs: Indices) -> Complexes:
        """Return the entries of A⁻¹ [point, output, input], or NaN where they cannot be trusted."""
        transposed, parts = len(outputs) < len(inputs), []
        given, read = (outputs, inputs) if transposed else (inputs, outputs)
        units = np.equal.outer(given, np.arange(self._matrix.columns[-1] + 1)) + 0j
        for first in range(0, len(self._sweep), _POINTS):
            self._hold(first)
            batch = self._batch()
            found = [batch.solve(each, transposed)[:, read] for each in units]
            parts.append(np.stack(found, axis=1 if transposed else 2))
        return np.concatenate(parts)

    def _hold(self, first: int) -> None:
        self._held, self._batches, self._solved = range(first, first + _POINTS), {}, {}

    def _batch(self) -> Batch:
        matrix, places = (
            self._matrix._replace(values=self._matrix.values.copy()),
            self._sweep.places,
        )
        matrix.values[places] = 0
        if (key := matrix.values.tobytes()) not in self._batches:
            self._batches[key] = Batch(matrix, places, self._sweep.entries(self._held))
        return self._batches[key]
