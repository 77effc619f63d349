"""Finesse's loops over points and frequencies, made to solve only what they are asked for."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from finesse.analysis.actions import lti

from romhom._support.arrays import Complexes
from romhom.finesse.compat import private
from romhom.finesse.compat.patches import Patch
from romhom.finesse.solver.blockwise import BlockSolver
from romhom.finesse.solver.simulation import Simulation


def _responses(finesses: Callable[..., Any], light_in: bool, light_out: bool) -> Callable[..., Any]:
    """Return a stand-in for one of Finesse's four runners: from light or signals, to either."""

    def run(simulation: Any, frequencies: Any, *arguments: Any, forced_refill: bool = False) -> Any:
        stock = partial(finesses, simulation, frequencies, *arguments, forced_refill=forced_refill)
        if not isinstance(simulation, Simulation):
            return stock()
        *places, scale_in, scale_out, out, more, yet_more = arguments
        signal, split = simulation.signal, 1 + light_in
        if not isinstance(signal, BlockSolver):
            return _checked_together(simulation, stock)
        inputs, outputs = _unknowns(signal, *places[:split]), _unknowns(signal, *places[split:])
        unusual = forced_refill or any(each is not None for each in (out, more, yet_more))
        if unusual or inputs is None or outputs is None:
            return stock()
        found = _solve(simulation, frequencies, inputs.ravel(), outputs.ravel())
        found = found.reshape(-1, *outputs.shape, *inputs.shape).swapaxes(2, 3)
        # Finesse counts the amplitude of a field, and that of a signal, differently.
        scale = np.outer(scale_out, scale_in) * math.sqrt(2) ** (light_in - light_out)
        found = np.multiply(found, scale[..., None, None], order="C")
        return found.reshape(found.shape[:3] + (signal.nhoms,) * (light_in + light_out))

    return run


def _unknowns(signal: Any, nodes: Any, frequencies: Any = None) -> Any:
    """Return the numbers [node, mode] of the unknowns. With `frequencies`, they must be light."""
    names = [signal.index_2_node[node] for node in nodes]
    if frequencies is None:
        return np.array([[signal.field(name)] for name in names], dtype=np.int64).reshape(-1, 1)
    if any(signal.get_node_info(name)["nhoms"] != signal.nhoms for name in names):
        return None
    starts = np.array(list(map(signal.field, names, frequencies)), dtype=np.int64)
    return starts[:, None] + np.arange(signal.nhoms)


def _solve(simulation: Simulation, frequencies: Any, inputs: Any, outputs: Any) -> Complexes:
    """Return the signal equations' inverse [frequency, output, input]."""
    signal, fsig = simulation.signal, simulation.model.fsig.f
    before, matrix = fsig.value, signal.matrix

    def fill(index: int) -> None:
        fsig.value = frequencies[index]
        signal.refill()
        matrix.read()

    try:
        found = signal.system.responses(fill, len(frequencies), inputs, outputs)
        for index in np.flatnonzero(np.isnan(found).any(axis=(1, 2))).tolist():
            fill(index)
            for column, unknown in enumerate(inputs):
                matrix.vectors[0] = 0
                matrix.vectors[0, unknown] = 1
                signal.solve()
                found[index, :, column] = matrix.vectors[0, outputs]
    finally:
        fsig.value = before
        signal.stale = signal.all
    return np.asarray(found)


def _sweep(finesses: Callable[..., Any]) -> Callable[..., Any]:
    def run(sweep: Any, state: Any, swept: Any, *arguments: Any, **keywords: Any) -> Any:
        stock = partial(finesses, sweep, state, swept, *arguments, **keywords)
        repeatable = sweep.reset_parameter and not (sweep.pre_step or sweep.post_step)
        if not (
            repeatable and math.prod(sweep.out_shape) > 1 and isinstance(state.sim, Simulation)
        ):
            return stock()
        return _checked_together(state.sim, stock, state.sim.is_plain(swept))

    return run


def _checked_together(simulation: Simulation, work: Callable[[], Any], plain: bool = False) -> Any:
    """Return `work()`. If any of KLU's solutions was poor, do it again and refine each."""
    if isinstance(simulation.carrier, BlockSolver) or simulation.has_memory:
        return work()
    with ExitStack() as stack:
        if plain:
            stack.enter_context(simulation.left_to_finesse())
        solvers = filter(None, (simulation.carrier, simulation.signal))
        verdicts = [stack.enter_context(each.matrix.checking_together()) for each in solvers]
        result = work()
    if all(passed for (passed,) in verdicts):
        return result
    simulation.run_carrier(force=True)
    return work()


PATCHES = [
    Patch(lti, "run_fsig_sweep", partial(_responses, light_in=False, light_out=False)),
    Patch(lti, "run_fsig_sweep2", partial(_responses, light_in=True, light_out=False)),
    Patch(lti, "run_fsig_sweep3", partial(_responses, light_in=True, light_out=True)),
    Patch(lti, "run_fsig_sweep4", partial(_responses, light_in=False, light_out=True)),
    Patch(*private.SWEEP, _sweep),
]
