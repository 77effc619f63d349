"""A simulation that builds itself again, within an action, whenever it cannot follow a change."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from finesse.exceptions import BeamTraceException

from romhom.finesse.compat import private
from romhom.finesse.compat.coincidences import Coincidences, is_frequency
from romhom.finesse.compat.relays import Relays
from romhom.finesse.compat.shortcuts import building
from romhom.finesse.optics.basis import beam_parameters
from romhom.finesse.reuse import history
from romhom.finesse.reuse.safe import Safety
from romhom.finesse.solver.effects import Effect, moves_beams, symbolic_links, with_dependents
from romhom.finesse.solver.simulation import Simulation

# Two traces whose beam parameters agree to this share are the same.
_ROUNDING = 1e-11
# A parameter has shown that Finesse retraces it rightly once it has moved by this share.
_TELLING = 1e-7
# Finesse begins so when it notices for itself that it has retraced a beam wrongly.
_WRONG_RETRACE = "Mismatch in space"
_MISTRACED = (
    "Finesse retraces this model wrongly while it relaxes or steps in time, as it does a cavity in "
    "a medium, so the results are wrong. Step it in a loop of runs instead."
)
_UNFOLLOWED = (
    "{} has changed since the model began to relax or to step in time, and a built simulation may "
    "not follow it, as a camera does not follow the beam. Read the result from a run of its own."
)


class Renewing(Simulation):
    """Finesse is told only of the changes that are safe. The other `tuned` parameters are `pinned`.

    It builds again when a pinned parameter moves, when other frequencies become equal, when a
    cavity gains or loses its stability, or when Finesse's retrace is not what a new trace gives.

    A map that sets parameters is evaluated by a build alone, so all that reaches it is pinned too.
    Once elements have begun to relax or to step in time, their workspaces hold a state that a
    build would lose. From then on it follows what Finesse follows, and warns of the rest.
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
        self.has_stepped = False
        self._writes = history.Writes()
        self._mistraced: set[int] = set()
        self._moved: list[Any] = []

    def renew(self) -> None:
        """Build for the present model."""
        model, links = self.model, symbolic_links(self.model)
        private.lock_parameters(model, False)
        self._writes.undo()
        self.safety = Safety(model, links)
        extra = [p for p in self.wanted if not p.is_tunable and self.safety.allows_between_runs(p)]
        tuned, stepped = set(map(id, self.tuned)), history.stepped(model)
        may_step = any(each <= tuned for each in stepped)
        always_free = tuned if may_step else history.set_by_maps(model)
        judged = [p for p in self.tuned + extra if id(p) not in always_free]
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
            with self._writes.noting(model):
                self.assemble(links)
        finally:
            private.lock_parameters(model, False)
            _make_tunable(extra, False)
            _make_tunable(self.tuned, True)
        private.lock_parameters(model, True)
        self.has_memory |= may_step
        self.is_new_to_actions, self._has_retraced, self._is_vouched_for = True, False, False
        if self.has_memory:
            hidden += history.reaching_maps(model, self.tuned, links)
            hidden += [p for p in self.tuned if not self.safety.allows(p)]
        self.pinned = [each for each in self.tuned if any(each is other for other in hidden)]
        self._pinned_values = [each.value for each in self.pinned]
        self._unfollowed = [
            (each, each.value)
            for each in self.pinned
            if may_step
            and (
                self.safety.leaves_a_detector_behind(each)
                if any(id(each) in own for own in stepped)
                else not self.safety.allows(each)
            )
        ]
        self._untried = {
            id(each): each.value
            for each in self.free
            if self.is_modal
            and not self.has_memory
            and any(map(moves_beams, with_dependents([each], links)))
        }
        self._shaping = set(self._untried)
        self._cavities = model.cavities if self._untried else ()
        self._stability, self._moved, self._tuning = self._present_stability(), [], False
        self._may_outgrow = bool(self.pinned or self._untried or self._coincidences)

    def watch(self) -> None:
        """Get ready for an action that may set the `tuned` parameters."""
        self.is_watching = self._may_outgrow or self.has_memory or self.safety.has_unseen_functions
        if self.is_watching:
            self.relays.connect(self)

    def keep_up(self) -> bool:
        """Follow the model, by a new build if need be. Return whether there is a beam."""
        if self.has_memory:
            return self._keep_up_with_memory()
        if not (self.follow() and self.is_watching):
            return self.is_traced
        if self._has_slipped() or self._is_outgrown():
            return self._build_again()
        return True

    modal_update = keep_up

    def update_map_data(self) -> None:
        if (self.has_memory or self.safety.has_unseen_functions) and not self.has_stepped:
            self._pinned_values = [None]  # The function may read anything.
        self.keep_up()
        Simulation.update_map_data(self)

    def run_carrier(self, force: bool = False) -> bool:
        if self.is_watching and not self.keep_up():
            return False
        return Simulation.run_carrier(self, force)

    def is_plain(self, swept: Iterable[Any]) -> bool:
        return not self.is_watching and Simulation.is_plain(self, swept)

    def apply(self, effect: Effect) -> None:
        self._tuning = True
        if effect.beams:
            self._moved += effect.roots
        elif (effect.tilts or self.changing_maps) and not self._has_retraced:
            self._moved += self.free  # Finesse retraces for these too, though no beam has moved.
        self._has_retraced |= bool(self._moved)
        try:
            Simulation.apply(self, effect)
        except RuntimeError as error:
            if not (self.is_watching and str(error).startswith(_WRONG_RETRACE)):
                raise
            self._mistraced.update(id(each) for each in effect.roots if id(each) in self._shaping)

    def begin_to_step(self) -> None:
        """Build for the last time in this run, if a pinned parameter has moved."""
        if not self.has_stepped and self._has_slipped():
            self._build_again()
        self.has_stepped = True

    def _has_slipped(self) -> bool:
        return [each.value for each in self.pinned] != self._pinned_values

    def _keep_up_with_memory(self) -> bool:
        if not self.has_stepped and self._has_slipped() and not self._build_again():
            return False
        traced = self.follow() and self.follow()  # The first may have maps write curvatures.
        self._pinned_values = [each.value for each in self.pinned]
        moved, self._moved = self._moved, []
        if self.has_stepped and traced:
            for parameter, value in self._unfollowed:
                if parameter.value != value:
                    self.settings.tell(parameter.full_name, _UNFOLLOWED.format(parameter.full_name))
            if moved and not self._is_vouched_for:
                self._is_vouched_for = True
                if not self._has_the_beams_of_a_new_trace():
                    self.settings.tell("retrace", _MISTRACED)
        return traced

    def _build_again(self) -> bool:
        """Return whether there is a beam."""
        for parameter in self.pinned:  # A sweep sets a value without its ray matrices.
            parameter.value = parameter.value
        try:
            if self.is_modal and not self.model.gausses:
                self.trace_anew()  # If this fails, the last build is still whole.
            self.renew()
        except BeamTraceException:
            if self.model.sim_trace_config["unstable_handling"] == "abort":
                raise
            return False
        self.relays.connect(self)
        self.tell_concerns()
        return True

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
        if not self._has_the_beams_of_a_new_trace():
            self._mistraced.update(untried)
            return False
        for key, parameter in untried.items():
            if not math.isclose(parameter.value, self._untried[key], rel_tol=_TELLING):
                del self._untried[key]
        return True

    def _has_the_beams_of_a_new_trace(self) -> bool:
        new = self.trace_anew()
        with building(self.model):
            ours = [beam_parameters(self.get_q(node)) for node in self.trace_node_index]
        theirs = [beam_parameters(new[node]) for node in self.trace_node_index]
        return np.allclose(ours, theirs, rtol=_ROUNDING, atol=0)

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
