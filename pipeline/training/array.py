"""The training space as a lazy dask.array.

A block of the array is `Rows`, which holds no numbers until it is read. `training_space` reads
each block whole. A pass streams it, so one block may be far larger than a worker's memory.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from pipeline.spec import BuildSpec
from pipeline.training.space import TrainingSpace
from romhom._support.arrays import Numbers
from romhom._support.files import PathLike

if TYPE_CHECKING:
    import dask.array


class Chunk(NamedTuple):
    """The numbers of some rows, and their values, cut as `TrainingSpace.blocks` cuts them."""

    rows: range
    blocks: Iterator[Numbers]
    """Each is valid until the next is asked for."""
    reused: bool = False


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of `space`: an array [row, sample] that is generated as it is read."""

    space: TrainingSpace
    numbers: range
    chunk_rows: int

    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and the samples."""
        return len(self.numbers), self.space.x.size

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the space."""
        return self.space.dtype

    def __getitem__(self, whole_rows: tuple[slice, slice]) -> Self:
        return replace(self, numbers=self.numbers[whole_rows[0]])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Numbers:
        return np.asarray(self.space.generate(self.numbers), dtype)

    def __iter__(self) -> Iterator[Chunk]:
        buffer = self.space.empty(self.space.block_rows)
        for rows in self.chunks():
            blocks = self.space.blocks(rows)
            yield Chunk(rows, (self.space.generate(each, buffer[: len(each)]) for each in blocks))

    def chunks(self) -> Iterator[range]:
        """Yield the numbers of each chunk's rows."""
        starts = range(0, len(self.numbers), self.chunk_rows)
        return (self.numbers[start : start + self.chunk_rows] for start in starts)


def training_space(spec: BuildSpec | PathLike) -> "dask.array.Array":
    """Return every kernel of `spec` (or a TOML file, or a preset) as a lazy array [row, sample].

    Parameters
    ----------
    spec : BuildSpec, str or path
        A specification, its TOML file, or the name of a preset.

    Returns
    -------
    dask.array.Array
        float64, or complex128 with a `beam_out`. Rows run in C order over (w0, z, w0′, z′, defocus,
        offset, pair, part), and each kernel has a largest modulus of 1. Columns are the samples
        `spec.grid.half_axis()`. The chunks are those of its store.

    Raises
    ------
    RomhomError
        If `spec` cannot be read, or is no specification.
    """
    space = TrainingSpace(spec if isinstance(spec, BuildSpec) else BuildSpec.load(spec))
    rows: dask.array.Array = unread_rows(space, space.chunk_rows).map_blocks(
        np.asarray, meta=space.empty(0)
    )
    return rows


def unread_rows(space: TrainingSpace, chunk_rows: int, chunks: int = 1) -> "dask.array.Array":
    """Return the array of `space` whose blocks are `Rows`, each of that many whole `chunks`."""
    import dask.array  # Slow to import, and a build's workers need none of it.
    from dask.base import tokenize

    array: dask.array.Array = dask.array.from_array(
        Rows(space, range(space.spec.rows), chunk_rows),
        chunks=(chunks * chunk_rows, -1),
        name=f"training-rows-{tokenize(space.spec.to_toml(), chunk_rows, chunks)}",
        getitem=operator.getitem,
        asarray=False,
        inline_array=True,
        meta=space.empty(0),
    )
    return array
