"""The compiled direct sum: one sweep over the map for each matrix."""

import math

import numpy as np

from romhom._support.arrays import Complexes, Indices, Reals
from romhom._support.compiling.jit import compiled, inner
from romhom.quadrature.compiled.expansion import expand, moment_functions
from romhom.quadrature.compiled.sweep import sweep
from romhom.quadrature.expansion import Offsets


@compiled
def direct_matrices(
    pairs: Indices,
    schedule: Indices,
    entries: Offsets,
    rule: Reals,
    table: Reals,
    amplitude: Reals,
    height: Reals,
    turns_per_metre: float,
    pixels_x: Reals,
    pixels_y: Reals,
    shapes: Reals,
    matrices: Complexes,
) -> None:
    """As `plain.direct_matrices`."""
    degree = table.shape[1] - 1
    for i in range(len(shapes)):
        turns_x, along_x = _on_pixels(degree, pixels_x, shapes[i, :4])
        turns_y, along_y = _on_pixels(degree, pixels_y, shapes[i, 4:])
        moments = sweep(amplitude, height, turns_per_metre, turns_x, turns_y, along_x, along_y)
        expand(pairs, schedule, entries, rule, table, shapes[i], moments, matrices[i])


@inner
def _on_pixels(degree: int, pixels: Reals, shape: Reals) -> tuple[Reals, Reals]:
    spot, spot_out, chirp, offset = shape[0], shape[1], shape[2], shape[3]
    x, turns = np.empty(pixels.shape[1]), np.empty(pixels.shape[1])
    for i in range(len(x)):
        x[i] = pixels[0, i] - offset
        turns[i] = chirp / (-2 * math.pi) * (x[i] * x[i])
    functions = moment_functions(degree, x, spot, spot_out)
    for j in range(len(functions)):
        for i in range(len(x)):
            functions[j, i] *= pixels[1, i]
    return turns, functions
