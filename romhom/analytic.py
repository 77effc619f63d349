"""Closed forms: mismatch and tilt without a map, and the change to Laguerre-Gauss modes."""

import cmath
import math
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Complexes, read_only
from romhom._support.checks import finite, whole
from romhom._support.compiling.switch import Switch
from romhom.beams import Beam, BeamParameter, beam_axes
from romhom.errors import RomhomError
from romhom.modes import MAX_MODE_INDEX, select_modes

__all__ = ["bayer_helms", "laguerre_indices", "to_laguerre"]

# The recurrence keeps twelve digits if the index, or else the tilt, stays within these. The tilt
# is counted in units of λ/(πw), which at the waist is the divergence angle.
_STABLE_INDEX = 50
_STABLE_KICK = 4.0


def bayer_helms(
    q: Beam,
    q_out: Beam | None = None,
    *,
    max_order: int | None = None,
    modes: Iterable[Iterable[int]] | None = None,
    tilt: tuple[float, float] = (0.0, 0.0),
    gouy: bool = False,
) -> Complexes:
    """Return the scattering matrix of a mode mismatch and a tilt, in closed form.

    K = ∬ u_in·A·conj(u_out) dx dy over the whole plane, with A = exp(−ik·(γx·x + γy·y)). Here k is
    the wavenumber in the medium of `q_out`.

    Parameters
    ----------
    q : BeamParameter, complex, finesse.BeamParam, or a pair (qx, qy)
        The beam that arrives.
    q_out : same as `q`, optional
        The beam in whose modes the result is expressed. The default is `q`.
    max_order : int, optional
        Use every mode with n + m up to this. Give either this or `modes`.
    modes : iterable of (int, int), optional
        The modes (n, m) to use, in this order.
    tilt : (float, float), optional
        (γx, γy), the angles in radians by which the beam is turned towards +x and +y. Reflection
        off a height θ·x turns the beam by γx = −2θ.
    gouy : bool, optional
        Include the Gouy phases, as in the quadratures.

    Returns
    -------
    ndarray
        Complex and without a unit, indexed [out, in].

    Raises
    ------
    RomhomError
        If the beams differ in wavelength, or a mode index above 50 meets a tilt above 4·λ/(πw),
        which would lose digits.

    Examples
    --------
    >>> q, q_out = romhom.BeamParameter(1e-3, 0.0), romhom.BeamParameter(2e-3, 0.0)
    >>> k = romhom.analytic.bayer_helms(q, q_out, max_order=2)
    >>> print(k.shape, abs(k[0, 0]).round(6))
    (6, 6) 0.8
    """
    n, m = np.array(select_modes(max_order, modes)).T
    try:
        tilt_x, tilt_y = (finite("tilt", angle, "rad") for angle in tilt)
    except (TypeError, ValueError):
        raise RomhomError(f"tilt is {tilt!r:.80}; give two angles (x, y) in radians.") from None
    beam_x, beam_y = beam_axes(q)
    out_x, out_y = beam_axes(q if q_out is None else q_out, beam_x.wavelength)
    along_x = axis_overlaps(int(n.max()), beam_x, out_x, tilt_x, gouy)
    along_y = axis_overlaps(int(m.max()), beam_y, out_y, tilt_y, gouy)
    return np.asarray(along_x[n[:, None], n] * along_y[m[:, None], m])


def axis_overlaps(
    max_index: int, beam: BeamParameter, out: BeamParameter, tilt: float = 0.0, gouy: bool = False
) -> Complexes:
    """Return ∫ u_n(x; beam)·exp(−ik·tilt·x)·conj(u_n′(x; out)) dx, indexed [n′, n].

    The modes' generating function turns the integral into one Gaussian:
    Σ K[n′, n]·αⁿ′·βⁿ/√(n′!·n!) = K₀₀·exp(aα²/2 + bαβ + cβ²/2 + dα + eβ).
    """
    if not math.isclose(beam.wavelength, out.wavelength, rel_tol=1e-15):
        raise RomhomError(
            f"q has a wavelength of {beam.wavelength:g} m and q_out of {out.wavelength:g} m. "
            "Give them the same."
        )
    ratio = out.spot_size / beam.spot_size
    area = out.spot_size * beam.spot_size
    width = complex(ratio + 1 / ratio, (beam.chirp - out.chirp) * area) / 2
    kick = 2 * math.pi * out.refractive_index / out.wavelength * tilt * math.sqrt(area) / 2
    if max_index > _STABLE_INDEX and abs(kick) > _STABLE_KICK:
        raise RomhomError(
            f"A tilt of {tilt:g} rad at mode index {max_index} would lose digits. Keep the index "
            f"up to {_STABLE_INDEX}, or the tilt within {abs(tilt / kick) * _STABLE_KICK:.3g} rad."
        )
    b = 1 / width
    overlaps = np.zeros((max_index + 1, max_index + 1), dtype=np.complex128)
    overlaps[0, 0] = cmath.sqrt(b) * cmath.exp(-b * kick * kick / 2)
    d, e = -1j * kick * b / math.sqrt(ratio), -1j * kick * b * math.sqrt(ratio)
    _fill(overlaps, b / ratio - 1, b, b * ratio - 1, d, e)
    if gouy:
        half_orders = np.arange(max_index + 1) + 0.5
        overlaps *= np.exp(
            1j * (half_orders * beam.gouy_phase - half_orders[:, None] * out.gouy_phase)
        )
    return overlaps


