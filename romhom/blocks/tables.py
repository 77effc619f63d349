"""The records in which a plan is written down, and in which its replay keeps its state."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from romhom._support.arrays import Complexes, Indices, Reals

Table: TypeAlias = NDArray[np.void]
Record: TypeAlias = Any


def _record(integers: str, *others: tuple[str, type]) -> np.dtype[np.void]:
    return np.dtype([*((name, np.intp) for name in integers.split()), *others], align=True)


# The forms of a link, from the narrowest.
ABSENT, NARROW, FULL = range(3)

LINK = _record("kind offset rows columns down across form changes")
"""Where the caller keeps a block, the widest form that it has had, and how often it changed."""

BLOCK = _record("body changed", ("number", np.complex128))
"""A block of G or of its factors: a number, which last `changed` at that time, times a body."""

BODY = _record("start rows columns width dense changed", ("gain", np.float64))
"""A matrix in the store, or a diagonal as one row. Rows are padded to their `width`."""

# The kinds of operation.
PRODUCT, SUM, CLOSE, SPLIT = range(4)

OPERATION = _record("kind result left right")
"""One of left·right, left + right, (1 − left)⁻¹, and left with its old body if that will serve."""

STEP = _record("target source block")
"""x[target] += block·x[source]. Steps taken backwards, their ends swapped, are the transpose."""

NODE = _record("start width component needed")
"""The place of a vector. A cut has two: one where light arrives, and one from which it departs."""

STAGE = _record(
    "first_link end_link first_node end_node cuts first_operation end_operation "
    "first_correction end_correction factored"
)
"""A run of links: a strongly connected component, or, with no `cuts`, those between two such.

The nodes of a component run from its cuts' departures to their arrivals, in the order of flow.
"""

PORT = _record("arrival departure first size")
"""One of the caller's nodes: its two places, and its unknowns."""

CLOCK = _record("now work")
"""The count of updates that changed something, and of multiplications made in factoring."""

# There are this many sets of vectors. The replay gives them names.
LAYERS = 4
# An inversion takes this many columns at a time.
PANEL = 16


class Machine(NamedTuple):
    """All that a replay reads and writes. Link i has block i."""

    values: Complexes
    links: Table
    blocks: Table
    bodies: Table
    store: Complexes
    operations: Table
    steps: Table
    stages: Table
    nodes: Table
    ports: Table
    owners: Indices
    """For each unknown, its port."""
    clock: Table
    room: Complexes
    """For an inversion, as are the `pivots`."""
    pivots: Indices
    vectors: Complexes
    """[layer, node, right-hand side, entry]."""
    lit: Indices
    """[layer, node]: whether its vectors have been written. If not, they count as zero."""
    scales: Reals
    """[(now, at first), node, right-hand side]: the size of the terms that meet there."""


_TYPES = (
    *(np.complex128, LINK, BLOCK, BODY, np.complex128, OPERATION, STEP, STAGE, NODE, PORT),
    *(np.intp, CLOCK, np.complex128, np.intp, np.complex128, np.intp, np.float64),
)
EMPTY = Machine._make(np.empty(0, dtype=each) for each in _TYPES)
"""A machine for nothing, whose arrays have the right types."""
