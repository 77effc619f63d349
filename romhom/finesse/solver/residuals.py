"""How far solutions are from solving their sparse equations, for one system or for a batch."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from romhom._support.arrays import Complexes, Indices, Reals

# An unknown that should be zero holds only rounding, and no relative residual can be asked of it.
# It is measured against this share of the largest.
_DARK = 1e-6


class Batch:
    """Room for `count` systems A·x = b of one pattern, whose entries are listed column by column.

    Together they are one block-diagonal matrix, so a batch costs no more calls than one system.
    """

    def __init__(self, rows: Indices, columns: Indices, count: int, transposed: bool) -> None:
        size, shifts = int(columns[-1]) + 1, np.arange(count)[:, None]
        self.values = np.zeros((count, rows.size), np.complex128)
        self.b, self.x = np.zeros((2, count, size), np.complex128)
        self._moduli = np.zeros(self.values.shape)
        starts = np.searchsorted((columns + size * shifts).ravel(), np.arange(size * count + 1))
        pattern = (rows + size * shifts).ravel(), starts
        self._matrix, self._sizes = (
            (csr_array if transposed else csc_array)((each.ravel(), *pattern), (size * count,) * 2)
            for each in (self.values, self._moduli)
        )
        self._matrix.data, self._sizes.data = self.values.ravel(), self._moduli.ravel()

    @np.errstate(invalid="ignore", over="ignore")
    def residuals(self) -> tuple[Complexes, Reals]:
        """Return b − A·x, and for each system the largest ratio of that to the terms in it."""
        residual = self.b - (self._matrix @ self.x.ravel()).reshape(self.b.shape)
        np.abs(self.values, out=self._moduli)
        sizes = np.abs(self.x)
        scale = (self._sizes @ sizes.ravel()).reshape(sizes.shape)
        scale += _DARK * sizes.max(1, keepdims=True) + 1e-300
        return residual, (np.abs(residual) / scale).max(1)


class Backlog(Batch):
    """Solutions whose check is put off until the batch is full."""

    def __init__(self, rows: Indices, columns: Indices, count: int, transposed: bool) -> None:
        super().__init__(rows, columns, count, transposed)
        self.room, self.filled = count, 0
        self.worst = 0.0
        """The largest backward error so far. NaN if there was one."""

    def check(self) -> None:
        """Check those that wait, and make room for more."""
        if self.filled:
            self.worst = float(self.residuals()[1][: self.filled].max(initial=self.worst))
            self.filled = 0