def _fill_overlaps(
    k: Complexes, a: complex, b: complex, c: complex, d: complex, e: complex
) -> None:
    """Fill `k` from k[0, 0] by applying α·∂/∂α + β·∂/∂β to the generating function.

    Either derivative alone gives a recurrence too, but one that amplifies rounding as the
    textbook's alternating sum does.
    """
    for i in range(len(k)):
        for j in range(len(k)):
            total = 0j
            if i > 0:
                total += d * math.sqrt(i) * k[i - 1, j]
            if j > 0:
                total += e * math.sqrt(j) * k[i, j - 1]
            if i > 1:
                total += a * math.sqrt(i * (i - 1)) * k[i - 2, j]
            if j > 1:
                total += c * math.sqrt(j * (j - 1)) * k[i, j - 2]
            if i > 0 and j > 0:
                total += 2 * b * math.sqrt(i * j) * k[i - 1, j - 1]
            if i + j > 0:
                k[i, j] = total / (i + j)


_fill = Switch(_fill_overlaps, "complex128[:, ::1]" + ", complex128" * 5)


def laguerre_indices(max_order: int) -> tuple[tuple[int, int], ...]:
    """List the Laguerre-Gauss modes in the order that `to_laguerre` uses.

    Parameters
    ----------
    max_order : int
        The highest order 2p + |l|, from 0 to 250.

    Returns
    -------
    tuple of (int, int)
        Every (p, l) up to that order: (0,0), (0,1), (0,−1), (0,2), (1,0), …

    Raises
    ------
    RomhomError
        If `max_order` is not a whole number in that range.
    """
    orders = range(whole("max_order", max_order, most=MAX_MODE_INDEX) + 1)
    return tuple((min(m, order - m), order - 2 * m) for order in orders for m in range(order + 1))


def to_laguerre(matrix: ArrayLike) -> Complexes:
    """Convert a scattering matrix from Hermite-Gauss to Laguerre-Gauss modes.

    For a round beam the new modes are u_pl ∝ (√2·r/w)^|l|·L_p^|l|(2r²/w²)·exp(−r²/w²)·exp(ilφ),
    with a positive factor and φ = atan2(y, x). Each is a sum of modes of its own order, so nothing
    is truncated.

    Parameters
    ----------
    matrix : array_like, shape (..., out, in)
        One matrix or a stack, with every mode up to some order, as `mode_indices` lists them.

    Returns
    -------
    ndarray
        Complex, of the same shape, with the modes of `laguerre_indices`.

    Raises
    ------
    RomhomError
        If the matrix is not square, or does not hold whole orders.
    """
    try:
        result = np.array(matrix, dtype=np.complex128)
    except (TypeError, ValueError):
        raise RomhomError(f"matrix is {matrix!r:.80}; give an array of numbers.") from None
    size = result.shape[-1] if result.ndim >= 2 else 0
    orders = math.isqrt(2 * size)
    if not size or result.shape[-2] != size or orders * (orders + 1) != 2 * size:
        raise RomhomError(
            f"matrix has shape {result.shape}; give a square one with 1, 3, 6, 10, … modes, as "
            "max_order= makes it."
        )
    for order in range(orders):
        block = slice(order * (order + 1) // 2, (order + 1) * (order + 2) // 2)
        change = _laguerre_in_hermite(order)
        result[..., block] = result[..., block] @ change
        result[..., block, :] = change.conj().T @ result[..., block, :]
    return result


@cache
def _laguerre_in_hermite(order: int) -> Complexes:
    """Return the unitary [Hermite mode, Laguerre mode] within one order N.

    The mode with l = N − 2j has (−1)^p·i^m·c_m·√(C(N, j)/(2^N·C(N, m))) of u_{N−m, m}, where c_m is
    the coefficient of t^m in (1 + t)^(N−j)·(1 − t)^j. Integers keep its cancellations exact.
    """
    change = np.empty((order + 1, order + 1), dtype=np.complex128)
    binomials = [math.comb(order, m) for m in range(order + 1)]
    coefficients = binomials
    for j in range(order + 1):
        for m, c in enumerate(coefficients):
            size = math.sqrt(c * c * binomials[j] / (binomials[m] << order))
            change[m, j] = (-1) ** min(j, order - j) * 1j ** (m % 4) * math.copysign(size, c)
        previous, coefficients = coefficients, [1]
        for m in range(1, order + 1):  # Multiply by (1 − t)/(1 + t).
            coefficients.append(previous[m] - previous[m - 1] - coefficients[-1])
    return read_only(change)
