"""What a map keeps of its file: above all its place on the camera, by which two frames meet."""

from typing import NamedTuple, TypeAlias

import numpy as np

from romhom._support.arrays import Reals
from romhom.maps.sampling import slack

Axes: TypeAlias = tuple[Reals, Reals]
Block: TypeAlias = tuple[slice, slice]


class Frame(NamedTuple):
    """Where the camera's pixel (0, 0) lies on a map's axes, in metres."""

    x: float
    y: float
    shape: tuple[int, ...] | None
    """The array's own, if its file does not say which part of the camera it shows."""


class Provenance(NamedTuple):
    """Each step hands on as much of this as still holds."""

    frame: Frame | None = None
    """Set if the file has no centre, so that the axes come from its gaps."""
    padded: bool = False
    """The zeros around a Finesse map still count as mirror."""


def same_grid(ours: Axes, theirs: Axes) -> bool:
    """Tell whether two grids differ by rounding only."""
    return all(map(_same_axis, ours, theirs))


def same_steps(ours: Axes, theirs: Axes) -> bool:
    """Tell whether two grids keep in step from their first pixels, for as long as both go on."""
    return all(
        _same_axis(a[: b.size], b[: a.size] + (a[0] - b[0]))
        for a, b in zip(ours, theirs, strict=True)
    )


def shared_pixels(
    ours: Axes, our_frame: Frame | None, theirs: Axes, their_frame: Frame | None
) -> tuple[Block, Block] | None:
    """Return the block [y, x] of each map that the other has too, if one camera took both."""
    if our_frame is None or their_frame is None or our_frame.shape != their_frame.shape:
        return None
    across = _overlap(ours[0] - our_frame.x, theirs[0] - their_frame.x)
    up = _overlap(ours[1] - our_frame.y, theirs[1] - their_frame.y)
    return ((up[0], across[0]), (up[1], across[1])) if across and up else None


def _overlap(ours: Reals, theirs: Reals) -> tuple[slice, slice] | None:
    shift = round((theirs[0] - ours[0]) / np.diff(ours).mean())
    start, stop = max(0, shift), min(ours.size, shift + theirs.size)
    here, there = slice(start, stop), slice(start - shift, stop - shift)
    return (here, there) if stop - start > 1 and _same_axis(ours[here], theirs[there]) else None


def _same_axis(ours: Reals, theirs: Reals) -> bool:
    return ours.size == theirs.size and bool(abs(ours - theirs).max() <= slack(ours))
