"""Between the amplitudes of Hermite-Gauss modes and a field on a grid."""

import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Complexes, Numbers, Reals
from romhom._support.checks import warn
from romhom.beams import Beam, BeamParameter, beam_axes
from romhom.errors import RomhomError, UndersampledWarning
from romhom.maps.grid.layers import as_axis
from romhom.modes import hermite_extent, mode_functions, select_modes


class Screen(NamedTuple):
    """The modes of one beam on a grid, as two 1-D tables: u_n(x) and u_m(y), indexed [n, pixel]."""

    across: Numbers
    up: Numbers

    @classmethod
    def of(
        cls,
        modes: Callable[[int, Reals, BeamParameter], Numbers],
        beams: tuple[BeamParameter, BeamParameter],
        x: Reals,
        y: Reals,
        shape: tuple[int, ...],
    ) -> Self:
        """Return the screen for tables of amplitudes of this `shape`, which ends in (m, n).

        `modes(max_index, positions, beam)` gives one axis's table.
        """
        (rows, columns), (beam_x, beam_y) = shape[-2:], beams
        if beam_x is beam_y:  # On few pixels, a second recurrence would double the time.
            both = modes(max(rows, columns) - 1, np.concatenate((x, y)), beam_x)
            return cls(both[:columns, : x.size], both[:rows, x.size :])
        return cls(modes(columns - 1, x, beam_x), modes(rows - 1, y, beam_y))

    def field(self, table: Complexes) -> Any:
        """Return Σ table[..., m, n]·u_n(x)·u_m(y), indexed [..., y, x]."""
        return self.up.T @ table @ self.across


def compose(
    amplitudes: ArrayLike,
    q: Beam,
    x: ArrayLike,
    y: ArrayLike,
    *,
    max_order: int | None = None,
    modes: Iterable[Iterable[int]] | None = None,
    gouy: bool = False,
) -> Complexes:
    """Return the field Σ a_nm·u_n(x)·u_m(y), indexed [y, x], on ascending axes in metres.

    Parameters
    ----------
    amplitudes : array_like, shape (..., modes)
        The complex a_nm, in √W. A stack of amplitudes gives a stack of fields.
    q : beam
        The beam that the modes belong to, as in `DirectQuadrature.matrix`.
    x, y : array_like
        Ascending axes, in metres.
    max_order, modes, gouy : optional
        As in `DirectQuadrature.matrix`. Finesse's amplitudes go with `gouy=False`.

    Returns
    -------
    complex ndarray, shape (..., len(y), len(x))
        The field, whose squared modulus is in W/m².

    Raises
    ------
    RomhomError
        If there is not one finite amplitude for each mode, or an axis does not ascend.
    """
    n, m = np.transpose(select_modes(max_order, modes))
    amplitudes = _complexes("amplitudes", amplitudes, n.shape, "one for each mode")
    table = np.zeros((*amplitudes.shape[:-1], m.max() + 1, n.max() + 1), dtype=np.complex128)
    np.add.at(np.moveaxis(table, (-2, -1), (0, 1)), (m, n), np.moveaxis(amplitudes, -1, 0))
    functions, axes = partial(mode_functions, gouy=gouy), (as_axis("x", x), as_axis("y", y))
    return np.asarray(Screen.of(functions, beam_axes(q), *axes, table.shape).field(table))


def decompose(
    field: ArrayLike,
    q: Beam,
    x: ArrayLike,
    y: ArrayLike,
    *,
    max_order: int | None = None,
    modes: Iterable[Iterable[int]] | None = None,
    gouy: bool = False,
) -> Complexes:
    """Return the amplitudes a_nm = Σ field·conj(u_n(x)·u_m(y))·dx·dy of a field indexed [y, x].

    The field counts as zero beyond the grid, so this undoes `compose` on a grid that is wide enough
    for the modes.

    Parameters
    ----------
    field : array_like, shape (..., len(y), len(x))
        The complex field, in √W/m. A stack of fields gives a stack of amplitudes.
    q, x, y, max_order, modes, gouy
        As for `compose`.

    Returns
    -------
    complex ndarray, shape (..., modes)
        The amplitudes, in √W.

    Raises
    ------
    RomhomError
        If the field is not finite or does not fit the axes, or an axis does not ascend.

    Warns
    -----
    UndersampledWarning
        If the pixels are too coarse for the modes.
    """
    n, m = np.transpose(select_modes(max_order, modes))
    axes = as_axis("x", x), as_axis("y", y)
    field = _complexes("field", field, (axes[1].size, axes[0].size), "indexed [y, x]")
    across, up = (
        _projectors(int(index.max()), name, axis, beam, gouy)
        for index, name, axis, beam in zip((n, m), "xy", axes, beam_axes(q), strict=True)
    )
    return np.asarray((up @ field @ across.T)[..., m, n])


def _projectors(max_index: int, name: str, axis: Reals, beam: BeamParameter, gouy: bool) -> Any:
    """Return conj(u_n) times each pixel's width, indexed [n, pixel]."""
    widths = np.gradient(axis)
    pitch, finest = widths[np.abs(axis).argmin()], _finest_pixel(max_index) * beam.spot_size
    if pitch > finest:
        warn(
            f"Pixels of {pitch:.3g} m along {name} cannot resolve modes up to index {max_index} "
            f"of a {beam.spot_size:.3g} m spot; that needs {finest:.3g} m or less. Use a finer "
            "grid or a lower order.",
            UndersampledWarning,
        )
    return mode_functions(max_index, axis, beam, gouy).conj() * widths


@cache
def _finest_pixel(max_index: int) -> float:
    """Return the pixel, in spot sizes, at which a product of two modes aliases by 1e-9."""
    return math.pi / hermite_extent(2 * max_index, 1e-9)


def _complexes(name: str, values: Any, ending: tuple[int, ...], layout: str) -> Complexes:
    if np.ma.is_masked(values):
        raise RomhomError(f"{name} has masked entries; fill them, as with {name}.filled(0).")
    try:
        array = np.asarray(values).astype(np.complex128, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise RomhomError(f"{name} is {values!r:.60}; give an array of numbers.") from None
    if array.shape[-len(ending) :] != ending:
        raise RomhomError(f"{name} has shape {array.shape}; give {ending}, {layout}.")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise RomhomError(f"{name}{index} is {array[tuple(index)]}; give finite numbers.")
    return array
