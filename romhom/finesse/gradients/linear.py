"""The carrier's equations to first order, with the locks held, both forwards and transposed."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom.finesse.gradients import locks
from romhom.finesse.gradients.adjoint import Adjoint
from romhom.finesse.gradients.differences import Slope, stacked


class Direction(NamedTuple):
    """A change of the model, in which the locks' feedbacks take part."""

    amounts: Reals
    """That of each knob."""
    rows: Reals
    """That of each row of the `Adjoint`."""
    residual: Complexes
    """That of b − A·x. Solving for it gives the change of the fields."""
    heights: Mapping[Any, Reals] = MappingProxyType({})
    """That of the maps, by element."""


class Linear:
    """The `slopes` of the adjoint's terms for each knob. The first knobs are the feedbacks of the
    `held` locks, and the last rows their error signals.
    """

    def __init__(
        self, simulation: Any, adjoint: Adjoint, slopes: Sequence[Slope], held: Sequence[Any]
    ) -> None:
        self.simulation, self.adjoint, self._count = simulation, adjoint, len(held)
        rows = len(adjoint.multipliers)
        columns = np.reshape([adjoint.contract(each) for each in slopes], (len(slopes), 2, rows))
        self.partials, errors = columns.transpose(1, 2, 0)
        """The derivatives [row, knob] without locks."""
        self._residuals = stacked(slopes, adjoint.sizes.size)[:, : adjoint.fields.size]
        self._errors = slice(rows - len(held), rows)
        sensing = self._errors, slice(len(held))
        self._inverse = locks.inverse(held, self.partials[sensing], errors[sensing])

    def direction(self, amounts: Reals, residual: Complexes | None = None) -> Direction:
        """Return what follows from turning the knobs, and from another change of the residual."""
        rows, amounts = self.partials @ amounts, amounts.copy()
        if residual is not None:
            rows += (self.adjoint.multipliers @ residual).real
        feedbacks = -self._inverse @ rows[self._errors]
        amounts[: self._count] += feedbacks
        rows += self.partials[:, : self._count] @ feedbacks
        whole = amounts @ self._residuals
        return Direction(amounts, rows, whole if residual is None else whole + residual)

    def fields(self, direction: Direction) -> Complexes:
        """Return the change of the carrier."""
        return self.adjoint.solve(self.simulation, direction.residual, transposed=False)

    def transposed(self, seed: Complexes, of_knobs: Reals) -> tuple[Complexes, Reals]:
        """Return what `held` does, for the number Re(seed·x) + of_knobs·amounts."""
        multipliers = self.adjoint.solve(self.simulation, seed, transposed=True)
        return self.held(multipliers, of_knobs + (self._residuals @ multipliers).real)

    def held(self, multipliers: Complexes, of_knobs: Reals) -> tuple[Complexes, Reals]:
        """Give the locks' part to the λ and to the derivatives [knob] of one number or several."""
        of_errors = -of_knobs[..., : self._count] @ self._inverse
        return (
            multipliers + of_errors @ self.adjoint.multipliers[self._errors],
            of_knobs + of_errors @ self.partials[self._errors],
        )

    def outputs(self) -> tuple[Complexes, Reals]:
        """Return `held` for each row, with the locks' feedbacks in place of their error signals."""
        multipliers, of_knobs = self.adjoint.multipliers.copy(), self.partials.copy()
        multipliers[self._errors] = 0
        of_knobs[self._errors] = np.eye(self._count, of_knobs.shape[1])
        return self.held(multipliers, of_knobs)
