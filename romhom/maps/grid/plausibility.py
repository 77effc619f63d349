"""Warnings for numbers that are valid, yet most likely slips of unit or origin."""

from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import positive, warn

# In metres. The first is some 300 waves, and more than the sag of most mirrors.
TALLEST = 3e-4
STRAY = 1e-2
_WIDEST = 20.0
_BRIGHTEST = 1.5
# A radius or a spot size of this many widths of the map has no bearing on the map.
_FAR = 5.0
# A thermal loop makes a map for each matrix, so only this many rows and columns are looked at.
_SAMPLES = 24
# Marks for a gap, such as −9999 and −32768, keep their digits through a change of unit.
_MARKER_DIGITS = ("9.990000", "9.999000", "9.999900", "9.999990", "3.276800", "3.276700")
_APART = 10
_GAP_REMEDY = "Do they mark unmeasured pixels? Mask those, or give them amplitude 0."


def check_map(x: Reals, y: Reals, height: Reals, amplitude: Reals, path_factor: float) -> None:
    """Warn of a map that is unfit for light to meet, on a path whose f is `path_factor`."""
    check_width(map_width(x, y))
    if not (surrounds_origin(x) and surrounds_origin(y)):
        warn(
            f"The beam's axis, x = y = 0, is on or beyond the edge of the map, whose x runs from "
            f"{x[0]:.4g} to {x[-1]:.4g} m and y from {y[0]:.4g} to {y[-1]:.4g} m. Do the axes "
            "start at a corner? Use recentred() (--recentre), or give the beam's offset in metres."
        )
    part = _through_origin(y), _through_origin(x)
    amplitudes = np.abs(amplitude[part])
    if (peak := amplitudes.max()) > _BRIGHTEST:
        warn(
            f"The map's amplitude reaches {peak:.4g}, so it adds light. Is it an image or a "
            "percentage? Divide it by its full scale, such as 255, to run from 0 to 1."
        )
    heights = np.abs(height[part]) * (amplitudes > 0)
    peak = float(heights.max())
    if (
        f"{peak:.6e}".startswith(_MARKER_DIGITS)
        and 0 < _APART * heights[heights < peak].max(initial=0) < peak
    ):
        warn(f"The map has heights of {peak:.6g} m, far from all others. {_GAP_REMEDY}")
    elif peak > TALLEST:
        warn(
            f"The map has heights of {peak:.3g} m. Are they in nanometres or micrometres? Give "
            "them in metres, as scaled(1e-9) does, and give unmeasured pixels amplitude 0."
        )
    if peak > 0 and path_factor == 0:
        warn(
            "The map's heights have no effect in transmission, since n1 = n2. Give the substrate's "
            "refractive index as n2, or n2 = n1 + 1 if the heights are optical path lengths."
        )


def check_strays(height: Reals, amplitude: Reals | None) -> None:
    """Warn of a few huge heights, such as 1e10 for a gap, which `check_map`'s sample may miss."""
    if max(height.max(initial=0), -height.min(initial=0)) < STRAY:
        return
    sizes = np.abs(height if amplitude is None else height[amplitude != 0])
    tall = sizes >= STRAY
    if 0 < tall.sum() < tall.size / 10 and sizes[~tall].max() < TALLEST:
        warn(f"The map has {tall.sum():,} heights of up to {sizes.max():.3g} m. {_GAP_REMEDY}")


def warn_of_padding() -> None:
    """Warn that a Finesse map has not been given its edge."""
    warn(
        "The zeros around this Finesse map count as flat mirror, as they do in Finesse. Give it "
        "its edge with with_aperture() (--aperture), or read it with gap=0 (--gap 0). To keep "
        "them, read it with gap=nan."
    )


def check_width(width: float) -> None:
    """Warn of a map that is wider than any mirror."""
    if width > _WIDEST:
        warn(f"The map is {width:.4g} m wide. Are its pixels in millimetres? Give them in metres.")


def check_reach(name: str, length: float, width: float) -> None:
    """Warn of a radius or a spot size that dwarfs a map of this `width`."""
    if length > _FAR * width:
        warn(
            f"{name} is {length:.4g} m, on a map {width:.4g} m wide. Is it in millimetres? "
            "A bare number is in metres."
        )


def length_on(name: str, value: Any, x: Reals, y: Reals) -> float:
    """Return a radius or a spot size in metres, checked against the map on these axes."""
    length = positive(name, value)
    check_reach(name, length, map_width(x, y))
    return length


def map_width(x: Reals, y: Reals) -> float:
    """Return the longer side of a map on these ascending axes."""
    return float(max(x[-1] - x[0], y[-1] - y[0]))


def surrounds_origin(axis: Reals) -> bool:
    """Tell whether 0 lies within an ascending axis, by more than rounding."""
    margin = 1e-6 * (axis[-1] - axis[0])
    return bool(axis[0] < -margin and margin < axis[-1])


def _through_origin(axis: Reals) -> slice:
    step = max(1, axis.size // _SAMPLES)
    return slice(int(axis.searchsorted(0.0)) % step, None, step)
