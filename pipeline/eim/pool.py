"""The search for a basis: one greedy over a pool of rows, which grows until no row fails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.eim.greedy import Basis, greedy
from pipeline.eim.thinning import thinned
from romhom._support.arrays import Numbers
from romhom.errors import RomhomError

# Fractions of the tolerance. The pool is held to less than the other rows, so that those which
# resemble it pass. A row that is a suspect may fail under the next basis.
AIM, SUSPECT = 0.7, 0.3

_NEAR_FLOOR = 10
_MAX_SETBACKS = 40


class Verdict(NamedTuple):
    """The largest residual that a check found, and the rows with the largest ones, worst first."""

    error: float
    rows: Numbers


class Pool:
    """Some rows in memory, and their `basis`.

    Its `tolerance` is the one asked for, or the rounding `floor` if that is higher. With `thin`,
    each basis that the greedy finds is thinned.
    """

    def __init__(self, rows: Numbers, tolerance: float, floor: float, thin: bool = False) -> None:
        self._rows, self._asked, self._floor, self._thin = rows, tolerance, floor, thin
        self._best, self._setbacks = np.inf, 0
        self.tolerance = max(tolerance, floor)
        self.basis = self.choose()

    def grow(self, check: Callable[[], Verdict]) -> None:
        """Take in the rows that `check` finds, until it finds none beyond the tolerance."""
        while (verdict := check()).error > self.tolerance:
            self.add(*verdict)

    def add(self, error: float, rows: Numbers) -> None:
        """Take in `rows`, which failed by `error`, and choose the nodes afresh.

        Appending nodes instead would keep early ones that the new rows make needless.
        """
        # Near the floor, new nodes only fit noise. Row by row, errors rise and fall anyway.
        if len(rows) > 1 and self._best <= error < _NEAR_FLOOR * self._floor:
            self._setback(error)
        self._best = min(self._best, error)
        self._rows = np.concatenate((self._rows, rows))
        before, self.basis = self.basis, self.choose()
        if self.basis.convergence == before.convergence:
            self._setback(error)

    def choose(self) -> Basis:
        """Return a basis for the rows as they are now."""
        aim = AIM * self.tolerance
        basis = greedy(self._rows, aim)
        return thinned(basis, self._rows, aim) if self._thin else basis

    def _setback(self, error: float) -> None:
        """Count a round without progress. Every third shows that the floor lies higher."""
        self._setbacks += 1
        if self._setbacks > _MAX_SETBACKS:
            raise RomhomError(
                f"The residual stays at {error:.1e}, above the tolerance of {self._asked:g}. "
                "Give a larger tolerance, or train on a narrower range."
            )
        if self._setbacks % 3 == 0:
            self.tolerance *= 1.5
