"""The compiled forms of the Hermite functions, the table T, and the expansion of the moments."""

import math

import numpy as np

from romhom._support.arrays import Complexes, Indices, Reals, padded
from romhom._support.compiling.jit import in_place, inner
from romhom._support.compiling.simd import address, copy_complex
from romhom.hermite import INVERSE_STEPS, STEPS
from romhom.quadrature.compiled.product import multiply, padded_room
from romhom.quadrature.expansion import Offsets


@in_place
def fill_hermite(x: Reals, scale: float, factor: float, psi: Reals) -> None:
    """Write factor·ψ_n(scale·x[i]) into psi[n, i], as `romhom.hermite` defines it."""
    for i in range(x.size):
        t = scale * x[i]
        psi[0, i] = factor * math.pi**-0.25 * math.exp(-0.5 * t * t)
    for n in range(1, psi.shape[0]):
        step, inverse = STEPS[n - 1], INVERSE_STEPS[n]
        new, last, before = psi[n], psi[n - 1], psi[max(n - 2, 0)]
        for i in range(x.size):
            new[i] = (scale * x[i] * last[i] - step * before[i]) * inverse


@inner
def moment_functions(degree: int, x: Reals, spot: float, spot_out: float) -> Reals:
    """As `plain.moment_functions`."""
    scale = math.sqrt(2.0) * math.hypot(1 / spot, 1 / spot_out)
    functions = np.empty((degree + 1, x.size))
    fill_hermite(x, scale, scale, functions)
    return functions


@inner
def _product_table(pairs: Indices, rule: Reals, spot: float, spot_out: float) -> Reals:
    """Return T[pair, j]. Only the j of the pair's parity, up to its degree, have a meaning."""
    size, terms = rule.shape[0], rule.shape[1] - 1
    a, b = spot_out / math.hypot(spot, spot_out), spot / math.hypot(spot, spot_out)
    points, psi, psi_out = np.empty(size), np.empty((size, size)), np.empty((size, size))
    # `multiply` takes two real columns for a complex one.
    weighted = np.zeros((size, 2 * padded((terms + 1) // 2)))
    for point in range(size):
        points[point] = rule[point, 0]
        for j in range(terms):
            weighted[point, j] = rule[point, 1 + j]
    fill_hermite(points, a, math.sqrt(a * b), psi)
    fill_hermite(points, b, 1.0, psi_out)
    products, table = np.empty((len(pairs), size)), np.empty((len(pairs), weighted.shape[1]))
    for pair in range(len(pairs)):
        n, n_out = pairs[pair, 0], pairs[pair, 1]
        for point in range(size):
            products[pair, point] = psi[n, point] * psi_out[n_out, point]
    multiply(products, weighted.view(np.complex128), table.view(np.complex128))
    return table


@inner
def expand(
    pairs: Indices,
    schedule: Indices,
    entries: Offsets,
    rule: Reals,
    table: Reals,
    shape: Reals,
    moments: Complexes,
    matrix: Complexes,
) -> None:
    """As `plain.expand`."""
    wx, wx_out, wy, wy_out = shape[0], shape[1], shape[4], shape[5]
    table_x = table_y = table if wx == wx_out else _product_table(pairs, rule, wx, wx_out)
    if wy != wx or wy_out != wx_out:
        table_y = table if wy == wy_out else _product_table(pairs, rule, wy, wy_out)
    along_x = padded_room(moments.shape[1], len(pairs))
    distinct = np.empty(schedule[-1, -1], dtype=np.complex128)
    _sum_along_x(table_x, moments, schedule, along_x.T)
    _sum_along_y(table_y, along_x, schedule, distinct)
    _scatter(distinct, entries, matrix)


@in_place
def _scatter(distinct: Complexes, entries: Offsets, matrix: Complexes) -> None:
    """Set `matrix`, which is contiguous, to distinct[entries]."""
    source, target, offsets = address(distinct), address(matrix), entries.flat
    for i in range(entries.size):
        copy_complex(source + 16 * offsets[i], target + 16 * i)


@in_place
def _sum_along_x(table: Reals, moments: Complexes, schedule: Indices, sums: Complexes) -> None:
    """Set sums[pair, l] = Σ_j T[pair, j]·C[j, l], wherever the sum along y will read it."""
    for degree, first, stop, moments_needed, _, _ in schedule:
        terms = slice(degree % 2, degree + 1, 2)
        multiply(table[first:stop, terms], moments[terms], sums[first:stop, :moments_needed])


@in_place
def _sum_along_y(table: Reals, along_x: Complexes, schedule: Indices, sums: Complexes) -> None:
    """Lay Σ_l T[pair, l]·along_x[l, :pairs_needed] for each pair end to end in `sums`."""
    for degree, first, stop, _, pairs_needed, end in schedule:
        terms, count = slice(degree % 2, degree + 1, 2), stop - first
        block = sums[end - count * pairs_needed : end].reshape(count, pairs_needed)
        multiply(table[first:stop, terms], along_x[terms], block)
