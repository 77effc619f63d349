"""The compiled sweep over a map. Each tile of A goes from its heights to its sums in the cache."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from romhom._support.arrays import LANES, TILE, Complexes, Reals
from romhom._support.compiling.jit import compiled, in_place, inlined, inner, unfused
from romhom._support.compiling.simd import address, prefetch, reals
from romhom.quadrature.compiled.product import accumulate, padded_room

# The width of a tile, how many rows ahead the map is fetched, and the reals in a cache line.
_COLUMNS = 96
_AHEAD = 2
_LINE = 2 * LANES


def _series(odd: int, rate: float, reach: float, count: int) -> tuple[float, ...]:
    """Return cos(rate·t), or sin(rate·t)/t, as coefficients of t², highest first, for |t| ≤ reach.

    Taylor's series modulo a Chebyshev polynomial is nearly the best fit.
    """
    powers = range(odd, 28, 2)
    taylor = Polynomial([(-1) ** (n // 2) * rate**n / math.factorial(n) for n in powers])
    chebyshev = Chebyshev.basis(count, domain=(0, reach**2)).convert(kind=Polynomial)
    return tuple((taylor % chebyshev).coef[::-1].tolist())


# A polished mirror stays within this many turns, and needs fewer terms. Each is good to 2e-17.
_SHALLOW = 1 / 16
_SHALLOW_SERIES = _series(0, math.tau, _SHALLOW, 6), _series(1, math.tau, _SHALLOW, 6)
_HALF_ANGLE_SERIES = _series(0, math.pi, 0.5, 9), _series(1, math.pi, 0.5, 9)


@compiled
def sweep(
    amplitude: Reals,
    height: Reals,
    turns_per_metre: float,
    turns_x: Reals,
    turns_y: Reals,
    along_x: Reals,
    along_y: Reals,
) -> Complexes:
    """As `plain.sweep`."""
    count, size_x = len(along_y), amplitude.shape[1]
    # The real parts, then the imaginary parts, of Σ_y along_y[l, y]·A[y, x].
    strip = _aligned(2 * count, size_x)
    tile = _aligned(2 * TILE + 2, min(size_x, _COLUMNS))
    for top in range(0, len(amplitude), TILE):
        rows = slice(top, top + TILE)
        band = amplitude[rows], height[rows], turns_per_metre, turns_x, turns_y[rows]
        _sum_band(*band, along_y[:, rows], tile, strip)
    return _sum_along_x(along_x, strip)


@in_place
def _sum_band(
    amplitude: Reals,
    height: Reals,
    turns_per_metre: float,
    turns_x: Reals,
    turns_y: Reals,
    along_y: Reals,
    tile: Reals,
    strip: Reals,
) -> None:
    """Add the lit part of up to `TILE` rows to `strip`. The last two rows of `tile` are spare."""
    count, depth = along_y.shape
    first, last = _lit_columns(amplitude)
    last = min(_whole_lines(last), len(turns_x))
    for start in range(first - first % _LINE, last, _COLUMNS):
        stop = min(start + _COLUMNS, last)
        for row in range(depth):
            _fill_field(
                reals(_contiguous(amplitude, row, start, stop, tile[-2]), stop - start),
                reals(_contiguous(height, row, start, stop, tile[-1]), stop - start),
                turns_per_metre,
                turns_x[start:stop],
                turns_y[row],
                tile[row],
                tile[TILE + row],
            )
        columns = slice(start, _whole_lines(stop))
        accumulate(along_y, tile[:depth], strip[:count, columns])
        accumulate(along_y, tile[TILE : TILE + depth], strip[count:, columns])


@inner
def _sum_along_x(along_x: Reals, strip: Reals) -> Complexes:
    """Return C[j, l] = Σ_x along_x[j, x]·strip[l, x], with l padded."""
    (functions, size), count = along_x.shape, len(strip) // 2
    tile, parts = _aligned(TILE, functions), _aligned(len(strip), functions)
    for start in range(0, size, TILE):
        stop = min(start + TILE, size)
        for j in range(functions):
            values, column = along_x[j, start:stop], tile[:, j]
            for i in range(len(values)):
                column[i] = values[i]
        accumulate(strip[:, start:stop], tile[: stop - start], parts[:, : _whole_lines(functions)])
    sums = padded_room(functions, count)
    for j in range(functions):
        for k in range(count):
            sums[j, k] = complex(parts[k, j], parts[count + k, j])
    return sums


@inner
def _aligned(rows: int, columns: int) -> Reals:
    """Return zeros whose rows start on cache lines, an odd number apart to spread over the sets."""
    width = _whole_lines(columns) | _LINE
    room = np.zeros(rows * width + _LINE)
    skip = -address(room) // 8 % _LINE
    return room[skip : skip + rows * width].reshape(rows, width)


@inlined
def _whole_lines(count: int) -> int:
    return -(-count // _LINE) * _LINE


@inlined
def _contiguous(layer: Reals, row: int, start: int, stop: int, spare: Reals) -> int:
    """Return the address of layer[row, start:stop], or of a contiguous copy. Fetch a later row."""
    if layer.strides[1] == 8:
        place = address(layer) + row * layer.strides[0] + 8 * start
        for column in range(0, stop - start, _LINE):
            prefetch(place + _AHEAD * layer.strides[0] + 8 * column)
    else:
        place = address(spare)
        for column in range(start, stop):
            spare[column - start] = layer[row, column]
    return int(place)


@in_place
def _lit_columns(amplitude: Reals) -> tuple[int, int]:
    """Return the start and the stop of the columns that hold a lit pixel."""
    size = amplitude.shape[1]
    first, last = size, 0
    # A round aperture is widest in the last row or the first, so those two go ahead.
    for turn in range(len(amplitude)):
        row = turn - 1 if turn else len(amplitude) - 1
        if turn and amplitude.strides[1] == 8:
            values = reals(address(amplitude) + row * amplitude.strides[0], size)
            if not (_any(values[:first]) or _any(values[last:])):
                continue
        for column in range(first):
            if amplitude[row, column]:
                first = column
                break
        for column in range(size, max(first, last), -1):
            if amplitude[row, column - 1]:
                last = column
                break
    return first, last


@in_place
def _any(values: Reals) -> bool:
    count = 0
    for i in range(len(values)):  # With no early exit, the loop is vectorised.
        count += values[i] != 0
    return count > 0


@in_place
def _fill_field(
    amplitude: Reals,
    height: Reals,
    per_metre: float,
    turns: Reals,
    turn: float,
    real: Reals,
    imaginary: Reals,
) -> None:
    # In one loop, the chain of dependent steps would be longer than the processor looks ahead.
    deep = 0
    for i in range(len(amplitude)):
        real[i] = fraction(_turns(height[i], per_metre) + (turns[i] + turn))
        deep += abs(real[i]) > _SHALLOW
    if deep:
        for i in range(len(amplitude)):
            unit = phasor(real[i])
            real[i], imaginary[i] = amplitude[i] * unit.real, amplitude[i] * unit.imag
    else:
        for i in range(len(amplitude)):
            cosine, sine = _cosine_and_sine(_SHALLOW_SERIES, real[i])
            real[i], imaginary[i] = amplitude[i] * cosine, amplitude[i] * sine


@unfused
def _turns(height: float, per_metre: float) -> float:
    return fraction(height * per_metre)


@unfused
def fraction(turns: float) -> float:
    """Take off the nearest whole number of turns, which is exact."""
    return float(turns - np.rint(turns))


@inlined
def phasor(t: float) -> complex:
    """Return exp(2πi·t) for |t| ≤ ½, without a branch, so that loops vectorise."""
    cosine, sine = _cosine_and_sine(_HALF_ANGLE_SERIES, t)
    return complex(cosine * cosine - sine * sine, (sine + sine) * cosine)


@inlined
def _cosine_and_sine(series: tuple[tuple[float, ...], ...], t: float) -> tuple[float, float]:
    even, odd = series
    square, cosine, sine = t * t, even[0], odd[0]
    for k in range(1, len(even)):
        cosine, sine = cosine * square + even[k], sine * square + odd[k]
    return cosine, sine * t
