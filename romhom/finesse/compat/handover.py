"""Handing a plain sweep back to Finesse's own compiled loop, which needs little Python."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from finesse import Model
from finesse.cymath.cmatrix import KLUMatrix
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.simulation import SparseMatrixSimulation

from romhom.finesse.compat import refilling

_REFILLED = {"phi", "R", "T", "L", "P", "phase", "DC"}


def finesse_follows(parameters: Iterable[Any]) -> bool:
    """Tell whether Finesse refills all that these reach, with no maps and fixed beams."""
    return all(each.name in _REFILLED or isinstance(each.owner, Model) for each in parameters)


@contextmanager
def shadowing(owner: Any, base: Any = None, *names: str, **methods: Any) -> Iterator[None]:
    """Give an object other methods. Those of a compiled `base` are then called directly."""
    methods |= {name: getattr(base, name).__get__(owner) for name in names}
    try:
        vars(owner).update(methods)
        yield
    finally:
        for name in methods:
            vars(owner).pop(name, None)


def left_to_finesse(simulation: Any, stack: ExitStack) -> None:
    """Follow nothing until the `stack` closes. Each solution is still judged."""
    carrier, signal, matrix = simulation.carrier, simulation.signal, simulation.carrier.matrix
    plainly, is_sound = KLUSolver.solve.__get__(carrier), matrix.is_sound

    def solve() -> None:
        plainly() if is_sound() else matrix.solve_with_care(0, False)
        carrier.num_solves += 1

    enter = stack.enter_context
    steps = "run_carrier", "run_signal", "modal_update"
    enter(shadowing(simulation, SparseMatrixSimulation, *steps))
    enter(shadowing(carrier, KLUSolver, "refill", solve=solve))
    enter(shadowing(matrix, KLUMatrix, "refactor", "solve"))
    if signal:  # Finesse's own choice of what to fill again misses some.
        signal.refill()
        stale = signal.bits(each for each in simulation.model.all_parameters if each.is_changing)
        stale |= signal.bits_of(e for e in signal.elements if refilling.follows_carrier(e, signal))
        listed = signal.workspaces.to_initial_fill
        stack.callback(listed.__setitem__, slice(None), listed[:])
        listed[:] = signal.workspaces_of(stale)
        enter(shadowing(signal, refill=lambda: (signal.initial_fill(), signal.matrix.refactor())))
