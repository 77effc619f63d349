"""Which of its worst rows a pass brings back. Neighbours are alike, so it takes few of them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from romhom._support.arrays import Reals

Worst: TypeAlias = tuple[tuple[float, int], ...]
"""(residual, row), from the largest residual down; of equals, the first row first."""

OF_CHUNK = 8


@dataclass(frozen=True)
class Spread:
    """One row of each block at most, `OF_CHUNK` of each chunk, and `most` in all.

    These blocks and chunks need not be those of the tasks, so the nodes do not depend on how the
    work is cut.
    """

    chunk_rows: int
    block_rows: int
    most: int = 256

    def worst(self, first: int, errors: Reals, above: float = -1.0) -> Worst:
        """Return the worst of the rows from `first` on, which have `errors`, if `above` that."""
        begins = np.arange(first, first + len(errors)) % self.chunk_rows % self.block_rows == 0
        begins[0] = True
        edges = np.append(np.flatnonzero(begins), len(errors))
        blocks = np.flatnonzero(np.maximum.reduceat(errors, edges[:-1]) > above)
        rows = (int(edges[k] + errors[edges[k] : edges[k + 1]].argmax()) for k in blocks)
        return self.kept((float(errors[row]), first + row) for row in rows)

    def kept(self, found: Iterable[tuple[float, int]]) -> Worst:
        """Return those of `found` that stay, whatever their order."""
        kept: dict[tuple[int, int], tuple[float, int]] = {}
        of_chunk = Counter[int]()
        for error, row in sorted(found, key=lambda entry: (-entry[0], entry[1])):
            chunk, within = divmod(row, self.chunk_rows)
            block = chunk, within // self.block_rows
            if block not in kept and of_chunk[chunk] < OF_CHUNK:
                kept[block] = error, row
                of_chunk[chunk] += 1
        return tuple(kept.values())[: self.most]
