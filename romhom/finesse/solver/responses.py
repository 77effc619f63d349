"""Finesse's loops over points and frequencies, made to solve only what they are asked for."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from romhom._support.arrays import Complexes
from romhom.finesse.compat import handover, interrupts
from romhom.finesse.reuse.links import with_dependents
from romhom.finesse.solver.checked import CheckedMatrix
from romhom.finesse.solver.simulation import Simulation
from romhom.finesse.solver.spectrum import sweeping


def responding(finesses: Callable[..., Any], light_in: bool, light_out: bool) -> Callable[..., Any]:
    """Return a stand-in for one of Finesse's four runners: from light or signals, to either."""

    def run(simulation: Any, frequencies: Any, *arguments: Any, forced_refill: bool = False) -> Any:
        stock = partial(finesses, simulation, frequencies, *arguments, forced_refill=forced_refill)
        if not _is_ours(simulation):
            return stock()
        *places, scale_in, scale_out, out, more, yet_more = arguments
        signal, split = simulation.signal, 1 + light_in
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
    found = np.full((len(frequencies), len(outputs), len(inputs)), np.nan, np.complex128)
    before = fsig.value
    try:
        with sweeping(simulation, np.asarray(frequencies), scanning=False):
            if signal.spectrum and signal.spectrum.ahead and found.size:
                found = signal.spectrum.ahead.responses(inputs, outputs)
            for point in np.flatnonzero(np.isnan(found).any(axis=(1, 2))).tolist():
                interrupts.raise_noticed()
                simulation.tune_signal(frequencies[point])
                found[point] = signal.matrix.response(inputs, outputs)
    finally:
        fsig.value = before
    return found


def scanning(finesses: Callable[..., None]) -> Callable[..., None]:
    def scan(state: Any, axes: Any, swept: Any, offsets: Any, *rest: Any, **keywords: Any) -> None:
        simulation, (shape, _, before, after) = state.sim, rest
        usual = _is_ours(simulation) and not (before or after)
        with ExitStack() as stack:
            if usual and math.prod(shape) > 1 and not simulation.settings.check:
                if _is_plain(simulation, swept) and simulation.fill_carrier():
                    stack.callback(simulation.changes.forget_free)
                    stack.callback(simulation.carrier.matrix.refactor)
                    handover.left_to_finesse(simulation, stack)
                    simulation.settings.tally.points += math.prod(shape)
                elif list(map(id, swept)) == [id(simulation.model.fsig.f)]:
                    stack.enter_context(sweeping(simulation, axes[0] + offsets[0], scanning=True))
            finesses(state, axes, swept, offsets, *rest, **keywords)

    return scan


def _is_ours(simulation: Any) -> bool:
    """A simulation that has replaced the signal's `solve` must see every solve."""
    is_watched = simulation.signal and "solve" in getattr(simulation.signal, "__dict__", ())
    return isinstance(simulation, Simulation) and not is_watched


def _is_plain(simulation: Simulation, swept: Any) -> bool:
    """Tell whether Finesse's own loop is the quicker, and known to follow these parameters."""
    return (
        isinstance(simulation.carrier.matrix, CheckedMatrix)
        and not (simulation.is_watching or simulation.optics or simulation.changing_maps)
        and not (simulation.expressions.needs_python or simulation.model.force_refill)
        and (not simulation.is_modal or simulation.trace_forest.empty())
        and handover.finesse_follows(with_dependents(swept, simulation.validity.links))
    )
