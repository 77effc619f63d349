"""A block system that is solved again and again while some of its blocks change."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csc_array

from romhom._support.arrays import Complexes, Indices
from romhom._support.collector import collector_paused
from romhom.blocks.layout import SCALED, Layout
from romhom.blocks.machine import Player
from romhom.blocks.planning.plan import Graph, plan
from romhom.blocks.planning.work import recurring_work
from romhom.blocks.refinement import ERROR, Entries, refine
from romhom.blocks.replay import loops, tasks
from romhom.blocks.replay.factors import SAME, WIDER
from romhom.blocks.tables import FULL, NARROW
from romhom.errors import RomhomError

_ALL: Indices = np.empty(0, dtype=np.intp)
# A new plan is considered after this many multiplications, which take a few times as long as it.
_REVIEW_AFTER = 100_000_000
# It is adopted if it cuts the work of an update to this share.
_WORTH = 0.8


class Unsolved(ArithmeticError):
    """The system is singular or nearly so, or needs pivoting between its blocks."""


class BlockSystem:
    """The equations of a `layout`, whose `values` the caller overwrites in place.

    Nothing need be said of which links are zero, are in fact diagonal, or change: it is learnt.
    A system serves one thread at a time.
    """

    def __init__(self, layout: Layout, values: Complexes) -> None:
        self._links = layout.links(values)
        self._layout, self._values, self._unknowns = layout, values, int(layout.sizes.sum())
        self._shapes = layout.shared_shapes()
        self._shared: dict[int, Complexes] = {}
        self._taken: dict[int, Complexes] = {}
        """The shared matrices as of the last update."""
        self._is_renewed = False
        self._pattern: tuple[Indices, Entries] | None = None
        self._dense: set[int] = set()
        self._changing = np.zeros(len(self._links), dtype=np.bool_)
        self._patience = _REVIEW_AFTER
        self._player: Player | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the player, which holds addresses. A copy plans again when it is used."""
        return vars(self) | {"_player": None}

    @property
    def layout(self) -> Layout:
        """Where the blocks are in the values."""
        return self._layout

    @property
    def nbytes(self) -> int:
        """The most memory that the solves so far can have used."""
        return self._player.nbytes if self._player else self._links.nbytes

    def set_matrix(self, index: int, matrix: Complexes) -> None:
        """Give a shared matrix, or its diagonal, which must not change later. At first it is 0."""
        if shape := self._shapes.get(index):
            if matrix.shape != shape and matrix.shape * 2 != shape:
                raise RomhomError(f"Matrix {index} has the shape {matrix.shape}. Give it {shape}.")
            self._shared[index] = matrix
            self._is_renewed, self._pattern = True, None

    def expect(self, changing: ArrayLike) -> None:
        """Name the links whose numbers will change most, so that the first plan suits them."""
        self._changing = np.isin(np.arange(len(self._links)), changing)

    def update(self, *, scaled_only: bool = False) -> bool:
        """Read the values and the shared matrices again. Tell whether any has changed.

        `scaled_only` promises that the DIAGONAL and DENSE links are as at the last update.
        """
        player, renewed = self._player, self._is_renewed
        fits = self._take_matrices() if renewed else True
        if player is None or not fits:
            self._start()
            return True
        outcome = player.load(scaled_only)
        if outcome == SAME:
            return renewed
        if outcome == WIDER or (player.work > self._patience and self._review(player)):
            self._start()
        return True

    def solve(
        self,
        sources: ArrayLike,
        *,
        at: ArrayLike | None = None,
        read: ArrayLike | None = None,
        transposed: bool = False,
    ) -> Complexes:
        """Return x for each row b of `sources`, with Aᵀ for A if `transposed`.

        The columns of b are the unknowns numbered `at`, and those of x the ones numbered `read`:
        all, by default. Each x is refined until its residual is rounding at every node, however
        faint that node is beside the others. If its error may still be above `ERROR`, it is refined
        with an exact residual, which reads the values: they must be as at the last `update`.
        If either fails, `Unsolved` is raised.
        """
        task = tasks.SOLVE + tasks.TRANSPOSED * bool(transposed)
        found, outcome = self._run(task, sources, at, read)
        if outcome == loops.UNSOLVED:
            raise Unsolved("Refinement did not bring the residual down to rounding.")
        if outcome == loops.DOUBTFUL:
            matrix = self._entries().transposed(transposed)
            for given, solution in zip(np.asarray(sources), found, strict=True):
                b = np.zeros(self._unknowns, np.complex128)
                np.add.at(b, np.arange(len(b)) if at is None else np.ravel(at), given)
                x = self._solved_exactly(task, matrix, b)
                solution[:] = x if read is None else x[np.ravel(read)]
        return found

    def response(self, inputs: Indices, outputs: Indices) -> Complexes:
        """Return the entries of A⁻¹ in the rows `outputs` and the columns `inputs`."""
        if len(outputs) < len(inputs):
            return self.solve(np.eye(len(outputs)), at=outputs, read=inputs, transposed=True)
        return self.solve(np.eye(len(inputs)), at=inputs, read=outputs).T

    def multiply(self, vectors: ArrayLike, *, transposed: bool = False) -> Complexes:
        """Return A·x for each row x of `vectors`, with Aᵀ for A if `transposed`."""
        task = tasks.APPLY + tasks.TRANSPOSED * bool(transposed)
        return np.asarray(np.asarray(vectors) - self._run(task, vectors, None, None)[0])

    def block(self, link: int) -> Complexes:
        """Return the block of a link in the values as they are now: a diagonal if DIAGONAL."""
        return self._layout.block(link, self._values, self._shared)

    def first_values(self, links: Indices) -> Complexes:
        """Return the entry (0, 0) of each of these links' blocks, or its number if SCALED."""
        return self._values[self._layout.offsets[links]]

    def to_sparse(self) -> csc_array:
        """Return A from the values as they are now."""
        values, *places = self._entries()
        matrix = coo_array((values, places), shape=(self._unknowns,) * 2).tocsc()
        matrix.eliminate_zeros()
        return matrix

    def foresee(self, points: int) -> None:
        """Say that this many points are to be solved: they may repay a move to compiled code."""
        self._started().foresee(points)

    def _entries(self) -> Entries:
        if self._pattern is None:
            self._pattern = self._layout.pattern(self._shared)
        (places, (factors, rows, columns)), every = self._pattern, np.arange(self._unknowns)
        values = np.concatenate(
            (self._values[places] * factors, np.ones(len(every), np.complex128))
        )
        return Entries(values, np.concatenate((rows, every)), np.concatenate((columns, every)))

    def _solved_exactly(self, task: int, matrix: Entries, b: Complexes) -> Complexes:
        def solve(vector: Complexes) -> Complexes:
            (found,), outcome = self._run(task, vector[None], None, None)
            if outcome == loops.UNSOLVED:
                raise Unsolved("Refinement did not bring the residual down to rounding.")
            return np.asarray(found)

        x, error = refine(matrix, b, solve(b), solve)
        if error > ERROR:
            raise Unsolved(f"Refinement left a relative error of {error:.0e}.")
        return x

    def _started(self) -> Player:
        if self._player is None:
            self.update()
        assert self._player
        return self._player

    def _graph(self) -> Graph:
        layout, forms = self._layout, self._links["form"].copy()
        square = self._links["rows"] == self._links["columns"]
        narrow = (layout.kinds == SCALED) & square & ~np.isin(layout.matrices, list(self._dense))
        forms[narrow & (forms == FULL)] = NARROW
        targets, sources = np.array((layout.targets, layout.sources), np.intp)
        return Graph(np.array(layout.sizes, np.intp), targets, sources, forms, self._changing)

    def _take_matrices(self) -> bool:
        """Hand the new shared matrices to the player. Tell whether its plan has room for them."""
        new = {i: each for i, each in self._shared.items() if each is not self._taken.get(i)}
        self._dense.update(i for i, each in new.items() if each.ndim == 2 and each.size > 1)
        fits = self._player is not None and all(map(self._player.share, new, new.values()))
        self._taken, self._is_renewed = dict(self._shared), False
        return fits

    @collector_paused()
    def _start(self) -> None:
        """Plan for the forms that the links have had, and load the values."""
        outcome = WIDER
        while outcome == WIDER:
            retired, self._player = self._player, None  # An interrupt must leave neither in use.
            player = Player(self._layout, self._values, self._links, plan(self._graph()), retired)
            player.foresee(2)
            for index, matrix in self._taken.items():
                player.share(index, matrix)
            outcome = player.load(scaled_only=False)
            self._player = player if outcome != WIDER else None
        self._links["changes"] = 0

    @collector_paused()
    def _review(self, player: Player) -> bool:
        """Tell whether to plan again, for the links that changed most since the last review."""
        changes, changing = self._links["changes"], np.zeros_like(self._changing)
        operands = player.plan.operations[:, 2:]
        looped = operands[operands < len(changing)]
        changing[looped] = 4 * changes[looped] > changes[looped].max()
        work, player.machine.clock["work"], changes[:] = player.work, 0, 0
        self._patience = min(2 * self._patience, max(self._patience, 8 * work))
        if np.array_equal(changing, self._changing):
            return False
        candidate = plan(replace(self._graph(), changing=changing))
        before, after = (recurring_work(each, changing) for each in (player.plan, candidate))
        if after >= _WORTH * before:
            return False
        self._changing, self._patience = changing, max(self._patience, 2 * work)
        return True

    def _run(
        self, task: int, vectors: ArrayLike, at: ArrayLike | None, read: ArrayLike | None
    ) -> tuple[Complexes, int]:
        player = self._player or self._started()
        given = np.ascontiguousarray(vectors, np.complex128)
        inputs, columns = (_ALL, self._unknowns) if at is None else _numbered(at)
        outputs, width = (_ALL, self._unknowns) if read is None else _numbered(read)
        if given.shape[1:] != (columns,):
            raise RomhomError(f"The vectors have the shape {given.shape}. Give rows of {columns}.")
        if not (given.size and width):
            return np.zeros((len(given), width), np.complex128), loops.DONE
        found = np.empty((len(given), width), np.complex128)
        outcome = player.run(task, given, inputs, found, outputs)
        if outcome == tasks.OUT_OF_RANGE:
            raise RomhomError(f"Number the unknowns from 0 to {self._unknowns - 1}.")
        return found, outcome


def _numbered(unknowns: ArrayLike) -> tuple[Indices, int]:
    numbers = np.asarray(unknowns)
    if numbers.size and numbers.dtype.kind not in "iu":
        raise RomhomError(f"The unknowns are given as {numbers.dtype}. Number them with integers.")
    return numbers.astype(np.intp, copy=False).ravel(), numbers.size
