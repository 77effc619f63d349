"""The training space: a numbered row for every kernel of a specification, cut into chunks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pipeline.eim.spread import Spread
from pipeline.spec import BeamGrid, BuildSpec, Span
from pipeline.training.rows import fill_kernels, fill_parts
from romhom._support.arrays import Indices, Numbers, Reals
from romhom.beams import BeamParameter
from romhom.coverage import Case
from romhom.modes import index_pairs

# A chunk is one file of the store. A small space is still cut, so that every worker gets some.
# Both numbers are part of the store's format.
CHUNK_BYTES = 64 * 2**20
MIN_CHUNKS = 32

# A block is generated, checked and written while it is still in the processor's cache.
BLOCK_BYTES = 640 * 2**10


@dataclass(frozen=True)
class TrainingSpace:
    """The rows of `spec`, in C order over (w0, z, w0′, z′, defocus, offset, pair, part)."""

    spec: BuildSpec

    @cached_property
    def x(self) -> Reals:
        """The position of each column, in metres."""
        return self.spec.grid.half_axis()

    @cached_property
    def pairs(self) -> Indices:
        """The (n, n′) of each beam's rows."""
        return np.ascontiguousarray(index_pairs(self.spec.max_order, matched=self.spec.real))

    @property
    def dtype(self) -> np.dtype[np.inexact[Any]]:
        """Complex if the specification has a `beam_out`, otherwise real."""
        return np.dtype(np.float64 if self.spec.real else np.complex128)

    @cached_property
    def chunk_rows(self) -> int:
        """The rows in each chunk but the last."""
        return self._rows_within(
            min(CHUNK_BYTES, -(-self.spec.rows // MIN_CHUNKS) * self.spec.row_bytes)
        )

    @cached_property
    def block_rows(self) -> int:
        """The most rows in a block."""
        return min(self._rows_within(BLOCK_BYTES), self.chunk_rows)

    @property
    def spread(self) -> Spread:
        """Which rows a pass brings back: by the space's own cut, whatever that of a store."""
        return Spread(self.chunk_rows, self.block_rows)

    @property
    def chunk_count(self) -> int:
        """The number of chunks."""
        return -(-self.spec.rows // self.chunk_rows)

    def chunk(self, index: int) -> range:
        """Return the numbers of a chunk's rows."""
        return range(self.spec.rows)[index * self.chunk_rows : (index + 1) * self.chunk_rows]

    def blocks(self, rows: range) -> Iterator[range]:
        """Cut `rows` into blocks."""
        return (rows[at : at + self.block_rows] for at in range(0, len(rows), self.block_rows))

    def empty(self, count: int) -> Numbers:
        """Return room for `count` rows."""
        return np.empty((count, self.x.size), dtype=self.dtype)

    def generate(self, rows: range, out: Numbers | None = None) -> Numbers:
        """Return the consecutive `rows`, indexed [row, sample], in `out` if given."""
        out = self.empty(len(rows)) if out is None else out
        done, parts = 0, self._parts
        while done < len(rows):
            index, within = divmod(rows[done], self.spec.beam_rows)
            first, part = divmod(within, parts)
            case, pairs = self.case(index), self.pairs[first : first + (len(rows) - done) // parts]
            if part == 0 and len(pairs):
                done += len(self.rows_of(case, pairs, out[done : done + len(pairs) * parts]))
            else:  # The rows start or end among the parts of one kernel.
                some = self.rows_of(case, self.pairs[first : first + 1])[part:][: len(rows) - done]
                out[done : done + len(some)] = some
                done += len(some)
        return out

    def rows_of(
        self, case: Case, pairs: Indices | None = None, out: Numbers | None = None
    ) -> Numbers:
        """Return the rows of any `case`, for all pairs or some, in `out` if given."""
        pairs = self.pairs if pairs is None else pairs
        out = self.empty(len(pairs) * self._parts) if out is None else out
        if self._parts == 1:
            fill_kernels(pairs, self.x, case, out)
        else:
            by_pair = out.reshape(len(pairs), self._parts, self.x.size)
            fill_parts(pairs, self.x, case, self.spec.beam.offset is not None, by_pair)
        return out

    def case(self, index: int) -> Case:
        """Return the beams of the rows from `index`·`spec.beam_rows` on."""
        spec, grid = self.spec, self.spec.beam
        incoming, outgoing, defocus, offset = map(int, np.unravel_index(index, spec.beam_shape))
        beam, x0 = self._beam(grid, incoming), _values(grid.offset)[offset] if grid.offset else 0.0
        if grid.defocus:
            spots = beam.spot_size, self._beam(grid, outgoing).spot_size
            return spec.coverage.defocused(*spots, _values(grid.defocus)[defocus], x0)
        return Case(beam, self._beam(spec.beam_out, outgoing) if spec.beam_out else None, x0)

    @cached_property
    def _parts(self) -> int:
        return self.spec.beam_rows // self.spec.pair_count

    def _beam(self, grid: BeamGrid, index: int) -> BeamParameter:
        i, j = divmod(index, grid.z.samples)
        return BeamParameter(_values(grid.w0)[i], _values(grid.z)[j], self.spec.wavelength)

    def _rows_within(self, size: int) -> int:
        """Return how many rows fit into `size` bytes: those of whole beams, if one beam's do."""
        rows = max(1, size // self.spec.row_bytes)
        return rows - rows % self.spec.beam_rows or rows - rows % self._parts or rows


_values = lru_cache(maxsize=8)(Span.values)
