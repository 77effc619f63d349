"""Handing a plain sweep back to Finesse's own compiled loop, which needs no Python at a point."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from finesse import Model
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.simulation import SparseMatrixSimulation

_REFILLED = {"phi", "R", "T", "L", "P", "phase", "DC"}


def finesse_follows(parameters: Iterable[Any]) -> bool:
    """Tell whether Finesse refills all that these reach, with no maps and fixed beams."""
    return all(each.name in _REFILLED or isinstance(each.owner, Model) for each in parameters)


@contextmanager
def left_to_finesse(simulation: Any) -> Iterator[None]:
    """Shadow our overrides with Finesse's methods, which its compiled code then calls directly.

    The solver's `solve` stays ours, so each solution is still checked.
    """
    methods = [
        (simulation, SparseMatrixSimulation, "run_carrier"),
        (simulation, SparseMatrixSimulation, "modal_update"),
        (simulation.carrier, KLUSolver, "refill"),
    ]
    for owner, base, name in methods:
        setattr(owner, name, getattr(base, name).__get__(owner))
    try:
        yield
    finally:
        for owner, _, name in methods:
            delattr(owner, name)
