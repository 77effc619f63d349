"""The derivative of a vector by fourth-order differences, with a step that is found by trial.

It is applied to the equations' coefficients, never to their solution. They know nothing of a
cavity's linewidth, so they are smooth over steps that are far above rounding.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from romhom._support.arrays import Complexes, Indices, Reals

# Multiples of the step: central, and one-sided for the end of a range. With even spacing, a phase
# that turns once in each step would pass for a constant. This is the golden ratio, to ten bits.
_ODD = 1657 / 1024
_STENCILS = (-_ODD, -1, 1, _ODD), (1, _ODD, 3, 4), (-1, -_ODD, -3, -4)
# The third differences over the first: the most that is accepted, and what a new step aims for.
# The relative error is below a tenth of the square of this.
_ROUGH, _SMOOTH = 1e-4, 1.5e-5
# Changes relative to an entry's size: what rounding can cause, what is too little, what is ample.
_NOISE, _FAINT, _AMPLE = 1e-12, 1e-4, 1e-3
# One group's roughness is ignored below this. A step that had to shrink until nothing changes by
# as much has proved nothing.
_FLOOR = 1e-10
_TRIALS, _GROWTHS, _RETREATS = 8, 2, 3
_EPSILON = float(np.finfo(float).eps)


class Inadmissible(Exception):
    """The vector does not exist at this point."""


class NotSmooth(Exception):
    """No step shows the vector to have a derivative."""


class Slope(NamedTuple):
    """The derivatives of the entries that change, and an estimate of their errors."""

    entries: Indices
    values: Complexes
    errors: Reals


class Terms(NamedTuple):
    """A vector that is `read` from a simulation, with the `sizes` and `groups` of `slope`."""

    read: Callable[[Any], Complexes]
    sizes: Reals
    groups: Indices


class _Trial(NamedTuple):
    """A slope, with each entry's low and high differences relative to its size."""

    slope: Slope
    changes: Reals
    roughnesses: Reals


def slope(
    vector: Callable[[float], Complexes], sizes: Reals, groups: Indices, step: float, longest: float
) -> Slope:
    """Return the derivative of `vector` at 0, from a first `step` and none beyond the `longest`.

    The rounding of each entry is relative to its value in `sizes`. Neighbours with the same number
    in `groups` are judged together.
    """
    vector = cache(vector)
    step = min(_rescaled(vector, sizes, _dyadic(step)), longest)
    accepted, shrunk, growths, retreats = None, False, 0, 0
    rough: list[_Trial] = []
    for _ in range(_TRIALS):
        step = _dyadic(step)
        try:
            trial = _trial(vector, sizes, step)
        except Inadmissible:
            if accepted:
                break
            if (retreats := retreats + 1) > _RETREATS:
                raise
            step, shrunk = step / 64, True
            continue
        change, roughness = trial.changes.max(initial=0), trial.roughnesses.max(initial=0)
        ideal = math.sqrt(_SMOOTH * change / roughness) if roughness > _NOISE else math.inf
        ideal = min(ideal, local := _step_for_each(trial, groups))
        # A kink sinks into the noise as the step shrinks, and must not pass for that reason.
        if local < 1 or roughness >= _ROUGH * change + (0 if shrunk else _NOISE):
            rough.append(trial)
            step, shrunk = step * min(ideal, 0.5), True
            continue
        if rough and change < _FLOOR:
            break
        accepted, growth = trial.slope, min(ideal, _AMPLE / max(change, 1e-9), longest / step)
        if shrunk or change > _FAINT or growth < 4 or growths == _GROWTHS:
            break
        step, growths = step * growth, growths + 1
    if accepted is None:
        raise NotSmooth
    for trial in rough:
        accepted = _sharpened(accepted, trial)
    return accepted


def joined(parts: Sequence[Terms]) -> Terms:
    """Return the vectors end to end, which are read in this order."""
    if len(parts) == 1:
        return parts[0]
    offsets = np.cumsum([0, *(each.groups.max() + 1 for each in parts)])
    return Terms(
        lambda simulation: np.concatenate([each.read(simulation) for each in parts]),
        np.concatenate([each.sizes for each in parts]),
        np.concatenate([each.groups + first for each, first in zip(parts, offsets, strict=False)]),
    )


