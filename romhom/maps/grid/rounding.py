"""The even axis that positions stand for, once printing or single precision has rounded them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from romhom._support.arrays import Reals
from romhom.maps.grid.sampling import slack

# Fewer positions than this may lie near a line by chance.
_FEWEST = 8
# This many show a line even through a last digit that is nearly as large as their step.
_MANY = 64
_MOST_DIGITS = 7
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)


def evened(axis: Reals, jitter: float = 0.0, counts: Reals | None = None) -> Reals:
    """Return the even axis that `axis` was rounded from, or else `axis` itself.

    Its positions may also be off by a share `jitter` of a step. With `counts`, they are that many
    steps from the first, and the even axis includes those that they skip.
    """
    counts = np.arange(axis.size, dtype=float) if counts is None else counts
    even = np.linspace(axis[0], axis[-1], int(counts[-1]) + 1)
    step, error = abs(even[1] - even[0]), abs(axis - even[counts.astype(np.intp)]).max()
    if error <= slack(axis):
        return even
    coarsest = step * (0.8 if axis.size >= _MANY else 0.5)
    if axis.size >= _FEWEST and 0 < (units := _last_places(axis)).max() <= coarsest:
        # Small positions have more decimals, but the line is no surer than its ends allow.
        weights = 1 / np.maximum(units, units.max() / 100)
        slope, start = np.polyfit(counts, axis, 1, w=weights)
        if abs(start + slope * counts - axis).max() <= 0.75 * units.max():
            return np.asarray(start + slope * np.arange(even.size))
    return even if error <= jitter * step else axis


def in_double_precision(axis: NDArray[np.floating[Any]]) -> Reals:
    """Return the axis that a float32 one stands for: even, and between ends such as 0.16."""
    double = axis.astype(np.float64)
    double[[0, -1]] = float(str(axis[0])), float(str(axis[-1]))
    return evened(double)


def _last_places(axis: Reals) -> Reals:
    """Return the unit of each position's last digit, as %g or %f would print them all, or zeros."""
    size = abs(axis)
    leading = 10 ** np.floor(np.log10(np.maximum(size, size[size > 0].min()) * (1 + 1e-7)))
    for digits in range(_MOST_DIGITS):
        for units in (np.full(axis.size, leading.max()), leading):
            multiples = axis / (units := units / 10**digits)
            if (abs(multiples - multiples.round()) <= _SINGLE_ROUNDING * abs(multiples)).all():
                return np.asarray(units)
    return np.zeros(axis.size)
