"""Hermite-Gauss modes: their order, their fields, and the kernels that are integrated."""

import math
from collections.abc import Iterable
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Complexes, Indices, Numbers, Reals
from romhom._support.checks import finite_array, whole
from romhom.beams import AxisBeam, BeamParameter, as_beam_parameter
from romhom.errors import RomhomError
from romhom.hermite import MAX_INDEX, hermite_functions

Modes: TypeAlias = tuple[tuple[int, int], ...]

# A product of two modes needs Hermite functions of a little over twice their index.
MAX_MODE_INDEX = 250


def mode_indices(max_order: int) -> Modes:
    """List the Hermite-Gauss modes in the order of a matrix's rows and columns.

    Parameters
    ----------
    max_order : int
        The highest order n + m, from 0 to 250.

    Returns
    -------
    tuple of (int, int)
        Every (n, m) up to that order, with n along x and m along y.

    Raises
    ------
    RomhomError
        If `max_order` is not a whole number in that range.

    Examples
    --------
    >>> romhom.mode_indices(2)
    ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
    """
    orders = range(whole("max_order", max_order, most=MAX_MODE_INDEX) + 1)
    return tuple((order - m, m) for order in orders for m in range(order + 1))


def select_modes(max_order: int | None, modes: Iterable[Iterable[int]] | None) -> Modes:
    """Return the modes that a caller chose, with one of the two arguments."""
    if max_order is not None and modes is None:
        return mode_indices(max_order)
    if max_order is not None or modes is None:
        raise RomhomError("Give either max_order or modes, as in max_order=10 or modes=[(0, 0)].")
    try:
        chosen = tuple(
            (whole("n", n, most=MAX_MODE_INDEX), whole("m", m, most=MAX_MODE_INDEX))
            for n, m in modes
        )
    except (TypeError, ValueError):
        chosen = ()
    if not chosen:
        raise RomhomError(f"modes is {modes!r:.80}; give one or more pairs (n, m).")
    return chosen


def mode_profiles(max_index: int, x: Reals, spot_size: float) -> Reals:
    """Return (√2/w)^½·ψ_n(√2·x/w), the modes without their phases, indexed [n, x]."""
    scale = math.sqrt(2) / spot_size
    return math.sqrt(scale) * hermite_functions(max_index, scale * x)


def mode_function(n: int, x: ArrayLike, q: AxisBeam, *, gouy: bool = False) -> Complexes:
    """Evaluate a Hermite-Gauss mode along one axis.

    u_n(x) = (√2/w)^½·ψ_n(√2·x/w)·exp(−ik·Re(1/q)·x²/2), where ψ_n is the orthonormal Hermite
    function and w the spot size.

    Parameters
    ----------
    n : int
        The index of the mode, from 0.
    x : array_like
        Positions, in metres.
    q : BeamParameter, complex or finesse.BeamParam
        The beam. A complex q is taken in vacuum at 1064 nm.
    gouy : bool, optional
        Multiply by the Gouy phase, exp(i·(n + ½)·atan2(z, z_R)).

    Returns
    -------
    ndarray
        Complex, of the shape of `x`, in m^−½.

    Raises
    ------
    RomhomError
        If `n` is out of range, `x` is not finite, or `q` is no beam.
    """
    beam, x, n = as_beam_parameter(q), finite_array("x", x), whole("n", n, most=MAX_INDEX)
    return np.asarray(mode_functions(n, x, beam, gouy)[n])


def mode_functions(max_index: int, x: Reals, beam: BeamParameter, gouy: bool) -> Complexes:
    """Return `mode_function` for each n up to `max_index`, indexed [n, x]."""
    turns = np.exp(1j * gouy * (np.arange(max_index + 1) + 0.5) * beam.gouy_phase)
    phases = np.multiply.outer(turns, np.exp(-1j * beam.chirp * x**2))
    return np.asarray(mode_profiles(max_index, x, beam.spot_size) * phases)


def index_pairs(max_order: int, *, matched: bool) -> Indices:
    """Return the rows (n, n′) up to `max_order`. Matched kernels are symmetric, so n ≤ n′ there."""
    every = np.ones((max_order + 1, max_order + 1), dtype=bool)
    return np.argwhere(np.triu(every) if matched else every)


def kernels(
    pairs: Indices, x: Reals, beam: BeamParameter, beam_out: BeamParameter | None = None
) -> Numbers:
    """Return u_n(x; beam)·conj(u_n′(x; beam_out)) without Gouy phase, indexed [pair, x], in 1/m.

    Without `beam_out` the beam is matched, and the kernels are real. Each has parity (−1)^(n+n′).
    """
    n, n_out = pairs.T
    profiles = mode_profiles(int(pairs.max()), x, beam.spot_size)
    if beam_out is None:
        return np.asarray(profiles[n] * profiles[n_out])
    profiles_out = mode_profiles(int(pairs.max()), x, beam_out.spot_size)
    chirp = np.exp(-1j * (beam.chirp - beam_out.chirp) * x**2)
    return np.asarray(profiles[n] * profiles_out[n_out] * chirp)


@cache
def reach(max_index: int) -> float:
    """Return the distance, in spot sizes, beyond which kernels up to `max_index` are rounding."""
    return hermite_extent(max_index, math.sqrt(1e-15)) / math.sqrt(2)


def hermite_extent(index: int, level: float) -> float:
    """Return the t beyond which |ψ_index(t)| stays below `level`."""
    t = math.sqrt(2 * index + 1) + np.linspace(0, 10, 1001)
    return float(t[np.argmax(np.abs(hermite_functions(index, t)[index]) < level)])
