"""The spline that carries a basis from its samples on the half axis to any position."""

from typing import TYPE_CHECKING

import numpy as np

from romhom._support.arrays import Numbers, Reals

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

SPLINE_DEGREE = 9


def parity_spline(x: Reals, rows: Numbers, parity: int) -> "BSpline":
    """Return the spline through `rows` [row, sample] on x ≥ 0 and their even or odd mirror image.

    The mirror image keeps the spline's less accurate ends away from the axis, where small
    beams vary fastest. The spline's values are indexed [x, row].
    """
    from scipy.interpolate import make_interp_spline  # Slow to import; saved weights need none.

    off_axis = x > 0
    right = rows * off_axis if parity else rows
    values = np.concatenate(((-1) ** parity * rows[:, off_axis][:, ::-1], right), axis=1)
    return make_interp_spline(np.concatenate((-x[off_axis][::-1], x)), values.T, k=SPLINE_DEGREE)
