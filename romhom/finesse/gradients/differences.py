"""The derivative of a vector by fourth-order differences, with a step that is found by trial.

It is applied to the equations' coefficients, never to their solution. They know nothing of a
cavity's linewidth, so they are smooth over steps that are far above rounding.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from romhom._support.arrays import Complexes, Indices, Reals

# Multiples of the step, and the weights of the four differences between neighbours.
_STENCILS = (
    (range(-2, 3), np.array([-1, 7, 7, -1]) / 12),
    (range(5), np.array([25, -23, 13, -3]) / 12),
    (range(-4, 1), np.array([-3, 13, -23, 25]) / 12),
)
# The third differences over the first: the most that is accepted, and what a new step aims for.
# The relative error is about the square of this.
_ROUGH, _SMOOTH = 3e-5, 4e-6
# Changes relative to an entry's size: what rounding can cause, what is too little, what is ample.
_NOISE, _FAINT, _AMPLE = 1e-12, 1e-5, 1e-3
_TRIALS, _GROWTHS, _RETREATS = 8, 2, 3


class Inadmissible(Exception):
    """The vector does not exist at this point."""


class NotSmooth(Exception):
    """No step shows the vector to have a derivative."""


class Slope(NamedTuple):
    """The derivatives of the entries that change, and an estimate of their errors."""

    entries: Indices
    values: Complexes
    errors: Reals


def slope(vector: Callable[[float], Complexes], sizes: Reals, step: float) -> Slope:
    """Return the derivative of `vector` at 0, starting from a guess of the `step`.

    The rounding of each entry is relative to its value in `sizes`.
    """
    vector, accepted, shrunk, growths, retreats = cache(vector), None, False, 0, 0
    for _ in range(_TRIALS):
        # A power of two is added without rounding, so frequencies that coincide go on doing so.
        step = 2.0 ** round(math.log2(step))
        try:
            found, change, roughness = _trial(vector, sizes, step)
        except Inadmissible:
            if accepted:
                return accepted
            if (retreats := retreats + 1) > _RETREATS:
                raise
            step, shrunk = step / 64, True
            continue
        ideal = math.sqrt(_SMOOTH * change / roughness) if roughness > _NOISE else math.inf
        # A kink sinks into the noise as the step shrinks, and must not pass for that reason.
        if roughness >= _ROUGH * change + (0 if shrunk else _NOISE):
            step, shrunk = step * min(ideal, 0.5), True
            continue
        growth = min(ideal, _AMPLE / max(change, 1e-9))
        if shrunk or change > _FAINT or growth < 4 or growths == _GROWTHS:
            return found
        accepted, step, growths = found, step * growth, growths + 1
    if accepted:
        return accepted
    raise NotSmooth


def _trial(
    vector: Callable[[float], Complexes], sizes: Reals, step: float
) -> tuple[Slope, float, float]:
    """Return the slope at this step, and the largest first and third differences."""
    samples, weights = _samples(vector, step)
    entries = np.flatnonzero(np.any([sample != samples[0] for sample in samples[1:]], axis=0))
    first, sizes = np.diff([sample[entries] for sample in samples], axis=0), sizes[entries]
    change, roughness = (
        float((abs(each) / sizes).max(initial=0)) for each in (first, np.diff(first, 2, axis=0))
    )
    values = weights @ first / step
    errors = _ROUGH**2 * abs(values) + np.finfo(float).eps * sizes / step
    return Slope(entries, values, errors), change, roughness


def _samples(vector: Callable[[float], Complexes], step: float) -> tuple[list[Complexes], Reals]:
    """Return the samples of a central stencil, or of a one-sided one at the end of a range."""
    for multiples, weights in _STENCILS:
        try:
            return [vector(multiple * step) for multiple in multiples], weights
        except Inadmissible as error:
            refusal = error
    raise refusal