def parted(whole: Slope, parts: Sequence[Terms]) -> list[Slope]:
    """Return the slope of each of the `parts`, given that of them `joined`."""
    starts = np.cumsum([0, *(each.sizes.size for each in parts)])
    cuts = whole.entries.searchsorted(starts)
    return [
        Slope(whole.entries[run] - start, whole.values[run], whole.errors[run])
        for start, run in zip(starts, map(slice, cuts, cuts[1:]), strict=False)
    ]


def stacked(slopes: Sequence[Slope], size: int) -> csr_array:
    """Return slopes of a vector of that `size` as the rows of a matrix."""
    values = np.concatenate([np.empty(0, np.complex128), *(each.values for each in slopes)])
    entries = np.concatenate([np.arange(0), *(each.entries for each in slopes)])
    starts = np.cumsum([0, *(each.entries.size for each in slopes)])
    return csr_array((values, entries, starts), (len(slopes), size))


def _dyadic(step: float) -> float:
    """A power of two is added without rounding, so frequencies that coincide go on doing so."""
    return float(2.0 ** round(math.log2(step)))


def _rescaled(vector: Callable[[float], Complexes], sizes: Reals, step: float) -> float:
    """Improve a step that is far off by one sample, where a trial takes four."""
    try:
        change = float((abs(vector(0.0) - vector(step)) / sizes).max())
    except Inadmissible:
        return step
    if _NOISE < change < _FAINT or change > 10 * _AMPLE:
        return step * max(math.sqrt(_FAINT * _AMPLE) / change, 1 / 32)
    return step


def _step_for_each(trial: _Trial, groups: Indices) -> float:
    """Return the share of the step that suits the roughest group, or infinity if all are smooth.

    A group that changes much and smoothly must not hide one that changes little and roughly.
    """
    _, starts = np.unique(groups[trial.slope.entries], return_index=True)
    changes, roughnesses = (np.maximum.reduceat(each, starts) for each in trial[1:])
    bad = roughnesses > _ROUGH * changes + _FLOOR
    smooth = np.sqrt(_SMOOTH * changes[bad] / roughnesses[bad])
    return float(np.maximum(smooth, np.cbrt(_FLOOR / roughnesses[bad]) / 2).min(initial=math.inf))


def _trial(vector: Callable[[float], Complexes], sizes: Reals, step: float) -> _Trial:
    multiples, samples = _samples(vector, step)
    moves = samples - vector(0.0)
    entries = np.flatnonzero(moves.any(axis=0))
    # The terms of the Taylor series for one step, each times its factorial.
    powers = np.power.outer(multiples, range(1, 5)) / [1, 2, 6, 24]
    terms, sizes = np.linalg.inv(powers) @ moves[:, entries], sizes[entries]
    values = terms[0] / step
    errors = _ROUGH**2 / 10 * abs(values) + _EPSILON * sizes / step
    low, high = (abs(each).max(axis=0) / sizes for each in (terms[:2], terms[2:]))
    return _Trial(Slope(entries, values, errors), low, high)


def _samples(vector: Callable[[float], Complexes], step: float) -> tuple[Reals, Complexes]:
    """Return the first stencil that is admissible, and its samples."""
    for multiples in _STENCILS:
        try:
            return np.array(multiples), np.array([vector(each * step) for each in multiples])
        except Inadmissible as error:
            refusal = error
    raise refusal


def _sharpened(found: Slope, trial: _Trial) -> Slope:
    """Take from a longer step the entries that were smooth over it, and that `found` confirms.

    A T of 1e-9 needs a step far below that for its √T, which is lost in the rounding of √R.
    """
    _, ours, theirs = np.intersect1d(found.entries, trial.slope.entries, return_indices=True)
    values, errors = found.values.copy(), found.errors.copy()
    better = (
        (trial.roughnesses[theirs] < _ROUGH * trial.changes[theirs])
        & (trial.slope.errors[theirs] < errors[ours] / 10)
        & (abs(trial.slope.values[theirs] - values[ours]) < 10 * errors[ours])
    )
    ours, theirs = ours[better], theirs[better]
    values[ours], errors[ours] = trial.slope.values[theirs], trial.slope.errors[theirs]
    return Slope(found.entries, values, errors)
