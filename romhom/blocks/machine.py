"""Room for the numbers of a plan, and the call that replays it."""

import copy
import ctypes
from collections import defaultdict
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from romhom._support.arrays import LANES, Complexes, Indices
from romhom._support.compiling.switch import QuickSwitch
from romhom.blocks import tables
from romhom.blocks.layout import SCALED, Layout
from romhom.blocks.planning.plan import EliminationPlan
from romhom.blocks.replay import tasks
from romhom.blocks.replay.factors import matrix
from romhom.blocks.tables import ABSENT, LAYERS, PANEL, Table

# Right-hand sides go at most this many at a time: a multiple of the rows of a product's tile.
_BATCH = 24
_BATCH_BYTES = 64 << 20
# The store is reserved this much larger, so that the next plan is likely to fit in it too.
_SLACK = 1.5
_NO_UNKNOWNS: Indices = np.empty(0, dtype=np.intp)
_NO_ROWS: Complexes = np.empty((0, 0), dtype=np.complex128)
# What the plain replay takes for each link in a task, roughly.
_SECONDS_A_LINK = 1e-5


class Player:
    """A plan, with the machine that replays it.

    It takes over the store of a `retired` player, since new memory is slower to touch than to fill.
    """

    def __init__(
        self,
        layout: Layout,
        values: Complexes,
        links: Table,
        plan: EliminationPlan,
        retired: Self | None,
    ) -> None:
        self.plan = plan
        blocks, bodies, self._shared = _blocks(layout, links, plan)
        nodes, ports = _nodes(layout.sizes, plan)
        widest, entries = nodes["width"].max(), nodes["width"].sum()
        self._batch = int(np.clip(_BATCH_BYTES // (16 * entries), 1, _BATCH))
        self._count = 0
        """How many right-hand sides there is room for."""
        lengths = bodies["rows"] * bodies["width"]
        if retired and len(retired._reserve) >= lengths.sum():
            self._reserve: Complexes = retired._reserve
            self._reserve[: lengths[: len(links)].sum()] = 0  # The links' padding is not written.
        else:
            self._reserve = _aligned(int(_SLACK * lengths.sum()))
        self.machine = tables.EMPTY._replace(
            values=values,
            links=links,
            blocks=blocks,
            bodies=bodies,
            store=self._reserve[: lengths.sum()],
            operations=plan.operations.view(tables.OPERATION).ravel(),
            steps=plan.steps.view(tables.STEP).ravel(),
            stages=plan.stages.copy(),
            nodes=nodes,
            ports=ports,
            owners=np.repeat(np.arange(len(ports)), layout.sizes),
            clock=np.zeros(1, dtype=tables.CLOCK),
            room=_aligned(PANEL * widest),
            pivots=np.zeros(widest, dtype=np.intp),
            lit=np.zeros(LAYERS * len(nodes), dtype=np.intp),
        )
        self._make_room(1)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.machine[1:])

    @property
    def work(self) -> int:
        """The count of multiplications that have been made in factoring."""
        return int(self.machine.clock.item()[1])

    def copy(self) -> Self:
        """Return a player that reads the same values, and shares nothing that is written."""
        twin, machine = copy.copy(self), self.machine
        written = "links", "blocks", "bodies", "stages", "nodes", "clock", "pivots", "lit"
        twin._reserve = _aligned(len(machine.store))
        twin.machine = machine._replace(
            **{name: getattr(machine, name).copy() for name in written},
            store=twin._reserve,
            room=_aligned(len(machine.room)),
        )
        twin.machine.store[:] = machine.store
        twin._make_room(1)
        return twin

    def share(self, index: int, entries: Complexes) -> bool:
        """Take a shared matrix, for the next LOAD. Tell whether the plan has room for its form."""
        for number, conjugated in self._shared.get(index, ()):
            body = self.machine.bodies[number]
            out, given = matrix(self.machine, body), entries.conj() if conjugated else entries
            if body["dense"]:
                out[:, : body["columns"]] = given if given.ndim == 2 else np.diag(given)
            elif given.ndim == 1 or given.size == 1:
                out[:, : len(given)] = given
            else:
                return False
            body["changed"], body["gain"] = self.machine.clock[0]["now"] + 1, -1
        return True

    def load(self, scaled_only: bool) -> int:
        """See `factors.load`."""
        task = tasks.LOAD + tasks.SCALED_ONLY * scaled_only
        return _run(self, task, _NO_ROWS, _NO_UNKNOWNS, _NO_ROWS, _NO_UNKNOWNS)

    def run(self, task: int, given: Complexes, at: Indices, found: Complexes, read: Indices) -> int:
        """See `tasks.run`. All arrays are contiguous, and `given` and `found` have equal rows."""
        if len(given) <= self._count:
            return _run(self, task, given, at, found, read)
        if (count := min(len(given), self._batch)) > self._count:
            self._make_room(count)
        batches = (slice(first, first + count) for first in range(0, len(given), count))
        return max(_run(self, task, given[rows], at, found[rows], read) for rows in batches)

    def foresee(self, runs: int) -> None:
        """Move to compiled code now, if this many tasks repay that."""
        _run.foresee(runs * len(self.machine.links) * _SECONDS_A_LINK)

    def _make_room(self, count: int) -> None:
        nodes, self._count = self.machine.nodes, 0
        self.machine = self.machine._replace(
            vectors=_aligned(LAYERS * nodes["width"].sum() * count),
            scales=np.zeros(2 * len(nodes) * count),
        )
        self._table = np.array([(_address(array), len(array)) for array in self.machine], np.intp)
        self.address, self._count = _address(self._table), count


def is_compiled() -> bool:
    """Tell whether the next task is to run as machine code, which releases the GIL."""
    return _run.compiled() is not None


def run(
    player: Player, task: int, given: Complexes, at: Indices, found: Complexes, read: Indices
) -> int:
    """Do a task in NumPy. `compiled.entry.run` is its twin."""
    with np.errstate(all="ignore"):  # A singular block shows in the residual.
        return tasks.run(player.machine, task, len(given), given.ravel(), at, found.ravel(), read)


def _adapt(entry: Callable[..., int]) -> Callable[..., int]:
    """Give the machine code, which takes addresses, the signature of `run`."""

    def compiled(
        player: Player, task: int, given: Complexes, at: Indices, found: Complexes, read: Indices
    ) -> int:
        if task & tasks.LOAD:
            return entry(player.address, task, 0, 0, 0, 0, 0, 0, 0)
        inputs, outputs = len(at), len(read)
        return entry(
            player.address,
            task,
            len(given),
            _address(given),
            inputs and _address(at),
            inputs,
            _address(found),
            outputs and _address(read),
            outputs,
        )

    return compiled


def _address(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # It is read-only or empty. This takes four times as long.
        return int(array.ctypes.data)


_run = QuickSwitch(run, "romhom.blocks.compiled.entry", _adapt)
outlook = _run.outlook


def _blocks(
    layout: Layout, links: Table, plan: EliminationPlan
) -> tuple[Table, Table, dict[int, list[tuple[int, int]]]]:
    """Return the blocks, their bodies, and for each shared matrix its bodies, plain or conjugated.

    Each block has the body of its own number, but that SCALED links use that of the first alike.
    """
    blocks = np.zeros(len(plan.shapes), dtype=tables.BLOCK)
    blocks["body"], blocks["number"] = np.arange(len(blocks)), 1
    blocks["number"][: len(links)], blocks["changed"] = -1, 1
    scaled = np.flatnonzero((layout.kinds == SCALED) & (links["form"] != ABSENT))
    kinds = 2 * layout.matrices[scaled] + (layout.conjugated[scaled] != 0)
    kinds, first, alike = np.unique(kinds, return_index=True, return_inverse=True)
    blocks["body"][scaled] = scaled[first][alike]
    shared = defaultdict(list)
    for kind, body in zip(kinds.tolist(), scaled[first].tolist(), strict=True):
        shared[kind // 2].append((body, kind % 2))

    rows, columns, dense = plan.shapes.T
    used = blocks["body"] == np.arange(len(blocks))
    used[: len(links)] &= links["form"] != ABSENT
    bodies = np.zeros(len(blocks), dtype=tables.BODY)
    bodies["rows"], bodies["columns"] = np.where(dense, rows, 1) * used, columns
    bodies["width"], bodies["dense"] = _padded(columns), dense
    bodies["start"] = _starts(bodies["rows"] * bodies["width"])
    bodies["changed"], bodies["gain"] = 1, -1
    return blocks, bodies, shared


def _nodes(sizes: Indices, plan: EliminationPlan) -> tuple[Table, Table]:
    ports = np.zeros(len(sizes), dtype=tables.PORT)
    ports["arrival"], ports["departure"] = plan.places.T
    ports["first"], ports["size"] = _starts(sizes), sizes
    nodes = np.zeros(plan.places.max() + 1, dtype=tables.NODE)
    nodes["width"][plan.places] = _padded(sizes)[:, None]
    nodes["component"][plan.places] = plan.components[:, None]
    nodes["start"] = _starts(nodes["width"])
    return nodes, ports


def _padded(columns: Indices) -> Indices:
    return -(-columns // LANES) * LANES


def _starts(lengths: Indices) -> Indices:
    return np.cumsum(lengths) - lengths


def _aligned(count: Any) -> Complexes:
    """Return zeros that start on a cache line. The system lends their memory as it is used."""
    room = np.zeros(16 * (count + LANES), dtype=np.uint8)
    start = -_address(room) % (16 * LANES)
    return room[start : start + 16 * count].view(np.complex128)
