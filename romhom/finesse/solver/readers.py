"""Actions that look into a simulation by themselves, and must find it up to date."""

from collections.abc import Callable
from typing import Any

from romhom.finesse.compat.patches import table
from romhom.finesse.solver.simulation import Simulation


class Alone(str):
    """A node's name, from an action whose result depends on which other nodes are simulated."""


def up_to_date(act: Callable[..., Any]) -> Callable[..., Any]:
    """These actions look into the simulation before they run the carrier, if they run it."""
    readers = {each.owner for each in table() if each.make is up_to_date}

    def do(action: Any, state: Any, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(state.sim, Simulation) and state.sim.keep_up():
            state.sim.carrier.refill()
            if state.sim.is_new_to_actions:  # They have noted the blocks of the last build.
                state.sim.is_new_to_actions = False
                for each in [each for each in state.action_workspaces if type(each) in readers]:
                    del state.action_workspaces[each]
        return act(action, state, *arguments, **keywords)

    return do


def stepping(act: Callable[..., Any]) -> Callable[..., Any]:
    def do(action: Any, state: Any) -> Any:
        if isinstance(state.sim, Simulation):
            state.sim.begin_to_step()
        return act(action, state)

    return do


def with_the_present_beam(act: Callable[..., Any]) -> Callable[..., Any]:
    def do(action: Any, state: Any) -> Any:
        solution = act(action, state)
        if isinstance(state.sim, Simulation) and state.sim.is_modal:
            cavity = state.model.elements[getattr(action.cavity, "name", action.cavity)]
            solution.q = state.sim.get_q(cavity.source)
        return solution

    return do


def asking_alone(ask: Callable[..., None]) -> Callable[..., None]:
    """A noise projection lists the shot noise of every readout that is simulated."""

    def requests(action: Any, model: Any, memo: Any, first: bool = True) -> None:
        ask(action, model, memo, first)
        memo["output_nodes"].append(Alone(action.output_nodes[0]))

    return requests
