"""Two maps on one set of pixels: those of a common grid, or of the camera that took both."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError
from romhom.maps.grid.provenance import Frame
from romhom.maps.grid.sampling import grid_in_words, slack

Overlap: TypeAlias = tuple[slice, slice]
Layers: TypeAlias = tuple[Reals, Reals]

# In pixels. A shift of less than this leaves a difference of two frames as it is.
_NEGLIGIBLE_SHIFT = 0.01
# One camera's calibration of its pixel size differs a little from file to file.
_SAME_PIXEL = 1e-4


class Grid(NamedTuple):
    """A map's axes in metres, and their place on the camera if that is known."""

    x: Reals
    y: Reals
    frame: Frame | None


def on_pixels_of(a: Grid, b: Grid, layers: Layers, operator: str) -> Layers:
    """Return the height and the amplitude `layers` of grid `b` on the pixels of `a`, or refuse."""
    frames = _of_one_camera(a.frame, b.frame)
    if _same_axis(a.x, b.x) and _same_axis(a.y, b.y):
        if frames and operator == "-":
            _warn_of_shift(*frames)
        return layers
    if frames:
        first, second = frames
        stretch_x, stretch_y = np.divide(first.pixel, second.pixel)
        across = _overlap(a.x - first.x, (b.x - second.x) * stretch_x)
        up = _overlap(a.y - first.y, (b.y - second.y) * stretch_y)
        if across and up:
            height, amplitude = np.zeros((2, a.y.size, a.x.size))
            here, there = zip(up, across, strict=True)
            height[here], amplitude[here] = (layer[there] for layer in layers)
            return height, amplitude
    remedy = f"Write a {operator} b.resampled(a.x, a.y)."
    if _in_step(a.x, b.x) and _in_step(a.y, b.y):
        remedy = (
            "If they are frames of one camera, combine them as read, before you move either. "
            f"If both lie rightly on their axes, write a {operator} b.resampled(a.x, a.y)."
        )
    raise RomhomError(
        f"The maps lie on different grids: {grid_in_words(a.x, a.y)}, and "
        f"{grid_in_words(b.x, b.y)}. {remedy}"
    )


def _of_one_camera(a: Frame | None, b: Frame | None) -> tuple[Frame, Frame] | None:
    if a and b and a.shape == b.shape and np.allclose(a.pixel, b.pixel, rtol=_SAME_PIXEL, atol=0):
        return a, b
    return None


def _warn_of_shift(a: Frame, b: Frame) -> None:
    x, y = b.x - a.x, b.y - a.y
    if (shift := math.hypot(x / a.pixel[0], y / a.pixel[1])) > _NEGLIGIBLE_SHIFT:
        warn(
            "The maps seem to be frames of one camera, each centred on its own measured pixels, "
            f"so they are subtracted {shift:.3g} pixels out of register. To go pixel by pixel, "
            f"subtract them as read, or put b.with_beam_at({x:.9g}, {y:.9g}) on the axes of a. If "
            "the mirror did move, say so with b.with_beam_at(0, 0)."
        )


def _overlap(a: Reals, b: Reals) -> Overlap | None:
    """Return the part of each axis that the other has too."""
    shift = round((b[0] - a[0]) / np.diff(a).mean())
    start, stop = max(0, shift), min(a.size, shift + b.size)
    here, there = slice(start, stop), slice(start - shift, stop - shift)
    return (here, there) if stop - start > 1 and _same_axis(a[here], b[there]) else None


def _in_step(a: Reals, b: Reals) -> bool:
    """Tell whether two axes keep in step from their first pixels, for as long as both go on."""
    return _same_axis(a[: b.size], b[: a.size] + (a[0] - b[0]))


def _same_axis(a: Reals, b: Reals) -> bool:
    return a.size == b.size and bool(abs(a - b).max() <= slack(a))
