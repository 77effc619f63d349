"""Which blocks Finesse must fill again. Its own flags miss some, and ask for too many."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from finesse import components
from finesse.components.node import NodeType
from finesse.components.readout import BalancedHomodyneReadout, ReadoutDC, ReadoutRF

from romhom._support.arrays import Indices
from romhom.finesse.compat.private import simulated_as
from romhom.finesse.compat.storage import restoring

_SAME_AT_ANY_SIGNAL_FREQUENCY = {
    components.AstigmaticLens,
    components.DegreeOfFreedom,
    components.DirectionalBeamsplitter,
    components.Isolator,
    components.Lens,
    components.Modulator,
    components.Nothing,
    BalancedHomodyneReadout,
    ReadoutDC,
    ReadoutRF,
}
# These see the signal frequency only in a phase, in proportion to this parameter.
_DELAYS = {
    components.Beamsplitter: "phi",
    components.Mirror: "phi",
    components.Space: "L",
    components.Wire: "delay",
}


def follows_signal_frequency(element: Any) -> bool:
    """Tell whether the element's blocks depend on `fsig`, for its present parameters."""
    kind = simulated_as(element)
    if kind in _DELAYS:
        return bool(getattr(element, _DELAYS[kind]).eval())
    return kind not in _SAME_AT_ANY_SIGNAL_FREQUENCY


def follows_carrier(element: Any, signal: Any) -> bool:
    """Tell whether the element makes signals of the carrier's light, or the reverse."""
    if simulated_as(element) is None:
        return True
    kinds = {node.type for name, node in element.nodes.items() if name in signal.nodes}
    return NodeType.OPTICAL in kinds and len(kinds) > 1


def forget_carrier(workspaces: Sequence[Any]) -> None:
    """A readout skips its fill until the carrier is solved again, whatever else has changed."""
    for workspace in workspaces:
        if hasattr(workspace, "prev_carrier_solve_num"):
            workspace.prev_carrier_solve_num = -1


def fill(solver: Any, workspaces: Sequence[Any]) -> None:
    """Have Finesse fill all the blocks of these workspaces, and no others."""
    listed = solver.workspaces.to_initial_fill
    everything = listed[:]
    try:
        listed[:] = workspaces
        solver.initial_fill()
    finally:
        listed[:] = everything


def owned(solver: Any, workspaces: Sequence[Any]) -> tuple[list[tuple[Any, str]], Indices]:
    """Return (workspace, connection) for each block, and the block of each stored entry, or −1."""
    storage, owners = solver.matrix.storage, {each.owner_id: each for each in workspaces}
    views = [(owners.get(key[0]), view) for key, view in solver._submatrices.items()]
    views = [pair for pair in views if None not in pair]
    with restoring(storage):
        for array in storage:
            array[:] = -1
        for number, (_, view) in enumerate(views):
            view.view[...] = number
        blocks = np.concatenate(storage).real.astype(np.intp)
    return [(workspace, view.name.partition("__")[0]) for workspace, view in views], blocks
