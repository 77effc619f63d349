"""How Finesse's actions and detectors behave for a model inside `converged`."""

import cmath
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from finesse.analysis import runners
from finesse.analysis.actions.base import convert_str_to_parameter
from finesse.components import Laser, Modulator
from finesse.detectors.compute.amplitude import ADWorkspace
from finesse.detectors.field_detector import FDWorkspace

from romhom.errors import RomhomError
from romhom.finesse.compat import slots
from romhom.finesse.convergence import refusals
from romhom.finesse.convergence.simulation import ConvergedSimulation
from romhom.finesse.optics import added

Function = Callable[..., Any]


def with_slots(finesses: Function) -> Function:
    def build(model: Any, *arguments: Any, **keywords: Any) -> Any:
        if (block := added.blocks.get(model)) is None:
            return finesses(model, *arguments, **keywords)
        try:
            refusals.check_model(model, block.slots.add(_room(model)))
            simulation = finesses(model, *arguments, **keywords)
            if not isinstance(simulation, ConvergedSimulation):
                model.unbuild()
                raise RomhomError(
                    "converged needs its own simulation. Leave out simulation_type and the solvers."
                )
        except BaseException:
            block.slots.remove()
            raise
        return simulation

    return build


def _room(model: Any) -> int:
    """Return how many fields can be added: a few more for each frequency."""
    elements = model.elements.values()
    orders = sum(2 * int(each.order.eval()) for each in elements if isinstance(each, Modulator))
    return 10 + 2 * (orders + sum(isinstance(each, Laser) for each in elements))


def _acting(ours: Function, finesses: Function) -> Function:
    """Return an action's method, which calls `ours(work, simulation)` inside the block."""

    def do(action: Any, state: Any, *arguments: Any, **keywords: Any) -> Any:
        work = partial(finesses, action, state, *arguments, **keywords)
        return ours(work, state.sim) if state.model in added.blocks else work()

    return do


def refusing(finesses: Function) -> Function:
    """Refuse an action by the name that it has in KatScript."""

    def do(action: Any, state: Any, *arguments: Any, **keywords: Any) -> Any:
        if state.model in added.blocks:
            words = re.findall("[A-Z]+[a-z0-9]*", type(action).__name__.replace("AntiS", "Antis"))
            raise added.refusal("_".join(words).lower())
        return finesses(action, state, *arguments, **keywords)

    return do


def _hold(work: Function, simulation: Any, slopes: bool = False) -> Any:
    return simulation.holding(work, slopes)


def optimising(finesses: Function) -> Function:
    """A simplex that starts at the last result is too small to move, so start from the first."""

    def do(action: Any, state: Any) -> Any:
        if state.model not in added.blocks:
            return finesses(action, state)
        moved = [convert_str_to_parameter(state.model, name) for name in action.parameter_names]
        starts = [each.value for each in moved]

        def work() -> Any:
            for parameter, start in zip(moved, starts, strict=True):
                parameter.value = start
            return finesses(action, state)

        return state.sim.holding(work)

    return do


def _own_modes_only(work: Function, simulation: Any) -> Any:
    solution, own = work(), simulation.wiring.slots.own
    solution.homs, solution.fields = solution.homs[:own], solution.fields[..., :own]
    return solution


def responding(ours: Function) -> Function:
    def run(simulation: Any, *arguments: Any, forced_refill: bool = False) -> Any:
        if not isinstance(simulation, ConvergedSimulation):
            return ours(simulation, *arguments, forced_refill=forced_refill)
        if forced_refill:
            raise added.refusal("A response with a carrier_solution")
        # Finesse's own loop solves for every node at every frequency, so each can be checked.
        return runners.run_fsig_sweep(simulation, *arguments)

    return run


class _Amplitude(ADWorkspace):  # type: ignore[misc]
    """Finesse gives all the light the phase of the sum of its modes. Sum true modes only."""

    def get_output(self) -> complex:
        light = self.solver.node_field_vector(self.node_id, self.freq_idx)
        phase = cmath.phase(np.add.reduce(light[: self.own]))
        return cmath.rect(abs(super().get_output()), self.sign * phase)


def _amplitude(finesses: Function, detector: Any, simulation: Any) -> Any:
    if detector.n is not None or detector.node not in simulation.model.optical_nodes:
        return finesses(detector, simulation)
    workspace = _Amplitude(detector, simulation)
    frequency = workspace.solver.optical_frequencies.frequencies[workspace.freq_idx]
    workspace.own = simulation.block.slots.own
    workspace.sign = math.copysign(1, frequency.audio_order)
    return workspace


class _Field(FDWorkspace):  # type: ignore[misc]
    def get_output(self) -> Any:
        return super().get_output()[: self.sim.block.slots.own]


def _field(finesses: Function, detector: Any, simulation: Any) -> Any:
    slots.set_shape(detector, simulation.block.slots.own)
    return _Field(detector, simulation)


def _detecting(ours: Function, finesses: Function) -> Function:
    def workspace(detector: Any, simulation: Any) -> Any:
        if isinstance(simulation, ConvergedSimulation):
            return ours(finesses, detector, simulation)
        return finesses(detector, simulation)

    return workspace


holding = partial(_acting, _hold)
holding_for_slopes = partial(_acting, partial(_hold, slopes=True))
in_own_modes = partial(_acting, _own_modes_only)
reading_amplitude = partial(_detecting, _amplitude)
reading_field = partial(_detecting, _field)
