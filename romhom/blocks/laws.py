"""Entries that follow known laws of a frequency, written for one point of a sweep after another."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from romhom._support.arrays import Complexes, Indices, Reals

Laws: TypeAlias = Mapping[tuple[Any, ...], list[int]]
"""For each (law, *its parameters), the blocks that follow it. A law is known up to a factor."""

_SPEED = 299_792_458.0
# How far an entry may be from the caller's own, relative to the largest of its block. The caller's
# phases hold rounding: 1e-12 for 100 MHz over 4 km. A straight line has no such excuse.
_OFF_A_LAW, _OFF_A_LINE = 3e-11, 1e-14
# So many entries are computed at a time.
_CHUNK = 2**13


def delay(f: Reals, index: Reals, length: Reals) -> Complexes:
    """exp(−2πi·f·τ), where light takes the time τ over a `length` of that refractive `index`."""
    return np.asarray(np.exp(-1j * (2 * np.pi * index * length / _SPEED * f)))


def mean_delay(f: Reals, index: Reals, length: Reals) -> Complexes:
    """The mean of `delay` along the `length`."""
    return np.asarray(np.sinc(f * index * length / _SPEED) * delay(f, index, length / 2))


def resonance(f: Reals, centre: Reals, quality: Reals) -> Complexes:
    return np.asarray(1 / ((centre - f) * (centre + f) + 1j * f * centre / quality))


def integral(f: Reals) -> Reals:
    return 1 / f


def double_integral(f: Reals) -> Reals:
    return 1 / f**2


class Sweep:
    """The `chosen` entries of the `arrays`, counted end to end, at each of the `frequencies`.

    Each entry lies in one of the numbered `blocks`. A block with no law is linear in the frequency.
    """

    def __init__(
        self,
        arrays: list[Complexes],
        blocks: Indices,
        chosen: NDArray[np.bool_],
        frequencies: Reals,
    ) -> None:
        self._arrays, self._frequencies = arrays, frequencies
        self.places, self._blocks = np.flatnonzero(chosen), blocks[chosen]
        self._ends = frequencies.min(), frequencies.max()
        self._held = range(0)

    def __len__(self) -> int:
        return len(self._frequencies)

    @np.errstate(all="ignore")
    def fit(self, fill: Callable[[float], None], laws: Callable[[], Laws]) -> bool:
        """Tell whether the laws give what `fill` writes, at both ends and near the middle."""
        (low, high), frequencies = self._ends, self._frequencies
        middle = frequencies[np.abs(frequencies - (low + high) / 2).argmin()]
        middle = middle if low < middle < high else (low + high) / 2
        probes, filled = np.array([low, middle, high]), []
        for frequency in probes.tolist():
            fill(frequency)
            filled.append(np.concatenate(self._arrays)[self.places])
        given = np.array(filled)
        lawful = self._take(laws())
        self._anchors = given[0] / self._factors(probes[:1])[0]
        self._slopes = np.where(lawful, 0, given[2] - given[0]) / (high - low)

        largest = np.zeros(self._blocks.max(initial=0) + 1)
        np.maximum.at(largest, self._blocks, np.abs(given).max(axis=0))
        allowed = np.where(lawful, _OFF_A_LAW * np.abs(given), _OFF_A_LINE * largest[self._blocks])
        if not (np.abs(self._entries(probes) - given) <= allowed).all():
            return False
        self._keep(np.where(lawful, self._anchors, self._slopes) != 0)
        return True

    def entries(self, points: range) -> Complexes:
        """Return the entries at the `places`, which are those that change, as [point, place]."""
        return self._entries(self._frequencies[points.start : points.stop])

    def write(self, point: int) -> None:
        """Write the entries of this point into the arrays."""
        if point not in self._held:
            self._held = range(point, point + 1 + _CHUNK // (len(self.places) + 1))
            entries = self.entries(self._held)
            self._parts = [(array, places, entries[:, run]) for array, places, run in self._runs]
        for array, places, rows in self._parts:
            array[places] = rows[point - self._held.start]

    def _take(self, laws: Laws) -> NDArray[np.bool_]:
        """Give each entry its column of factors, the first being 1. Tell which have laws."""
        alike = defaultdict(list)
        for (law, *parameters), blocks in laws.items():
            alike[law].append((parameters, blocks))
        columns = np.zeros(self._blocks.max(initial=0) + 1, np.intp)
        self._laws = [(law, np.array([row for row, _ in each]).T) for law, each in alike.items()]
        for column, (_, blocks) in enumerate(row for each in alike.values() for row in each):
            columns[blocks] = 1 + column
        self._columns = columns[self._blocks]
        return self._columns > 0

    def _keep(self, moving: NDArray[np.bool_]) -> None:
        """Forget the entries that do not change, and find the others in their arrays."""
        self.places, self._columns = self.places[moving], self._columns[moving]
        self._anchors, self._slopes = self._anchors[moving], self._slopes[moving]
        self._runs, start = [], 0
        for array in self._arrays:
            run = slice(*np.searchsorted(self.places, (start, start + len(array))))
            self._runs.append((array, self.places[run] - start, run))
            start += len(array)

    def _factors(self, frequencies: Reals) -> Complexes:
        f = frequencies[:, None]
        columns = [np.ones(f.shape, np.complex128), *(law(f, *each) for law, each in self._laws)]
        return np.hstack(columns).take(self._columns, axis=1)

    def _entries(self, frequencies: Reals) -> Complexes:
        entries = self._factors(frequencies)
        entries *= self._anchors
        entries += (frequencies[:, None] - self._ends[0] + 0j) * self._slopes
        return entries
