"""Errors at beams that no training grid holds: random ones, and the extremes of the range."""

from typing import NamedTuple

import numpy as np

from romhom._support.checks import whole
from romhom.coverage import Case
from romhom.interpolant import Interpolant

# Off the training grid and between the samples, an interpolant holds this many tolerances.
VALIDATION_FACTOR = 10


class WorstError(NamedTuple):
    """The largest error relative to a kernel's maximum, and the case that has it."""

    error: float
    case: Case


def worst_error(
    interpolant: Interpolant, *, beams: int = 200, seed: int | None = None
) -> WorstError:
    """Return the worst `Interpolant.error` at the range's extremes and at `beams` random cases.

    A matched interpolant depends on the spot size alone, so its random beams are at their waists.
    """
    coverage = interpolant.coverage
    random = np.random.default_rng(None if seed is None else whole("seed", seed))
    cases = coverage.extremes() + coverage.draw(whole("beams", beams), random)
    errors = [interpolant.error(*case) for case in cases]
    worst = int(np.argmax(errors))
    return WorstError(errors[worst], cases[worst])
