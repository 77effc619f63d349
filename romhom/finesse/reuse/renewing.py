"""A simulation that builds itself again, within an action, whenever it cannot follow a change."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from finesse.analysis import actions
from finesse.exceptions import BeamTraceException

from romhom.finesse.compat import private
from romhom.finesse.compat.coincidences import Coincidences, is_frequency
from romhom.finesse.compat.patches import Patch
from romhom.finesse.compat.relays import Relays
from romhom.finesse.compat.shortcuts import building
from romhom.finesse.optics.basis import beam_parameters
from romhom.finesse.reuse.safe import Safety
from romhom.finesse.solver.effects import Effect, moves_beams, symbolic_links, with_dependents
from romhom.finesse.solver.simulation import Simulation, has_memory

# Two traces whose beam parameters agree to this share are the same.
_ROUNDING = 1e-11
# A parameter has shown that Finesse retraces it rightly once it has moved by this share.
_TELLING = 1e-7
# Finesse begins so when it notices for itself that it has retraced a beam wrongly.
_WRONG_RETRACE = "Mismatch in space"


class Renewing(Simulation):
    """Finesse is told only of the changes that are safe. The other `tuned` parameters are `pinned`.

    It builds again when a pinned parameter moves, when other frequencies become equal, when a
    cavity gains or loses its stability, or when Finesse's retrace is not what a new trace gives.
    """

    def __init__(self, model: Any, name: str, options: dict[str, Any]) -> None:
        super().__init__(model, name, options)
        self.tuned: list[Any] = []
        """The parameters that the action may set."""
        self.wanted: list[Any] = []
        """Those to leave free as well, for later runs."""
        self.pinned: list[Any] = []
        self.relays = Relays()
        self.is_watching = False
        self._mistraced: set[int] = set()

    def renew(self) -> None:
        """Build for the present model."""
        model, links = self.model, symbolic_links(self.model)
        private.lock_parameters(model, False)
        self.safety = Safety(model, links)
        extra = [p for p in self.wanted if not p.is_tunable and self.safety.allows_between_runs(p)]
        # What a model remembers is in its workspaces, which a new build would lose.
        judged = [] if has_memory(model) else self.tuned + extra
        hidden = [p for p in judged if id(p) in self._mistraced or not self.safety.allows(p)]
        try:
            _make_tunable(extra, True)
            _make_tunable(hidden, False)
            self._coincidences = self._find_coincidences(judged, links)
            if self._coincidences and (merging := set(map(id, self._coincidences.merging))):
                causes = [p for p in judged if merging & set(map(id, with_dependents([p], links)))]
                hidden += causes
                _make_tunable(causes, False)
                self._coincidences = self._find_coincidences(judged, links)
            self.assemble(links)
        finally:
            private.lock_parameters(model, False)
            _make_tunable(extra, False)
            _make_tunable(self.tuned, True)
        private.lock_parameters(model, True)
        self.pinned = [each for each in self.tuned if any(each is other for other in hidden)]
        self._pinned_values = [each.value for each in self.pinned]
        self._untried = {
            id(each): each.value
            for each in self.free
            if self.is_modal and any(map(moves_beams, with_dependents([each], links)))
        }
        self._shaping = set(self._untried)
        self._cavities = model.cavities if self._untried else ()
        self._stability, self._moved, self._tuning = self._present_stability(), [], False
        self._may_outgrow = bool(self.pinned or self._untried or self._coincidences)

    def watch(self) -> None:
        """Get ready for an action that may set the `tuned` parameters."""
        self.is_watching = self._may_outgrow and not self.has_memory
        if self.is_watching:
            self.relays.connect(self)

    def keep_up(self) -> bool:
        """Follow the model, by a new build if need be. Return whether there is a beam."""
        if not (self.follow() and self.is_watching):
            return self.is_traced
        if [each.value for each in self.pinned] != self._pinned_values or self._is_outgrown():
            try:
                self._build_again()
            except BeamTraceException:
                if self.model.sim_trace_config["unstable_handling"] == "abort":
                    raise
                return False
        return True

    modal_update = keep_up

    def run_carrier(self, force: bool = False) -> bool:
        if self.is_watching and not self.keep_up():
            return False
        return Simulation.run_carrier(self, force)

    def apply(self, effect: Effect) -> None:
        self._tuning = True
        if effect.beams:
            self._moved += effect.roots
        try:
            Simulation.apply(self, effect)
        except RuntimeError as error:
            if not (self.is_watching and str(error).startswith(_WRONG_RETRACE)):
                raise
            self._mistraced.update(id(each) for each in effect.roots if id(each) in self._shaping)

    def trace_anew(self) -> Any:
        """Trace the model's beams, as a new build would."""
        return self.model.beam_trace(**self.model.sim_initial_trace_args)

    def _build_again(self) -> None:
        for parameter in self.pinned:  # A sweep sets a value without its ray matrices.
            parameter.value = parameter.value
        if self.is_modal and not self.model.gausses:
            self.trace_anew()  # If this fails, the last build is still whole.
        self.renew()
        self.relays.connect(self)
        self.tell_concerns()

    def _is_outgrown(self) -> bool:
        tuning, self._tuning = self._tuning, False
        if tuning and self._coincidences and self._coincidences.have_changed():
            return True
        moved, self._moved = self._moved, []
        return bool(moved) and (
            not self._mistraced.isdisjoint(self._shaping)
            or self._present_stability() != self._stability
            or not self._retraces_as_new(moved)
        )

    def _retraces_as_new(self, moved: list[Any]) -> bool:
        """Compare with a new trace, until each parameter has shown that it is followed."""
        untried = {id(each): each for each in moved if id(each) in self._untried}
        if not untried:
            return True
        new = self.trace_anew()
        with building(self.model):
            ours = [beam_parameters(self.get_q(node)) for node in self.trace_node_index]
        theirs = [beam_parameters(new[node]) for node in self.trace_node_index]
        if not np.allclose(ours, theirs, rtol=_ROUNDING, atol=0):
            self._mistraced.update(untried)
            return False
        for key, parameter in untried.items():
            if not math.isclose(parameter.value, self._untried[key], rel_tol=_TELLING):
                del self._untried[key]
        return True

    def _present_stability(self) -> list[bool]:
        trips = [trip for cavity in self._cavities for trip in (cavity.ABCDx, cavity.ABCDy)]
        return [abs(trip.item(0) + trip.item(3)) < 2 for trip in trips]

    def _find_coincidences(self, judged: list[Any], links: Any) -> Coincidences | None:
        changing = with_dependents([each for each in judged if each.is_tunable], links)
        fsig = self.model.fsig.f
        if fsig.is_tunable and fsig.value is None:
            fsig.value = 1.0  # As Finesse does.
        if any(each is fsig or is_frequency(each) for each in changing):
            return Coincidences(self.model)
        return None


def _make_tunable(parameters: Iterable[Any], tunable: bool) -> None:
    for parameter in parameters:
        if parameter.is_tunable != tunable:
            parameter.is_tunable = tunable


def _up_to_date(act: Callable[..., Any]) -> Callable[..., Any]:
    def do(action: Any, state: Any, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(state.sim, Renewing) and state.sim.keep_up():
            state.sim.carrier.refill()
        return act(action, state, *arguments, **keywords)

    return do


# These look up frequencies or read blocks before they run the carrier, or without running it.
PATCHES = [
    Patch(getattr(actions, name), private.ACT, _up_to_date)
    for name in ("Eigenmodes", "Operator", *(f"FrequencyResponse{n}" for n in ("", 2, 3, 4)))
]
