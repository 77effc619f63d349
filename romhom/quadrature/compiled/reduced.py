"""The compiled reduced quadrature: C[j, l] = Σ_ik φ_j(x_i)·W[i, k]·φ_l(y_k), then expanded.

A centred φ_j has the parity of j, and so meets half of the weights. A chirp goes into the weights,
which leaves real functions to multiply them by.
"""

import numpy as np

from romhom._support.arrays import Complexes, Indices, Reals, padded
from romhom._support.compiling.jit import compiled, in_place, inner
from romhom.quadrature.compiled.expansion import expand, moment_functions
from romhom.quadrature.compiled.product import ROWS, multiply, padded_room
from romhom.quadrature.compiled.sweep import fraction, phasor
from romhom.quadrature.expansion import Offsets


@compiled
def reduced_matrices(
    pairs: Indices,
    schedule: Indices,
    entries: Offsets,
    rule: Reals,
    table: Reals,
    nodes: Reals,
    packed: Complexes,
    shapes: Reals,
    matrices: Complexes,
) -> None:
    """As `plain.reduced_matrices`."""
    degree, most = table.shape[1] - 1, 0
    for row in range(len(schedule)):  # The expansion reads no C[j, l] with j + l beyond this.
        most = max(most, schedule[row, 0] + schedule[row, 3] - 1)
    for i in range(len(shapes)):
        wx, wx_out, chirp_x, x0, wy, wy_out, chirp_y, y0 = shapes[i]
        x, y = _from_the_beam(nodes, x0), _from_the_beam(nodes, y0)
        phi_x = phi_y = moment_functions(degree, x, wx, wx_out)
        if wy != wx or wy_out != wx_out or y0 != x0:
            phi_y = moment_functions(degree, y, wy, wy_out)
        along_x = _sum_over_nodes(phi_x, packed, x, chirp_x, packed.shape[2] + degree)
        by_parity = along_x[: 2 * len(nodes)].reshape(2, len(nodes), -1)
        moments = _sum_over_nodes(phi_y, by_parity, y, chirp_y, most)
        expand(pairs, schedule, entries, rule, table, shapes[i], moments, matrices[i])


@inner
def _from_the_beam(nodes: Reals, offset: float) -> Reals:
    """Return the nodes as the beam sees them, and then their mirror images if it is off centre."""
    if not offset:
        return nodes
    x = np.empty(2 * len(nodes))
    for k in range(len(nodes)):
        x[k], x[len(nodes) + k] = nodes[k] - offset, -nodes[k] - offset
    return x


@inner
def _sum_over_nodes(phi: Reals, blocks: Complexes, x: Reals, chirp: float, most: int) -> Complexes:
    """Return S[column, j] = Σ_parity,node (that part of φ_j)·blocks[parity, node, column].

    Entries with column + j above `most` may be left unset.
    """
    centred = len(x) == blocks.shape[1]
    if chirp or not centred:
        phasors = np.empty(len(x), dtype=np.complex128)
        for k in range(len(x)):
            phasors[k] = phasor(fraction(chirp * x[k] ** 2 / (-2 * np.pi)))
        source, blocks = blocks, np.empty_like(blocks)
        _turn(source, phasors, blocks)
    sums = padded_room(blocks.shape[2], len(phi))
    parities = 2 if centred else 1  # Off centre, every φ_j meets all of the weights.
    parts = blocks.reshape(parities, len(x), -1)
    for parity in range(parities):
        _multiply_triangle(phi, parts[parity], sums, parity, parities, most)
    return sums


@in_place
def _multiply_triangle(
    phi: Reals, block: Complexes, sums: Complexes, first: int, step: int, most: int
) -> None:
    """Set sums[column, j] = phi[j] @ block[:, column] for every `step`th j ≤ `most` − column."""
    for start in range(first, len(phi), ROWS * step):
        rows = slice(start, min(start + ROWS * step, len(phi)), step)
        multiply(phi[rows], block, sums.T[rows, : padded(max(most - start + 1, 0))])


@in_place
def _turn(blocks: Complexes, phasors: Complexes, turned: Complexes) -> None:
    """Multiply the weights by `phasors`. Off centre, change from [parity, ...] to [side, ...]."""
    size = blocks.shape[1]
    for node in range(size):
        even, odd = blocks[0, node], blocks[1, node]
        first, second = turned[0, node], turned[1, node]
        if len(phasors) == size:
            both = phasors[node]
            for column in range(len(even)):
                first[column], second[column] = both * even[column], both * odd[column]
        else:
            right, left = 0.5 * phasors[node], 0.5 * phasors[size + node]
            for column in range(len(even)):
                a, b = even[column], odd[column]
                first[column], second[column] = right * (a + b), left * (a - b)
