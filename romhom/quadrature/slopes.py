"""Whether a surface is too steep for its pixels, where a beam has power.

A sum over pixels cannot tell a phase that advances by a whole turn a pixel from a constant one.
Light whose own spectrum takes a share β of that turn is therefore summed rightly only where the
surface adds less than 1 − β.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from romhom._support.arrays import TILE, Indices, Reals
from romhom.errors import UndersampledWarning
from romhom.modes import mode_profiles

# In turns a pixel. The far end of a beam's spectrum is too faint for less than this to matter.
HARMLESS = 0.1
# The share of a mode's power that may fall on slopes that are too steep.
_NEGLIGIBLE = 1e-6
_CELLS = 128
# So many pixels stay in the cache.
_BLOCK = 2**16


class Light(NamedTuple):
    """A beam along one axis of a surface."""

    positions: Reals
    widths: Reals
    """With `positions`, those of the pixels."""
    centre: float
    spot: float
    band: float
    """β: the pixels' pitch over the coarsest that would do for a flat mirror."""


@dataclass(frozen=True, eq=False)
class Slopes:
    """The steps of the optical path from pixel to pixel, in metres.

    Most maps are cleared by `bound`, which no step exceeds, and deep but smooth ones by the closer
    bound that `tighten` returns. Only the rest are measured.
    """

    bound: float
    tighten: Callable[[], float]
    measure: Callable[[], Reals]

    @classmethod
    def of(cls, height: Reals, amplitude: Reals, path_factor: float, bound: float) -> Self:
        """Return those of a surface that rises by no more than `bound` a pixel."""
        factor = abs(path_factor)
        surface = height, amplitude, factor
        return cls(
            factor * bound, partial(_pair_bound, *surface), partial(_largest_steps, *surface)
        )

    @classmethod
    def measured(cls, steps: Reals) -> Self:
        """Return those whose `steps` are known."""
        bound = float(steps.max(initial=0))
        return cls(bound, partial(float, bound), partial(np.asarray, steps))

    @cached_property
    def _close_bound(self) -> float:
        return self.tighten()

    @cached_property
    def steps(self) -> Reals:
        """The largest step in each cell of the surface, indexed [along x or y, y, x]."""
        return self.measure()

    def turns(self, wavelength: float, enough: float = HARMLESS) -> float:
        """Return the largest step in turns, or any bound on it that is no more than `enough`."""
        if self.bound <= enough * wavelength:
            return self.bound / wavelength
        if self._close_bound <= enough * wavelength:
            return self._close_bound / wavelength
        return float(self.steps.max(initial=0)) / wavelength

    def concern(
        self, wavelength: float, x: Light, y: Light, modes: Indices
    ) -> UndersampledWarning | None:
        """Return a warning if one of `modes` lights a part that is too steep."""
        limits = max(HARMLESS, 1 - x.band), max(HARMLESS, 1 - y.band)
        if (turns := self.turns(wavelength, min(limits))) <= min(limits):
            return None
        steep = (self.steps > wavelength * np.reshape(limits, (2, 1, 1))).any(axis=0)
        along_x, along_y = (_powers(light, int(modes.max())) for light in (x, y))
        if (along_x @ steep.T @ along_y.T)[modes[:, 0], modes[:, 1]].max() <= _NEGLIGIBLE:
            return None
        return UndersampledWarning(
            f"The surface is too steep for its pixels where the beam has power. Its phase "
            f"advances by up to {turns:.3g} turns a pixel, and near 1 turn that aliases, so the "
            "result is wrong. Take out the tilt and the curvature with flattened(), or put the "
            "map on a finer grid with resampled()."
        )


def _cell_starts(size: int) -> Indices:
    return np.arange(0, size, max(1, math.ceil(size / _CELLS)))


def cell_count(size: int) -> int:
    """Return the number of cells along an axis of `size` pixels."""
    return _cell_starts(size).size


def _powers(light: Light, max_index: int) -> Reals:
    """Return the power of each mode in each cell, indexed [n, cell]."""
    densities = mode_profiles(max_index, light.positions - light.centre, light.spot) ** 2
    return np.add.reduceat(densities * abs(light.widths), _cell_starts(light.widths.size), axis=1)


def _pair_bound(height: Reals, amplitude: Reals, factor: float) -> float:
    """Return the largest step between lit pixels 2k and 2k + 1, along x or along y.

    Of the two steps through any pixel one is among these, so no slope is steeper.
    """
    largest, rows = 0.0, 2 * max(1, _BLOCK // max(1, 2 * height.shape[1]))
    for top in range(0, len(height), rows):
        heights, light = height[top : top + rows], amplitude[top : top + rows]
        for first, second in (np.s_[:-1:2], np.s_[1::2]), (np.s_[:, :-1:2], np.s_[:, 1::2]):
            steps = heights[second] - heights[first]
            if steps.size:
                place = divmod(int(np.abs(steps, out=steps).argmax()), steps.shape[1])
                is_lit = light[first][place] and light[second][place]  # Masking takes longer.
                if not is_lit:
                    steps *= np.logical_and(light[first], light[second])
                largest = max(largest, steps[place] if is_lit else steps.max())
    return factor * float(largest)


def _largest_steps(height: Reals, amplitude: Reals, factor: float) -> Reals:
    rows, columns = map(_cell_starts, height.shape)
    if not height.size:
        return np.zeros((2, rows.size, columns.size))
    steps = np.zeros((2, len(height), columns.size))
    for start in range(0, len(height), TILE):
        band = slice(max(0, start - 1), start + TILE + 1)
        heights, lit = height[band], amplitude[band] != 0
        along = _sustained(heights.T, lit.T).T, _sustained(heights, lit)
        for found, each in zip(steps[:, band], along, strict=True):
            np.maximum(found, np.maximum.reduceat(each, columns, axis=1), out=found)
    return factor * np.maximum.reduceat(steps, rows, axis=1)


def _sustained(height: Reals, lit: np.typing.NDArray[np.bool_]) -> Reals:
    """Return the step that a pixel has on both sides, down the rows, or a number below zero.

    An edge, a spike and a wrap of the phase are thus no slope: each pixel holds its true value.
    """
    steps, sustained = np.diff(height, axis=0), np.zeros_like(height)
    rise, fall = np.minimum(steps[1:], steps[:-1]), -np.maximum(steps[1:], steps[:-1])
    np.maximum(rise, fall, out=sustained[1:-1], where=lit[2:] & lit[1:-1] & lit[:-2])
    return sustained
